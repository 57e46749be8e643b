"""`Backtest`: the forecasts of a backtest, and their scores."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from copar_bayes import errors
from copar_bayes._utils.display import Immutable
from copar_bayes.backtesting import portfolios, significance, tails
from copar_bayes.backtesting.refits import Plan
from copar_bayes.backtesting.univariate import UNIVARIATE
from copar_bayes.data.times import describe_row
from copar_bayes.forecasting.predictive import FIELDS
from copar_bayes.forecasting.risk import check_tail_probability, tail_sign, warn_if_too_few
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
    Portfolios follow the series in every table and plot, but have no log score and no conditional forecast.

    Examples
    --------
    >>> model = cb.CoparModel(cb.datasets.us_macro()[["gdp", "unemployment"]], margins="normal", copulas="gaussian")
    >>> result = cb.backtest(model, start=-40, horizon=2, refit_every=40, draws=256, random_seed=1)
    >>> result.summary().index.tolist()
    [('copar', 'gdp'), ('copar', 'unemployment'), ('var', 'gdp'), ('var', 'unemployment')]
    """

    _plan: Plan
    _method: str
    _forecasts: Mapping[str, np.ndarray]  # by (origin, kind, step, one of `Plan.columns`, field)
    _quantiles: Mapping[str, np.ndarray] | None = None  # by (origin, step, column, level). Old pickles have none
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
        quantiles: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        kept = np.all([np.isfinite(part[:, 0, 0, 0, 0]) for part in forecasts.values()], axis=0)
        self._set(_plan=plan, _method=method, _forecasts=forecasts, _failures=failures, _warnings=warnings, _kept=kept)
        self._set(_quantiles=quantiles)

    @functools.cached_property
    def _actual(self) -> np.ndarray:
        """What happened, by (origin, step, column), with NaN beyond the data."""
        plan, values = self._plan, self._plan.spec.data.values
        rows = np.arange(plan.start, len(values))[:, None]
        padded = np.pad(values, [(0, plan.horizon), (0, 0)], constant_values=np.nan)
        return portfolios.with_gains(plan.portfolios, padded[rows + np.arange(plan.horizon)], values[rows - 1])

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
        columns = self._plan.spec.data.columns if conditional else self._plan.columns
        return self._forecasts[model][:, int(conditional), :, : len(columns)]

    def _step(self, step: int | None) -> int:
        horizon = self._plan.horizon
        step = horizon if step is None else errors.check_count("step", step)
        if step > horizon:
            raise ValueError(f"step={step} is beyond this backtest's horizon of {horizon}.")
        return step

    def _terms(self, model: str, conditional: bool, step: int) -> dict[str, pd.DataFrame]:
        """What each score averages, by origin and series, NaN where not scored. For "rmse" it is the squared error."""
        plan = self._plan
        count = self._of(model, conditional).shape[2]
        actual = self._actual[: len(self._actual) - step + 1, step - 1, :count]

        def fields(name: str) -> np.ndarray:
            return np.moveaxis(self._of(name, conditional)[: len(actual), step - 1], -1, 0)

        missing = np.isnan([fields(name) for name in self._forecasts])
        missing[:, FIELDS.index("log_score"), :, len(plan.spec.margins) :] = False
        scored = ~missing.any(axis=(0, 1)) & np.isfinite(actual)
        mean, _, lower, upper, crps, log_score = fields(model)
        terms = {
            "rmse": (actual - mean) ** 2,
            "interval_score": interval_score(actual, lower, upper, plan.prob),
            "crps": crps,
            "coverage": (lower <= actual) & (actual <= upper),
            "log_score": log_score,
        }
        series = pd.Index(plan.columns[:count], name="series")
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
            for series, score in itertools.product(ours["crps"], _COMPARED):
                if score == "log_score" and series not in self._plan.spec.data.columns:
                    continue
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

        Misses are rare, so the usual chi-squared limits mislead. Up to 1,000 forecasts or 50 expected misses the
        p-values are exact, and that of "independence" is conditional on :math:`k`. Forecasts :math:`h` steps ahead
        overlap, so they are split into the :math:`h` sets of every :math:`h`-th origin. The set with the smallest
        p-value gives the statistic, and that p-value is multiplied by :math:`h`, which is conservative.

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

    def _tails(self, q: float, tail: str, step: int) -> dict[tuple[str, Hashable], tails.Tail]:
        """Each model's tail of each series and portfolio, where they are scored."""
        q, sign = check_tail_probability(q), tail_sign(tail)
        if self._quantiles is None:
            raise ValueError("This backtest is from a release that kept no tails of its forecasts. Run it again.")
        if q < tails.SMALLEST_TAIL:
            raise ValueError(f"q={q:g} is further out than a backtest keeps. Use {tails.SMALLEST_TAIL:g} or more.")
        warn_if_too_few(q, self._plan.draws)
        scored = self._terms(COPAR, False, step)["coverage"].notna().to_numpy()
        actual = np.where(scored, self._actual[: len(scored), step - 1], np.nan)
        return {
            (model, name): tails.Tail.of(actual[:, j], quantiles[:, step - 1, j], q, sign)
            for model, quantiles in self._quantiles.items()
            for j, name in enumerate(self._plan.columns)
        }

    def check_value_at_risk(self, q: float, *, tail: str = "lower", step: int | None = None) -> pd.DataFrame:
        r"""Count the values beyond each model's value at risk, and test that and the expected shortfall.

        An exception is a value strictly beyond the value at risk. The exceptions get the tests of `check_coverage`.
        If :math:`k` is their number in :math:`n` forecasts and :math:`K` is binomial with the rate `q`, Basel's zone is
        yellow from :math:`P(K \le k) = 0.95` and red from 0.9999. With no exceptions it is green.

        The test of the shortfall is Du and Escanciano's unconditional one, with an exact p-value. If the forecast gave
        the probability :math:`u_t` to a value worse than the actual one, its statistic is

        .. math:: \sum_t \max(1 - u_t / q, 0)

        It is one-sided: it rejects if the exceptions are too many or too deep.

        Parameters
        ----------
        q : float
            The probability in the bad tail, from 0.0001 to 0.5: 0.01 for what is called the 99% value at risk. A
            warning says if the backtest had too few ``draws`` for it.
        tail : {"lower", "upper"}
            Which tail is the bad one.
        step : int, optional
            As for `scores`. Beyond the first step the forecasts overlap, which every p-value allows for as in
            `check_coverage`. Basel's zones do not, so there are none.

        Returns
        -------
        pandas.DataFrame
            By ``(model, series)``: the number ``n`` of forecasts; the ``exceptions``, the number ``expected`` and their
            ``rate``; the ``zone``; ``kupiec_pvalue``, ``independence_pvalue`` and ``christoffersen_pvalue``; the means
            over the exceptions of the expected shortfall (``forecast_shortfall``) and of what happened
            (``actual_shortfall``), with the values' own sign; and ``shortfall_pvalue``.

        References
        ----------
        - Basel Committee on Banking Supervision (1996). Supervisory framework for the use of "backtesting" in
          conjunction with the internal models approach to market risk capital requirements.
        - Du and Escanciano (2017). Backtesting expected shortfall: accounting for tail risk. *Management Science* 63,
          940-958.

        Examples
        --------
        >>> model = cb.CoparModel(cb.datasets.us_macro()[["gdp", "inflation"]], margins="normal", copulas="gaussian")
        >>> nominal = {"nominal": {"gdp": 1, "inflation": 1}}
        >>> result = cb.backtest(model, start=-40, refit_every=40, portfolios=nominal, draws=256, random_seed=1)
        >>> result.check_value_at_risk(0.05).loc["copar", "expected"].to_dict()
        {'gdp': 2.0, 'inflation': 2.0, 'nominal': 2.0}
        """
        step = self._step(step)
        rows = {key: one.check(float(q), step) for key, one in self._tails(q, tail, step).items()}
        return pd.DataFrame(list(rows.values()), _index(rows, ["model", "series"]))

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
        levels = [data.index[row - 1], step + 1, pd.Index(plan.columns[: forecasts.shape[2]])[j]]
        index = pd.MultiIndex.from_arrays(levels, names=["origin", "step", "series"])
        columns = dict(zip(FIELDS, forecasts[origin, step, j].T, strict=True))
        actual = self._actual[origin, step, j]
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
        table = pd.concat(tables, names=["step"])
        if score == "log_score":
            table = table[table.index.isin(self._plan.spec.data.columns, level="series")]
        return score_by_step(table, score, self._plan.prob, ax=ax)

    def plot_value_at_risk(
        self,
        q: float,
        *,
        tail: str = "lower",
        step: int | None = None,
        model: str = COPAR,
        series: Hashable | Sequence[Hashable] | None = None,
        ax: Axes | Sequence[Axes] | None = None,
    ) -> np.ndarray:
        """Draw what happened over time, with one model's value at risk and its exceptions, and return the axes.

        Parameters
        ----------
        q : float
        tail : {"lower", "upper"}
        step : int, optional
            As for `check_value_at_risk`.
        model : str
            "copar", or the name of a baseline.
        series : name or list of names, optional
            Which series and portfolios to draw. All by default.
        ax : Axes or array of Axes, optional
            One for each of those. By default a new figure is made.

        Examples
        --------
        >>> model = cb.CoparModel(cb.datasets.us_macro()["gdp"], margins="normal", copulas="gaussian")
        >>> result = cb.backtest(model, start=-40, refit_every=40, draws=256, random_seed=1)
        >>> axes = result.plot_value_at_risk(0.05)
        """
        from copar_bayes.plots.evaluation import value_at_risk
        from copar_bayes.plots.style import several

        plan, step = self._plan, self._step(step)
        errors.check_choice("model of this backtest", model, self._forecasts)
        names = several(plan.columns if series is None else series, "series")
        for name in names:
            if name not in plan.columns:
                raise ValueError(errors.unknown("series or portfolio", name, plan.columns))
        found, times = self._tails(q, tail, step), plan.spec.data.index[plan.start + step - 1 :]
        tables = {name: pd.DataFrame(found[model, name]._asdict(), times) for name in names}
        return value_at_risk(tables, float(q), f"Value at risk of {model} at step {step}, {tail} tail", ax=ax)

    def _parts(self) -> list[str | pd.DataFrame]:
        plan = self._plan
        index = plan.spec.data.index
        window = "an expanding window" if plan.window is None else f"a window of {plan.window:,} rows"
        summary = self.summary()
        joint = self.summary(conditional=True)["log_score"].groupby("model", sort=False).sum(min_count=1)
        independent = [name for name in self._forecasts if name in UNIVARIATE and plan.portfolios]
        notes = {"failures": len(self._failures), "warnings": len(self._warnings)}
        return [
            f"Backtest of {describe_row(index, plan.start)} to {describe_row(index, -1)} from {self._kept.sum():,} "
            f"origins: {len(plan.blocks):,} {self._method} fit{'' if len(plan.blocks) == 1 else 's'} on {window}",
            f"Scores of {_count(summary['n'])} at step {plan.horizon}, with {100 * plan.prob:g}% "
            "intervals (for log_score, higher is better)",
            summary,
            "Log score of the whole row: " + ", ".join(f"{name} {score:.4g}" for name, score in joint.items()),
            *([portfolios.describe(plan.portfolios, plan.spec.data)] if plan.portfolios else []),
            *(f"The portfolios of {name} take the series as independent" for name in independent),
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
