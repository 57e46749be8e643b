"""The forecast-error variance decomposition."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from copar_bayes import errors
from copar_bayes._utils import limits
from copar_bayes._utils.display import Immutable
from copar_bayes._utils.progress import track
from copar_bayes.forecasting.history import Start
from copar_bayes.forecasting.noise import white_noise
from copar_bayes.forecasting.origin import Origin
from copar_bayes.forecasting.paths import series_coordinate
from copar_bayes.forecasting.responses import posterior_summary, shock_origin
from copar_bayes.inference.estimate import Estimate

if TYPE_CHECKING:
    from copar_bayes.plots.style import AxesLike

_BATCH = 2048  # paths that are stepped together, each with a state as long as the longest lag
_MOST_CELLS = 1500  # horizon x series; the work grows with its cube
_USUAL_NOISE = 20_000_000  # a long horizon gets fewer paths by default, to stay within this
_MOST_OF_ONE_PATH = 0.25  # a variance is unreliable if a single path contributes more than this share of it


class VarianceDecomposition(Immutable):
    r"""The share of each series' forecast-error variance that each series' shocks explain.

    Made by `Fit.variance_decomposition`. A shock :math:`e_{j,s}` is the error of the one-step forecast of series
    :math:`j` at step :math:`s`. Its share in series :math:`i` at step :math:`h` is Pesaran and Shin's, with the
    moments of the model's own forecast:

    .. math::

        \theta_{ij}(h) = \frac{1}{\operatorname{Var}(y_{i,h})}
            \sum_{s=1}^{h} \frac{\operatorname{Cov}(y_{i,h}, e_{j,s})^2}{\operatorname{Var}(e_{j,s})}

    The shocks of one step are correlated, so these shares need not add up to one until they are normalised. With
    ``orthogonal=True`` a shock is instead the normal score of a value given the past and the earlier columns of its
    row, and those are independent. What a shock does only non-linearly, such as raising another series' volatility,
    counts towards no share.

    References
    ----------
    Pesaran, M. H. and Shin, Y. (1998). Generalized impulse response analysis in linear multivariate models. *Economics
    Letters* 58, 17-29.

    Examples
    --------
    >>> fit = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian").fit("map")
    >>> fit.variance_decomposition(4, random_seed=1).draws.dims
    ('sample', 'step', 'series', 'shock')
    """

    _draws: xr.DataArray
    _orthogonal: bool = False

    def __init__(self, draws: xr.DataArray, orthogonal: bool = False) -> None:
        draws.data.flags.writeable = False
        self._set(_draws=draws, _orthogonal=orthogonal)

    @property
    def draws(self) -> xr.DataArray:
        """The shares under each posterior draw, by ``(sample, step, series, shock)``. Steps count from 1."""
        return self._draws.copy(deep=False)

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """The posterior ``mean`` and central interval (``lower``, ``upper``) by ``(step, series, shock)``.

        Parameters
        ----------
        prob : float
            The posterior probability inside the interval. A point fit's interval has no width.
        """
        return posterior_summary(self._draws, prob)

    def plot(self, *, prob: float = 0.95, ax: AxesLike = None) -> np.ndarray:
        """Draw each shock's share by step, with its interval, in a panel per series.

        Parameters
        ----------
        prob : float
            The posterior probability inside the bands.
        ax : Axes or sequence of Axes, optional
            One per series.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
        """
        from copar_bayes.plots.responses import variance_shares

        return variance_shares(self.summary(prob), prob, "Orthogonal" if self._orthogonal else "Generalised", ax=ax)

    def _parts(self) -> list[str | pd.DataFrame]:
        last = pd.DataFrame(self._draws.isel(step=-1).mean("sample").to_pandas())
        step, kind = self._draws.sizes["step"], "orthogonal " * self._orthogonal
        return [f"Shares of each series' forecast-error variance at step {step}, by {kind}shock", last]


def _paths_and_shocks(start: Origin, draw: int, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Paths and shocks, both by (path, step, series). A shock is a value minus a second draw from the same past.

    That difference is the one-step error plus independent noise, so it has the error's covariance with the path.
    """
    own, other = np.split(noise, 2, axis=2)
    values, shocks = np.empty((2, *own.shape))
    for first in range(0, len(noise), _BATCH):
        part = slice(first, first + _BATCH)
        now, draws = start, np.full(len(noise[part]), draw)
        for step in range(noise.shape[1]):
            paths = now.paths(draws, own[part, [step]], carry=True)
            values[part, step] = paths.values[:, 0]
            shocks[part, step] = values[part, step] - now.paths(draws, other[part, [step]]).values[:, 0]
            now, draws = now.after(draws, paths), np.arange(len(draws))
    return values, shocks


