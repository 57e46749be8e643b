"""Predictive checks of Kendall's tau and tail dependence, by pair of series and lag."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.stats import kendalltau

from copar_bayes import errors
from copar_bayes._utils import limits
from copar_bayes._utils.display import Immutable
from copar_bayes._utils.progress import track
from copar_bayes.data.series import read_only
from copar_bayes.inference.estimate import Estimate
from copar_bayes.inference.problem import Problem
from copar_bayes.process.process import Positions, Process
from copar_bayes.vine.pairs import Pair, pairs

if TYPE_CHECKING:
    from copar_bayes.plots.style import AxesLike

STATISTICS = ("tau", "lower_tail", "upper_tail")
_TAIL = 0.1
_FEWEST_ROWS = 5
_BATCH_CELLS = 1_000_000
_MAX_COMPARISONS = 5_000_000_000


class DependenceCheck(Immutable):
    """The data's dependence beside that of simulated data sets, made by `Fit.check_dependence` or `check_priors`.

    The statistics are Kendall's ``tau``; ``lower_tail``, the share of the source's lowest tenth of values that the
    target follows into its own lowest tenth; and ``upper_tail``, the same for the highest tenth. Under independence
    they are 0, 0.1 and 0.1. They are plain, not conditional on other lags as the pair copulas are.

    If the model has a transform or moving states, they are those of the filtered values, which the copulas describe.
    The data are then filtered at the posterior mean or, for the priors, at the sequential estimates.

    Attributes
    ----------
    kind : {"prior", "posterior", "plug-in"}
        Where the parameters came from. "plug-in" is a point fit.

    References
    ----------
    - Gelman, Meng and Stern (1996). Posterior predictive assessment of model fitness via realized discrepancies.
      *Statistica Sinica* 6, 733-760.

    Examples
    --------
    >>> fit = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian").fit("map")
    >>> check = fit.check_dependence(1, draws=20, random_seed=1)
    >>> check.kind, check.plot("lower_tail").size
    ('plug-in', 9)
    """

    kind: str
    _index: pd.MultiIndex
    _observed: np.ndarray
    _simulated: np.ndarray  # by (data set, row of the index)

    def __init__(self, kind: str, index: pd.MultiIndex, observed: np.ndarray, simulated: np.ndarray) -> None:
        self._set(kind=kind, _index=index, _observed=read_only(observed), _simulated=read_only(simulated))

    def summary(self, *, prob: float = 0.95) -> pd.DataFrame:
        """One row per ``(statistic, source, target, lag)``.

        Parameters
        ----------
        prob : float
            The probability inside the interval.

        Returns
        -------
        pandas.DataFrame
            The ``observed`` value; the ``mean`` and central interval (``lower``, ``upper``) of the simulated ones;
            and ``pvalue``, twice the share of them that lie as far out on the observed side.
        """
        tail = errors.interval_tail(prob)
        simulated = pd.DataFrame(self._simulated)
        observed = self._observed
        beyond = np.minimum(simulated.le(observed).sum(), simulated.ge(observed).sum())
        pvalue = np.minimum(2 * (beyond + 1) / (simulated.count() + 1), 1.0)
        columns = {
            "observed": observed,
            "mean": simulated.mean(),
            "lower": simulated.quantile(tail),
            "upper": simulated.quantile(1 - tail),
            "pvalue": np.where(np.isnan(observed), np.nan, pvalue),
        }
        return pd.DataFrame(columns).set_axis(self._index.copy())

    def plot(self, statistic: str = "tau", *, prob: float = 0.95, ax: AxesLike = None) -> np.ndarray:
        """Draw "tau", "lower_tail" or "upper_tail" by lag over its simulated interval, in a panel per pair."""
        from copar_bayes.plots.evaluation import dependence_check

        return dependence_check(self.summary(prob=prob), self.kind, prob, statistic=statistic, ax=ax)

    def _parts(self) -> list[str | pd.DataFrame]:
        table = self.summary()
        outside = table[(table["observed"] < table["lower"]) | (table["observed"] > table["upper"])]
        title = (
            f"{self.kind.capitalize()} predictive check on {len(self._simulated):,} data sets: {len(outside)} of "
            f"{len(table)} statistics lie outside their 95% interval"
        )
        return [title, outside] if len(outside) else [title]


def measure(values: np.ndarray, keys: list[Pair]) -> np.ndarray:
    """The statistics of one data set, by (statistic, pair), each on the rows where both values are known."""
    found = np.full((len(STATISTICS), len(keys)), np.nan)
    for place, pair in enumerate(keys):
        both = np.array([values[: len(values) - pair.lag, pair.source], values[pair.lag :, pair.target]])
        both = both[:, ~np.isnan(both).any(axis=0)]
        if both.shape[1] >= _FEWEST_ROWS:
            count = math.ceil(_TAIL * both.shape[1])
            ordered = np.sort(both)
            tails = both <= ordered[:, [count - 1]], both >= ordered[:, [-count]]
            shares = (tail.all(axis=0).sum() / tail[0].sum() for tail in tails)
            found[:, place] = kendalltau(*both, method="asymptotic").statistic, *shares
    return found


def _keys(problem: Problem, lags: int | None, draws: int) -> list[Pair]:
    rows, series = problem.spec.data.values[problem.spec.skip :].shape
    listed = {0, *(pair.lag for pair in problem.copulas)}
    usual = {lag + further for lag in listed for further in range(3)}
    checked = usual if lags is None else range(errors.check_count("lags", lags, int(series == 1)) + 1)
    lags = max(usual) if lags is None else lags
    if lags > rows - _FEWEST_ROWS:
        raise ValueError(f"lags={lags} is too many for {rows} rows. Use at most {rows - _FEWEST_ROWS}.")
    count = errors.check_count("draws", draws, 2) * series**2 * len(checked)
    remedy = "Use fewer draws or lags"
    limits.check_limit("simulated statistics (draws x pairs)", count, limits.MAX_FORECAST_CELLS // 10, remedy)
    limits.check_limit("simulated comparisons (draws x pairs x rows)", count * rows, _MAX_COMPARISONS, remedy)
    return sorted(pairs(series, checked))


def _check(
    kind: str,
    problem: Problem,
    keys: list[Pair],
    centre: np.ndarray,
    thetas: np.ndarray,
    rng: np.random.Generator,
    progressbar: bool,
    positions: Positions = None,
) -> DependenceCheck:
    """Simulate one data set for each row of `thetas`, with the data's length, regressors and empty cells.

    If the model has a transform or moving states, the data are filtered at the coordinates `centre`, and the data sets
    come from the margins and copulas alone. Coarse cells then stand at these `positions`.
    """
    spec, process = problem.spec, problem.process
    values = spec.data.values
    regressors: np.ndarray | None = spec.regressors.matrix
    if any(one.is_filtered for one in spec.series):
        whole, theta = process, problem.density.theta(centre)
        filtered = whole.filtered(values, theta, regressors).values
        margins: list[Any] = list(whole.margins)
        for j in whole.coarse_series:  # their logits have the ranks that the copulas see, so any margin will do
            filtered[:, j], margins[j] = whole.margin_logits(values, theta, regressors, positions)[:, j], "normal"
        values = np.where(np.isnan(values), np.nan, filtered)[spec.skip :]
        process, regressors = Process(margins, whole.copulas, garch=whole.garch, movers=whole.movers), None
        standard = {("margin", j): np.tile([0.0, 1.0], (len(thetas), 1)) for j in whole.coarse_series}
        thetas = np.hstack([standard.get(key, thetas[:, whole.slices[key]]) for key in process.slices])
    thetas = thetas[:, : process.size]  # without the imputed cells
    batch = max(_BATCH_CELLS // values.size, 1)
    simulated = []
    with track("Simulating", len(thetas), progressbar) as step:
        for first in range(0, len(thetas), batch):
            draw = np.arange(first, min(first + batch, len(thetas)))
            noise = rng.standard_normal((len(draw), *values.shape))
            for path in process.simulate(thetas, draw, noise, regressors=regressors, carry=False).values:
                simulated.append(measure(np.where(np.isnan(values), np.nan, path), keys).ravel())
                step()
    labels = [(statistic, *problem.spec.key(pair)) for statistic in STATISTICS for pair in keys]
    index = pd.MultiIndex.from_tuples(labels, names=["statistic", "source", "target", "lag"])
    return DependenceCheck(kind, index, measure(values, keys).ravel(), np.array(simulated))


def prior_check(
    problem: Problem, lags: int | None, *, draws: int, rng: np.random.Generator, progressbar: bool
) -> DependenceCheck:
    """The check with parameters from the priors. See `CoparModel.check_priors`."""
    keys = _keys(problem, lags, draws)
    thetas = problem.density.theta(problem.density.space.draw_prior(draws, rng))
    return _check("prior", problem, keys, problem.start, thetas, rng, progressbar)


def posterior_check(
    estimate: Estimate, lags: int | None, *, draws: int, rng: np.random.Generator, progressbar: bool
) -> DependenceCheck:
    """The check with parameters from a fit. See `Fit.check_dependence`."""
    keys = _keys(estimate.problem, lags, draws)
    thetas = estimate.thetas[np.resize(rng.permutation(len(estimate.thetas)), draws)]
    kind = "posterior" if estimate.method == "nuts" else "plug-in"
    return _check(
        kind, estimate.problem, keys, estimate.draws.mean(axis=0), thetas, rng, progressbar, estimate.positions
    )
