"""Match the labels of a user's rows to the steps of a forecast, and check those of a history against the fit's."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from copar_bayes.data.dates import as_dates
from copar_bayes.data.ordering import warn_of_absent_rows
from copar_bayes.data.times import STEP, describe_row, future_index, is_dated, joined, like, wall_clock
from copar_bayes.errors import DataWarning, warn

_PERIOD = re.compile(r"[12]\d{3}(-?Q[1-4]|-(0[1-9]|1[0-2]))?")  # a year, a quarter or a month
_TELLING_STEPS = 10  # the fewest steps from which a history's usual spacing is judged


def is_labelled(labels: pd.Index) -> bool:
    """Whether the labels say more than that the rows are numbered from 0."""
    return not labels.equals(pd.RangeIndex(len(labels)))


def comparable(given: pd.Index, wanted: pd.Index, name: str) -> tuple[pd.Index, pd.Index]:
    """Two dated indexes in one form: that of `wanted`, unless only `given`, the argument `name`, holds periods."""
    if isinstance(given, pd.PeriodIndex) and not isinstance(wanted, pd.PeriodIndex):
        return given, like(wanted, given, "dates")
    return like(given, wanted, name), wanted


def _matched(labels: pd.Index, future: pd.Index, name: str) -> np.ndarray | None:
    """For each step, the position of its label among `labels`, or -1. None if they do not pair off one to one."""
    if is_dated(future) and not is_dated(labels):
        if all(_PERIOD.fullmatch(str(label)) for label in labels) and len({len(str(label)) for label in labels}) == 1:
            labels = pd.Index([pd.Period(str(label)) for label in labels])
        labels = labels if (dates := as_dates(labels, name)) is None else dates
    if is_dated(labels) != is_dated(future):
        return np.full(len(future), -1)
    if isinstance(labels, pd.PeriodIndex) and not like(future, labels, "dates").is_unique:
        return None
    if is_dated(labels):
        labels, future = comparable(labels, future, name)
    return labels.get_indexer(future) if labels.is_unique else None


def rows_of_steps(labels: pd.Index, future: pd.Index, name: str, past: pd.Index | None = None) -> np.ndarray:
    """For each step of a forecast, the position of its row among those of the argument `name`, or -1.

    Rows are matched by label if any label is one of the forecast's. Otherwise they are matched by position, with a
    warning if they have labels. If `past`, the index of the history, is given, the argument may be a whole data set,
    and its rows outside the forecast are ignored.
    """
    order = np.arange(len(labels))
    if is_labelled(labels) or (past is not None and len(labels) > len(future)):
        rows = _matched(labels, future, name)
        if past is None and rows is not None and (rows >= 0).any():
            for row in np.setdiff1d(order, rows)[:1]:
                warn(
                    f"{name} has rows outside the forecast, which were left out: the first is "
                    f"{describe_row(labels, row).removeprefix('row ')}. The forecast runs from {_span(future)}. Drop "
                    "them, or raise the horizon.",
                    DataWarning,
                )
            return rows
        if past is not None and future.name != STEP and label_kind(labels) == label_kind(future):
            if rows is None:
                raise ValueError(f"{name} does not have the frequency of the forecast. Resample it to that frequency.")
            return rows
        if past is not None and not is_labelled(labels):
            raise ValueError(
                f"{name} has {len(labels)} rows for {len(future)} steps, and no labels that tell which are which. Pass "
                "only the rows of the forecast, starting with its first step."
            )
        if past is not None and label_kind(labels) == label_kind(past):  # the steps have no labels, but follow the past
            order = order[like(labels, past, name) > past[-1] if is_dated(past) else ~labels.isin(past)]
        elif past is not None and rows is not None and (rows >= 0).any():
            return rows
        else:
            warn(
                f"{name} is read by position, since its labels do not match the forecast's, {_span(future)}: its row "
                f"for {describe_row(labels, 0).removeprefix('row ')} is taken for the first step. Label it as the "
                f"forecast is{' (dates= gives that its dates)' * (future.name == STEP)}, or pass plain lists.",
                DataWarning,
            )
    if past is None and len(order) > len(future):
        raise ValueError(
            f"{name} has {len(order)} rows for a horizon of {len(future)}. Shorten it or raise the horizon."
        )
    return np.r_[order, np.full(len(future), -1)][: len(future)]


def _span(index: pd.Index) -> str:
    return f"step 1 to {len(index)}" if index.name == STEP else f"{describe_row(index, 0)} to {describe_row(index, -1)}"


def label_kind(index: pd.Index) -> str:
    """What the labels are, in a message's words."""
    if is_dated(index):
        return "dates"
    return {"i": "numbers", "u": "numbers", "f": "numbers", "m": "durations"}.get(index.dtype.kind, "text")


def steps_between(training: pd.Index, other: pd.Index) -> list[np.ndarray]:
    """The gaps between consecutive labels of each index, in one unit. Weekends are skipped if `training` has none."""
    both = [training, other]
    if is_dated(training):
        clocks = [wall_clock(index) for index in both]
        days = [clock.to_numpy().astype("datetime64[D]") for clock in clocks]
        if np.diff(days[0]).all() and np.is_busday(days[0]).all():
            return [np.busday_count(own[:-1], own[1:]) for own in days]
        both = [
            one.tz_convert(None) if getattr(one, "tz", None) else clock for one, clock in zip(both, clocks, strict=True)
        ]
    steps = [np.diff(index.to_numpy()) for index in both]
    return [own / np.timedelta64(1, "s") if own.dtype.kind == "m" else own for own in steps]


def warn_of_other_spacing(history: pd.Index, training: pd.Index) -> None:
    """Warn if a history has a hole or another frequency, since the model takes each of its rows for one step."""
    if not is_labelled(history) or label_kind(history) == "text" or len(history) < 2:
        return
    if label_kind(history) != label_kind(training) or not is_labelled(training) or len(training) < 2:
        return warn_of_absent_rows(history)
    _warn_of_odd_step("history", history, training, 'add any absent rows, as NaN if the model has missing="impute"')


def forecast_index(past: pd.Index, horizon: int, dates: Any, exog: pd.Index | None = None) -> pd.Index:
    """`future_index`, with a warning if the user's dates, or else those of the covariates, do not follow on."""
    future = future_index(past, horizon, dates)
    name, told = ("exog", exog) if future.name == STEP else ("dates", None if dates is None else future)
    if told is None or len(told) != horizon or len(past) < 2 or not (is_labelled(past) and is_labelled(told)):
        return future
    if label_kind(told) == label_kind(past) != "text":
        labels = joined(past[-1:], like(told, past, name) if is_dated(past) else told)
        _warn_of_odd_step(name, labels, past, "cover every step from the last row on")
    return future


def _warn_of_odd_step(name: str, labels: pd.Index, training: pd.Index, remedy: str) -> None:
    known, steps = steps_between(training, labels)
    usual = np.median(known)
    odd = (steps > known.max() + usual / 2) | (steps < known.min() - usual / 4)
    if len(steps) >= _TELLING_STEPS and not usual / 1.5 <= np.median(steps) <= 1.5 * usual:
        odd |= np.abs(steps - usual) > usual / 4
    if odd.any():
        row = int(odd.argmax())
        warn(
            f"{name} is not spaced as the fitted rows are: it goes from {describe_row(labels, row)} to "
            f"{describe_row(labels, row + 1)}, which the model takes for one step. Give it the frequency of the fit, "
            f"and {remedy}.",
            DataWarning,
        )
