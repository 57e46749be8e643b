import ctypes
import functools
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import copar_bayes as cb
from copar_bayes.cli import main
from copar_bayes.errors import collected_warnings

QUICK = ["--method", "sequential", "--margins", "normal", "--copulas", "gaussian"]


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = np.random.default_rng(2).normal(size=(60, 3)).round(3)
    table = pd.DataFrame(values, pd.date_range("2010-01-01", periods=60, freq="MS", name="date"), ["a", "=b", "c, $d$"])
    table.to_csv("in.csv")
    return table


def run(capsys, *arguments, file="in.csv", command=("forecast",)):
    try:
        status = main([*command, file, *arguments])
    except SystemExit as stop:
        status = stop.code
    out, err = capsys.readouterr()
    return status, out, err.splitlines()


def test_the_table_the_chart_and_the_fit_are_those_of_the_library(capsys, data):
    model = [
        "--columns",
        "2,a",
        "--order",
        "2",
        "--margins",
        "student_t",
        "--copulas",
        "frank",
        "joe",
        "--method",
        "ml",
    ]
    outputs = ["--csv", "out.csv", "--plot", "out.SVG", "--save", "out.nc"]
    status, out, err = run(capsys, *model, "--horizon", "3", "--seed", "4", "--prob", "0.9", *outputs)
    fit = cb.CoparModel(data[["=b", "a"]], 2, margins="student_t", copulas=["frank", "joe"]).fit("ml")
    expected, written = fit.forecast(3, random_seed=4).summary(0.9), pd.read_csv("out.csv")
    assert (status, err) == (0, [])
    assert out.splitlines()[2].split() == ["2015-01-01", "=b", *(f"{value:#.6g}" for value in expected.iloc[0])]
    assert written["series"].tolist() == ["'=b", "a"] * 3
    np.testing.assert_allclose(written[expected.columns], expected)
    assert cb.load("out.nc").loglik == fit.loglik
    with open("out.SVG") as chart:
        assert "<!-- 90% -->" in chart.read()
    assert sorted(os.listdir()) == ["in.csv", "out.SVG", "out.csv", "out.nc"]


@pytest.mark.parametrize("columns", [["c, $d$", "a"], ['"c, $d$",a']])
def test_a_name_may_hold_a_comma(capsys, columns):
    assert "c, $d$" in run(capsys, *QUICK, "--columns", *columns)[1]


def test_nuts_is_repeatable_and_warns_in_one_line(capsys):
    arguments = [*QUICK[2:], "--columns", "a", "--draws", "30", "--tune", "50", "--chains", "2", "--seed", "1"]
    status, out, (warning,) = run(capsys, *arguments)
    assert (status, out) == run(capsys, *arguments)[:2] and status == 0
    assert warning.startswith("copar-bayes: warning: NUTS did not converge") and "--draws" in warning


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--margins", "normel"], "Did you mean 'normal'"),
        (["--columns", "x\ny\x1b"], "Unknown column"),
        (["--order", "-1"], "--order must be at least 0"),
        (["--order", "two"], "invalid int value"),
        (["--order", "70"], "Too few rows"),
        (["--transform", "logs"], "Did you mean 'log'"),
        (["--transform", "log", "diff"], "use --transform log_diff"),
        (["--transform", "diff", "a=log"], "all series or to named ones"),
        (["--transform", "z=diff"], "Unknown column 'z'"),
        (["--dynamic", "levels"], "Did you mean 'level'"),
        (["--horizon", "0"], "--horizon must be at least 1"),
        (["--seed", "-3"], "--seed must be at least 0"),
        (["--prob", "95"], "--prob must be a probability"),
        (["--method", "mcmc"], "invalid choice"),
        (["--method", "ml", "--draws", "5"], "for --method ml 'draws'"),
        (["--colour"], "unrecognized arguments"),
        (["--sheet", "1"], "--sheet was given"),
        (["--encoding", "nonesuch"], "nonesuch"),
        (["--csv", "absent/out.csv"], "folder does not exist"),
        (["--csv", ""], "names a folder"),
        (["--save", "."], "names a folder"),
        (["--plot", "out.doc"], "Choose from: 'png'"),
        (["--csv", "./in.csv"], "would overwrite the input"),
        (["--save", "twin.csv"], "would overwrite the input"),
        (["--csv", "out", "--save", "out"], "would overwrite the output of --csv"),
    ],
)
def test_a_mistake_gives_one_line_before_any_fitting(capsys, monkeypatch, arguments, message):
    monkeypatch.setattr(cb.CoparModel, "_problem", lambda *given: pytest.fail("the fit started"))
    os.link("in.csv", "twin.csv")
    status, out, (line,) = run(capsys, *arguments)
    assert status in (1, 2) and out == ""
    assert line.startswith("copar-bayes: error: ") and message in line and line.isprintable()


