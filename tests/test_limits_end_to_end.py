"""A request past each stated limit, through the public interface and through the command."""

import zipfile

import numpy as np
import pytest

import copar_bayes as cb
from copar_bayes._utils import limits
from copar_bayes.cli import main


def noise(rows, series):
    return np.random.default_rng(0).normal(size=(rows, series))


def small_fit():
    return cb.CoparModel(noise(60, 2), margins="normal", copulas="gaussian").fit("sequential")


def write_table(path, rows, series):
    lines = [",".join(f"{value:.4f}" for value in row) + "\n" for row in noise(min(rows, 1000), series)]
    path.write_text(",".join(f"s{j}" for j in range(series)) + "\n" + "".join(lines) * (rows // len(lines)))


def write_large(path):
    with open(path, "wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)


def write_packed(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book, book.open("sheet.xml", "w") as part:
        for _ in range(201):
            part.write(b" " * 1_000_000)


# By limit: what its message counts, the size asked for, and the request.
CALLS = {
    "MAX_ROWS": ("rows", 10**9, lambda: cb.CoparModel(np.broadcast_to(0.0, (10**9, 2)))),
    "MAX_SERIES": ("series", 52, lambda: cb.CoparModel(noise(60, 52))),
    "MAX_ORDER": ("lags (order)", 10**9, lambda: cb.CoparModel(noise(60, 2), 10**9)),
    "MAX_PAIR_COPULAS": ("pair copulas", 6225, lambda: cb.CoparModel(noise(60, 50), 2)),
    "MAX_PAIR_ROWS": ("rows x pair copulas", 246_050_000, lambda: cb.CoparModel(noise(50_000, 7), 100)),
    "MAX_MOVING_PAIR_ROWS": (
        "rows x pair copulas for a moving dependence",
        25_550_000,
        lambda: cb.CoparModel(noise(50_000, 7), 10, dependence="moving"),
    ),
    "MAX_REGRESSORS": ("regressors", 202, lambda: cb.CoparModel(noise(600, 1), seasonality={300: 101})),
    "MAX_REGRESSOR_CELLS": (
        "rows x regressors",
        60_000_000,
        lambda: cb.CoparModel(noise(300_000, 1), seasonality={300: 100}),
    ),
    "MAX_HORIZON": ("forecast steps (horizon)", 10**9, lambda: small_fit().forecast(10**9)),
    "MAX_FORECAST_CELLS": (
        "forecast cells (draws x horizon x series)",
        2 * 10**10,
        lambda: small_fit().forecast(10, draws=10**9),
    ),
    "MAX_POSTERIOR_DRAWS": ("posterior draws", 10**9, lambda: cb.CoparModel(noise(60, 2)).fit(draws=10**9, chains=1)),
    "MAX_POSTERIOR_CELLS": (
        "stored posterior values",
        665_000_000,
        lambda: cb.CoparModel(noise(1000, 10), 6).fit(draws=10**6, chains=1),
    ),
}
# By limit: what its message counts, the table's rows and series or a function that writes the file, and the flags.
FILES = {
    "MAX_FILE_BYTES": ("bytes in in.csv", write_large, ""),
    "MAX_FILE_BYTES unpacked": ("unpacked bytes in in.csv", write_packed, ""),
    "MAX_FILE_LINES": ("lines", lambda path: path.write_text("1\n" * 1_100_000), ""),
    "MAX_FILE_COLUMNS": ("columns", (2, 20_001), ""),
    "MAX_FILE_CELLS": ("cells", lambda path: path.write_text(("1," * 99 + "1\n") * 200_001), ""),
    "MAX_ROWS": ("rows", (1_001_000, 1), ""),
}
COMMANDS = FILES | {
    "MAX_SERIES": ("series", (60, 51), ""),
    "MAX_ORDER": ("lags (order)", (60, 2), "--order 1001"),
    "MAX_PAIR_COPULAS": ("pair copulas", (60, 50), "--order 2"),
    "MAX_PAIR_ROWS": ("rows x pair copulas", (41_000, 7), "--order 100"),
    "MAX_HORIZON": ("forecast steps (horizon)", (60, 2), "--horizon 10001"),
    "MAX_FORECAST_CELLS": ("forecast cells (paths x horizon x series)", (60, 3), "--horizon 10000"),
    "MAX_POSTERIOR_DRAWS": ("posterior draws", (60, 2), "--draws 1000001 --chains 1"),
    "MAX_POSTERIOR_CELLS": ("stored posterior values", (1000, 10), "--order 6 --draws 1000000 --chains 1"),
}


def make_file(path, content):
    content(path) if callable(content) else write_table(path, *content)
    return path


def assert_names_the_limit(message, name, what):
    assert f"Too many {what}: " in message
    assert f"asked for, and the limit is {getattr(limits, name.split()[0]):,}. " in message


@pytest.mark.parametrize("name", CALLS)
def test_the_library_refuses(name):
    what, asked, request = CALLS[name]
    with pytest.raises(ValueError, match=f": {asked:,} asked for") as refusal:
        request()
    assert_names_the_limit(str(refusal.value), name, what)


@pytest.mark.parametrize("name", FILES)
def test_read_series_refuses(tmp_path, name):
    with pytest.raises(ValueError) as refusal:
        cb.read_series(make_file(tmp_path / "in.csv", FILES[name][1]))
    assert_names_the_limit(str(refusal.value), name, FILES[name][0])


@pytest.mark.parametrize("name", COMMANDS)
def test_the_command_refuses(tmp_path, capsys, name):
    what, content, flags = COMMANDS[name]
    assert main(["forecast", str(make_file(tmp_path / "in.csv", content)), *flags.split()]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert_names_the_limit(line, name, what)


def test_every_limit_is_tried():
    assert {name for name in vars(limits) if name.startswith("MAX_")} <= {*CALLS, *FILES}
