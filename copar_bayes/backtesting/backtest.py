"""`backtest`: forecasts of rows that the model has not seen, scored beside those of simpler models."""

from __future__ import annotations

import difflib
import inspect
import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from copar_bayes import errors
from copar_bayes._utils import limits
from copar_bayes._utils.parallel import run_all
from copar_bayes.backtesting.baselines import baselines_for
from copar_bayes.backtesting.predictive import FIELDS
from copar_bayes.backtesting.refits import Copar, Forecaster, Plan, describe_error, run_block
from copar_bayes.backtesting.results import COPAR, Backtest, Note
from copar_bayes.data.times import first_row
from copar_bayes.inference.methods import NUTS_DEFAULTS, check_method
from copar_bayes.model import CoparModel, specification_of
from copar_bayes.specification.options import check_data

__all__ = ["Backtest", "backtest"]


def backtest(
    model: CoparModel,
    *,
    start: Any,
    method: str = "sequential",
    horizon: int = 1,
    window: int | None = None,
    refit_every: int = 1,
    reselect: bool = False,
    baselines: str | Sequence[str] | None = "var",
    draws: int = 4096,
    posterior_draws: int | None = None,
    prob: float = 0.95,
    executor: Executor | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
    **options: Any,
) -> Backtest:
    """Forecast each row from `start` on from the rows before it, and score the forecasts.

    Nothing after an origin reaches its forecast, in the choice of families, the priors or anywhere else. The
    exception is `exog`, whose future values are taken as known.

    Parameters
    ----------
    model : CoparModel
        The model on all the rows.
    start : int or date
        The first row to forecast: its number, counted from 0 or, if negative, from the end; or a date, which means
        the first row on or after it.
    method : {"sequential", "ml", "map", "nuts"}
    horizon : int
        The steps forecast from each origin. The last origins have only as many as the data leave.
    window : int, optional
        Fit only this many of the latest rows. By default the window expands.
    refit_every : int
        Estimate again at every so many origins. In between, forecasts start from the new rows with the old estimates.
    reselect : bool
        Choose the families again at each refit. By default those chosen for the first origin are kept.
    baselines : str, list of str or None
        Any of "var", "copula_ar" and "copula_ar_garch", with the model's order and regressors. The last needs `arch`.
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
    >>> result = cb.backtest(cb.CoparModel(cb.datasets.us_macro(), margins="skew_normal"), start=-40, random_seed=1)
    >>> result.summary()
    """
    spec = specification_of(model, "backtest")
    rows = len(spec.data)
    errors.check_choice("value of reselect", reselect, (False, True))
    plan = Plan(
        spec=spec,
        start=first_row(start, spec.data.index),
        horizon=errors.check_count("horizon", horizon),
        window=None if window is None else errors.check_count("window", window),
        refit_every=min(errors.check_count("refit_every", refit_every), rows),
        draws=errors.check_count("draws", draws),
        prob=errors.check_probability("prob", prob),
        seed=int(errors.generator(random_seed).integers(2**63)),
    )
    options = _fit_options(model, method, options, posterior_draws)
    models: dict[str, Forecaster] = {COPAR: Copar(spec, method, options), **baselines_for(baselines, spec)}
    _check(plan, len(models))
    # Libraries change the warning filters while they work, which on several threads can leave them changed.
    with warnings.catch_warnings():
        if not reselect:
            with errors.collected_warnings():  # the first refit gives them again
                models = {name: forecaster.settled(plan) for name, forecaster in models.items()}
        forecasts, failures, notes = _run(models, plan, executor, progressbar)
    result = Backtest(plan, method, forecasts, failures, notes)
    _report(plan, int(result._kept.sum()), failures, notes)
    return result


