"""What each command does. Slow imports wait until they are needed, so that a refusal comes at once."""

from __future__ import annotations

import argparse
import os
import re
import sys
import warnings
from typing import TYPE_CHECKING, Any

import copar_bayes as cb
from copar_bayes import errors
from copar_bayes._utils import limits
from copar_bayes.cli import outputs
from copar_bayes.cli.arguments import (
    backtest_arguments,
    check_flags_of_saved_fit,
    given,
    model_arguments,
    reading_arguments,
)
from copar_bayes.cli.messages import printable, say

if TYPE_CHECKING:
    import pandas as pd

_FITTING = ("tune", "chains", "target_accept", "maxiter")
_LEAST = {"seed": 0, "horizon": 1, "paths": 1, "window": 1, "refit_every": 1}


def forecast(options: argparse.Namespace) -> None:
    """Report the forecast of a model fitted to a file, or of a saved fit."""
    import h5py

    if h5py.is_hdf5(os.path.expanduser(options.file)):
        return _forecast_saved(options)
    arguments, method = model_arguments(options), options.method or "nuts"
    data = _data(options)
    from copar_bayes.cli import covariates

    past, future = covariates.for_new_fit(options, data, options.horizon)
    model = _model(options, data, arguments | past)
    if not options.quiet and _chooses(options):
        print(printable(repr(model)), file=sys.stderr)
    _report(options, model.fit(method, **_run_arguments(options), **given(options, ("draws", *_FITTING))), future)


def _forecast_saved(options: argparse.Namespace) -> None:
    check_flags_of_saved_fit(options)
    _check(options)
    from copar_bayes.cli import covariates

    fit = cb.load(options.file)
    limits.check_forecast_size(options.paths, options.horizon, fit.data.shape[1])
    _report(options, fit, covariates.for_saved_fit(options, fit, fit.data.index)[1])


def update(options: argparse.Namespace) -> None:
    """Add a file's new rows to a saved fit, and report the new fit's forecast."""
    _check(options)
    limits.check_file_size(os.path.expanduser(options.file))
    from copar_bayes.cli import covariates, overlap
    from copar_bayes.data.appending import appended, same_columns
    from copar_bayes.data.series import convert

    old = cb.load(options.fit)
    warnings.filterwarnings("ignore", "Found more series than rows")  # an update often has just a row or two
    rows = cb.read_series(options.file, **reading_arguments(options))
    limits.check_forecast_size(options.paths, options.horizon, old.data.shape[1])
    rows = rows.rename(columns={str(name): name for name in old.data if name not in rows})
    fitted = convert(old.data)
    new_rows = overlap.later_rows(old.data, same_columns(fitted, rows).to_frame())
    past, future = covariates.for_saved_fit(options, old, appended(fitted, new_rows, allow_missing=True).index)
    if len(new_rows) < len(rows):
        _note(options, f"Adding the last {len(new_rows):,} of the file's {len(rows):,} rows, which are new to the fit.")
    fitting = _run_arguments(options) | given(options, ("method", "draws", *_FITTING))
    _report(options, old.update(new_rows, **past, **fitting), future)
    if not options.save:
        _note(options, f"{options.fit} is unchanged. To keep the updated fit, pass --save, with that path or another.")


def backtest(options: argparse.Namespace) -> None:
    """Report the scores of a model and its baselines, by step and series."""
    arguments, plan = model_arguments(options), backtest_arguments(options)
    data = _data(options)
    import pandas as pd

    from copar_bayes.cli import covariates
    from copar_bayes.cli.start import start_row

    start = start_row(options.start, data.index)
    model = _model(options, data, arguments | covariates.for_new_fit(options, data, 0)[0])
    result = cb.backtest(model, start=start, **plan, **_run_arguments(options), **given(options, _FITTING))
    _note(options, f"{repr(result).splitlines()[0]}.")
    scores = {step: result.summary(step=step).swaplevel() for step in range(1, options.horizon + 1)}
    by_series = {(step, name): one.xs(name) for step, one in scores.items() for name in model.data}
    table = pd.concat(by_series, names=["step", "series"])
    if options.csv:
        outputs.write_table(table, options.csv)
    outputs.print_table(table)


def _data(options: argparse.Namespace) -> pd.DataFrame:
    """The series for a new model, unless the options or the sizes rule it out."""
    order = errors.check_count("--order", options.order, 0) if isinstance(options.order, int) else 1
    limits.check_model_size(1, 1, order)
    _check(options)
    limits.check_file_size(os.path.expanduser(options.file))
    data = cb.read_series(options.file, **reading_arguments(options))
    rows, series = data.shape
    limits.check_model_size(rows, series, order)
    limits.check_forecast_size(options.paths, options.horizon, series)
    if options.method in (None, "nuts") and options.draws:  # a lower bound on the fit's own check, before its imports
        limits.check_posterior_size(options.draws * (options.chains or 1), series**2 * order)
    return data


def _model(options: argparse.Namespace, data: pd.DataFrame, arguments: dict[str, Any]) -> cb.CoparModel | cb.Ensemble:
    build: Any = cb.Ensemble if options.ensemble else cb.CoparModel.auto if options.auto else cb.CoparModel
    return build(data, **arguments)


def _chooses(options: argparse.Namespace) -> bool:
    """Whether more than the families is chosen from the data."""
    values = [options.order, *(options.transform or ()), *(options.dynamic or ()), *(options.seasonality or ())]
    return options.auto or options.ensemble or any(re.search(r"(^|=)auto(,|$)", str(value)) for value in values)


def _run_arguments(options: argparse.Namespace) -> dict[str, Any]:
    return {"random_seed": options.seed, "progressbar": not options.quiet and sys.stderr.isatty()}


def _check(options: argparse.Namespace) -> None:
    """Refuse what would otherwise fail only after the fit."""
    for name, value in given(options, list(_LEAST)).items():
        errors.check_count(f"--{name.replace('_', '-')}", value, _LEAST[name])
    errors.check_probability("--prob", options.prob)
    limits.check_horizon(options.horizon)
    outputs.check_outputs(options)


def _note(options: argparse.Namespace, message: str) -> None:
    if not options.quiet:
        say("note", message)


def _report(options: argparse.Namespace, fit: cb.Fit | cb.Stack, future: dict[str, Any]) -> None:
    """Write the files that were asked for, and print the forecast. `future` holds its covariates."""
    if options.save:
        fit.save(options.save)
    result = fit.forecast(options.horizon, draws=options.paths, **future, **_run_arguments(options))
    summary = result.summary(options.prob)
    if options.csv:
        outputs.write_table(summary, options.csv)
    if options.plot:
        outputs.write_chart(result, options.plot, options.prob)
    outputs.print_table(summary)
