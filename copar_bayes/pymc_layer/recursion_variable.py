"""The PyMC random variable of a model with per-row parameters or users' families, which PyTensor simulates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.utils import normalize_size_param

from copar_bayes._kernels.special import normal
from copar_bayes._utils import compat
from copar_bayes.process.process import Process
from copar_bayes.pymc_layer.loops import iterate
from copar_bayes.pymc_layer.ops import elementwise
from copar_bayes.pymc_layer.traced import WRONG_LENGTH, Members, Traced, parameters_of, split, with_parameters
from copar_bayes.pymc_layer.variable import batch_shape, checked_values, domains, log_density
from copar_bayes.vine.inverse import next_row, state_delays
from copar_bayes.vine.pairs import Pair
from copar_bayes.vine.recursion import recursion

NOT_FINITE = (
    "Some values of COPAR are not finite. Check that every parameter is in its range. A family of your own needs "
    "increasing h-functions or an increasing logcdf; if it has them, define its hinv1 or ppf too."
)


class RecursionRV(SymbolicRandomVariable):
    """Series laid out as (time, series). Its inputs are the generator, the size, and the members' parameters.

    If every family is built in, the compiled sweep of `process` gives the density, and its parameters are the last
    inputs.
    """

    name = "copar"
    _ndim_supp = 1
    _print_name = ("COPAR", "\\operatorname{COPAR}")
    members: Members
    process: Process | None = None

    @classmethod
    def build(
        cls,
        *parameters: TensorVariable,
        members: Members,
        process: Process | None = None,
        size: Any = None,
        rng: Any = None,
    ) -> TensorVariable:
        given = with_parameters(members, parameters)
        size = normalize_size_param(size)
        if rv_size_is_none(size):
            lengths = [one.shape[axis] for member in given.values() for one, axis in member.per_row()]
            size = normalize_size_param(lengths[:1] or None)
        known = _known_rows(size)
        inputs = [normalize_rng_param(rng), size, *parameters]
        inner = [one.type() for one in inputs]
        members = with_parameters(members, inner[2:])
        series = len(split(members)[0])
        shape = batch_shape(inner[1], series, inner[2] if parameters else pt.zeros(0))
        margins, copulas = split(_checked(members, shape[-1], known))
        next_rng, noise = compat.standard_normal([*shape, series], inner[0])
        logits = _invert_all_rows(copulas, [to_logit(noise[..., j]) for j in range(series)])
        draws = pt.stack([margin.invert(logit) for margin, logit in zip(margins, logits, strict=True)], axis=-1)
        draws = CheckAndRaise(ValueError, NOT_FINITE)(draws, ~pt.isnan(draws).any())
        draws = pt.specify_shape(draws.reshape([*shape, series]), [None] * len(shape) + [series])
        cores = [",".join(f"p{place}_{axis}" for axis in range(one.ndim)) for place, one in enumerate(parameters)]
        signature = ",".join(["[rng]", "[size]", *(f"({core})" for core in cores)]) + "->[rng],(m)"
        op = cls(inputs=inner, outputs=[next_rng, draws], extended_signature=signature)
        op.members = with_parameters(members, [one for member in members.values() for one in member.inputs])
        op.process = process
        return op(*inputs)

    def rv_op(self, *parameters: TensorVariable, **options: Any) -> TensorVariable:
        return self.build(*parameters, members=self.members, process=self.process, **options)


def to_logit(scores: TensorVariable) -> TensorVariable:
    """The logits of normal scores."""
    return elementwise(normal.to_logit, scores)[0]


def _known_rows(size: Any) -> int | None:
    try:
        return None if rv_size_is_none(size) else int(pt.get_underlying_scalar_constant_value(size[-1]))
    except (pt.exceptions.NotScalarConstantError, IndexError):
        return None


def _checked(members: Members, rows: TensorVariable, known: int | None) -> Members:
    return {key: member.checked(rows, known) for key, member in members.items()}


def _invert_all_rows(copulas: Mapping[Pair, Traced], noise: list[TensorVariable]) -> list[TensorVariable]:
    """The margins' logits of whole series, from their one-step logits.

    This is a fixed-point iteration. Each turn updates all rows at once, from the states that the previous turn gave
    to the rows before them. After n turns the first n rows are exact. It usually converges long before n reaches the
    number of rows, because a row depends little on the distant past.
    """
    keys = state_delays(copulas)
    row = pt.arange(noise[0].shape[-1])
    if not keys:
        return next_row(copulas, {}, noise, row)[0]

    def turn(_: TensorVariable, *carried: TensorVariable) -> tuple[list[TensorVariable], TensorVariable]:
        before = carried[len(noise) :]
        logits, reached = next_row(copulas, dict(zip(keys, before, strict=True)), noise, row)
        after = [pt.where(row >= lag, pt.roll(reached[j, lag], keys[j, lag], axis=-1), 0.0) for j, lag in keys]
        moved = [(abs(new - old) > 1e-10 * (1 + abs(old))).any() for old, new in zip(before, after, strict=True)]
        return [*logits, *after], ~pt.any(moved)

    return iterate(turn, [pt.zeros_like(noise[0])] * (len(noise) + len(keys)), row)[: len(noise)]


def _swept(process: Process, y: TensorVariable, native: Sequence[TensorVariable]) -> TensorVariable:
    """The log density by the compiled sweep. It is -inf in a row in which a parameter is out of its range."""
    lags = {place: pair.lag for pair in process.copulas for place in range(process.size)[process.slices[pair]]}
    valid = pt.ones(y.shape[:1], dtype=bool)
    scalars, by_row = [], []
    for (place, domain), value in zip(domains(process).items(), native, strict=True):
        if place in process.varying:
            value = CheckAndRaise(ValueError, WRONG_LENGTH)(value, pt.eq(value.shape[0], y.shape[0]))
        holds = domain.holds(value)
        valid &= holds | (pt.arange(y.shape[0]) < lags.get(place, 0))
        value = pt.switch(holds, value, domain.inside)  # a NaN would spread to the later rows
        by_row += [value] * (place in process.varying)
        scalars.append(0.0 if place in process.varying else value)
    logp = log_density(process, y, pt.stack(scalars), None, by_row=by_row)
    return pt.switch(valid | pt.isnan(y).any(), logp, -np.inf)


@_logprob.register(RecursionRV)
def _logp(op: RecursionRV, values: Any, rng: Any, size: Any, *parameters: TensorVariable, **_: Any) -> TensorVariable:
    members = with_parameters(op.members, parameters)
    for member in filter(lambda one: one.unplaced, members.values()):
        raise NotImplementedError(
            f"{member.title} is one of counts, whose log-probability needs a latent position for each. Use "
            "cb.COPAR(name, ..., observed=...) in a model, which adds them."
        )
    y = checked_values(values[0], len(split(members)[0]))
    members = _checked(members, y.shape[0], y.type.shape[0])
    if op.process is not None:
        return _swept(op.process, y, parameters[-op.process.size :])
    logp = pt.add(*recursion(y, *split(members)).logp)
    return pt.where(pt.isnan(y).any(), np.nan, logp)


@_support_point.register(RecursionRV)
def _medians(op: RecursionRV, rv: TensorVariable, rng: Any, size: Any, *parameters: TensorVariable) -> TensorVariable:
    margins, _ = split(with_parameters(op.members, parameters))
    rows = rv.shape[-2]
    return pt.zeros_like(rv) + pt.stack([margin.checked(rows).invert(pt.zeros((rows,))) for margin in margins], axis=-1)


class RecursionDistribution(Continuous):
    """Traced margins and copulas, as a PyMC distribution."""

    rv_type = RecursionRV
    rv_op = RecursionRV.build

    @classmethod
    def dist(cls, members: Members, process: Process | None = None, native: Sequence[Any] = (), **kwargs: Any) -> Any:
        return super().dist([*parameters_of(members), *native], members=members, process=process, **kwargs)
