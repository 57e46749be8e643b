import numpy as np
import pandas as pd
import pytest

import copar_bayes as cb
from copar_bayes.cli import main


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    """Sixty months of two series, which are also in in.csv."""
    monkeypatch.chdir(tmp_path)
    dates = pd.date_range("2010-01-01", periods=60, freq="MS", name="date")
    table = pd.DataFrame(np.random.default_rng(2).normal(size=(60, 2)), dates, ["a", "b"])
    table.to_csv("in.csv")
    return table


@pytest.fixture
def model():
    """Makes the model that the flags QUICK stand for."""
    return lambda data, **options: cb.CoparModel(data, margins="normal", copulas="gaussian", **options)


@pytest.fixture
def run(capsys):
    """Runs a command line that must succeed, and gives the table that it wrote and its standard error."""

    def run(line):
        words = line.replace("QUICK", "--margins normal --copulas gaussian --method sequential").split()
        status, err = main([*words, "--seed", "1", "--csv", "out.csv"]), capsys.readouterr().err
        assert status == 0, err
        return pd.read_csv("out.csv"), err

    return run


@pytest.fixture
def forecasts(run):
    """Checks that a command line gives a fit's own forecast."""

    def check(line, fit, horizon=8, **future):
        (table, err), expected = run(line), fit.forecast(horizon, random_seed=1, **future).summary()
        np.testing.assert_allclose(table[expected.columns], expected, rtol=1e-6)
        assert "warning" not in err
        return table

    return check


@pytest.fixture
def refusal(capsys, monkeypatch, tmp_path):
    """Gives the error of a command line, which must fit nothing and change no file."""

    def refusal(line):
        before = {path: path.read_bytes() for path in tmp_path.iterdir()}
        with monkeypatch.context() as patch:
            for owner, name in ((cb.CoparModel, "fit"), (cb.CoparModel, "auto"), (cb.Fit, "update")):
                patch.setattr(owner, name, lambda *_, **__: pytest.fail("the fit started"))
            status, (out, err) = main(line.split()), capsys.readouterr()
        assert (status, out) == (1, "") and before == {path: path.read_bytes() for path in tmp_path.iterdir()}
        return err.splitlines()[-1]

    return refusal
