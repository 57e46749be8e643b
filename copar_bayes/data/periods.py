"""The calendar periods that some dated rows fill."""

from __future__ import annotations

import contextlib
import warnings

import numpy as np
import pandas as pd

from copar_bayes.data.times import STEP, continuation, wall_clock

# pandas names the dates at the ends of these periods differently from the periods themselves.
_PERIODS = {"A": "Y", "YE": "Y", "YS": "Y", "QE": "Q", "QS": "Q", "ME": "M", "MS": "M"}


def _beside(times: pd.Index) -> pd.DatetimeIndex:
    """The times with one more on each side. Irregular ones take a usual step, over the weekend if they skip those."""
    clock = wall_clock(times)
    step = np.median(np.diff(clock))
    if step >= np.timedelta64(1, "D") > step / 2 and (clock.day_of_week < 5).all():
        step = pd.offsets.BDay()
    freq, later = times.freq or getattr(times, "inferred_freq", None), continuation(times, 1)
    if isinstance(times, pd.PeriodIndex):
        before = wall_clock(times[:1] - (times.asi8[1] - times.asi8[0]))
    else:
        before = clock[:1] - (pd.tseries.frequencies.to_offset(freq) if freq else step)
    return before.append([clock, clock[-1:] + step if later.name == STEP else wall_clock(later)])


def whole_periods(times: pd.Index, freq: str) -> tuple[pd.PeriodIndex, np.ndarray]:
    """The periods that have all their rows among `times`, and the row at which each begins and the last has ended."""
    periods = None
    with contextlib.suppress(ValueError, TypeError, AttributeError), warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        periods = _beside(times).to_period(_PERIODS.get(freq, freq))
    if periods is None or not isinstance(freq, str) or periods.freq.n != 1:
        raise ValueError(f'freq is one calendar period, such as "Y", "Y-JUN", "Q", "M", "W" or "D", not {freq!r}.')
    if np.median(steps := np.diff(periods.asi8)) > 1:
        raise ValueError(f"A period of {freq!r} is shorter than the data's step. Give a longer one.")
    edges = np.flatnonzero(steps) if steps.any() else np.zeros(1, int)
    return periods[1:][edges[:-1]], edges
