import warnings

import arviz as az
import numpy as np
import pandas as pd
import pytest

import copar_bayes as cb
from copar_bayes.inference.estimate import Estimate
from tests.simulated import QUICK, copar

pytestmark = pytest.mark.filterwarnings("ignore::copar_bayes.errors.ConvergenceWarning")
DATA = copar({(0, 0, 1): ("clayton", 1.5), (0, 1, 0): ("clayton", 2.0), (1, 1, 1): ("clayton", 1.0)}, 160, 0)


@pytest.fixture(scope="module")
def fits():
    with warnings.catch_warnings(action="ignore", category=cb.ConvergenceWarning):
        models = {name: cb.CoparModel(DATA, margins="normal", copulas=name) for name in ("gaussian", "clayton")}
        return {name: model.fit(random_seed=1, **QUICK) for name, model in models.items()}


def unsampled(data, margins="normal", **options):
    """A fit that passes for a posterior of one draw, for what must be decided before any criterion."""
    problem = cb.CoparModel(data, margins=margins, copulas="gaussian", **options)._problem()
    return cb.Fit(Estimate(problem, "nuts", problem.start[None, None]))


@pytest.mark.parametrize("ic", ["loo", "waic", "lfo"])
def test_clayton_data_rank_clayton_first(fits, ic):
    table = cb.compare(fits, ic, random_seed=1, progressbar=False, **{"tune": 150, "cores": 1} if ic == "lfo" else {})
    assert table.index.tolist() == ["clayton", "gaussian"]
    assert table["rank"].tolist() == [0, 1]
    assert table.loc["gaussian", "elpd_diff"] > 2 * table.loc["gaussian", "dse"] > 0


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_the_table_agrees_with_arviz(fits):
    ours = cb.compare(fits)
    unrounded = {} if hasattr(az, "waic") else {"round_to": "none"}
    theirs = az.compare({name: fit.idata for name, fit in fits.items()}, **unrounded).rename(
        columns={"elpd_loo": "elpd"}
    )
    assert theirs.index.tolist() == ours.index.tolist()
    for column in ("elpd", "se", "elpd_diff", "dse", "weight"):
        np.testing.assert_allclose(ours[column].abs(), theirs[column].abs(), atol=0.01 if column == "weight" else 0.1)


def test_the_same_series_in_another_order_or_container_are_comparable(fits):
    others = {"swapped": unsampled(DATA[["y", "x"]]), "array": unsampled(DATA.to_numpy()[:, ::-1])}
    table = cb.compare(fits | others)
    assert table.loc["swapped", "elpd"] == pytest.approx(table.loc["array", "elpd"])
    assert table["weight"].sum() == pytest.approx(1)


@pytest.mark.parametrize("ic", ["loo", "waic"])
def test_different_transforms_are_compared_on_the_same_rows_in_the_datas_units(ic):
    growth = DATA / 5
    levels = 1e6 * np.exp(growth.cumsum())
    with warnings.catch_warnings(action="ignore", category=cb.DataWarning):
        fits = {str(transform): unsampled(levels, transform=transform) for transform in (None, "log", "log_diff")}
    table = cb.compare(fits, ic)
    assert table.index[0] == "log_diff"
    by_hand = getattr(unsampled(growth[1:]), ic)().elpd - np.log(levels[1:]).to_numpy().sum()
    assert table.loc["log_diff", "elpd"] == pytest.approx(by_hand, abs=0.01)
    assert table.loc["log", "elpd"] == pytest.approx(getattr(fits["log"], ic)().pointwise.iloc[1:].sum())
    np.testing.assert_allclose(table["elpd_diff"], table["elpd"].max() - table["elpd"])
    np.testing.assert_allclose(table["p"], 0, atol=1e-8)
    with pytest.raises(ValueError, match="leave logarithms and differences to transform="):
        cb.compare({"raw": fits["log"], "by hand": unsampled(growth[1:])})


def test_bic_is_advised_only_for_point_fits_of_the_same_rows():
    def advice(**options):
        models = {"a": cb.CoparModel(DATA, margins="normal"), "b": cb.CoparModel(DATA, margins="normal", **options)}
        with pytest.raises(ValueError, match='method="nuts"') as caught:
            cb.compare({name: model.fit("sequential") for name, model in models.items()})
        return str(caught.value)

    assert "fit.bic" in advice(order=2) and "fit.bic" not in advice(transform="diff")


def test_a_date_that_means_different_rows_is_refused_and_a_row_number_works():
    dates = pd.period_range("2000-01", periods=len(DATA) + 1, freq="M")
    fits = {name: unsampled(DATA["x"].set_axis(index)) for name, index in (("a", dates[1:]), ("b", dates[:-1]))}
    options = QUICK | {"ic": "lfo", "random_seed": 0}
    with pytest.raises(ValueError, match="Give it as a row number"):
        cb.compare(fits, start="2013-01", **options)
    assert cb.compare(fits, start=155, **options)["elpd_diff"].tolist() == [0, 0]


@pytest.mark.parametrize("data", [DATA[1:], DATA[["x"]], DATA * 100, DATA[::-1].reset_index(drop=True)])
def test_different_data_are_refused(fits, data):
    with pytest.raises(ValueError, match="'gaussian' and 'other' were fitted to different data"):
        cb.compare(fits | {"other": unsampled(data)})


def test_an_empirical_margin_is_comparable_only_with_itself():
    margins = {"x": "empirical", "y": "normal"}
    one = unsampled(DATA, margins)
    assert len(cb.compare({"a": one, "b": unsampled(DATA[["y", "x"]], margins)})) == 2
    for other in ("normal", "empirical", {"x": "normal", "y": "empirical"}):
        with pytest.raises(ValueError, match="empirical margin"):
            cb.compare({"a": one, "b": unsampled(DATA, other)})


def test_bad_arguments_are_refused(fits):
    point = cb.CoparModel(DATA, margins="normal", copulas="gaussian").fit("sequential")
    with pytest.raises(ValueError, match="'point' is a point fit"):
        cb.compare(fits | {"point": point})
    with pytest.raises(TypeError, match="dict of fits"):
        cb.compare(list(fits.values()))
    with pytest.raises(TypeError, match="not a Fit"):
        cb.compare(fits | {"other": DATA})
    with pytest.raises(ValueError, match="at least two"):
        cb.compare({"a": fits["clayton"]})
    with pytest.raises(ValueError, match="Unknown ic"):
        cb.compare(fits, "bic")
    with pytest.raises(TypeError, match="start"):
        cb.compare(fits, start=80)
