import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from copar_bayes._kernels import jit
from copar_bayes._kernels.callbacks import PythonKernel, exceptions_kept
from copar_bayes._kernels.kernel import Kernel

# Each process compiles its own variant of one function, and all save at the same moment unless they take turns.
VARIANT = """
import functools, pathlib, sys, time
import numba
from numba.core import caching
from copar_bayes._kernels.jit import cached

def double(x):
    return x + x

save = caching.IndexDataCacheFile._save_index
caching.IndexDataCacheFile._save_index = lambda *given: (time.sleep(0.5), save(*given))
here = pathlib.Path(__file__).parent
(here / f"ready_{sys.argv[1]}").touch()
while len(list(here.glob("ready_*"))) < 3:
    time.sleep(0.01)
compiled = cached(functools.partial(numba.njit, f"{sys.argv[1]}({sys.argv[1]})"), double)
print(repr(compiled(3)), len(compiled.stats.cache_hits))
"""


def test_processes_that_compile_at_once_keep_their_own_code(tmp_path, request):
    (tmp_path / "variant.py").write_text(VARIANT)
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(request.config.rootpath)}
    for loaded in (0, 1):
        commands = [[sys.executable, tmp_path / "variant.py", kind] for kind in ("int64", "float64", "complex128")]
        processes = [subprocess.Popen(command, env=env, stdout=subprocess.PIPE, text=True) for command in commands]
        printed = [process.communicate()[0].strip() for process in processes]
        assert printed == [f"6 {loaded}", f"6.0 {loaded}", f"(6+0j) {loaded}"]


def test_compiling_is_announced_once_in_a_notebook_and_loading_is_not(tmp_path, request):
    (tmp_path / "cell.py").write_text(
        "import sys, types; sys.modules['ipykernel'] = types.ModuleType('ipykernel')\n"
        "from copar_bayes._kernels.special import normal; normal.to_logit(0.5)"
    )
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(request.config.rootpath)}
    for count in (1, 0):
        done = subprocess.run(
            [sys.executable, tmp_path / "cell.py"], env=env, capture_output=True, text=True, check=True
        )
        assert done.stderr.count("Compiling kernels") == count


DOUBLE = """
import functools, resource, sys
import numba
from copar_bayes._kernels.jit import cached

def a_function_whose_name_is_far_too_long_for_the_paths_that_windows_allows(x):
    return x + x

if sys.argv[1:]:
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
jit = functools.partial(numba.njit, "int64(int64)")
compiled = cached(jit, a_function_whose_name_is_far_too_long_for_the_paths_that_windows_allows)
print(compiled(3), len(compiled.stats.cache_hits))
"""


@pytest.fixture
def double(tmp_path, request):
    """Runs a script that prints 6, and then 1 if its function came from the cache."""
    pytest.importorskip("resource")
    (tmp_path / "double.py").write_text(DOUBLE)
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(request.config.rootpath)}

    def run(*arguments, **variables):
        command = [sys.executable, tmp_path / "double.py", *arguments]
        done = subprocess.run(command, env=env | variables, capture_output=True, text=True)
        return (done.stdout or done.stderr).strip()

    return run


def test_a_damaged_cache_is_made_again(double, tmp_path):
    assert double() == "6 0"
    for ending, damage in (("nbi", lambda _: b""), ("nbc", lambda whole: whole[:200] + bytes(999) + whole[1199:])):
        (path,) = tmp_path.rglob(f"*.{ending}")
        assert len(path.name) < 50
        path.write_bytes(damage(path.read_bytes()))
        assert double() == "6 0"
    assert double() == "6 1"


def test_a_cache_that_cannot_be_written_is_done_without(double):
    assert [double("cramped"), double(), double()] == ["6 0", "6 0", "6 1"]


def test_the_variable_that_turns_compiling_off_is_named(double):
    assert "RuntimeError: NUMBA_DISABLE_JIT is set" in double(NUMBA_DISABLE_JIT="1")


def test_a_missing_folder_has_no_digest():
    with pytest.raises(FileNotFoundError, match="renamed has no source"):
        jit.source_digest("_kernels", "renamed")


def test_a_routine_is_cached_under_all_that_it_compiles_in(monkeypatch):
    from copar_bayes.inference.reparameterisation import transport
    from copar_bayes.marginal import compiled, scale

    before = jit._code_behind(transport.__name__)
    monkeypatch.setattr(scale, "_LARGEST_SQUARE", 13.0)  # traced into the steps, and no part of the driver
    assert jit._code_behind(transport.__name__) == before
    monkeypatch.setattr(compiled, "BEGIN", 7)  # a constant that the driver imports, four calls further down
    assert jit._code_behind(transport.__name__) != before


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_an_exception_in_a_python_kernel_ends_its_compiled_caller(error):
    calls = []

    def fail(*_):
        calls.append(None)
        raise error

    kernel = Kernel(f"test_{error.__name__}", 1, 1, lambda: PythonKernel(fail))
    with pytest.raises(error):
        kernel(np.zeros(10_000))
    assert len(calls) == 1


@pytest.mark.parametrize("afterwards", [None, RuntimeError])
def test_a_swallowed_interrupt_is_raised_again(afterwards):
    handler = signal.getsignal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt), exceptions_kept():
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            if afterwards:
                raise afterwards from None
    assert signal.getsignal(signal.SIGINT) is handler
