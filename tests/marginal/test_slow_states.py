"""Seasons, the slow mean, resistance to outliers and error correction, against plain loops of their equations."""

import numpy as np
import pytest
from scipy import stats

from copar_bayes.families.margins import MARGINS
from copar_bayes.marginal import Correction, Level, Mean, Outliers, Season, SeasonalScale
from copar_bayes.marginal.model import Marginal
from copar_bayes.marginal.transform import Difference
from copar_bayes.process.process import Process
from tests.marginal.agreement import ONE, check

CENTRE, SPREAD, NU = 0.2, 0.5, 4.0


def one_series(*components):
    return Process([Marginal(MARGINS["student_t"], components)], {})


def ago(track, t, period):
    """A track's value `period` rows before row t, on a line between two rows. It is zero before the first."""
    return np.interp(t - period, np.arange(-1, t), np.r_[0.0, track[:t]])


@pytest.mark.parametrize("differenced", [False, True])
@pytest.mark.parametrize("periods", [(3, 7), (4, 9.3)])
def test_every_state_follows_its_equations(periods, differenced):
    slow = () if differenced else (Mean(),)
    parts = Level(), *map(Season, periods), Outliers(), SeasonalScale(periods[0], 0.05), *slow
    gain, decay, momentum = level_parameters = (0.1, 0.1, -0.3) if differenced else (1.2, 0.1, 0.3)
    seasons, share, scale_gain, mean_gain = [(0.2, 0.5), (0.1, 2.0)], 0.6, 0.05, 0.03

    def plain_loop(y):
        y, logp = y[:, 0], np.zeros(y.shape)
        tracks, log_scales = np.zeros((2, len(y))), np.zeros(len(y))
        mean = level = previous = 0.0
        last = y[0] * differenced
        if not differenced:
            kept, previous = gain * (gain + 2 * decay) / (gain**2 + 2 * decay), y[0] - CENTRE
            level = previous * ((1 - decay) * kept + momentum * (1 - kept))
        for t in range(1, len(y)):
            effects = [ago(track, t, period) for track, period in zip(tracks, periods, strict=True)]
            log_scale = ago(log_scales, t, periods[0])
            scale = SPREAD * np.exp(log_scale)
            e = y[t] - last - CENTRE - level - mean - sum(effects)
            logp[t] = stats.t.logpdf(e, NU, 0.0, scale)
            w = 9 / (9 + (e / scale) ** 2)
            lasting = e * (1 - share * (1 - w))
            for track, effect, period, (own, first) in zip(tracks, effects, periods, seasons, strict=True):
                early = 1 / (1 / first + max((t - 1) / period + 0.5, 1))
                track[t] = effect + (own + (1 - own) * early) * (lasting + level)
            nu, square = np.hypot(1 / NU, 1 / 12) ** -1, (e**2 + 0.05**2) / scale**2
            log_scales[t] = log_scale + scale_gain * ((nu + 1) * square / (nu + square) - 1 - log_scale / 4)
            if differenced:
                last, now = y[t] - e + lasting, lasting * w**0.5
                level = (1 - decay) * (level + gain * now) + momentum * (now - previous)
            else:
                mean += mean_gain * (lasting + level)
                now, excess = level + lasting, (gain - 1 + np.hypot(gain - 1, 0.05)) / 2
                learnt = (gain - excess * (1 - w**0.5)) * lasting
                level = (1 - decay) * (level + learnt) + momentum * w**0.5 * (now - previous)
            previous = now
        return logp

    theta = [CENTRE, SPREAD, NU, *level_parameters, *np.ravel(seasons), share, scale_gain, *[mean_gain] * len(slow)]
    check(one_series(*[Difference()] * differenced, *parts), np.array(theta), plain_loop, rows=120)


def test_error_correction_is_a_vector_error_correction_model():
    slopes, origins = np.array([2.0, 0.5]), np.array([1.0, -3.0])
    parts = [(Difference(), Correction(1 - j, slopes[j], origins[j])) for j in range(2)]
    mu, sigma, speed, gain = own = np.array([[0.1, -0.05], [1.0, 0.5], [0.3, 0.1], [0.02, 0.05]])

    def plain_loop(y):
        logp, usual = np.zeros(y.shape), np.zeros(2)
        for t in range(1, len(y)):
            gap = y[t - 1] - origins - slopes * (y[t - 1] - origins)[::-1] - usual
            logp[t] = stats.norm.logpdf(y[t] - y[t - 1], mu - speed * gap, sigma)
            usual += gain * gap
        return logp

    check(Process([Marginal(MARGINS["normal"], one) for one in parts], {}), own.T.ravel(), plain_loop)


def test_a_level_that_never_reverts_is_corrected_as_a_difference_is():
    def paths(state, own):
        marginals = [Marginal(MARGINS["normal"], (state, Correction(1 - j))) for j in range(2)]
        theta = np.tile([0.0, 1.0, *own, 0.2, 0.01], 2)
        pins, noise = np.full((50, 2), np.nan), np.random.default_rng(0).normal(size=(1, 50, 2))
        pins[0] = 3.0, -1.0
        return Process(marginals, {}).simulate(theta[None], ONE, noise, pins=pins).values

    np.testing.assert_allclose(paths(Level(), [1.0, 0.0, 0.0]), paths(Difference(), []), atol=1e-9)


@pytest.mark.parametrize("momentum", [-0.5, 0.95])
@pytest.mark.parametrize("gain", [0.01, 1.9])
@pytest.mark.parametrize("share", [0.0, 0.9])
def test_a_gross_error_dies_down_at_the_corners_of_the_parameters(share, gain, momentum):
    process = one_series(Level(), Season(4), Season(12), Outliers(), Mean())
    y = np.zeros((4000, 1))
    y[30] = 1000.0
    theta = np.array([0.0, 1.0, NU, gain, 0.05, momentum, 0.7, 1.0, 0.7, 1.0, share, 0.45])
    # With no share the filter is nearly linear, and forgets. With one, high gains can leave a small oscillation.
    assert np.abs(process.filtered(y, theta).values[-100:]).max() < (50 if share else 1)
