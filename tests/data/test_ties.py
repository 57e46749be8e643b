"""Point masses, counts and sticky values: how they are described, refused, and forecast once the advice is followed."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import signal, special, stats

import copar_bayes as cb
from copar_bayes.data.ties import describe_ties
from copar_bayes.families.margins.empirical import empirical, spread_ties

ROWS = 400
RNG = np.random.default_rng(0)
U = RNG.random(ROWS)
NOISE = RNG.standard_t(3, ROWS)
RAIN = np.where(U < 2 / 3, 0.0, RNG.gamma(0.8, 5.0, ROWS))
PEGGED = np.where(U < 0.9, 7.8, 7.8 + 0.02 * NOISE)
CAPPED = np.minimum(95 + 4 * RNG.normal(size=ROWS) + 3, 100.0)
RARE = RNG.poisson(0.5, ROWS).astype(float)
CHANGES = np.where(U < 0.35, 0.0, 0.04 * NOISE)
PRICE = 20 + np.cumsum(np.where(U < 0.8, 0.0, 0.04 * NOISE))
QUANTILES = special.logit((np.arange(20_000) + 0.5) / 20_000)


def frame(y):
    return pd.DataFrame({"y": y})


def forecast(y, **options):
    with pytest.warns(cb.DataWarning, match="'y' has many ties.*mid-rank"):
        model = cb.CoparModel(frame(y), **options)
    return model.fit("map", progressbar=False).forecast(6, draws=4000, random_seed=1).draws[..., 0]


def quantile(sample, logits=QUANTILES):
    margin = empirical(sample)
    return margin.quantile(logits, constants=margin.constants)[0]


def test_ties_are_described():
    rain = describe_ties(np.r_[RAIN, np.nan])
    assert (rain.value, rain.pile, rain.resolution) == (0, 0, 0)
    assert rain.mass_share == np.mean(RAIN == 0)
    assert describe_ties(CAPPED).pile == -1
    assert describe_ties(PEGGED).pile is None
    assert describe_ties([1, 2, 2, 2, 5]).longest_run == 3
    assert describe_ties([1, 2, 2, 2, 5]).unchanged == 0.5
    plain = describe_ties(NOISE)
    assert (plain.share, plain.resolution, plain.discrete, plain.unchanged) == (0, 0, False, 0)


@pytest.mark.parametrize("rows", [60, 300])
def test_rounding_alone_is_seldom_taken_for_a_point_mass(rows):
    samples = np.random.default_rng(1).normal(size=(300, rows)).round(1)
    assert np.mean([describe_ties(sample).masses.any() for sample in samples]) < 0.05


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_differences_of_rounded_values_tie_despite_floating_point_error(unit):
    steps = RNG.integers(-3, 4, ROWS)
    ties = describe_ties(unit * np.diff(100 + 0.1 * np.cumsum(steps), prepend=100))
    np.testing.assert_array_equal(ties.counts, np.bincount(steps + 3))
    assert ties.resolution == pytest.approx(0.1 * unit)


@pytest.mark.parametrize("y", [RAIN, PEGGED, CAPPED, RARE, CHANGES, (U < 0.3) * 1.0, np.log1p(RARE)])
def test_the_quantile_keeps_point_masses_and_inverts_the_cdf_at_the_data(y):
    value = stats.mode(y).mode
    drawn = quantile(y)
    assert np.mean(drawn == value) == pytest.approx(np.mean(y == value), abs=0.005)
    assert (np.diff(drawn) >= 0).all()
    margin = empirical(y)
    np.testing.assert_allclose(quantile(y, margin.evaluate(y, constants=margin.constants)[1]), y, rtol=1e-12)


def test_the_quantile_never_passes_a_floor_or_a_ceiling_and_keeps_its_other_tail():
    far = np.array([-1e6, -30.0, 30.0, 1e6])
    assert quantile(RAIN, far).min() == 0
    assert quantile(RAIN, far)[2] > RAIN.max()
    assert quantile(CAPPED, far).max() == 100
    assert quantile(CAPPED, far)[1] < CAPPED.min()
    assert quantile(np.r_[0.0, np.exp(NOISE)], far).min() == 0


@pytest.mark.parametrize("mean", [0.5, 4.0, 12.0])
def test_counts_stay_whole_and_never_negative(mean):
    counts = np.random.default_rng(1).poisson(mean, ROWS)
    drawn = quantile(counts, np.linspace(-60, 60, 5000))
    np.testing.assert_array_equal(drawn, np.maximum(drawn.round(), 0))


def test_only_heavy_ties_are_spread_and_then_over_all_their_ranks():
    assert spread_ties(CHANGES) is CHANGES
    rain = np.r_[RAIN, np.nan]
    margin, spread = empirical(rain), spread_ties(rain)
    ranks = (ROWS + 1) * special.expit(margin.evaluate(spread[:-1], constants=margin.constants)[1])
    np.testing.assert_allclose(np.sort(ranks), np.arange(1, ROWS + 1))
    np.testing.assert_allclose(spread[rain != 0], rain[rain != 0])


@pytest.mark.parametrize(
    ("y", "options", "cause"),
    [
        (RAIN, {}, r"equal 0, its floor.*bounds={'y': \(0, None\)}"),
        (RAIN, {"margins": "normal"}, "equal 0, its floor.*bounds="),
        (CAPPED, {}, r"equal 100, its ceiling.*bounds={'y': \(None, 100\)}"),
        (PEGGED, {}, "equal 7.8.*margins={'y': .empirical.}"),
        (RARE, {}, "equal 0.*margins={'y': .negative_binomial.}"),
        (CHANGES, {"volatility": "garch"}, "equal 0.*margins={'y': .empirical.}"),
    ],
)
def test_a_point_mass_is_refused_with_a_remedy_and_the_empirical_margin_keeps_it(y, options, cause):
    with pytest.raises(ValueError, match=f"'y' has a point mass.*{cause}.*auto"):
        cb.CoparModel(frame(y), **options)
    draws = forecast(y, **options | {"margins": {"y": "empirical"}})
    value = stats.mode(y).mode
    np.testing.assert_allclose(np.mean(draws == value, axis=0), np.mean(y == value), atol=0.06)
    np.testing.assert_allclose(np.quantile(draws, [0.025, 0.975]), np.quantile(y, [0.025, 0.975]), atol=y.std())
    assert draws.min() >= (0 if y.min() == 0 else -np.inf)


def test_wet_spells_keep_their_persistence():
    latent = signal.lfilter([0.8], [1, -0.6], np.random.default_rng(2).normal(size=2 * ROWS))
    rain = np.maximum(latent - 0.45, 0.0)
    rain = rain[: np.flatnonzero(rain == 0)[-1] + 1]
    wet_after_dry = np.mean(rain[1:][rain[:-1] == 0] > 0)
    assert np.mean(forecast(rain, margins="empirical")[:, 0] > 0) == pytest.approx(wet_after_dry, abs=0.06)


def test_a_sticky_price_is_refused_and_the_remedy_moves_as_the_data_do():
    with pytest.raises(ValueError, match='\'y\' is unchanged in [78].% of its rows.*"diff".*"empirical"'):
        cb.CoparModel(frame(PRICE))
    changes = np.diff(forecast(PRICE, transform={"y": "diff"}, margins={"y": "empirical"}))
    assert np.mean(np.abs(changes) < 1e-12) == pytest.approx(np.mean(np.diff(PRICE) == 0), abs=0.03)
    assert np.abs(changes).mean() == pytest.approx(np.abs(np.diff(PRICE)).mean(), rel=0.2)


def test_a_long_peg_is_refused_under_a_moving_scale_only():
    y = np.r_[NOISE[:370], np.zeros(30)]
    cb.CoparModel(frame(y))
    with pytest.raises(ValueError, match="one value for 30 rows"):
        cb.CoparModel(frame(y), volatility="garch")


def test_the_advice_of_a_positive_margin_keeps_the_zeros():
    with pytest.raises(ValueError, match=r"support of the gamma margin.*skew_t.*bounds={'y': \(0, None\)}"):
        cb.CoparModel(frame(RAIN), margins="gamma")
    fit = cb.CoparModel(frame(RAIN), margins="skew_t", bounds={"y": (0, None)}).fit("map", progressbar=False)
    assert np.mean(fit.forecast(6, random_seed=1).draws == 0) == pytest.approx(np.mean(RAIN == 0), abs=0.06)


@pytest.mark.parametrize(("y", "margins"), [(CHANGES, "auto"), (RARE, "normal")])
def test_lesser_ties_are_only_warned_of_and_collapse_nothing(y, margins):
    with pytest.warns(cb.DataWarning, match="many ties.*margins={"):
        model = cb.CoparModel(frame(y), margins=margins)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=cb.DataWarning)
        draws = model.fit("map", progressbar=False).forecast(1, draws=4000, random_seed=1).draws
    assert 0.5 < np.ptp(np.quantile(draws, [0.025, 0.975])) / np.ptp(np.quantile(y, [0.025, 0.975])) < 2


@pytest.mark.filterwarnings("ignore:Column 'y' has many ties")
@pytest.mark.parametrize("y", [RAIN, CAPPED, PEGGED, RARE, PRICE], ids=["rain", "capped", "pegged", "rare", "price"])
def test_the_automatic_model_is_a_remedy_too(y):
    fit = cb.CoparModel.auto(frame(y)).fit("map", progressbar=False)
    draws = fit.forecast(6, draws=4000, random_seed=1).draws[..., 0]
    if y is PRICE:
        draws, y = np.diff(draws).round(12), np.diff(y)
    value = stats.mode(y).mode
    assert np.mean(draws == value) == pytest.approx(np.mean(y == value), abs=0.06)
    assert draws.std() == pytest.approx(y.std(), rel=0.3)
    assert value != y.min() or draws.min() == value
    assert value != y.max() or draws.max() == value


@pytest.mark.filterwarnings("ignore:Column 'y' has many ties")
def test_runs_of_zeros_do_not_collapse_a_spread_through_student_copulas():
    y = np.where(np.arange(ROWS) % 100 < 20, 0.0, 0.04 * NOISE)
    fit = cb.CoparModel(frame(y), 2, margins="student_t", copulas="student_t").fit("map", progressbar=False)
    assert fit.margins["sigma"].item() > 0.05 * y.std()
    draws = fit.forecast(1, draws=4000, random_seed=1).draws
    assert 0.3 < np.ptp(np.quantile(draws, [0.025, 0.975])) / np.ptp(np.quantile(y, [0.025, 0.975])) < 3
