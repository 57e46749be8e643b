import numpy as np
import pytest
from matplotlib import pyplot as plt
from scipy import stats

import copar_bayes as cb
from tests.fits import exact_law, fit_at, gaussian_data, gaussian_fit
from tests.oracles import peer_copula
from tests.simulated import QUICK

DATA = gaussian_data(30)


def pesaran_shin(covariance, steps, m):
    """From the covariance of the future cells, whose Cholesky factor holds the moving-average form."""
    blocks = np.linalg.cholesky(covariance).reshape(steps, m, steps, m).transpose(0, 2, 1, 3)
    shares = np.zeros((steps, m, m))
    for h in range(steps):
        for s in range(h + 1):
            sigma = blocks[s, s] @ blocks[s, s].T
            response = blocks[h, s] @ np.linalg.inv(blocks[s, s])
            shares[h] += (response @ sigma) ** 2 / np.diag(sigma)
    return shares / np.diag(covariance).reshape(steps, m, 1)


@pytest.mark.parametrize("normalize", [True, False])
def test_gaussian_shares_are_pesaran_and_shins(normalize):
    expected = pesaran_shin(exact_law(np.vstack([DATA, np.full((6, 3), np.nan)]))[1][-18:, -18:], 6, 3)
    expected /= expected.sum(axis=2, keepdims=True) if normalize else 1
    found = gaussian_fit(DATA).variance_decomposition(6, normalize=normalize, paths=512, random_seed=1)
    np.testing.assert_allclose(found.draws[0], expected, atol=1e-8)
    assert found.summary().loc[(2, "c", "a"), "mean"] == pytest.approx(expected[1, 2, 0])


def test_a_clayton_link_explains_its_squared_correlation():
    fit = fit_at(DATA[["a", "b"]], {(0, 1, 1): ("clayton", 2.0)})
    shares = fit.variance_decomposition(2, normalize=False, random_seed=2).summary()["mean"]
    scores = stats.norm.ppf(peer_copula("clayton", [2.0]).sample(100_000, qrng=True, seeds=[1]))
    assert shares[2, "b", "a"] == pytest.approx(np.corrcoef(scores.T)[0, 1] ** 2, abs=0.01)
    assert shares[2, "a"].tolist() == pytest.approx([1, 0], abs=0.005)


@pytest.mark.filterwarnings("ignore::copar_bayes.errors.ConvergenceWarning")
def test_a_posterior_gives_intervals_and_a_plot():
    fit = cb.CoparModel(DATA[["a", "b"]], margins="normal", copulas="gaussian").fit(random_seed=3, **QUICK)
    found = fit.variance_decomposition(3, draws=20, paths=256, random_seed=3)
    table = found.summary()
    assert found.draws.sizes == {"sample": 20, "step": 3, "series": 2, "shock": 2}
    assert ((table["lower"] < table["mean"]) & (table["mean"] < table["upper"])).all()
    assert found.plot().size == 2
    assert "at step 3" in repr(found)
    plt.close("all")


def test_a_variance_that_one_path_decides_is_flagged():
    fit = cb.CoparModel(stats.cauchy.rvs(size=300, random_state=1), 0, margins="student_t").fit("ml")
    with pytest.warns(cb.CoparWarning, match="Read the quantiles of impulse_response"):
        fit.variance_decomposition(3, random_seed=1)
    assert np.isfinite(fit.impulse_response(0, 2, random_seed=1).summary().loc["q0.5"]).all(axis=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"horizon": 0}, "at least 1"), ({"horizon": 501}, "shorter horizon"), ({"paths": 100}, "at least 144")],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        gaussian_fit(DATA).variance_decomposition(**options)
