"""What comes before and after the recursion, in PyTensor: transforms, regressors and moving states, and GARCH.

A series y is filtered to z, which follows its margin and the copulas of `recursion.py`. Each cell's log density is that
of its z plus the log Jacobian here. `vine/compiled/states.py` is the same thing made fast.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from copar_bayes.vine.compiled.states import MOST_NU
from copar_bayes.vine.filters import STATE_PARAMETERS, Filter


class Yardstick(NamedTuple):
    """What a margin measures errors by. Without moving states only the centre matters, as the pivot of the scale."""

    centre: TensorVariable
    spread: TensorVariable
    inverse_nu: TensorVariable  # zero for light tails


class Regressed(NamedTuple):
    """What the regressors add in each row."""

    location: TensorVariable
    log_scale: TensorVariable


def filtered(
    y: TensorVariable,
    own: Filter,
    parameters: Mapping[str, TensorVariable],
    yardstick: Yardstick,
    regressed: Regressed,
    skip: int,
) -> tuple[TensorVariable, TensorVariable]:
    """One series' z and log Jacobian, after the `skip` rows that are only conditioned on."""
    p = {name: parameters.get(name, 0.0) for names in STATE_PARAMETERS.values() for name in names}
    nu = (yardstick.inverse_nu**2 + MOST_NU**-2) ** -0.5
    value = pt.log(y) if own.log else y
    remainder = value - (pt.roll(value, 1) if own.difference else 0.0) - regressed.location - yardstick.centre

    def step(*given: TensorVariable) -> list[TensorVariable]:
        remainder, fixed_log_scale, place, level, last_driver, season, log_scale = given
        deviation = remainder - season[place] + (season[place - 1] if own.difference else 0.0)
        error = deviation - level
        scale = yardstick.spread * pt.exp(fixed_log_scale + log_scale)
        v = error / scale
        square = v**2 + (own.floor / scale) ** 2  # as for a rounded value, so that ties cannot take the scale to zero
        weight = (nu + 1) / (nu + square)  # Beta-t-EGARCH, whose update is bounded
        news = p["scale_gain"] * (weight * square - 1) + p["scale_leverage"] * weight * v * abs(v)
        smoothed = (1 - p["level_decay"]) * (level + p["level_gain"] * error)
        driver, surprise = (error, deviation) if own.difference else (deviation, error)
        next_level = smoothed + p["level_momentum"] * (driver - last_driver)
        next_season = season[place].inc(p["season_gain"] * surprise)
        next_log_scale = (1 - p["scale_decay"]) * log_scale + news
        return [next_level, driver, next_season, next_log_scale, error, fixed_log_scale + log_scale]

    zero = level = last_driver = pt.constant(0.0, dtype="float64")
    if "level" in own.states and not own.difference:
        # The level starts with the share of the first deviation that it would have in a stationary process.
        gain = p["level_gain"]
        share = gain * (gain + 2 * p["level_decay"]) / (gain**2 + 2 * p["level_decay"])
        last_driver = remainder[0]
        level = last_driver * ((1 - p["level_decay"]) * share + p["level_momentum"] * (1 - share))
    rows = [remainder[skip:], regressed.log_scale[skip:], pt.arange(skip, y.shape[0]) % own.period]
    start = [level, last_driver, pt.as_tensor_variable(np.zeros(own.period)), zero, None, None]
    *_, error, log_scale = pytensor.scan(step, rows, start, return_updates=False)
    return yardstick.centre + error * pt.exp(-log_scale), -log_scale - (value[skip:] if own.log else 0.0)


def garch_terms(scores: TensorVariable, alpha: TensorVariable, beta: TensorVariable) -> TensorVariable:
    """What each cell's log density gains when its one-step normal score has a GARCH(1, 1) variance in place of 1."""

    def step(score: TensorVariable, variance: TensorVariable) -> list[TensorVariable]:
        term = (score**2 * (1 - 1 / variance) - pt.log(variance)) / 2
        return [1 - alpha - beta + alpha * score**2 + beta * variance, term]

    return pytensor.scan(step, [scores], [pt.constant(1.0, dtype="float64"), None], return_updates=False)[1]
