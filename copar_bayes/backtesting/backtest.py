"""`backtest`: forecasts of rows that the model has not seen, scored beside those of simpler models."""

from __future__ import annotations

import contextlib
import dataclasses
import difflib
import inspect
import warnings
from collections.abc import Hashable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from copar_bayes import errors
from copar_bayes._utils import limits
from copar_bayes._utils.parallel import Outcome, run_all
from copar_bayes._utils.types import Seed, Time
from copar_bayes.backtesting.baselines import baselines_for
from copar_bayes.backtesting.members import Members, heaviest_and_request
from copar_bayes.backtesting.portfolios import as_portfolios
from copar_bayes.backtesting.refits import Copar, Forecaster, Plan, describe_error, run_block
from copar_bayes.backtesting.results import COPAR, Backtest, Note
from copar_bayes.backtesting.tails import LEVELS
from copar_bayes.data.times import first_row
from copar_bayes.ensembles.ensemble import Ensemble
from copar_bayes.ensembles.stack import Stack
from copar_bayes.forecasting.forecast import BySeries
from copar_bayes.forecasting.predictive import FIELDS
from copar_bayes.inference.methods import NUTS_DEFAULTS, check_method
from copar_bayes.model import CoparModel, specification_of
from copar_bayes.specification.checks import check_data
from copar_bayes.specification.options import Options

__all__ = ["Backtest", "backtest"]


def backtest(
    model: CoparModel | Ensemble | Stack,
    *,
    start: Time,
    method: str = "sequential",
    horizon: int = 1,
    window: int | None = None,
    refit_every: int = 1,
    reselect: bool = False,
    baselines: str | Sequence[str] | None = "var",
    portfolios: Mapping[str, BySeries | Sequence[float]] | None = None,
    prices: bool | Hashable | Sequence[Hashable] | None = None,
    draws: int = 4096,
    posterior_draws: int | None = None,
    prob: float = 0.95,
    executor: Executor | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    **options: Any,
) -> Backtest:
    """Forecast each row from `start` on from the rows before it, and score the forecasts.

    Nothing after an origin reaches its forecast: not through the families, the priors, an automatic choice or
    anything else. The exception is `exog`, whose future values are taken as known. Every model is scored in the data's
    own units.

    Parameters
    ----------
    model : CoparModel, Ensemble or Stack
        The model on all the rows. An ensemble's members and weights are chosen again at every refit, whatever
        `reselect` says, and its baselines are those of `CoparModel.auto`. A stack stands for the ensemble that it was
        fitted from, and none of its estimates is used. One that was made by `stack` is refused.
    start : int or date
        The first row to forecast: its number, counted from 0 or, if negative, from the end; or a date, which means
        the first row on or after it.
    method : {"sequential", "ml", "map", "nuts"}
        How the model is fitted, as in `CoparModel.fit`.
    horizon : int
        The steps forecast from each origin. The last origins have only as many as the data leave.
    window : int, optional
        Fit only this many of the latest rows. By default the window expands.
    refit_every : int
        Estimate again at every so many origins. In between, forecasts start from the new rows with the old estimates.
    reselect : bool
        Make every choice again at each refit: the families, whatever the model leaves automatic, and the baselines'
        own. By default those made for the first origin are kept.
    baselines : str, list of str or None
        Any of "var", "copula_ar", "copula_ar_garch", "auto_arima" and "auto_ets". All get the model's transforms,
        covariates and seasons. The first three also get its trend and its order or, if that is automatic, the VAR's
        order by AIC. "copula_ar_garch" needs `arch`, and the last two need `statsforecast`.
    portfolios : dict, optional
        Weights by name, each as for `Forecast.value_at_risk`, such as ``{"even": {"a": 0.5, "b": 0.5}}``, or as a list
        in the order of the columns. A portfolio is scored beside the series, as its gain from the origin to the step.
        A return adds its weighted values over those steps. A price adds its change since the origin times its weight,
        which is one number: the units held. "auto_arima" and "auto_ets" take the series as independent.
    prices : bool or list of columns, optional
        Which series the portfolios take for prices: all, none or these. By default, those that `model` differences
        or that wander as prices do. The result's repr says which they were.
    draws : int
        The paths from each origin. They are spread evenly, so a few thousand are enough.
    posterior_draws : int, optional
        For "nuts", the ``draws`` of `CoparModel.fit`, per chain.
    prob : float
        The probability inside the intervals.
    executor : concurrent.futures.Executor, optional
        Where the refits run, such as a ``ProcessPoolExecutor`` or a Dask ``client.get_executor()``. By default, in
        this process. Seeded results do not depend on it.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool
    **options
        Other options of `CoparModel.fit`, such as ``chains`` or ``maxiter``.

    Returns
    -------
    Backtest

    Examples
    --------
    >>> model = cb.CoparModel(cb.datasets.us_macro()[["gdp", "unemployment"]], margins="normal", copulas="gaussian")
    >>> result = cb.backtest(model, start="2005Q1", refit_every=8, draws=512, random_seed=1)
    >>> result.scores()["rmse"].round(1).to_dict()
    {'gdp': 3.0, 'unemployment': 0.3}
    """
    if isinstance(model, Ensemble | Stack):
        chosen, spec = heaviest_and_request(model)
    else:
        chosen = specification_of(model, "backtest")
        spec = chosen.as_asked()
    errors.check_choice("value of reselect", reselect, (False, True))
    plan = Plan(
        spec=spec,
        start=first_row(start, spec.data.index),
        horizon=errors.check_count("horizon", horizon),
        window=None if window is None else errors.check_count("window", window),
        refit_every=min(errors.check_count("refit_every", refit_every), len(spec.data)),
        draws=errors.check_count("draws", draws),
        prob=errors.check_probability("prob", prob),
        seed=int(errors.generator(random_seed).integers(2**63)),
    )
    options = _fit_options(spec, method, options, posterior_draws)
    own = Copar(method, options) if isinstance(model, CoparModel) else Members(spec, method, options)
    models: dict[str, Forecaster] = {COPAR: own, **baselines_for(baselines, spec)}
    _check(plan)
    plan = dataclasses.replace(plan, portfolios=as_portfolios(portfolios, prices, chosen, plan.horizon))
    _check_size(plan, len(models))
    # Libraries change the warning filters while they work, which on several threads can leave them changed.
    with warnings.catch_warnings():
        tasks = _tasks(models, plan, reselect)
        outcomes = run_all(run_block, tasks, executor=executor, description="Backtesting", progressbar=progressbar)
    record = _gather(list(models), plan, outcomes)
    result = Backtest(plan, method, *record)
    _report(plan, int(result._kept.sum()), record)
    return result


