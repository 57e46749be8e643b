"""Store what a release saves, pickles and computes, for `test_releases.py`. Run it once, with that release installed:

    python write.py FOLDER

Use the oldest supported Python and pandas, whose pickles the later ones read.
"""

import inspect
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import copar_bayes as cb

ROWS = 64
QUIET = {"random_seed": 1, "progressbar": False}


def series():
    """Three series and a covariate over ROWS quarters, and then over eight more."""
    rng = np.random.default_rng(7)
    index = pd.period_range("2001Q1", periods=ROWS + 8, freq="Q")
    noise = rng.standard_t(6, (len(index), 4))
    wave = np.resize([0.6, -0.2, 0.1, -0.5], len(index))
    columns = {
        "price": 50 * np.exp(np.cumsum(0.01 + 0.02 * noise[:, 0]) + 0.03 * wave),
        "load": 20 + 0.3 * np.cumsum(noise[:, 1]) + 2 * wave + 0.5 * noise[:, 0] + 0.4 * noise[:, 3],
        "rain": np.maximum(noise[:, 2] + 0.4 * noise[:, 1], 0).round(1),
    }
    return pd.DataFrame(columns, index), pd.DataFrame({"rate": noise[:, 3]}, index)


def fits(data, exog):
    holed = data[["price", "load"]].copy()
    holed.iloc[[9, 30], [0, 1]] = [[np.nan, holed.iat[9, 1]], [holed.iat[30, 0], np.nan]]
    copulas = {("price", "load", 0): "clayton_90", ("load", "price", 1): "student_t"}
    shared = {"copulas": copulas, "exog": exog, "seasonality": 4, "vary_scale": True, "missing": "impute"}
    short = {"chains": 2, "draws": 10, "tune": 100} | QUIET
    yield "fixed", cb.CoparModel(holed, margins="student_t", volatility="garch", **shared).fit(**short)
    margins = {"price": "lognormal", "load": "empirical"}
    yield "ranks", cb.CoparModel(data[["price", "load"]], 2, margins=margins).fit("map", **QUIET)
    if "dynamic" in inspect.signature(cb.CoparModel).parameters:
        moving = {"transform": {"price": "log_diff"}, "dynamic": ["level", "season", "scale"]}
        yield "moving", cb.CoparModel(holed, margins="skew_t", **moving, **shared).fit(**short)
        rounded = data.assign(price=data["price"].round(-1), load=(2 * data["load"]).round() / 2)
        tied = {"transform": {"price": "log_diff"}, "dynamic": {"load": ["level", "scale"]}, "copulas": "gaussian"}
        yield "ties", cb.CoparModel(rounded, margins={"price": "empirical", "rain": "empirical"}, **tied).fit("map")
        yield "automatic", cb.CoparModel.auto(data, seasonality=4).fit("map", **QUIET)


def results(fit):
    """The numbers that a fit must give in every later release."""
    data, exog = series()
    covariates = "rate" in fit.coefficients.index.get_level_values("regressor")
    options = {"draws": 8, "exog": exog if covariates else None} | QUIET
    likelihood = fit.idata["log_likelihood"]["y"].values if fit.method == "nuts" else fit.loglik
    return {
        "likelihood": np.asarray(likelihood),
        "residuals": fit.residuals().to_numpy(),
        "forecast": fit.forecast(6, **options).draws.values,
        "pinned": fit.forecast(2, given={"price": fit.data["price"].iloc[-1]}, **options).draws.values,
        "later": fit.forecast(2, history=data[: ROWS + 5][fit.data.columns], **options).draws.values,
    }


def write(folder):
    folder.mkdir()
    data, exog = (table[:ROWS] for table in series())
    expected, objects = {}, {}
    for name, fit in fits(data, exog):
        fit.save(folder / f"{name}.nc")
        objects |= {name: fit, f"{name} loaded": cb.load(folder / f"{name}.nc")}
        expected |= {f"{name} {key}": values for key, values in results(fit).items()}
    plain = cb.CoparModel(data[["load"]], margins="normal", copulas="gaussian")
    objects["model"] = plain
    if hasattr(cb.CoparModel, "auto"):
        objects["automatic model"] = cb.CoparModel.auto(data, seasonality=4)
    objects["backtest"] = cb.backtest(plain, start=ROWS - 4, method="map", draws=50, **QUIET)
    objects["forecast"] = objects["ranks"].forecast(2, draws=8, **QUIET)
    if hasattr(cb, "Stack"):
        objects["stack"] = cb.Stack({name: objects[name] for name in ("fixed", "moving")}, pd.Series([0.4, 0.6]))
        expected["stack"] = objects["stack"].forecast(2, exog=series()[1], draws=8, **QUIET).draws.values
    (folder / "objects.pickle").write_bytes(pickle.dumps(objects))
    np.savez_compressed(folder / "expected.npz", **expected)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    write(Path(sys.argv[1]))
