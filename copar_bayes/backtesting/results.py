"""`Backtest`: the forecasts of a backtest, and their scores."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from copar_bayes import errors
from copar_bayes._utils.display import Immutable
from copar_bayes.backtesting import significance
from copar_bayes.backtesting.refits import Plan
from copar_bayes.data.times import describe_row
from copar_bayes.forecasting.predictive import FIELDS
from copar_bayes.forecasting.scores import interval_score

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COPAR = "copar"
_SCORES = ("rmse", "interval_score", "crps", "coverage", "log_score")
_COMPARED = ("rmse", "interval_score", "crps", "log_score")
_ORIGINS_PER_OVERLAP = 15  # with fewer for each step beyond the first, the Diebold-Mariano test rejects too often


class Note(NamedTuple):
    """An error or a warning from one model, at the origin before `row`."""

    model: str
    row: int
    message: str
    category: type[errors.CoparWarning] = errors.CoparWarning

    def describe(self, plan: Plan) -> str:
        return f"{self.model} at the origin {describe_row(plan.spec.data.index, self.row - 1)}: {self.message}"


class Backtest(Immutable):
    """Rolling-origin forecasts of a model and its baselines, made by `backtest`.

    An origin is labelled by the last row that its forecasts saw. All scores are in the data's own units.

    Examples
    --------
    >>> model = cb.CoparModel(cb.datasets.us_macro()[["gdp", "unemployment"]], margins="normal", copulas="gaussian")
    >>> result = cb.backtest(model, start=-40, horizon=2, refit_every=40, draws=256, random_seed=1)
    >>> result.summary().index.tolist()
    [('copar', 'gdp'), ('copar', 'unemployment'), ('var', 'gdp'), ('var', 'unemployment')]
    """

    _plan: Plan
    _method: str
    _forecasts: Mapping[str, np.ndarray]  # by (origin, kind, step, series, field)
    _failures: Sequence[Note]
    _warnings: Sequence[Note]
    _kept: np.ndarray  # whether every model has forecasts from each origin

    def __init__(
        self,
        plan: Plan,
        method: str,
        forecasts: Mapping[str, np.ndarray],
        failures: Sequence[Note],
        warnings: Sequence[Note],
    ) -> None:
        kept = np.all([np.isfinite(part[:, 0, 0, 0, 0]) for part in forecasts.values()], axis=0)
        self._set(_plan=plan, _method=method, _forecasts=forecasts, _failures=failures, _warnings=warnings, _kept=kept)

    def _notes(self, notes: Sequence[Note]) -> pd.DataFrame:
        origins = self._plan.spec.data.index[np.array([note.row - 1 for note in notes], int)]
        return pd.DataFrame(
            {"origin": origins, "model": [note.model for note in notes], "message": [note.message for note in notes]}
        )

    @property
    def failures(self) -> pd.DataFrame:
        """The ``origin``, ``model`` and ``message`` of each forecast that failed. No model is scored there."""
        return self._notes(self._failures)

    @property
    def warnings(self) -> pd.DataFrame:
        """The ``origin`` of its refit, the ``model`` and the ``message`` of each warning. Such forecasts are scored."""
        return self._notes(self._warnings)

    def _of(self, model: str, conditional: bool) -> np.ndarray:
        errors.check_choice("model of this backtest", model, self._forecasts)
        errors.check_choice("value of conditional", conditional, (False, True))
        return self._forecasts[model][:, int(conditional)]

    def _step(self, step: int | None) -> int:
        horizon = self._plan.horizon
        step = horizon if step is None else errors.check_count("step", step)
        if step > horizon:
            raise ValueError(f"step={step} is beyond this backtest's horizon of {horizon}.")
        return step

    def _terms(self, model: str, conditional: bool, step: int) -> dict[str, pd.DataFrame]:
        """What each score averages, by origin and series, NaN where not scored. For "rmse" it is the squared error."""
        plan = self._plan
        actual = plan.spec.data.values[plan.start + step - 1 :]

        def fields(name: str) -> np.ndarray:
            return np.moveaxis(self._of(name, conditional)[: len(actual), step - 1], -1, 0)

        scored = ~np.isnan([fields(name) for name in self._forecasts]).any(axis=(0, 1)) & np.isfinite(actual)
        mean, _, lower, upper, crps, log_score = fields(model)
        terms = {
            "rmse": (actual - mean) ** 2,
            "interval_score": interval_score(actual, lower, upper, plan.prob),
            "crps": crps,
            "coverage": (lower <= actual) & (actual <= upper),
            "log_score": log_score,
        }
        series = pd.Index(list(plan.spec.data.columns), name="series")
        return {score: pd.DataFrame(np.where(scored, term, np.nan), columns=series) for score, term in terms.items()}

    def scores(self, *, conditional: bool = False, step: int | None = None, model: str = COPAR) -> pd.DataFrame:
        r"""One model's scores by series, on the origins where every model has a forecast. Empty cells are not scored.

        For a value :math:`y`, a forecast of which :math:`X` and :math:`X'` are independent draws, and its interval
        :math:`[l, u]` of probability :math:`1 - \alpha`:

        .. math::

            \text{interval score} &= u - l + \frac{2}{\alpha} \big( (l - y)^+ + (y - u)^+ \big) \\
            \text{CRPS} &= E|X - y| - \tfrac{1}{2} E|X - X'|

        Parameters
        ----------
        conditional : bool
            Score each series' forecast given the values that the earlier series took at that step.
        step : int, optional
            How many steps ahead. The default is the horizon.
        model : str
            "copar", or the name of a baseline.

        Returns
        -------
        pandas.DataFrame
            Lower is better for ``rmse`` (of the predictive mean), ``interval_score`` and ``crps``. Higher is better
            for ``log_score``, the mean log predictive density. ``coverage`` should be near the intervals' probability.
            ``n`` counts the forecasts behind each score. It falls by one with each step, as the data run out.

        References
        ----------
        - Gneiting and Raftery (2007). Strictly proper scoring rules, prediction, and estimation. *Journal of the
          American Statistical Association* 102, 359-378.

        Examples
        --------
        >>> model = cb.CoparModel(cb.datasets.us_macro()["gdp"], margins="normal", copulas="gaussian")
        >>> result = cb.backtest(model, start=-12, horizon=4, refit_every=12, draws=256, random_seed=1)
        >>> result.scores(step=1)["n"].tolist(), result.scores()["n"].tolist()
        ([12], [9])
        """
        terms = self._terms(model, conditional, self._step(step))
        table = pd.DataFrame({score: term.mean() for score, term in terms.items()})
        return table.assign(rmse=np.sqrt(table["rmse"]), n=terms["rmse"].count())

    def summary(self, *, conditional: bool = False, step: int | None = None) -> pd.DataFrame:
        """The `scores` of every model, by ``(model, series)``. The arguments are those of `scores`."""
        tables = {name: self.scores(conditional=conditional, step=step, model=name) for name in self._forecasts}
        return pd.concat(tables, names=["model"])

    def compare(self, *, conditional: bool = False, step: int | None = None) -> pd.DataFrame:
        r"""Test whether the model scores differently from each baseline.

        This is Diebold and Mariano's test with Harvey, Leybourne and Newbold's correction. If the :math:`n`
        differences between two models' scores :math:`h` steps ahead have the mean :math:`\bar d` and the
        autocovariances :math:`\gamma_k`, then :math:`\bar d / \text{se}` is set against Student's t with
        :math:`n - 1` degrees of freedom, where

        .. math::

            \text{se}^2 = \frac{\gamma_0 + 2 \sum_{k=1}^{h-1} \gamma_k}{n + 1 - 2h + h(h - 1)/n}

        Lags are counted in rows, also across origins that were not scored. If the sum is not positive, its terms get
        Bartlett's weights :math:`1 - k/h`. With fewer than :math:`15(h - 1)` forecasts the test rejects too often,
        and a warning says so.

        Parameters
        ----------
        conditional : bool
        step : int, optional
            As for `scores`.

        Returns
        -------
        pandas.DataFrame
            By ``(baseline, series, score)``: the number ``n`` of forecasts; the ``difference``, which is the model's
            score less the baseline's; its standard error ``se``; and the two-sided ``pvalue``. A negative difference
            favours the model, except for ``log_score``. The test of ``rmse`` is that of the squared errors. The
            p-values are not corrected for their number.

        References
        ----------
        - Diebold and Mariano (1995). Comparing predictive accuracy. *Journal of Business & Economic Statistics* 13,
          253-263.
        - Harvey, Leybourne and Newbold (1997). Testing the equality of prediction mean squared errors. *International
          Journal of Forecasting* 13, 281-291.

        Examples
        --------
        >>> model = cb.CoparModel(cb.datasets.us_macro()["gdp"], margins="student_t", copulas="gaussian")
        >>> result = cb.backtest(model, start=-40, refit_every=40, draws=256, random_seed=1)
        >>> result.compare().loc["var", "gdp", "crps"].index.tolist()
        ['n', 'difference', 'se', 'pvalue']
        """
        step = self._step(step)
        baselines = [name for name in self._forecasts if name != COPAR]
        if not baselines:
            raise ValueError('This backtest has no baseline to compare with. Run it again with baselines="var".')
        ours = self._terms(COPAR, conditional, step)
        rows = {}
        for baseline in baselines:
            theirs = self._terms(baseline, conditional, step)
            for series, score in itertools.product(self._plan.spec.data.columns, _COMPARED):
                test = significance.rmse_difference if score == "rmse" else significance.mean_difference
                terms = ours[score][series].to_numpy(), theirs[score][series].to_numpy()
                rows[baseline, series, score] = test(*terms, step)
        table = pd.DataFrame(list(rows.values()), _index(rows, ["baseline", "series", "score"]))
        _warn_if_unreliable(table, step)
        return table

    def check_coverage(self, *, conditional: bool = False, step: int | None = None) -> pd.DataFrame:
        r"""Test whether each model's intervals miss as often as they should, and without clusters.

        Each test is a likelihood ratio. "kupiec" sets the intervals' own rate of misses :math:`\alpha` against any
        rate. For :math:`k` misses in :math:`n` forecasts it is

        .. math::

            2 k \log \frac{k / n}{\alpha} + 2 (n - k) \log \frac{1 - k / n}{1 - \alpha}

        "independence" is Christoffersen's test of independent misses against a Markov chain. "christoffersen" is his
        test of conditional coverage, the sum of the two.

        Misses are rare, so the usual chi-squared limits mislead. Up to 1,000 forecasts the p-values are exact, and
        that of "independence" is conditional on :math:`k`. Forecasts :math:`h` steps ahead overlap, so they are split
        into the :math:`h` sets of every :math:`h`-th origin. The set with the smallest p-value gives the statistic,
        and that p-value is multiplied by :math:`h`, which is conservative.

        Parameters
        ----------
        conditional : bool
        step : int, optional
            As for `scores`.

        Returns
        -------
        pandas.DataFrame
            By ``(model, series, test)``: the number ``n`` of forecasts, their ``coverage``, the ``statistic`` and the
            ``pvalue``. A small p-value speaks against the intervals.

        References
        ----------
        - Kupiec (1995). Techniques for verifying the accuracy of risk measurement models. *Journal of Derivatives*
          3(2), 73-84.
        - Christoffersen (1998). Evaluating interval forecasts. *International Economic Review* 39, 841-862.

        Examples
        --------
        >>> model = cb.CoparModel(cb.datasets.us_macro()["gdp"], margins="student_t", copulas="gaussian")
        >>> result = cb.backtest(model, start=-40, refit_every=40, draws=256, random_seed=1)
        >>> result.check_coverage().xs(("copar", "gdp")).index.tolist()
        ['kupiec', 'independence', 'christoffersen']
        """
        step = self._step(step)
        rows = {}
        for model in self._forecasts:
            for series, inside in self._terms(model, conditional, step)["coverage"].items():
                found = significance.coverage_tests(1 - inside.to_numpy(), 1 - self._plan.prob, step)
                for test, statistic, pvalue in zip(significance.COVERAGE_TESTS, *found, strict=True):
                    rows[model, series, test] = inside.count(), inside.mean(), statistic, pvalue
        index = _index(rows, ["model", "series", "test"])
        return pd.DataFrame(list(rows.values()), index, ["n", "coverage", "statistic", "pvalue"])

    def forecasts(self, *, conditional: bool = False, model: str = COPAR) -> pd.DataFrame:
        """One model's forecasts by ``(origin, step, series)``, from the origins that are scored.

        Parameters
        ----------
        conditional : bool
        model : str
            As for `scores`.

        Returns
        -------
        pandas.DataFrame
            The ``time`` forecast, the ``actual`` value, ``mean``, ``median``, ``lower`` and ``upper``, and that
            forecast's own ``crps``, ``log_score`` and ``interval_score``.
        """
        plan = self._plan
        data = plan.spec.data
        forecasts = self._of(model, conditional)
        cells = np.indices(forecasts.shape[:3]).reshape(3, -1)
        origin, step, j = cells[:, self._kept[cells[0]] & (cells[0] + cells[1] < len(forecasts))]
        row = plan.start + origin
        levels = [data.index[row - 1], step + 1, pd.Index(list(data.columns))[j]]
        index = pd.MultiIndex.from_arrays(levels, names=["origin", "step", "series"])
        columns = dict(zip(FIELDS, forecasts[origin, step, j].T, strict=True))
        actual = data.values[row + step, j]
        columns["interval_score"] = interval_score(actual, columns["lower"], columns["upper"], plan.prob)
        return pd.DataFrame({"time": data.index[row + step], "actual": actual, **columns}, index)

    def plot(
        self, *, conditional: bool = False, step: int | None = None, ax: Axes | Sequence[Axes] | None = None
    ) -> np.ndarray:
        """Draw the table of `summary`, and return the axes.

        Parameters
        ----------
        conditional : bool
        step : int, optional
            As for `scores`.
        ax : Axes or array of Axes, optional
            One for each series and score. By default a new figure is made.
        """
        from copar_bayes.plots.evaluation import backtest_scores

        return backtest_scores(self.summary(conditional=conditional, step=step), ax=ax)

    def plot_horizon(
        self, score: str = "crps", *, conditional: bool = False, ax: Axes | Sequence[Axes] | None = None
    ) -> np.ndarray:
        """Draw one score against the steps ahead, with a panel per series and a line per model, and return the axes.

        Parameters
        ----------
        score : {"crps", "rmse", "interval_score", "coverage", "log_score"}
        conditional : bool
            As for `scores`.
        ax : Axes or array of Axes, optional
            One for each series. By default a new figure is made.

        Examples
        --------
        >>> model = cb.CoparModel(cb.datasets.us_macro()["gdp"], margins="normal", copulas="gaussian")
        >>> result = cb.backtest(model, start=-12, horizon=4, refit_every=12, draws=256, random_seed=1)
        >>> axes = result.plot_horizon("rmse")
        """
        from copar_bayes.plots.evaluation import score_by_step

        errors.check_choice("score", score, _SCORES)
        tables = {step: self.summary(conditional=conditional, step=step) for step in range(1, self._plan.horizon + 1)}
        return score_by_step(pd.concat(tables, names=["step"]), score, self._plan.prob, ax=ax)

    def _parts(self) -> list[str | pd.DataFrame]:
        plan = self._plan
        index = plan.spec.data.index
        window = "an expanding window" if plan.window is None else f"a window of {plan.window:,} rows"
        summary = self.summary()
        joint = self.summary(conditional=True)["log_score"].groupby("model", sort=False).sum(min_count=1)
        notes = {"failures": len(self._failures), "warnings": len(self._warnings)}
        return [
            f"Backtest of {describe_row(index, plan.start)} to {describe_row(index, -1)} from {self._kept.sum():,} "
            f"origins: {len(plan.blocks):,} {self._method} fit{'' if len(plan.blocks) == 1 else 's'} on {window}",
            f"Scores of {_count(summary['n'])} at step {plan.horizon}, with {100 * plan.prob:g}% "
            "intervals (for log_score, higher is better)",
            summary,
            "Log score of the whole row: " + ", ".join(f"{name} {score:.4g}" for name, score in joint.items()),
            *(f"See .{name}: {count:,}" for name, count in notes.items() if count),
        ]


def _count(counts: Collection[int]) -> str:
    """A number of forecasts in words, or the range of several numbers."""
    low, high = min(counts), max(counts)
    return f"{low:,}{f' to {high:,}' if high > low else ''} forecast{'' if high == 1 else 's'}"


def _index(keys: Iterable[tuple[Hashable, ...]], names: list[str]) -> pd.MultiIndex:
    """An index whose levels keep the keys' order, so that pandas finds it sorted and looks up partial keys quietly."""
    codes, levels = zip(*(pd.factorize(pd.Index(list(labels))) for labels in zip(*keys, strict=True)), strict=True)
    return pd.MultiIndex(levels, codes, names=names)


def _warn_if_unreliable(table: pd.DataFrame, step: int) -> None:
    """Say why the p-values of `Backtest.compare` are too small or missing."""
    fewest = table["n"].min()
    needed = max(_ORIGINS_PER_OVERLAP * (step - 1), 2)
    if fewest < needed:
        fault = "cannot be made" if fewest <= step else "rejects too often"
        errors.warn(
            f"With {_count([fewest])} at step {step}, the test {fault}: it needs {needed:,}. "
            f"Start the backtest earlier{', or compare at step=1' if step > 1 else ''}."
        )
    for baseline, series, score in table.index[np.isinf(table["difference"])][:1]:
        errors.warn(
            f"The difference from {baseline} in the {score} of {series!r} is infinite, as when a value has no density "
            "under one model, so it has no test. Judge by crps."
        )
