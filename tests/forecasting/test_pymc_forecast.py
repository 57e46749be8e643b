"""`cb.forecast`, against the exact Gaussian law and against its own compiled route."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import special, stats

import copar_bayes as cb
from copar_bayes._utils import compat
from tests.numerics import error
from tests.oracles import gaussian_correlation
from tests.pymc_layer.users import Logistic, Mixture, MyClayton, MyGaussian

ROWS = 12
PARTIAL = {(0, 1, 0): 0.6, (0, 0, 1): 0.5, (1, 0, 1): -0.4, (0, 1, 2): 0.3, (1, 1, 2): 0.35, (1, 0, 2): 0.3}
TIMES = pd.period_range("2020Q1", periods=ROWS, freq="Q")
DATA = pd.DataFrame(np.random.default_rng(0).normal(size=(ROWS, 2)), TIMES, ["a", "b"])
X = np.linspace(-1, 1, ROWS)
SLOPES = np.array([[0.3, 0.6], [0.9, -0.5]])
NORMAL = cb.margins.Normal()


@pytest.fixture(autouse=True)
def _without_compiling():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def _idata(**draws):
    variables = {name: (("chain", "draw", f"{name}_dim")[: np.ndim(one)], one) for name, one in draws.items()}
    return compat.inference_data({"posterior": xr.Dataset(variables, {"chain": [0, 1], "draw": [0, 1]})})


def _paths(y, idata, horizon=3, **options):
    return cb.forecast(y, idata, horizon, **{"draws": 8, "random_seed": 1} | options).draws.to_numpy()


def _gaussian(family=cb.copulas.Gaussian, observed=DATA, times=TIMES):
    with pm.Model(coords={"time": times, "series": DATA.columns}) as model:
        mu = pm.Normal("mu")
        margins = [cb.margins.Normal(mu, 1), cb.margins.Normal(1, 2)]
        copulas = {key: family(rho) for key, rho in PARTIAL.items()}
        return model, cb.COPAR("y", margins, copulas, observed=observed, dims=("time", "series"))


@pytest.mark.parametrize("rows", [4, 40, 150])
def test_long_lags_give_the_same_paths_by_the_recursion_as_compiled(rows):
    partial = {(0, 1, 0): 0.6, (0, 0, 1): 0.5, (0, 0, 30): 0.4, (0, 1, 7): 0.3, (1, 0, 12): -0.4, (1, 1, 45): 0.5}
    history = np.random.default_rng(1).normal(size=(rows, 2))
    paths = []
    for family in cb.copulas.Gaussian, MyGaussian:
        with pm.Model():
            margins = [cb.margins.Normal(pm.Normal("mu"), 1), NORMAL]
            y = cb.COPAR("y", margins, {key: family(rho) for key, rho in partial.items()}, observed=history)
        paths.append(_paths(y, {"mu": 0.4}, 60))
    assert error(*paths) < 1e-7


@pytest.mark.parametrize("family", [cb.copulas.Gaussian, MyGaussian])
@pytest.mark.parametrize("history", [None, DATA.iloc[:7, ::-1]], ids=["the data", "a history"])
def test_the_exact_gaussian_law(family, history):
    past = (DATA if history is None else history)[["a", "b"]]
    known, rows, count = past.size, len(past) + 3, 10_000
    mean, scale = np.tile([0.4, 1], rows), np.tile([1, 2], rows)
    covariance = gaussian_correlation(2, rows, PARTIAL) * np.outer(scale, scale)
    gain = np.linalg.solve(covariance[:known, :known], covariance[:known, known:]).T
    centre = mean[known:] + gain @ (past.to_numpy().ravel() - mean[:known])
    root = np.linalg.cholesky(covariance[known:, known:] - gain @ covariance[:known, known:])
    result = cb.forecast(_gaussian(family)[1], {"mu": 0.4}, 3, history=history, draws=count, random_seed=1)
    white = np.linalg.solve(root, (result.draws.to_numpy().reshape(count, 6) - centre).T)
    assert error(white.mean(axis=1), 0) < 0.04  # four standard errors
    assert error(white @ white.T / count, np.eye(6)) < 0.057
    assert list(result.summary().index[:2]) == [(past.index[-1] + 1, "a"), (past.index[-1] + 1, "b")]


def test_users_families_give_the_paths_of_the_built_in_ones():
    def paths(margin, clayton):
        with pm.Model():
            theta = pm.HalfNormal("theta")
            copulas = {(0, 0, 1): cb.copulas.Gumbel(1.4), (1, 1, 3): cb.copulas.Frank(-2 * theta)}
            copulas |= dict.fromkeys([(0, 1, 0), (1, 0, 1)], clayton(theta))
            y = cb.COPAR("y", [margin[0](theta), NORMAL], copulas, observed=np.c_[margin[1], DATA.b])
        return _paths(y, _idata(theta=abs(SLOPES)), 5, draws=40)

    def mixed(theta):
        return Mixture(pt.stack([theta, 1 - theta]), [MyClayton(theta), cb.copulas.Clayton(theta, rotation=90)])

    want = paths((lambda _: NORMAL, DATA.a), lambda theta: cb.copulas.Clayton(theta, rotation=90))
    logits = special.logit(special.ndtr(DATA.a))
    for clayton in MyClayton, mixed:
        got = paths((lambda theta: Logistic(0 * theta, 1.0), logits), clayton)
        assert error(special.ndtri(special.expit(got[..., 0])), want[..., 0]) < 1e-7
        assert error(got[..., 1], want[..., 1]) < 1e-7


def _shifts(idata, **options):
    """Each path's mu, which a margin this narrow shows."""
    with pm.Model():
        mu = pm.Deterministic("mu", pm.Normal("slope") * pm.Data("factor", 10.0))
        y = cb.COPAR("y", [cb.margins.Normal(mu, 1e-4)], observed=np.zeros((3, 1)))
    return sorted(_paths(y, idata, **options)[:, 0, 0].round(2))


