"""The PyMC random variable of a process, and its log-probability."""

from __future__ import annotations

from collections.abc import Sequence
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

from copar_bayes._kernels.jit import source_digest
from copar_bayes._utils import compat
from copar_bayes.families.domain import Domain
from copar_bayes.marginal.transform import exponentials_where, log_jacobian, logs_where
from copar_bayes.process.process import Process
from copar_bayes.pymc_layer.ops import COMPILED_FOLDERS, Simulate, Sweep


class VineRV(SymbolicRandomVariable):
    """Series laid out as (time, series). Time is the last batch dimension, so there is one log density per row.

    `gaps` is a mask of the empty cells, whose logits are the last elements of theta. Without any, it has no rows.
    If the process has `hidden` cells, the logits of their positions follow, by series and time.
    """

    name = "copar"
    extended_signature = "[rng],[size],(p),(t,c),(g,m)->[rng],(m)"
    _print_name = ("COPAR", "\\operatorname{COPAR}")
    process: Process
    source: str  # a digest of the code that made the tables in its graph

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from another release has tables in its graph that the routines would misread."""
        process = state.get("process") or state.get("vine")
        if process and state.get("source") != source_digest(*COMPILED_FOLDERS):
            rng, size, *parameters = (kind() for kind in state["input_types"])
            state = vars(self.build(*parameters, process=process, size=size, rng=rng).owner.op)
        self.__dict__.update(state)

    @classmethod
    def build(
        cls, theta: Any, regressors: Any, gaps: Any, *, process: Process, size: Any = None, rng: Any = None
    ) -> Any:
        inputs = [normalize_rng_param(rng), normalize_size_param(size)]
        inputs += [pt.as_tensor_variable(given) for given in (theta, regressors, gaps)]
        rng, size, theta, regressors, gaps = inner = [given.type() for given in inputs]
        m = len(process.margins)
        shape = batch_shape(size, m, theta)
        next_rng, noise = compat.standard_normal([*shape, m], rng)
        paths = noise.reshape((-1, shape[-1], m))
        draws = _simulated(process, theta, _rows(process, regressors, shape[-1]), paths)
        valid, message = _constraints(process, theta)
        draws = CheckAndRaise(ValueError, message)(draws, valid)
        draws = pt.specify_shape(draws.reshape(noise.shape, ndim=noise.ndim), [None] * len(shape) + [m])
        op = cls(inputs=inner, outputs=[next_rng, draws])
        op.process = process
        op.source = source_digest(*COMPILED_FOLDERS)
        return op(*inputs)

    def rv_op(self, *parameters: Any, **options: Any) -> Any:
        return self.build(*parameters, process=self.process, **options)


def batch_shape(size: Any, series: int, parameter: Any) -> list[Any]:
    """The shape without its series axis.

    With no size, drawing raises an error. Its condition depends on `parameter`, so that it is not evaluated earlier.
    """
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


def _rows(process: Process, regressors: Any, rows: Any) -> Any:
    """The regressors, checked for length, since the compiled routines would read past the end of a short array."""
    if not process.regressors:
        return pt.zeros((rows, 0))
    check = CheckAndRaise(ValueError, "The regressors need one row per time.")
    return check(regressors, pt.eq(regressors.shape[0], rows))


def _simulated(process: Process, theta: Any, regressors: Any, noise: Any) -> Any:
    logs = Simulate(process)(process.simulation_table, process.layout.constants, theta, regressors, noise)
    values = exponentials_where(process.logged, logs, pt)
    bounds = np.transpose([one.bounds for one in process.marginals])
    return pt.clip(values, *bounds) if np.isfinite(bounds).any() else values


def domains(process: Process) -> dict[int, Domain]:
    """The domain of each of the families' parameters, by its place in theta."""
    parts = [(process.slices["margin", j], margin.parameters) for j, margin in enumerate(process.margins)]
    parts += [(process.slices[pair], link.family.parameters) for pair, link in process.links.items()]
    return {part.start + p: domain for part, own in parts for p, domain in enumerate(own)}


