"""Impulse responses: the forecast given a shock, less the forecast without it."""

from __future__ import annotations

import dataclasses
import itertools
import math
import numbers
from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from copar_bayes import errors
from copar_bayes._utils import limits
from copar_bayes._utils.display import Immutable
from copar_bayes._utils.progress import track
from copar_bayes.forecasting.history import Start
from copar_bayes.forecasting.noise import even_noise, normal_grid
from copar_bayes.forecasting.origin import Origin
from copar_bayes.forecasting.paths import series_coordinate
from copar_bayes.forecasting.scenarios import effective_size, normalise, resample, warn_if_few
from copar_bayes.inference.estimate import Estimate
from copar_bayes.process.process import Process

if TYPE_CHECKING:
    from copar_bayes.plots.style import AxesLike

_LARGEST = 8.0  # standard deviations
_BANDWIDTH = 0.25  # of a smoothed quantile, in normal scores
_WILD = 0.002  # this share of a logged series' paths is capped in its mean, which under heavy tails does not exist


def shock_origin(estimate: Estimate, start: Callable[[int], Start], steps: int, draws: int) -> Origin:
    """The forecast origin that `start(steps)` gives, thinned to at most `draws` evenly spaced parameter draws."""
    draws = min(errors.check_count("draws", draws), len(estimate.draws))
    origin = start(steps).origin.spaced(draws)
    if len(origin.lead) and not origin.hidden(origin.lead).any():
        raise ValueError("history ends with empty cells that the fit did not impute. Fill them in, or refit on it.")
    return dataclasses.replace(origin, recent=None).filter(origin.lead)


def in_per_cent(process: Process, percent: bool) -> np.ndarray:
    """Which series a result has in per cent, which is 100 times their logarithm."""
    errors.check_choice("value of percent", percent, (False, True))
    if percent and not process.logged.any():
        raise ValueError('percent=True is for series with transform="log" or "log_diff", and none has. Remove it.')
    return process.logged & percent


def per_cent_note(series: Sequence[Hashable]) -> str:
    """What a result's heading adds if these series are in per cent."""
    return f", in per cent for {', '.join(map(str, series))}" if series else ""


def posterior_summary(draws: xr.DataArray, prob: float) -> pd.DataFrame:
    """The mean and central interval over the first dimension, with a row for each combination of the others."""
    values = draws.to_numpy()
    tail = errors.interval_tail(prob)
    lower, upper = np.quantile(values, [tail, 1 - tail], axis=0)
    index = pd.MultiIndex.from_product([draws.indexes[dim] for dim in draws.dims[1:]])
    return pd.DataFrame({"mean": values.mean(axis=0).ravel(), "lower": lower.ravel(), "upper": upper.ravel()}, index)