@pytest.mark.filterwarnings("ignore:.*The last rows do not fit the model")
def test_every_form_of_a_posterior_is_used_evenly():
    idata = _idata(slope=SLOPES)
    posterior = compat.group(idata, "posterior")
    for whole in idata, idata["posterior"], posterior.transpose(), posterior.stack(sample=("chain", "draw")):
        assert _shifts(whole) == [-5, -5, 3, 3, 6, 6, 9, 9]
    assert _shifts(idata.isel(draw=slice(1, None, 2)), draws=4) == [-5, -5, 6, 6]
    assert _shifts(posterior.isel(chain=0), draws=2) == [3, 6]


@pytest.mark.filterwarnings("ignore:.*The last rows do not fit the model")
def test_a_deterministic_is_read_only_where_it_cannot_be_computed():
    assert _shifts(_idata(slope=SLOPES, mu=SLOPES), draws=4) == [-5, 3, 6, 9]
    assert _shifts(_idata(mu=SLOPES), draws=4) == [-0.5, 0.3, 0.6, 0.9]
    with pytest.raises(ValueError, match="no draws of 'slope'"):
        _shifts(_idata(other=SLOPES))
    groups = {"posterior": compat.group(_idata(mu=SLOPES), "posterior"), "constant_data": xr.Dataset({"factor": 1.0})}
    with pytest.raises(ValueError, match="'factor' has changed since sampling"):
        _shifts(compat.inference_data(groups))


def test_new_data_move_the_origin():
    days = pd.date_range("2024-01-31", periods=ROWS, freq="ME")
    with pm.Model(coords={"time": days[:8], "series": ["a", "b"]}):
        values = pm.Data("values", DATA[:8].to_numpy(), dims=("time", "series"))
        cb.COPAR("y", [NORMAL] * 2, {(1, 0, 1): cb.copulas.Frank(3)}, observed=values, dims=("time", "series"))
        want = _paths("y", {}, history=DATA.to_numpy())
        pm.set_data({"values": DATA.to_numpy()}, coords={"time": days})
        result = cb.forecast("y", {}, 3, draws=8, random_seed=1)
    assert (result.draws == want).all()
    assert result.summary().index[0] == (pd.Timestamp("2025-01-31"), "a")