def _constraints(process: Process, theta: Any) -> tuple[Any, str]:
    """Whether every parameter is in its family's domain, and what those are."""
    placed = domains(process)
    message = "COPAR needs " + ", ".join(dict.fromkeys(map(str, placed.values())))
    if not placed:
        return pt.constant(True), message
    values = theta[np.array(list(placed))]
    lower, upper, closed = (
        np.array([getattr(d, end) for d in placed.values()]) for end in ("lower", "upper", "closed")
    )
    return pt.all(((values > lower) | (pt.eq(values, lower) & closed)) & (values < upper)), message


def log_density(
    process: Process, y: Any, theta: Any, regressors: Any, gaps: Any = None, by_row: Sequence[Any] = ()
) -> Any:
    """The log density of each row of y. `gaps` is as in `VineRV`, and `by_row` has the `varying` parameters."""
    # The sweep takes a NaN for an imputed cell and reads its logit from theta, so any other NaN is replaced first.
    unknown = pt.isnan(y)
    impossible = pt.isinf(y) | (process.logged & (y <= 0))
    logs = logs_where(process.logged, pt.switch(unknown | impossible, 1.0, y), pt)
    logs = logs if gaps is None else pt.switch(gaps, np.nan, logs)
    rows = [logs.T, *(one[None] for one in by_row)]
    scored = pt.arange(y.shape[0]) >= process.skip
    if process.coarse_series:
        size = process.size + (0 if gaps is None else gaps.sum())
        hidden = (process.hidden(logs, pt) & scored[:, None]).T[process.coarse_series]
        message = "These values have other counts or censored cells than those that the positions were made for."
        positions = CheckAndRaise(ValueError, message)(theta[size:], pt.eq(theta.shape[0] - size, hidden.sum()))
        theta, rows = theta[:size], [*rows, pt.zeros(hidden.shape)[hidden.nonzero()].set(positions)]
    data = pt.concatenate(rows)
    sweep = Sweep(process, gaps=gaps is not None)
    logp = sweep(sweep.table, process.layout.constants, data, theta, _rows(process, regressors, y.shape[0]).T)
    if process.logged.any():
        has_density = ~process.coarse(logs, pt) & (pt.cumsum(~pt.isnan(logs), axis=0) > process.skip)
        logp += log_jacobian(process.logged, pt.switch(has_density, logs, 0.0), pt).sum(axis=1)
    return logp + pt.switch(unknown.any(), np.nan, pt.switch(impossible.any(), -np.inf, 0.0))


@_logprob.register(VineRV)
def _logp(op: VineRV, values: Any, rng: Any, size: Any, theta: Any, regressors: Any, gaps: Any, **_: Any) -> Any:
    y = checked_values(values[0], len(op.process.margins))
    logp = log_density(op.process, y, theta, regressors, None if gaps.type.shape[0] == 0 else gaps)
    valid, message = _constraints(op.process, theta)
    return CheckParameterValue(message, can_be_replaced_by_ninf=True)(logp, valid)


@_support_point.register(VineRV)
def _medians(op: VineRV, rv: Any, rng: Any, size: Any, theta: Any, regressors: Any, gaps: Any) -> Any:
    process = op.process
    average_row = np.zeros((1, process.regressors))
    no_noise = np.zeros((1, 1, len(process.margins)))
    return pt.zeros_like(rv) + _simulated(process, theta, average_row, no_noise)[0, 0]


class VineDistribution(Continuous):
    """A process with its parameter vector, as a PyMC distribution."""

    rv_type = VineRV
    rv_op = VineRV.build

    @classmethod
    def dist(cls, process: Process, theta: Any, regressors: Any = None, gaps: Any = None, **kwargs: Any) -> Any:
        m = len(process.margins)
        regressors = np.empty((0, 0)) if regressors is None else regressors
        gaps = np.empty((0, m), dtype=bool) if gaps is None or not gaps.any() else gaps
        return super().dist([theta, regressors, gaps], process=process, **kwargs)