def _shares(deviations: np.ndarray, shocks: np.ndarray, orthogonal: bool) -> np.ndarray:
    """The unnormalised shares by (step, series, shock), from paths less their mean."""
    steps = deviations.shape[1]
    covariances = np.tensordot(deviations, shocks, (0, 0))  # by (step, series, step of the shock, shock)
    shock_variances = np.square(shocks).sum(axis=0) if orthogonal else np.einsum("sjsj->sj", covariances)
    explained = np.einsum("hs,hisj->hij", np.tri(steps), covariances**2 / np.abs(shock_variances))
    return np.minimum(explained / np.square(deviations).sum(axis=0)[..., None], 1.0)


def variance_decomposition(
    estimate: Estimate,
    horizon: int,
    start: Callable[[int], Start],
    *,
    normalize: bool,
    orthogonal: bool,
    draws: int,
    paths: int | None,
    rng: np.random.Generator,
    progressbar: bool,
) -> VarianceDecomposition:
    """See `Fit.variance_decomposition`."""
    data = estimate.problem.spec.data
    steps = errors.check_count("horizon", horizon)
    m = len(data.columns)
    errors.check_choice("value of normalize", normalize, (True, False))
    limits.check_limit("shocks (horizon x series)", steps * m, _MOST_CELLS, "Use a shorter horizon")
    errors.check_choice("value of orthogonal", orthogonal, (False, True))
    width = (1 if orthogonal else 2) * steps * m
    if paths is None:  # enough to keep the simulation's error well inside the posterior's, which shrinks with the rows
        wanted = min(max(5 * len(data), 1024), 16384) if estimate.method == "nuts" else 65536
        paths = max(min(wanted, _USUAL_NOISE // width), 4 * width)
    count = errors.check_count("paths", paths, 2 * width)
    limits.check_forecast_size(count, steps, m)
    first = shock_origin(estimate, start, steps, draws)
    noise = white_noise(count, width, rng)
    shares = np.empty((len(first.thetas), steps, m, m))
    decided = np.empty((len(first.thetas), m), bool)
    with track("Simulating shocks", len(shares), progressbar) as step:
        for draw in range(len(shares)):
            # Permuting and negating columns keeps the noise white, and gives each draw a different simulation error.
            own = noise[:, rng.permutation(width)] * rng.choice([-1.0, 1.0], width)
            own = own.reshape(count, steps, -1)
            if orthogonal:
                values, shocks = first.paths(np.full(count, draw), own).values, own
            else:
                values, shocks = _paths_and_shocks(first, draw, own)
            deviations = values - values.mean(axis=0)
            unit = np.abs(deviations).max(axis=(0, 1))  # so that fourth powers stay within range
            shares[draw] = _shares(deviations / unit, shocks if orthogonal else shocks / unit, orthogonal)
            squares = np.square(deviations / unit)
            decided[draw] = (squares.max(axis=0) > _MOST_OF_ONE_PATH * squares.sum(axis=0)).mean(axis=0) > 0.5
            step()
    if (wild := decided.mean(axis=0) > 0.5).any():
        errors.warn(
            f"A few extreme paths decide the variance of {data.columns[int(wild.argmax())]!r}, which a heavy-tailed "
            "margin may not even have, so its shares are unreliable. Read the quantiles of impulse_response."
        )
    if normalize:
        shares /= shares.sum(axis=3, keepdims=True)
    series = series_coordinate(data.columns)
    coords = {"step": np.arange(1, steps + 1), "series": series, "shock": series.rename("shock")}
    return VarianceDecomposition(xr.DataArray(shares, coords, ("sample", *coords), name="share"), orthogonal)
