"""Numba compilation with a sound disk cache, and calls through a table of compiled functions.

Functions call each other through a table of pointers. So each is compiled once, only
when a model needs it, and no cached caller can hold a stale copy of it.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import sys
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from filelock import FileLock
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.extending import intrinsic, is_jitted

from copar_bayes._kernels import pipeline
from copar_bayes._kernels.callbacks import call_python, exceptions_kept
from copar_bayes._kernels.number import INT

_PACKAGE = Path(__file__).parents[1]
_SYMBOL = "copar_bayes_addresses"
_NAMED_SLOTS = 2**22 - 3  # so many that names seldom collide. Unused pages take no memory
addresses = np.zeros(_NAMED_SLOTS + 2**20, dtype=np.int64)
spare_slots = iter(range(_NAMED_SLOTS, len(addresses)))  # for functions whose callers are told the place in each run
binding.add_symbol(_SYMBOL, addresses.ctypes.data)
_names: dict[int, str] = {}


def slot_for(name: str) -> int:
    """The place of a function in the table: the same in every process, since compiled callers are cached."""
    slot = zlib.crc32(name.encode()) % _NAMED_SLOTS
    if _names.setdefault(slot, name) != name:
        raise RuntimeError(f"Compiled functions {name!r} and {_names[slot]!r} share a slot: rename one.")
    return slot


def _address_at(builder: Any, slot: Any) -> Any:
    table = builder.module.globals.get(_SYMBOL) or ir.GlobalVariable(builder.module, INT, _SYMBOL)
    return builder.load(builder.gep(table, [slot]))


def function_at(builder: Any, slot: Any, signature: Any) -> Any:
    """Emit the look-up of a function pointer."""
    return builder.inttoptr(_address_at(builder, slot), signature.as_pointer())


def call_at(context: Any, builder: Any, slot: Any, arguments: Sequence[Any]) -> None:
    """Emit a call of a function in the table that returns nothing: machine code, or a `PythonKernel`."""
    address = _address_at(builder, slot)
    with builder.if_else(builder.icmp_signed("<", address, INT(0)), likely=False) as (in_python, compiled):
        with in_python:
            call_python(context, builder, address, arguments)
        with compiled:
            signature = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
            builder.call(function_at(builder, slot, signature), arguments)


@functools.cache
def source_digest(*folders: str) -> str:
    """A digest of the package's source in `folders`, for cache keys: Numba itself watches one file only."""
    digest = hashlib.sha256()
    for folder in folders:
        sources = sorted((_PACKAGE / folder).rglob("*.py"))
        if not sources:
            raise FileNotFoundError(f"{_PACKAGE / folder} has no source, so the cache could not notice a change in it.")
        for path in sources:
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def _code_behind(module: str) -> str:
    """A digest of all that a module's compiled code depends on: the modules whose compiled functions it imports,
    transitively, and the values of their numeric constants."""
    digest, found, waiting = hashlib.sha256(), set(), [module]
    while waiting:
        name = waiting.pop()
        if name.startswith(f"{_PACKAGE.name}.") and name not in found:
            found.add(name)
            imported = vars(sys.modules[name])
            constants = {key: one for key, one in imported.items() if isinstance(one, int | float)}
            digest.update(Path(imported["__file__"]).read_bytes() + repr(constants).encode())
            waiting += [one.__name__ for one in imported.values() if isinstance(one, ModuleType)]
            waiting += [one.__module__ for one in imported.values() if is_jitted(one) or isinstance(one, Routine)]
    return digest.hexdigest()


def _cache_folder(function: Any) -> Path | None:
    """Where Numba keeps a function's files, or None where no folder is writable."""
    try:
        return Path(FunctionCache(function).cache_path)
    except RuntimeError as error:
        if "no locator available" not in str(error):
            raise
        return None


@functools.cache
def _announce_compiling() -> None:
    """Print a notice once, in a terminal or a notebook only."""
    if "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty()):
        print("Compiling kernels, which can take a minute. They are cached for next time.", file=sys.stderr)


def _through_cache(decorator: Callable[..., Any], function: Any, folder: Path) -> Any:
    """Load a function if its files match their checksum, since Numba would run damaged code. Otherwise compile it."""
    pattern = f"*.{function.__qualname__}-*.nb[ic]"
    record = folder / f"{function.__qualname__}.crc"

    def checksum() -> bytes:
        return b"%x" % zlib.crc32(b"".join(path.read_bytes() for path in sorted(folder.glob(pattern))))

    recorded = record.read_bytes() if record.exists() else None
    if recorded != checksum():
        _announce_compiling()
        for path in folder.glob(pattern):
            path.unlink()
    compiled = decorator(cache=True)(function)
    if recorded != (current := checksum()):
        record.write_bytes(current)
    return compiled