def _fit_options(spec: Options, method: str, options: dict[str, Any], posterior_draws: int | None) -> dict[str, Any]:
    """The checked options of each fit."""
    if posterior_draws is not None:
        if method != "nuts":
            raise ValueError(f'posterior_draws needs method="nuts", not {method!r}. For more paths, raise draws.')
        options = options | {"draws": errors.check_count("posterior_draws", posterior_draws)}
    try:
        check_method(spec, method, options)
    except TypeError:
        own = [name for name in inspect.signature(backtest).parameters if name != "options"]
        for name in options.keys() - NUTS_DEFAULTS.keys() - {"maxiter"}:
            if difflib.get_close_matches(name, own, cutoff=0.6):
                raise TypeError(errors.unknown("option of backtest", name, own)) from None
        raise
    return options


def _check_size(plan: Plan, models: int) -> None:
    limits.check_forecast_size(plan.draws, plan.horizon, len(plan.columns))
    stored = (len(plan.spec.data) - plan.start) * plan.horizon * len(plan.columns) * models * 2 * len(FIELDS)
    limits.check_limit(
        "stored backtest values", stored, limits.MAX_FORECAST_CELLS, "Start later, or shorten the horizon"
    )


def _check(plan: Plan) -> None:
    """Refuse, before any fit, a plan that cannot work."""
    origins = len(plan.spec.data) - plan.start
    limits.check_horizon(plan.horizon)
    if plan.horizon > origins:
        raise ValueError(
            f"horizon={plan.horizon} reaches past the {origins:,} rows from start on. Shorten it, or start earlier."
        )
    if plan.window is not None and plan.window > plan.start:
        raise ValueError(
            f"window={plan.window} is longer than the {plan.start:,} rows before start. Shorten it, or start later."
        )
    if plan.draws * (1 - plan.prob) < 1 - 1e-9:
        raise ValueError(f"draws={plan.draws} cannot give the ends of an interval with prob={plan.prob}. Raise draws.")
    first = plan.before(plan.start)
    try:
        with errors.collected_warnings():
            check_data(plan.on_rows(first))
    except ValueError as error:
        remedy = "a later start" if plan.window is None else "a longer window"
        raise ValueError(
            f"The first fit, on {first.stop - first.start:,} rows before start, cannot be made, and may need {remedy}. "
            f"{error}"
        ) from None


