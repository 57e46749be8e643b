"""The PyMC random variable of a vine, and its log-probability."""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.abstract import _logprob
from pymc.logprob.utils import CheckParameterValue
from pymc.pytensorf import normalize_rng_param
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.random.utils import normalize_size_param

from copar_bayes._utils import compat
from copar_bayes.families.copulas import COPULAS
from copar_bayes.pymc_layer.ops import Simulate, Sweep
from copar_bayes.vine.compiled import layout
from copar_bayes.vine.structure import Vine


class VineRV(SymbolicRandomVariable):
    """Series laid out as (time, series). Time is the last batch dimension, so there is one log density per row.

    `gaps` marks the cells whose logits end theta, and has no rows if there are none.
    """

    name = "copar"
    extended_signature = "[rng],[size],(p),(t,c),(g,m)->[rng],(m)"
    _print_name = ("COPAR", "\\operatorname{COPAR}")
    vine: Vine
    table_width: int

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from a release with another layout has a table in its graph that the routines would misread."""
        if "vine" in state and state.get("table_width") != layout.WIDTH:
            rng, size, *parameters = (kind() for kind in state["input_types"])
            state = vars(self.build(*parameters, vine=state["vine"], size=size, rng=rng).owner.op)
        self.__dict__.update(state)

    @classmethod
    def build(cls, theta: Any, regressors: Any, gaps: Any, *, vine: Vine, size: Any = None, rng: Any = None) -> Any:
        inputs = [normalize_rng_param(rng), normalize_size_param(size)]
        inputs += [pt.as_tensor_variable(given) for given in (theta, regressors, gaps)]
        rng, size, theta, regressors, gaps = inner = [given.type() for given in inputs]
        m = len(vine.margins)
        shape = batch_shape(size, m, theta)
        next_rng, noise = compat.standard_normal([*shape, m], rng)
        paths = noise.reshape((-1, shape[-1], m))
        draws = Simulate(vine)(vine.simulation_table, vine.constants, theta, _rows(vine, regressors, shape[-1]), paths)
        valid, message = _constraints(vine, theta)
        draws = CheckAndRaise(ValueError, message)(draws, valid)
        draws = pt.specify_shape(draws.reshape(noise.shape, ndim=noise.ndim), [None] * len(shape) + [m])
        op = cls(inputs=inner, outputs=[next_rng, draws])
        op.vine = vine
        op.table_width = layout.WIDTH
        return op(*inputs)

    def rv_op(self, *parameters: Any, **options: Any) -> Any:
        return self.build(*parameters, vine=self.vine, **options)


def batch_shape(size: Any, series: int, parameter: Any) -> list[Any]:
    """The lengths before the series' axis. Without a size, the error waits for a draw, when `parameter` is known."""
    if rv_size_is_none(size):
        return [CheckAndRaise(ValueError, "COPAR needs shape=(time, series) to be drawn from.")(1, parameter.size < 0)]
    if pt.get_vector_length(size) == 0:
        raise ValueError(f"COPAR needs two dimensions, (time, series), with {series} series.")
    return [size[axis] for axis in range(pt.get_vector_length(size))]


def checked_values(value: Any, series: int) -> Any:
    """The values whose density is asked for, which must be (time, series)."""
    if value.ndim != 2 or value.type.shape[1] not in (None, series):
        raise ValueError(
            f"COPAR has {series} margins and needs values of shape (time, {series}), not {value.type.shape}."
        )
    return pt.specify_shape(value, (None, series))


def _rows(vine: Vine, regressors: Any, rows: Any) -> Any:
    """The regressors, which the compiled routines would read past their end if they were too few."""
    if not vine.regressions[0].columns:
        return pt.zeros((rows, 0))
    check = CheckAndRaise(ValueError, "The regressors need one row per time.")
    return check(regressors, pt.eq(regressors.shape[0], rows))


def _constraints(vine: Vine, theta: Any) -> tuple[Any, str]:
    """Whether every parameter is in its family's domain, and what those are."""
    parts = [(vine.slices["margin", j], margin.parameters) for j, margin in enumerate(vine.margins)]
    parts += [(vine.slices[pair], COPULAS[name].family.parameters) for pair, name in vine.copulas.items()]
    placed = [(part.start + p, domain) for part, domains in parts for p, domain in enumerate(domains)]
    message = "COPAR needs " + ", ".join(dict.fromkeys(str(domain) for _, domain in placed))
    if not placed:
        return pt.constant(True), message
    values = theta[np.array([place for place, _ in placed])]
    lower, upper, closed = (np.array([getattr(d, part) for _, d in placed]) for part in ("lower", "upper", "closed"))
    return pt.all(((values > lower) | (pt.eq(values, lower) & closed)) & (values < upper)), message


@_logprob.register(VineRV)
def _logp(op: VineRV, values: Any, rng: Any, size: Any, theta: Any, regressors: Any, gaps: Any, **_: Any) -> Any:
    vine = op.vine
    value = checked_values(values[0], len(vine.margins))
    # The sweep reads NaN as a cell whose logit is in theta, so no other may reach it.
    unknown = pt.isnan(value)
    infinite = pt.isinf(value)
    y = pt.switch(unknown | infinite, 1.0, value)
    sweep = Sweep(vine, gaps=gaps.type.shape[0] != 0)
    if sweep.gaps:
        y = pt.switch(gaps, np.nan, y)
    logp = sweep(sweep.table, vine.constants, y, theta, _rows(vine, regressors, value.shape[0]))
    logp = logp + pt.switch(unknown.any(), np.nan, pt.switch(infinite.any(), -np.inf, 0.0))
    valid, message = _constraints(vine, theta)
    return CheckParameterValue(message, can_be_replaced_by_ninf=True)(logp, valid)


@_support_point.register(VineRV)
def _medians(op: VineRV, rv: Any, rng: Any, size: Any, theta: Any, regressors: Any, gaps: Any) -> Any:
    vine = op.vine
    average_row = np.zeros((1, vine.regressions[0].columns))
    no_noise = np.zeros((1, 1, len(vine.margins)))
    return pt.zeros_like(rv) + Simulate(vine)(vine.simulation_table, vine.constants, theta, average_row, no_noise)[0, 0]


class VineDistribution(Continuous):
    """A vine with its parameter vector, as a PyMC distribution."""

    rv_type = VineRV
    rv_op = VineRV.build

    @classmethod
    def dist(cls, vine: Vine, theta: Any, regressors: Any = None, gaps: Any = None, **kwargs: Any) -> Any:
        m = len(vine.margins)
        regressors = np.empty((0, 0)) if regressors is None else regressors
        gaps = np.empty((0, m), dtype=bool) if gaps is None or not gaps.any() else gaps
        return super().dist([theta, regressors, gaps], vine=vine, **kwargs)