@pytest.mark.parametrize("family", [cb.copulas.Gaussian, MyGaussian])
def test_each_path_starts_from_its_own_draw_of_an_empty_cell(family):
    with pm.Model(), pytest.warns(pm.exceptions.ImputationWarning):
        y = cb.COPAR("y", [NORMAL], {(0, 0, 1): family(0.999999)}, observed=np.array([[0.1], [np.nan]]))
    got = _paths(y, _idata(y_unobserved=0.1 + SLOPES[..., None] / 200), 1, draws=4000)
    assert error(got.mean(), 0.1 + SLOPES.mean() / 200) < 1e-4
    assert error(got.var(), SLOPES.var() / 200**2 + 2e-6, floor=0.0) < 0.1


def _regression(family=cb.copulas.Gaussian, prepare=lambda x: x):
    with pm.Model(coords={"time": TIMES, "series": ["a"]}) as model:
        rho = pm.Deterministic("rho", pt.tanh(pm.Normal("slope") * prepare(pm.Data("x", X, dims="time"))), dims="time")
        cb.COPAR("y", [NORMAL], {(0, 0, 1): family(rho)}, observed=DATA[["a"]], dims=("time", "series"))
    return model


def _autoregression(rho, last):
    """The paths of one normal series whose correlations are by (path, step), from the noise of `_paths`."""
    with pm.Model():
        y = cb.COPAR("y", [cb.margins.Normal(0 * pm.Normal("slope"), 1)], observed=np.zeros((1, 1)))
    values = _paths(y, _idata(slope=SLOPES))[..., 0].copy()
    for t in range(3):
        last = values[:, t] = rho[:, t] * last + np.sqrt(1 - rho[:, t] ** 2) * values[:, t]
    return values[..., None]


def _slope_of_each_path():
    with pm.Model():
        y = cb.COPAR("y", [cb.margins.Normal(pm.Normal("slope"), 1e-12)], observed=np.zeros((1, 1)))
    return _paths(y, _idata(slope=SLOPES))[:, :1, 0]


@pytest.mark.parametrize("family", [cb.copulas.Gaussian, MyGaussian])
@pytest.mark.filterwarnings("ignore:.*The last rows do not fit the model")
def test_every_way_to_give_future_values(family):
    model, idata, x = _regression(family), _idata(slope=SLOPES), np.array([2.0, -1.0, 0.5])
    want = _autoregression(np.tanh(_slope_of_each_path() * x), DATA.a.iloc[-1])
    by_draw = np.tanh(SLOPES[..., None] * x)
    labelled = xr.DataArray(by_draw, {"chain": [0, 1], "draw": [0, 1]}, ("chain", "draw", "step"))
    futures = [
        {"x": x},
        {model["x"]: pd.Series(x)},
        {"x": pd.Series(x, pd.period_range("2023Q1", periods=3, freq="Q"))[::-1]},
        {"rho": by_draw},
        {"rho": labelled.transpose().isel(draw=[1, 0])},
        {"rho": pt.tanh(model["slope"] * x)},
        {(0, 0, 1): family(pt.tanh(model["slope"] * x))},
    ]
    for future in futures:
        assert error(_paths(model["y"], idata, future=future), want) < 1e-9
    want = _autoregression(np.tanh(_slope_of_each_path() * [2, 2, 2]), DATA.a.iloc[4])
    for future in {"x": 2}, {"x": [0] * 5 + [2] * 3}, {(0, 0, 1): family(pt.tanh(2 * model["slope"]))}:
        assert error(_paths(model["y"], idata, history=DATA[["a"]][:5], future=future), want) < 1e-9


@pytest.mark.filterwarnings("ignore:.*The last rows do not fit the model")
def test_a_future_value_may_depend_on_the_past_ones_but_not_change_them():
    idata = _idata(slope=SLOPES)
    want = _autoregression(np.tanh(_slope_of_each_path() * [1, 2, 3]), DATA.a.iloc[-1])
    assert error(_paths(_regression(prepare=lambda x: pt.cumsum(x + 1) - 12)["y"], idata, future={"x": 0}), want) < 1e-9
    model = _regression(prepare=lambda x: x - x.mean())
    with pytest.raises(ValueError, match=r"past rows change.*future=\{\(0, 0, 1\): copula\}"):
        _paths(model["y"], idata, future={"x": [1, 2, 3]})
    mended = {(0, 0, 1): cb.copulas.Gaussian(pt.tanh(model["slope"] * np.arange(1, 4)))}
    assert error(_paths(model["y"], idata, future=mended), want) < 1e-9