def test_an_absent_file_is_named(capsys):
    assert run(capsys, file="no.csv") == (1, "", ["copar-bayes: error: no.csv: No such file or directory."])


def test_messages_name_the_flags_that_settle_them(capsys, data):
    data.iloc[:12, :1].to_csv("dates.csv", date_format="%d/%m/%Y")
    assert "Pass --dayfirst or --monthfirst" in run(capsys, *QUICK, file="dates.csv")[2][0]
    assert "2011-01-01" in run(capsys, *QUICK, "--order", "0", "--dayfirst", file="dates.csv")[1]
    assert "2010-01-13" in run(capsys, *QUICK, "--order", "0", "--monthfirst", file="dates.csv")[1]
    data.mask(data > 2).to_csv("gaps.csv")
    assert "pass --missing impute to" in run(capsys, file="gaps.csv")[2][0]


def assert_wrote(fit, path="out.csv"):
    expected = fit.forecast(8, random_seed=1).summary()
    np.testing.assert_allclose(pd.read_csv(path)[expected.columns], expected)


@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        ("--transform log_diff --dynamic level scale", {"transform": "log_diff", "dynamic": ["level", "scale"]}),
        ("--transform a=log,=b=none --dynamic none", {"transform": {"a": "log"}}),
        (
            "--dynamic a=level,season =b=scale --seasonality 4",
            {"dynamic": {"a": ["level", "season"], "=b": "scale"}, "seasonality": 4},
        ),
    ],
)
def test_transforms_and_dynamics_are_those_of_the_library(capsys, data, flags, arguments):
    levels = data[["a", "=b"]] + 10
    levels.to_csv("levels.csv")
    assert run(capsys, *QUICK, *flags.split(), "--seed", "1", "--csv", "out.csv", file="levels.csv")[0] == 0
    assert_wrote(cb.CoparModel(levels, margins="normal", copulas="gaussian", **arguments).fit("sequential"))


@pytest.mark.parametrize(
    ("flags", "make"),
    [
        ("--auto", cb.CoparModel.auto),
        (
            "--auto --order 2 --transform none --margins normal",
            functools.partial(cb.CoparModel.auto, order=2, transform=None, margins="normal"),
        ),
        ("--order auto --transform diff", functools.partial(cb.CoparModel, order="auto", transform="diff")),
    ],
)
def test_automatic_choices_are_those_of_the_library_and_are_shown(capsys, data, flags, make):
    levels = np.exp(0.1 * data[["a", "=b"]].cumsum()).round(4)
    levels.to_csv("levels.csv")
    status, _, err = run(
        capsys, *flags.split(), "--method", "sequential", "--seed", "1", "--csv", "out.csv", file="levels.csv"
    )
    with collected_warnings():
        model = make(levels)
    assert status == 0 and repr(model) in "\n".join(err)
    assert_wrote(model.fit("sequential"))


def test_a_long_file_needs_no_flag(capsys, data):
    data.reset_index().melt("date").to_csv("long.csv", index=False)
    status, out, (warning,) = run(capsys, *QUICK, "--seed", "1", file="long.csv")
    assert status == 0 and "reshaped" in warning and out == run(capsys, *QUICK, "--seed", "1")[1]


@pytest.fixture
def saved(capsys, data):
    """Saves a fit of the first 50 rows, and gives a function that updates it with the rows in a slice."""
    data[:50].to_csv("old.csv")
    assert run(capsys, *QUICK[2:], "--method", "map", "--save", "fit.nc", file="old.csv")[0] == 0

    def update(rows, *arguments):
        data[rows].iloc[:, ::-1].to_csv("new.csv")
        return run(capsys, *arguments, file="new.csv", command=("update", "fit.nc"))

    return update


def test_an_update_is_that_of_the_library_and_is_kept_on_request(saved, data):
    expected = cb.load("fit.nc").update(data[50:])
    status, _, (note,) = saved(slice(50, 60), "--seed", "1", "--csv", "out.csv")
    assert status == 0 and "--save" in note and len(cb.load("fit.nc").data) == 50
    assert_wrote(expected)
    assert saved(slice(50, 59), "--save", "fit.nc")[::2] == (0, [])
    assert saved(slice(59, 60), "--save", "fit.nc")[::2] == (0, [])
    loaded = cb.load("fit.nc")
    assert loaded.method == "map" and loaded.data.equals(data) and loaded.loglik == pytest.approx(expected.loglik, 1e-5)


@pytest.mark.parametrize(
    ("rows", "arguments", "message"),
    [
        (slice(45, 50), ["--save", "fit.nc"], "no new rows"),
        (slice(52, 60), ["--save", "fit.nc"], "gap"),
        (slice(50, 60), ["--csv", "fit.nc"], "would overwrite the saved fit"),
        (slice(50, 60), ["--order", "2"], "unrecognized arguments"),
    ],
)
def test_a_refused_update_leaves_the_fit_as_it_was(saved, rows, arguments, message):
    before = Path("fit.nc").read_bytes()
    status, out, (line,) = saved(rows, *arguments)
    assert status in (1, 2) and out == "" and message in line and Path("fit.nc").read_bytes() == before