def cached(decorator: Callable[..., Any], function: Any, source: str = "") -> Any:
    """Apply a Numba decorator that compiles at once, with the disk cache if that can be read and written.

    `source` is a digest of whatever it depends on outside `_kernels`.

    Numba numbers a function's variants without a lock, so processes could load each other's. A file lock makes
    one compile, and the rest load its work. Not every network file system has locks, so each kind of processor
    also has files of its own. Their names are short, since Windows allows a path only 260 characters.
    """
    if numba.config.DISABLE_JIT:
        raise RuntimeError("NUMBA_DISABLE_JIT is set, but copar_bayes runs only as compiled code. Unset that variable.")
    processor = cpu_target.target_context.codegen().magic_tuple()
    key = repr((function.__name__, source_digest("_kernels"), source, processor, sys.version_info[:2]))
    function.__qualname__ = f"{function.__name__[:8]}_{hashlib.sha256(key.encode()).hexdigest()[:12]}"
    folder = _cache_folder(function)
    # Numba's own lock comes first, since a thread may hold it already: the other order could deadlock.
    with exceptions_kept(), global_compiler_lock, contextlib.ExitStack() as held:
        if folder is not None:
            with contextlib.suppress(OSError, NotImplementedError):
                held.enter_context(FileLock(folder / f"{function.__qualname__}.lock"))
            with contextlib.suppress(OSError):  # such as a full disk
                return _through_cache(decorator, function, folder)
        return decorator(cache=False)(function)


def c_function(function: Any, signature: Any, compiler: type, *folders: str) -> Any:
    """Compile a function for the table, or load it. It depends on the source in `folders`."""
    decorator = functools.partial(numba.cfunc, signature, error_model="numpy", pipeline_class=compiler)
    return cached(decorator, function, source_digest(*folders))


def inner(function: Callable[..., Any], counts_references: bool = False, **options: Any) -> Any:
    """Compile a helper that only other compiled functions call. To return an array, it must count references."""
    options |= {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": counts_references}
    return numba.njit(pipeline_class=pipeline.ForHelper, **options)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """An `inner` helper that is called for each cell, where passing its arrays would cost more than its work."""
    return inner(function, forceinline=True)


class Routine:
    """A Numba function of one fixed signature, compiled on first use.

    It may call the routines that its module names. It releases the GIL unless it is `brief`: getting the GIL back
    would take longer than such a routine does.
    """

    def __init__(self, function: Callable[..., Any], signature: Any, brief: bool = False) -> None:
        self.__module__ = function.__module__
        self._function = function
        self._signature = signature
        self._brief = brief
        self._slot = slot_for(f"{function.__module__}.{function.__name__}")

    @functools.cached_property
    def _compiled(self) -> Any:
        options = {"nogil": not self._brief, "error_model": "numpy", "no_cfunc_wrapper": True}
        jit = functools.partial(numba.njit, self._signature, pipeline_class=pipeline.ForRoutine, **options)
        code = self._function.__code__
        scope = self._function.__globals__
        callees = {name: scope[name].caller() for name in code.co_names if isinstance(scope.get(name), Routine)}
        return cached(jit, FunctionType(code, scope | callees), _code_behind(self.__module__))

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self._compiled(*arguments)
        except SystemError as error:
            # Ctrl-C while Numba wraps the result arrives buried in a SystemError.
            cause: BaseException | None = error
            while cause is not None and not isinstance(cause, KeyboardInterrupt):
                cause = cause.__cause__ or cause.__context__
            raise cause or error from None

    def caller(self) -> Any:
        """Return a Numba intrinsic that calls this function without linking it in."""
        (result,) = self._compiled.overloads.values()
        addresses[self._slot] = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
        returns, takes = self._signature.return_type, self._signature.args

        def emit(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            given = zip(cgutils.unpack_tuple(builder, packed[0]), signature.args[0], takes, strict=True)
            values = [context.cast(builder, *argument) for argument in given]
            function = function_at(builder, INT(self._slot), context.call_conv.get_function_type(returns, takes))
            status, value = context.call_conv.call_function(builder, function, returns, takes, values)
            with cgutils.if_unlikely(builder, status.is_error):
                context.call_conv.return_status_propagate(builder, status)
            return value

        return intrinsic(lambda typing, *arguments: (returns(types.StarArgTuple.from_types(arguments)), emit))


def routine(returns: Any, *takes: Any, brief: bool = False) -> Callable[[Callable[..., Any]], Routine]:
    """Make a function a `Routine`, given the Numba types of its result and its arguments."""
    return lambda function: Routine(function, returns(*takes), brief)


def reads(ndim: int, dtype: Any = types.float64) -> Any:
    """The type of a contiguous array argument that is only read."""
    return types.Array(dtype, ndim, "C", readonly=True)


def writes(ndim: int, dtype: Any = types.float64) -> Any:
    """The type of a contiguous array that is written or returned."""
    return types.Array(dtype, ndim, "C")