def test_a_random_walk_goes_on_afresh_in_each_path():
    with pm.Model():
        level = pm.Normal("level", shape=ROWS)
        y = cb.COPAR("y", [pm.Normal.dist(level, 1.0)], observed=DATA[["a"]])
    future = {"level": level[-1] + pm.Normal.dist(0, 2, shape=2).cumsum()}
    paths = _paths(y, {"level": 3 * X}, 2, future=future, draws=1500)[..., 0]
    assert stats.kstest(paths[:, 1], stats.norm(3, 3).cdf).pvalue > 1e-3
    assert error(np.cov(paths.T)[0, 1], 4) < 0.2
    assert (_paths(y, {"level": X}, 2, future=future) == _paths(y, {"level": X}, 2, future=future)).all()


def test_unnamed_per_row_values_are_given_by_their_member():
    with pm.Model():
        y = cb.COPAR("y", [cb.margins.Normal(X, 1e-9)], observed=X[:, None])
    with pytest.raises(ValueError, match=r"series 0 .* needs its future values. Give future=\{0: margin\}"):
        _paths(y, {})
    assert error(_paths(y, {}, future={0: cb.margins.Normal([4, 5, 6], 1e-9)})[..., 0], [4, 5, 6]) < 1e-7


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({}, ValueError, r"future=\{name: values\}.*3 steps ahead.*'x', 'rho'"),
        ({"history": DATA[["a"]]}, ValueError, "15 rows, for the 12 of history"),
        ({"future": {"x": [1, 2]}}, ValueError, r"shape \(2,\).*3 steps"),
        ({"future": {"x": [1, np.nan, 2]}}, ValueError, "finite numbers"),
        ({"future": {"z": 1}}, ValueError, "Choose from: 'x', 'rho'"),
        ({"future": {"rho": 1.5}}, ValueError, "every parameter is in its range"),
        ({"future": {(0, 0, 1): cb.copulas.Gaussian([0.1, 0.2])}}, ValueError, "length 2. It needs the 3 steps"),
        ({"future": {1: NORMAL}}, ValueError, "from 0 to 0"),
        ({"future": {0: MyGaussian(0.1)}}, TypeError, "copar_bayes.margins"),
        ({"future": [1, 2, 3]}, TypeError, "must be a dict"),
        ({"history": DATA[["b"]]}, ValueError, r"the columns \['a'\]"),
        ({"history": np.array([1, np.nan])}, ValueError, "without empty cells"),
        ({"horizon": 0}, ValueError, "horizon must be at least 1"),
        ({"idata": [0.3]}, TypeError, "what pm.sample returns"),
        ({"idata": {"slope": [1, 2]}, "future": {"x": 1}}, ValueError, "draws of 'slope' have the shape"),
    ],
)
def test_mistakes_are_named(options, kind, message):
    with pytest.raises(kind, match=message):
        _paths(_regression()["y"], **{"idata": {"slope": 0.3}} | options)


def test_mistakes_about_the_variable_and_its_data():
    model, y = _gaussian()
    with pytest.raises(TypeError, match="not a COPAR variable"):
        _paths(model["mu"], {"mu": 0}, model=model)
    with pytest.raises(ValueError, match="Pass model="):
        _paths("y", {"mu": 0})
    assert (_paths("y", {"mu": 0}, model=model.copy()) == _paths(y, {"mu": 0})).all()
    with pytest.raises(ValueError, match="leave future out"):
        _paths(y, {"mu": 0}, future={"mu": 1})
    with pytest.raises(ValueError, match="must increase"):
        _paths(_gaussian(times=TIMES[::-1])[1], {"mu": 0})
    with pytest.warns(cb.DataWarning, match="looks back 4"):
        short = [_paths(_gaussian(one)[1], {"mu": 0}, history=DATA[:1]) for one in (cb.copulas.Gaussian, MyGaussian)]
    assert error(*short) < 1e-9
    with pm.Model():
        y = cb.COPAR("y", [cb.margins.Gamma(2, 1)], {(0, 0, 1): cb.copulas.Frank(2)}, observed=np.ones((3, 1)))
    with pytest.raises(ValueError, match="inside each margin's support"):
        _paths(y, {}, history=-np.ones(3))