class ImpulseResponse(Immutable):
    r"""How a shock moves the mean and quantiles of each series, made by `Fit.impulse_response`.

    The response of the mean of series :math:`i`, :math:`h` steps after a shock in series :math:`j`, is

    .. math::

        \operatorname{E}(y_{i,h} \mid y_{j,0} = F_j^{-1}(\Phi(\text{size})), \text{history})
        - \operatorname{E}(y_{i,h} \mid \text{history}),

    where :math:`F_j` is the one-step forecast of series :math:`j`. That of a quantile is the same difference of
    quantiles. With ``orthogonal=True`` the condition is on series :math:`j`'s own shock instead: the normal score of
    its value given the past and the earlier columns of its row.

    References
    ----------
    Koop, G., Pesaran, M. H. and Potter, S. M. (1996). Impulse response analysis in nonlinear multivariate models.
    *Journal of Econometrics* 74, 119-147.

    Examples
    --------
    >>> fit = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian").fit("map")
    >>> fit.impulse_response("gdp", 4, paths=1024, random_seed=1).draws.dims
    ('sample', 'statistic', 'step', 'series')
    """

    _draws: xr.DataArray
    _shock: Hashable
    _title: str
    _percent: tuple[Hashable, ...] = ()  # the series whose responses are in per cent

    def __init__(self, draws: xr.DataArray, shock: Hashable, title: str, percent: Sequence[Hashable] = ()) -> None:
        draws.data.flags.writeable = False
        self._set(_draws=draws, _shock=shock, _title=title, _percent=tuple(percent))

    @property
    def draws(self) -> xr.DataArray:
        """The response of each posterior draw, by ``(sample, statistic, step, series)``.

        It is in the series' own units, or in per cent if that was asked for. The statistics are "mean" and the
        quantiles, such as "q0.05". Step 0 is that of the shock.
        """
        return self._draws.copy(deep=False)

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """The posterior ``mean`` and central band (``lower``, ``upper``) by ``(statistic, step, series)``.

        Parameters
        ----------
        prob : float
            The posterior probability inside the band. A point fit's band has no width.
        """
        return posterior_summary(self._draws, prob)

    def plot(
        self, statistics: Sequence[str] | str | None = None, *, prob: float = 0.95, ax: AxesLike = None
    ) -> np.ndarray:
        """Draw the responses, one panel per series.

        Parameters
        ----------
        statistics : str or list of str, optional
            Such as "mean" or "q0.05". By default the mean with its band, and the quantiles as thin lines.
        prob : float
            The posterior probability inside the band.
        ax : Axes or sequence of Axes, optional
            One per series.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
        """
        from copar_bayes.plots.responses import impulse_responses

        table = self.summary(prob)
        # At step 0 the shocked series is known, and the jump of its quantiles to that value would set the scale.
        table.loc[[key[0] != "mean" and key[1:] == (0, self._shock) for key in table.index]] = np.nan
        return impulse_responses(table, self._title, percent=self._percent, statistics=statistics, ax=ax)

    def _parts(self) -> list[str | pd.DataFrame]:
        unit = per_cent_note(self._percent)
        return [f"{self._title}: the mean{unit}", self._draws.sel(statistic="mean").mean("sample").to_pandas()]  # type: ignore[list-item]


def _near_quantiles(count: int, levels: Sequence[float]) -> np.ndarray:
    """Weights by (level, rank) for a mean of the draws near each quantile. One order statistic makes a jagged line.

    They are even about the level's normal score, so the mean is exact for a normal distribution.
    """
    from scipy.special import ndtri, softmax

    scores = normal_grid(count)
    return softmax(scores**2 / 2 - ((scores - ndtri(levels)[:, None]) / _BANDWIDTH) ** 2 / 2, axis=1)


