"""The work of a backtest, cut into tasks: each model's fit, and its forecasts from the origins until the next."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from copar_bayes import errors
from copar_bayes._utils.parallel import Outcome, run_all
from copar_bayes.automatic.choice import choose
from copar_bayes.backtesting.portfolios import Portfolio, with_gains
from copar_bayes.backtesting.tails import LEVELS
from copar_bayes.data.gaps import known_span
from copar_bayes.data.regressors import Regressors
from copar_bayes.data.support import not_counts
from copar_bayes.forecasting.cells import CellForecast, scores_and_paths
from copar_bayes.forecasting.history import last_rows_check, training_origin
from copar_bayes.forecasting.origin import Origin
from copar_bayes.forecasting.predictive import Predictive
from copar_bayes.forecasting.scores import quantiles
from copar_bayes.inference import diagnostics, methods
from copar_bayes.inference.estimate import Estimate
from copar_bayes.inference.selection import select
from copar_bayes.marginal.transform import takes_log
from copar_bayes.specification.checks import check_data
from copar_bayes.specification.options import Options
from copar_bayes.specification.parsing import with_searchable_order
from copar_bayes.specification.request import Request

# The purposes for which an origin has a random generator.
_FITTING = 0
_FORECASTING = 1


@dataclass(frozen=True, eq=False)
class Plan:
    """What every model of a backtest shares. `spec` holds all the rows."""

    spec: Options
    start: int
    horizon: int
    window: int | None
    refit_every: int
    draws: int
    prob: float
    seed: int
    portfolios: tuple[Portfolio, ...] = ()

    @property
    def columns(self) -> list[Hashable]:
        """What is scored: the series, and then the portfolios."""
        return [*self.spec.data.columns, *(one.name for one in self.portfolios)]

    @property
    def blocks(self) -> list[range]:
        """The first rows forecast, grouped by the fit that they use."""
        rows = range(self.start, len(self.spec.data))
        return [rows[first : first + self.refit_every] for first in range(0, len(rows), self.refit_every)]

    def before(self, row: int) -> slice:
        """The rows of a fit whose first forecast is of this row."""
        first = 0 if self.window is None else row - self.window
        if self.spec.corrections:  # which needs its series to start together
            first += known_span(self.spec.data.values[first:row, np.ravel(self.spec.corrections)]).start
        return slice(first, row)

    def actual(self, row: int) -> np.ndarray:
        return self.spec.data.values[row : row + self.horizon]

    def regressors_after(self, training: slice, fitted: Regressors) -> np.ndarray:
        """The regressors of a fit, on the later rows that it reads or forecasts."""
        later = slice(training.stop, training.stop + self.refit_every + self.horizon - 1)
        exog = self.spec.regressors.exog
        given = None if exog is None else exog.iloc[later]
        return fitted.extend(self.spec.data.index[later], given, offset=len(fitted.matrix))

    def generator(self, row: int, purpose: int) -> np.random.Generator:
        """A random generator that depends neither on the other origins nor on where the task runs."""
        return np.random.default_rng([self.seed, row, purpose])

    def fitting_generator(self, training: slice) -> np.random.Generator:
        return self.generator(training.stop, _FITTING)

    def origin(self, estimate: Estimate, training: slice) -> Origin:
        """Where the forecasts of a fit to these rows start. It warns if their last ones are wildly improbable."""
        spec = estimate.problem.spec
        last_rows_check(estimate).warn(spec.data, spec.data)
        return training_origin(estimate, self.regressors_after(training, spec.regressors)).spaced(self.draws)

    def on_rows(self, training: slice) -> Options:
        """The model as if it had been given only these rows, whose number also limits the search for an order."""
        return with_searchable_order(self.spec.rows(training))

    def settled(self, training: slice) -> Plan:
        """The same plan, with the model's families and automatic choices decided on these rows."""
        fixed = select(choose(self.on_rows(training))).fixed
        regressors, chosen = self.spec.regressors, fixed.regressors
        if (chosen.trend, chosen.seasonality) != (regressors.trend, regressors.seasonality):
            regressors = regressors.with_options(trend=chosen.trend, seasonality=chosen.seasonality)
        return dataclasses.replace(self, spec=fixed.replace(data=self.spec.data, regressors=regressors))

    def without_logarithm(self, rows: slice) -> list[Hashable]:
        """The series whose logarithms are taken although they are not positive on these rows.

        That happens when earlier rows chose the transform.
        """
        data = self.spec.data
        series = zip(data.columns, self.spec.transforms, data.values[rows].T, strict=True)
        return [name for name, transform, values in series if takes_log(transform) and (values <= 0).any()]

    def outside(self, rows: slice) -> list[Hashable]:
        """The series that pass their bounds on these rows, or are not the counts that earlier rows took them for."""
        spec = self.spec
        return [
            name
            for j, (name, values) in enumerate(zip(spec.data.columns, spec.data.values[rows].T, strict=True))
            if (spec.bounds_of(j).passed(values) | spec.counted(j) & not_counts(values)).any()
        ]

    def check_support(self, rows: slice) -> None:
        for name in self.without_logarithm(rows):
            raise ValueError(
                f"Logarithms were chosen for {name!r}, which has since fallen to zero or below. Pass refit_every=1, "
                "or give that series a transform without them."
            )
        for name in self.outside(rows):
            raise ValueError(
                f"A bound or a margin of counts was chosen for {name!r}, and rules out a later value. "
                "Pass refit_every=1, or give that series its own margin and bounds."
            )


