"""`Backtest`: the forecasts of a backtest, and their scores."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from copar_bayes import errors
from copar_bayes._utils.display import Immutable
from copar_bayes.backtesting.predictive import FIELDS
from copar_bayes.backtesting.refits import Plan
from copar_bayes.data.times import describe_row
from copar_bayes.forecasting.scores import coverage, interval_score, rmse

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COPAR = "copar"
_SCORES = ("rmse", "interval_score", "crps", "coverage", "log_score")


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

    An origin is labelled by the last row that its forecasts saw.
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
        """The same for each warning, under the origin of its refit. Those forecasts are scored."""
        return self._notes(self._warnings)

    def _of(self, model: str, conditional: bool) -> np.ndarray:
        errors.check_choice("model of this backtest", model, self._forecasts)
        errors.check_choice("value of conditional", conditional, (False, True))
        return self._forecasts[model][:, int(conditional)]

    def scores(self, *, conditional: bool = False, step: int | None = None, model: str = COPAR) -> pd.DataFrame:
        """One model's scores by series, on the origins where every model has a forecast. Empty cells are not scored.

        Lower is better for ``rmse`` (of the predictive mean), ``interval_score`` and ``crps``. Higher is better for
        ``log_score``, the mean log predictive density. ``coverage`` should be near the intervals' probability.

        Parameters
        ----------
        conditional : bool
            Score each series' forecast given the values that the earlier series took at that step.
        step : int, optional
            How many steps ahead. The default is the horizon.
        model : str
            "copar", or the name of a baseline.
        """
        plan, forecasts = self._plan, self._of(model, conditional)
        step = plan.horizon if step is None else errors.check_count("step", step)
        if step > plan.horizon:
            raise ValueError(f"step={step} is beyond this backtest's horizon of {plan.horizon}.")
        actual = plan.spec.data.values[plan.start + step - 1 :]
        scored = np.isfinite(actual)
        for name in self._forecasts:
            scored &= np.isfinite(self._of(name, conditional)[: len(actual), step - 1, :, 0])
        table = np.full((actual.shape[1], len(_SCORES)), np.nan)
        for j in np.flatnonzero(scored.any(axis=0)):
            rows = np.flatnonzero(scored[:, j])
            y, (mean, _, lower, upper, crps, log_score) = actual[rows, j], forecasts[rows, step - 1, j].T
            interval = interval_score(y, lower, upper, plan.prob).mean()
            table[j] = rmse(y, mean), interval, crps.mean(), coverage(y, lower, upper), log_score.mean()
        return pd.DataFrame(table, pd.Index(list(plan.spec.data.columns), name="series"), list(_SCORES))

    def summary(self, *, conditional: bool = False, step: int | None = None) -> pd.DataFrame:
        """The `scores` of every model, by ``(model, series)``."""
        tables = {name: self.scores(conditional=conditional, step=step, model=name) for name in self._forecasts}
        return pd.concat(tables, names=["model"])

    def forecasts(self, *, conditional: bool = False, model: str = COPAR) -> pd.DataFrame:
        """One model's forecasts by ``(origin, step, series)``, from the origins that are scored.

        The columns are the ``time`` forecast, the ``actual`` value, ``mean``, ``median``, ``lower`` and ``upper``, and
        that forecast's own ``crps``, ``log_score`` and ``interval_score``. The arguments are those of `scores`.
        """
        plan, data, forecasts = self._plan, self._plan.spec.data, self._of(model, conditional)
        origin, step, j = np.indices(forecasts.shape[:3]).reshape(3, -1)
        shown = self._kept[origin] & (origin + step < len(forecasts))
        origin, step, j = origin[shown], step[shown], j[shown]
        row, names = plan.start + origin, ["origin", "step", "series"]
        index = pd.MultiIndex.from_arrays([data.index[row - 1], step + 1, pd.Index(list(data.columns))[j]], names=names)
        columns = dict(zip(FIELDS, forecasts[origin, step, j].T, strict=True))
        actual = data.values[row + step, j]
        columns["interval_score"] = interval_score(actual, columns["lower"], columns["upper"], plan.prob)
        return pd.DataFrame({"time": data.index[row + step], "actual": actual, **columns}, index)

    def plot(self, *, conditional: bool = False, step: int | None = None, ax: Axes | None = None) -> Any:
        """Draw the table of `summary`, and return the axes."""
        from copar_bayes.plots.evaluation import backtest_scores

        return backtest_scores(self.summary(conditional=conditional, step=step), ax=ax)

    def _parts(self) -> list[str | pd.DataFrame]:
        plan, index = self._plan, self._plan.spec.data.index
        window = "an expanding window" if plan.window is None else f"a window of {plan.window:,} rows"
        lines: list[str | pd.DataFrame] = [
            f"Backtest of {describe_row(index, plan.start)} to {describe_row(index, -1)} from {self._kept.sum():,} "
            f"origins: {len(plan.blocks):,} {self._method} fits on {window}",
            f"Scores at step {plan.horizon}, with {100 * plan.prob:g}% intervals (for log_score, higher is better)",
        ]
        counts = {"failures": len(self._failures), "warnings": len(self._warnings)}
        joint = self.summary(conditional=True)["log_score"].groupby("model", sort=False).sum(min_count=1)
        whole = "Log score of the whole row: " + ", ".join(f"{name} {score:.4g}" for name, score in joint.items())
        return [*lines, self.summary(), whole, *(f"See .{name}: {count:,}" for name, count in counts.items() if count)]