def _shocked_noise(
    start: Origin, draw: int, series: int, size: float, wide: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, float]:
    """The row that pins the shocked value, the earlier series' noise given it, and its effective sample size.

    The series' one-step forecast is a mixture over the values of the earlier series in its row. Their noise, `wide`,
    is stretched so that it reaches the values that go with a large shock, and importance weights correct for that.
    """
    from scipy.optimize import brentq
    from scipy.special import log_ndtr, logsumexp, ndtr

    m = len(start.columns)
    coarse = isinstance(start.model, Process) and series in start.model.coarse_series
    side = math.copysign(1.0, size)
    pins = np.full((1, m), np.nan)
    noise = np.zeros((len(wide), 1, m))
    noise[:, 0, :series] = (1 + abs(size) / 2) * wide
    noise[:, 0, series] = size
    log_weights = 0.5 * ((wide**2).sum(axis=1) - (noise[:, 0, :series] ** 2).sum(axis=1))
    draws = np.full(len(wide), draw)
    few = slice(max(len(wide) // 8, 1024))  # the paths that the search for the shocked value uses

    def excess(value: float) -> float:
        pins[0, series] = value
        scores = start.paths(draws[few], noise[few], pins).scores[:, 0, series]
        tail = logsumexp(log_weights[few] + log_ndtr(-side * scores)) - logsumexp(log_weights[few])
        return tail - log_ndtr(-abs(size))

    # A mixture's quantile lies among its components' quantiles.
    ends = start.paths(draws[few], noise[few]).values[:, 0, series]
    low, high = ends.min(), ends.max()
    if coarse:  # its cdf has steps, so the quantile is read from draws
        own = 1 + abs(size) / 2
        noise[:, 0, series] = own * (even := even_noise(len(wide), 1, rng)[:, 0])
        shares = normalise(log_weights + 0.5 * (1 - own**2) * even**2)
        values = start.paths(draws, noise).values[:, 0, series]
        pins[0, series] = np.quantile(values, ndtr(size), weights=shares, method="inverted_cdf")
    elif excess(low) * excess(high) < 0:
        pins[0, series] = brentq(excess, low, high, xtol=1e-9 * (high - low))
    else:
        pins[0, series] = np.median(ends)
    weights = normalise(log_weights + start.paths(draws, noise, pins).logp[:, 0, series])
    order = np.argsort(noise[:, 0, 0])
    chosen = order[np.sort(resample(weights[order], count, rng))]
    return pins, noise[chosen, 0, :series], effective_size(weights)


def impulse_response(
    estimate: Estimate,
    shock: Hashable,
    horizon: int,
    start: Callable[[int], Start],
    *,
    size: float,
    orthogonal: bool,
    percent: bool,
    quantiles: Sequence[float],
    draws: int,
    paths: int | None,
    rng: np.random.Generator,
    progressbar: bool,
) -> ImpulseResponse:
    """See `Fit.impulse_response`. Both forecasts and all draws share their noise, so most of it cancels."""
    data = estimate.problem.spec.data
    steps = errors.check_count("horizon", horizon, 0) + 1
    series = data.position(shock)
    m = len(data.columns)
    if not (isinstance(size, numbers.Real) and abs(float(size)) <= _LARGEST):
        raise ValueError(f"size is in standard deviations, from {-_LARGEST:g} to {_LARGEST:g}, not {size!r}.")
    errors.check_choice("value of orthogonal", orthogonal, (False, True))
    relative = in_per_cent(estimate.problem.process, percent)
    exponential = estimate.problem.process.logged & ~relative
    levels = list(dict.fromkeys(errors.check_probability("Each of quantiles", q) for q in np.atleast_1d(quantiles)))
    count = errors.check_count("paths", (2048 if estimate.method == "nuts" else 65536) if paths is None else paths)
    held = min(errors.check_count("draws", draws), len(estimate.draws)) * (1 + len(levels))
    limits.check_forecast_size(max(count, held), steps, m)
    first = shock_origin(estimate, start, steps, draws)

    noise = even_noise(count, steps * m, rng).reshape(count, steps, m)
    wide = even_noise(max(4 * count, 4096), max(series, 1), rng)[:, :series]
    ranks = np.argsort(noise[:, 0, 0])
    responses = np.empty((len(first.thetas), 1 + len(levels), steps, m))
    least_effective, near = math.inf, _near_quantiles(count, levels)

    def statistics(draw: int, noise: np.ndarray, pins: np.ndarray | None = None) -> np.ndarray:
        values = first.paths(np.full(count, draw), noise, pins).values
        values[..., relative] = 100 * np.log(values[..., relative])
        values.sort(axis=0)
        smoothed, top = np.tensordot(near, values, 1), count - 1 - int(_WILD * count)
        values[top:, :, exponential] = values[top][:, exponential]
        return np.concatenate([values.mean(axis=0)[None], smoothed])

    with track("Simulating responses", len(responses), progressbar) as step:
        for draw in range(len(responses)):
            shocked = noise.copy()
            pins = np.full((steps, m), np.nan)
            if orthogonal or (series == 0 and series not in estimate.problem.process.coarse_series):
                shocked[:, 0, series] = size
            else:
                pins[:1], earlier, effective = _shocked_noise(first, draw, series, size, wide, count, rng)
                shocked[ranks, 0, :series] = earlier
                least_effective = min(least_effective, effective)
            responses[draw] = statistics(draw, shocked, pins) - statistics(draw, noise)
            step()
    warn_if_few(least_effective, count, "Raise paths, or use a smaller shock.")
    labels = ["mean", *(f"q{level:g}" for level in levels)]
    coords = {"statistic": labels, "step": np.arange(steps), "series": series_coordinate(data.columns)}
    result = xr.DataArray(responses, coords, ("sample", *coords), name="response")
    title = f"Response to {'an orthogonal' if orthogonal else 'a'} shock of {size:+g} sd in {data.labels[series]}"
    return ImpulseResponse(result, data.columns[series], title, list(itertools.compress(data.columns, relative)))