def _fit_options(model: CoparModel, method: str, options: dict[str, Any], posterior_draws: Any) -> dict[str, Any]:
    if posterior_draws is not None:
        if method != "nuts":
            raise ValueError(f'posterior_draws needs method="nuts", not {method!r}. For more paths, raise draws.')
        options = options | {"draws": errors.check_count("posterior_draws", posterior_draws)}
    try:
        check_method(model._spec, method, options)
    except TypeError:
        own = [name for name in inspect.signature(backtest).parameters if name != "options"]
        for name in options.keys() - NUTS_DEFAULTS.keys() - {"maxiter"}:
            if difflib.get_close_matches(name, own, cutoff=0.7):
                raise TypeError(errors.unknown("option of backtest", name, own)) from None
        raise
    return options


def _check(plan: Plan, models: int) -> None:
    """Refuse, before any fit, a plan that cannot work."""
    origins, series = len(plan.spec.data) - plan.start, len(plan.spec.margins)
    limits.check_forecast_size(plan.draws, plan.horizon, series)
    if plan.horizon > origins:
        raise ValueError(
            f"horizon={plan.horizon} reaches past the {origins:,} rows from start on. Shorten it, or start earlier."
        )
    stored = origins * plan.horizon * series * models * 2 * len(FIELDS)
    limits.check_limit(
        "stored backtest values", stored, limits.MAX_FORECAST_CELLS, "Start later, or shorten the horizon"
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
            check_data(plan.spec.rows(first))
    except ValueError as error:
        remedy = "a later start" if plan.window is None else "a longer window"
        raise ValueError(
            f"The first fit, on {first.stop - first.start:,} rows before start, cannot be made, and may need {remedy}. "
            f"{error}"
        ) from None


def _run(
    models: Mapping[str, Forecaster], plan: Plan, executor: Executor | None, progressbar: bool
) -> tuple[dict[str, np.ndarray], list[Note], list[Note]]:
    """Each model's forecasts by origin, NaN where there are none; the failures; and the warnings."""
    jobs = [(name, rows) for rows in plan.blocks for name in models]
    tasks = [(models[name], plan, rows) for name, rows in jobs]
    outcomes = run_all(run_block, tasks, executor=executor, description="Backtesting", progressbar=progressbar)
    shape = len(plan.spec.data) - plan.start, 2, plan.horizon, len(plan.spec.margins), len(FIELDS)
    forecasts = {name: np.full(shape, np.nan) for name in models}
    failures, notes = [], []
    for (name, rows), outcome in zip(jobs, outcomes, strict=True):
        notes += [Note(name, rows[0], *kind) for kind in dict.fromkeys((str(w), type(w)) for w in outcome.warnings)]
        results = outcome.value if outcome.error is None else [describe_error(outcome.error)] * len(rows)
        for row, result in zip(rows, results, strict=True):
            if isinstance(result, str):
                failures.append(Note(name, row, result))
            else:
                forecasts[name][row - plan.start, :, : result.shape[1]] = result
    # A baseline that never worked is left out, so that it does not take every origin with it.
    forecasts = {name: part for name, part in forecasts.items() if name == COPAR or not np.isnan(part).all()}
    lost = [failure for failure in failures if failure.model in forecasts]
    if len({failure.row for failure in lost}) == shape[0]:
        cause = next((outcome.error for outcome in outcomes if outcome.error is not None), None)
        raise ValueError(f"Every origin failed. The first was {lost[0].describe(plan)}") from cause
    return forecasts, failures, notes


def _report(plan: Plan, kept: int, failures: list[Note], notes: list[Note]) -> None:
    """One warning for the failures, and one for each class of warning that the refits gave."""
    if failures:
        errors.warn(
            f"{len(failures):,} forecasts failed (see .failures), so the scores are of {kept:,} of "
            f"{len(plan.spec.data) - plan.start:,} origins. The first was {failures[0].describe(plan)}"
        )
    for category in dict.fromkeys(note.category for note in notes):
        own = [note for note in notes if note.category is category]
        errors.warn(
            f"{len({note.row for note in own}):,} of {len(plan.blocks):,} refits gave a {category.__name__} (see "
            f".warnings). The first was {own[0].describe(plan)}",
            category,
        )
