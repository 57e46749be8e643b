"""The slow average to which a moving scale or a moving dependence reverts, as in Engle and Lee's component GARCH."""

from __future__ import annotations

from typing import Any

_MOST_PACE = 0.02  # its gain approaches this as that of the fast average grows
_PULL = 0.25  # the weight that it gives to the long run, beside a weight of 1 on the news


def slow_average(slow: Any, news: Any, gain: Any) -> Any:
    """The average after some news, both measured from the long-run value. `gain` is that of the fast average.

    It takes traced numbers or PyTensor variables.
    """
    pace = gain * _MOST_PACE / (gain + _MOST_PACE)
    return slow + pace * (news - (1 + _PULL) * slow)
