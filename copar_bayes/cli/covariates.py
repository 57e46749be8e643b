"""The file of `--exog`: its rows for the data and for the horizon, found before anything is fitted."""

from __future__ import annotations

import argparse
import re
from typing import Any

import numpy as np
import pandas as pd

import copar_bayes as cb
from copar_bayes import errors
from copar_bayes.cli.arguments import spelling_arguments
from copar_bayes.cli.overlap import check_unrevised, labelled_as, same
from copar_bayes.data.alignment import forecast_index, is_labelled, label_kind
from copar_bayes.data.series import convert
from copar_bayes.data.times import STEP, continuation, describe_row, is_dated

Arguments = dict[str, Any]


def for_new_fit(options: argparse.Namespace, data: pd.DataFrame, horizon: int) -> tuple[Arguments, Arguments]:
    """The arguments that give the covariates to a model of `data`, and to its forecast."""
    if options.exog is None:
        return {}, {}
    past, future = _split(_read(options), data.index, 0, horizon)
    for covariate, values in past["exog"].items():
        for name, series in data.items():
            known = series.notna().to_numpy()
            if known.any() and same(values.to_numpy()[known], series.to_numpy()[known]).all():
                raise ValueError(
                    f"The column {covariate!r} of --exog is a copy of the series {name!r}, which would explain itself. "
                    "Remove it from that file, or choose other series with --columns."
                )
    return past, future


def for_saved_fit(options: argparse.Namespace, fit: cb.Fit | cb.Stack, index: pd.Index) -> tuple[Arguments, Arguments]:
    """The arguments that give the covariates to an update, and to the forecast. `index` has old rows and new."""
    fitted = _fitted_covariates(fit)
    if fitted is None:
        if options.exog is not None:
            raise ValueError("The fit has no covariates, so --exog cannot apply. Leave it out, or fit a new model.")
        return {}, {}
    if options.exog is None:
        raise ValueError(f"The fit has the covariates {list(fitted)}. Give their later values with --exog.")
    exog = _read(options)
    exog = exog.rename(columns={str(name): name for name in fitted if name not in exog})
    if (matched := convert(exog).matching(tuple(fitted))) is None:
        raise ValueError(f"--exog needs the columns {list(fitted)} of the fit, but has {list(exog)}.")
    exog, later = matched.to_frame(), len(index) - len(fitted) + options.horizon
    if is_labelled(exog.index) or is_dated(index):
        exog = _labelled(exog, index)
        shared = fitted.index[fitted.index.isin(exog.index)]
        check_unrevised(fitted.loc[shared], exog.loc[shared], "--exog")
    elif len(exog) == later and not (later >= len(fitted) and same(fitted.values, exog.values[: len(fitted)]).all()):
        exog = pd.concat([fitted, exog], ignore_index=True)
    elif len(exog) >= len(fitted):
        check_unrevised(fitted, exog[: len(fitted)], "--exog")
    else:
        raise ValueError(
            f"--exog has {len(exog):,} rows and no dates. Give it exactly the {later:,} rows after the fit's, or all "
            "from the fit's first on."
        )
    return _split(exog, index, len(fitted), options.horizon)


def _read(options: argparse.Namespace) -> pd.DataFrame:
    """Read the file, with messages that tell it from the data's."""

    def about(message: object) -> str:
        advises = re.search(r"\b(columns|header|sheet)=", str(message))
        return f"In --exog: {message}" + " That flag reads only the data, so edit this file instead." * bool(advises)

    try:
        with errors.collected_warnings() as caught:
            exog = cb.read_series(options.exog, **spelling_arguments(options))
    except ValueError as error:
        raise ValueError(about(error)) from None
    for warning in caught:
        if not str(warning).startswith("Found more series than rows"):  # a short horizon needs few rows
            errors.warn(about(re.sub(" The columns .* all became series .*", "", str(warning))), errors.DataWarning)
    return exog


def _fitted_covariates(fit: cb.Fit | cb.Stack) -> pd.DataFrame | None:
    """The covariates of a fit, or of any member of a stack, on all its rows."""
    columns: dict[object, np.ndarray] = {}
    for one in fit.fits.values() if isinstance(fit, cb.Stack) else [fit]:
        if (exog := one._estimate.problem.spec.regressors.exog) is not None:
            values = exog.to_numpy() if one._rows.exog is None else np.vstack([exog, one._rows.exog.values])
            columns.update(zip(exog, values.T, strict=True))
    return pd.DataFrame(columns, fit.data.index) if columns else None


def _labelled(exog: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    if label_kind(exog.index) != label_kind(index):
        raise ValueError(
            f"The data's rows are labelled by {label_kind(index)}, and those of --exog by {label_kind(exog.index)}, "
            "so they cannot be matched. Give both the same column of dates, or neither."
        )
    return labelled_as(exog, index, "--exog")


def _split(exog: pd.DataFrame, index: pd.Index, first: int, horizon: int) -> tuple[Arguments, Arguments]:
    """The covariates on the rows of `index` from `first` on, and on the `horizon` rows after those."""
    future, dates = continuation(index, horizon or 1)[:horizon], {}
    if is_labelled(exog.index) or is_dated(index):
        exog = _labelled(exog, index)
        if horizon and future.name == STEP:  # the data have no frequency, so the covariates say which rows come next
            later = exog.index[exog.index > index[-1]][:horizon]
            _check_length(len(later), horizon, f"after {describe_row(index, -1)}")
            future = forecast_index(index, horizon, later)
            dates = {"dates": future}
        past, ahead = exog.reindex(index[first:]), exog.reindex(future)
    else:
        _check_length(len(exog), len(index) + horizon, "for the data" + " and the horizon" * bool(horizon))
        past, ahead = exog[first : len(index)].set_axis(index[first:]), exog[len(index) :][:horizon].set_axis(future)
    for rows, what, remedy in ((past, "data", ""), (ahead, "horizon", ", or shorten --horizon")):
        for row, column in np.argwhere(~np.isfinite(rows.to_numpy()))[:1]:
            raise ValueError(
                f"--exog has no value of {rows.columns[column]!r} for {describe_row(rows.index, row)}. It must cover "
                f"the {what}, {describe_row(rows.index, 0)} to {describe_row(rows.index, -1)}. Fill it in{remedy}."
            )
    return {"exog": past}, {"exog": ahead, **dates}


def _check_length(rows: int, needed: int, where: str) -> None:
    if rows < needed:
        raise ValueError(f"--exog has {rows:,} rows {where}, but needs {needed:,}. Add the rest.")