def _tasks(
    models: Mapping[str, Forecaster], plan: Plan, reselect: bool
) -> list[tuple[Mapping[str, Forecaster], Plan, range]]:
    """The arguments of `run_block` for each refit."""
    if reselect:
        return [(models, plan, rows) for rows in plan.blocks]
    first = plan.before(plan.start)
    with errors.collected_warnings():  # the first refit gives them again
        settled = plan.settled(first)
        kept = dict(models)
        for name, forecaster in models.items():
            with contextlib.suppress(Exception):  # the first refit raises the same error, which is reported there
                kept[name] = forecaster.settled(settled, first)
    # A refit cannot keep a logarithm, a bound or a margin of counts that its rows rule out, so it chooses again.
    trainings = (plan.before(rows[0]) for rows in plan.blocks)
    ruled_out = (settled.without_logarithm(training) or settled.outside(training) for training in trainings)
    return [
        (models, plan, rows) if names else (kept, settled, rows)
        for rows, names in zip(plan.blocks, ruled_out, strict=True)
    ]


class _Record(NamedTuple):
    forecasts: dict[str, np.ndarray]  # each model's by origin, NaN where there are none
    failures: list[Note]
    warnings: list[Note]
    quantiles: dict[str, np.ndarray]


def _gather(models: list[str], plan: Plan, blocks: list[Outcome]) -> _Record:
    """Put together what `run_block` gave for each refit."""
    origins, cells = len(plan.spec.data) - plan.start, (plan.horizon, len(plan.columns))
    forecasts = {name: np.full((origins, 2, *cells, len(FIELDS)), np.nan) for name in models}
    record = _Record(forecasts, [], [], {name: np.full((origins, *cells, len(LEVELS)), np.nan) for name in models})
    cause = None
    for rows, block in zip(plan.blocks, blocks, strict=True):
        outcomes = {COPAR: block} if block.error else block.value
        for name, outcome in outcomes.items():
            given = [*block.warnings, *outcome.warnings] if name == COPAR else outcome.warnings
            record.warnings.extend(dict.fromkeys(Note(name, rows[0], str(one), type(one)) for one in given))
            cause = cause or outcome.error
            results = outcome.value if outcome.error is None else [describe_error(outcome.error)] * len(rows)
            for row, result in zip(rows, results, strict=True):
                if isinstance(result, str):
                    record.failures.append(Note(name, row, result))
                else:
                    steps = slice(len(result.quantiles))
                    record.forecasts[name][row - plan.start, :, steps] = result.fields
                    record.quantiles[name][row - plan.start, steps] = result.quantiles
    for name in models:
        if name != COPAR and np.isnan(record.forecasts[name]).all():
            del record.forecasts[name], record.quantiles[name]  # an origin is scored only if every model forecasts it
    lost = [failure for failure in record.failures if failure.model in record.forecasts]
    if len({failure.row for failure in lost}) == origins:
        raise ValueError(f"Every origin failed. The first was {lost[0].describe(plan)}") from cause
    return record


def _report(plan: Plan, kept: int, record: _Record) -> None:
    """One warning for the failures, and one for each class of warning that the refits gave."""
    if record.failures:
        errors.warn(
            f"{len(record.failures):,} forecasts failed (see .failures), so the scores are of {kept:,} of "
            f"{len(plan.spec.data) - plan.start:,} origins. The first was {record.failures[0].describe(plan)}"
        )
    for category in dict.fromkeys(note.category for note in record.warnings):
        own = [note for note in record.warnings if note.category is category]
        errors.warn(
            f"{len({note.row for note in own}):,} of {len(plan.blocks):,} refits gave a {category.__name__} (see "
            f".warnings). The first was {own[0].describe(plan)}",
            category,
        )