def test_help_imports_nothing_heavy():
    code = "import sys; from copar_bayes import cli; cli._parser().format_help(); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_an_interrupt_inside_a_callback_prints_no_traceback(capsys, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    def compile_kernels(*arguments, **options):
        ctypes.CFUNCTYPE(None)(interrupt)()
        interrupt()

    monkeypatch.setattr(sys, "unraisablehook", sys.__unraisablehook__)
    monkeypatch.setattr(cb.CoparModel, "fit", compile_kernels)
    assert run(capsys) == (130, "", ["copar-bayes: error: Interrupted."])
    assert sys.unraisablehook is sys.__unraisablehook__


# Runs a fit that would take very long. It says when the sampler is at work, and at the end whether anything still is.
LONG_FIT = """
import contextlib, os, signal, sys, threading, time
from copar_bayes._utils import progress
from copar_bayes import cli
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits an ignored SIGINT
signal.alarm(600)  # in case the test itself is killed

@contextlib.contextmanager
def track(description, total, enabled):
    said = []
    def step(count=1):
        if description in ("Tuning", "Sampling") and count and not said:
            said.append(print("sampling", flush=True))
    yield step

def running():
    states = []
    for task in set(os.listdir("/proc/self/task")) - {str(os.getpid())}:
        with contextlib.suppress(OSError), open(f"/proc/self/task/{task}/stat") as file:
            fields = file.read().rpartition(")")[2].split()
            states.append((task, fields[11:13]))  # the processor time that the thread has used
    return sorted(states)

progress.track = track
status = cli.main(sys.argv[1:])
for attempt in range(20):
    before = running()
    time.sleep(0.3)
    if quiet := running() == before:
        break
print(quiet, threading.active_count())
sys.exit(status)
"""


@pytest.mark.skipif(not sys.platform.startswith("linux"), reason="reads /proc")
def test_an_interrupt_during_nuts_leaves_nothing_running():
    command = [sys.executable, "-c", LONG_FIT, "forecast", "in.csv", *QUICK[2:], "--tune", "900000", "--save", "out.nc"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, start_new_session=True, **pipes) as process:
        try:
            assert process.stdout.readline() == "sampling\n"
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=120)
        finally:
            process.kill()
    assert (process.returncode, out, err) == (130, "True 1\n", "copar-bayes: error: Interrupted.\n")
    assert os.listdir() == ["in.csv"]
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)


def test_a_misplaced_file_or_an_unknown_flag_points_to_the_commands_own_help(capsys, data):
    status, _, errors = run(capsys, command=("forecast", "--columns", "a"))
    assert status == 2
    assert "FILE, before any option that takes a list" in errors[0]
    status, _, errors = run(capsys, "--steps", "14")
    assert status == 2
    assert "--steps 14. See copar-bayes forecast --help" in errors[0]


def test_an_ensemble_is_shown_saved_and_updated(capsys, data):
    data[:-2].to_csv("old.csv")
    data[-2:].to_csv("new.csv")
    arguments = ["--columns", "a", "--seed", "1"]
    model = ["--ensemble", "--seasonality", "none", "--method", "map"]
    status, _, err = run(capsys, *arguments, *model, "--save", "stack.nc", file="old.csv")
    stack = cb.Ensemble(data[["a"]][:-2], seasonality=None).fit("map")
    assert status == 0 and err[0].startswith("Ensemble of") and repr(cb.load("stack.nc")) == repr(stack)
    assert run(capsys, *arguments, "--csv", "out.csv", file="new.csv", command=("update", "stack.nc"))[0] == 0
    expected = stack.update(data[["a"]][-2:]).forecast(8, random_seed=1).summary()
    np.testing.assert_allclose(pd.read_csv("out.csv")[expected.columns], expected)


@pytest.mark.parametrize(
    ("flags", "seasonality"),
    [
        (["--ensemble"], "auto"),
        (["--ensemble", "--auto", "--seasonality", "4"], 4),
        (["--ensemble", "--seasonality", "auto"], "auto"),
        (["--auto", "--seasonality", "auto"], "auto"),
        (["--seasonality", "auto"], "auto"),
        (["--auto"], None),
    ],
)
def test_the_seasonality_that_reaches_the_model(capsys, monkeypatch, flags, seasonality):
    def specify(*_, seasonality, **__):
        raise ValueError(f"Got {seasonality!r}")

    monkeypatch.setattr("copar_bayes.model.specify", specify)
    assert run(capsys, *flags)[2] == [f"copar-bayes: error: Got {seasonality!r}"]