class Forecaster(Protocol):
    """A model that a backtest can score. It must pickle. The plans that it is given have no open choices."""

    def settled(self, plan: Plan, training: slice) -> Forecaster:
        """The same model with its own choices, such as its families, decided on these rows."""

    def fit(self, plan: Plan, training: slice) -> Predictive:
        """Fit these rows. The result knows the regressors up to the last row that is forecast before the next fit."""


@dataclass(frozen=True, eq=False)
class Copar:
    """The plan's own model."""

    method: str
    options: Mapping[str, Any]

    def settled(self, plan: Plan, training: slice) -> Copar:
        return self

    def fit(self, plan: Plan, training: slice) -> Predictive:
        spec = choose(plan.spec.rows(training))
        check_data(spec)
        rng = plan.fitting_generator(training)
        estimate = methods.estimate(select(spec), self.method, random_seed=rng, **self.options)
        if self.method == "nuts" and (failure := diagnostics.convergence_failure(estimate)):
            errors.warn(failure, errors.ConvergenceWarning)
        return plan.origin(estimate, training)


def describe_error(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


class Scored(NamedTuple):
    """The forecasts of `Plan.columns` from one origin. A portfolio has no log score, and no conditional forecast."""

    fields: np.ndarray  # as `Predictive.score` gives them
    quantiles: np.ndarray  # by (step, column, one of `LEVELS`)


def _scored(model: Predictive, plan: Plan, row: int) -> Scored:
    actual, last, rng = plan.actual(row), plan.spec.data.values[row - 1], plan.generator(row, _FORECASTING)
    if isinstance(model, Origin):  # its scores come from paths, which need not be simulated twice
        fields, paths = scores_and_paths(model, actual, plan.draws, plan.prob, rng)
    else:
        fields, paths = model.score(actual, plan.draws, plan.prob, rng), model.simulate(len(actual), plan.draws, rng)
    actual, paths = (with_gains(plan.portfolios, values, last) for values in (actual, paths))
    fields = np.pad(fields, [(0, 0), (0, 0), (0, len(plan.portfolios)), (0, 0)], constant_values=np.nan)
    tails = np.empty((*actual.shape, len(LEVELS)))
    for step, j in np.ndindex(actual.shape):
        tails[step, j] = quantiles(paths[:, step, j], LEVELS)
        if j >= len(last):
            forecast = CellForecast(paths[:, step, j], None, np.nan)
            fields[0, step, j] = forecast.fields(float(actual[step, j]), plan.prob)
    return Scored(fields, tails)


def _forecast_block(forecaster: Forecaster, plan: Plan, rows: range) -> list[Scored | str]:
    """The forecasts from each origin of one fit, or what went wrong there."""
    model, seen = forecaster.fit(plan, plan.before(rows[0])), rows[0]
    results: list[Scored | str] = []
    for row in rows:
        try:
            plan.check_support(slice(seen, row))
            model, seen = model.extend(plan.spec.data.values[seen:row]), row
            results.append(_scored(model, plan, row))
        except Exception as error:
            results.append(describe_error(error))
    return results


def run_block(models: Mapping[str, Forecaster], plan: Plan, rows: range) -> dict[str, Outcome]:
    """Each model's `_forecast_block`. Open choices are made first, since the baselines share the transforms."""
    if isinstance(plan.spec, Request):
        plan = plan.settled(plan.before(rows[0]))
    tasks = [(forecaster, plan, rows) for forecaster in models.values()]
    outcomes = run_all(_forecast_block, tasks, executor=None, description="", progressbar=False)
    return dict(zip(models, outcomes, strict=True))
