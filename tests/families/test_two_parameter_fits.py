"""BB1 and BB7 through the whole workflow."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import copar_bayes as cb
from tests.oracles import peer_copula

TRUTH = {"bb1_90": (0.8, 1.6), "bb7": (1.8, 1.2)}


def sample(name, rows=600):
    u = np.asfortranarray(np.random.default_rng(1).random((rows, 2)))
    u[:, 1] = peer_copula(name, TRUTH[name]).hinv1(u)
    return pd.DataFrame(stats.norm.ppf(u), columns=["a", "b"])


@pytest.mark.parametrize("name", TRUTH)
def test_the_sequential_fit_is_pyvinecopulibs_maximum(name):
    data = sample(name)
    found = cb.CoparModel(data, 0, margins="empirical", copulas=["gaussian", name]).fit("sequential").copulas.iloc[0]
    peer = peer_copula(name, TRUTH[name])
    peer.fit(np.asfortranarray(data.rank() / (len(data) + 1)))
    assert found["family"] == name
    assert np.isnan(found["nu"])
    assert [found["theta"], found["delta"], found["tau"]] == pytest.approx(
        [*peer.parameters.ravel(), peer.tau], rel=5e-3
    )


@pytest.mark.parametrize("name", TRUTH)
@pytest.mark.parametrize("method", ["ml", "map", "nuts"])
def test_joint_fits_recover_the_parameters_and_survive_saving(name, method, tmp_path):
    options = {"cores": 1} if method == "nuts" else {}
    model = cb.CoparModel(sample(name), 0, margins="normal", copulas=name)
    fit = model.fit(method, random_seed=1, progressbar=False, **options)
    table = fit.summary(["theta", "delta"], prob=0.999)
    truth = np.array(TRUTH[name])
    assert ((table["lower"] < truth) & (table["upper"] > truth)).all()
    assert ((table["upper"] - table["lower"]) < 1.5).all()
    fit.save(tmp_path / "fit.nc")
    loaded = cb.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.copulas, fit.copulas)
    draws = loaded.forecast(1, draws=4000, random_seed=2).draws[:, 0]
    assert stats.kendalltau(*draws.T).statistic == pytest.approx(fit.copulas["tau"].item(), abs=0.03)


def test_the_tail_share_takes_a_prior_and_the_copulas_are_plotted():
    model = cb.CoparModel(sample("bb7"), 0, margins="normal", copulas="bb7", priors={"tail_share": "flat"})
    fit = model.fit("map")
    assert 0 < fit.summary("tail_share")["estimate"].item() < 1
    fit.plot_copulas()
    assert any(axes.collections for axes in plt.gcf().axes)
    plt.close("all")
