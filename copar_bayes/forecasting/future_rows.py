"""The `future` argument of `forecast`, which extends per-row parameters over the horizon."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from copar_bayes import errors
from copar_bayes.distribution import as_pair, trace_member
from copar_bayes.pymc_layer.graphs import rebuild
from copar_bayes.pymc_layer.posterior import Posterior
from copar_bayes.pymc_layer.traced import Members, Traced, split
from copar_bayes.vine.pairs import Pair


class Span(NamedTuple):
    """The rows of a forecast: those that it starts from, and those ahead."""

    rows: int
    horizon: int
    new_history: bool  # whether the user gave `history`, in which case `future` must cover its rows too
    dim: str | None  # the model's name for time

    @property
    def given(self) -> int:
        """How many rows each entry of `future` covers."""
        return self.rows * self.new_history + self.horizon

    def __str__(self) -> str:
        ahead = f"the {self.horizon} steps ahead"
        return f"{self.given} rows, for the {self.rows} of history and then {ahead}" if self.new_history else ahead


def carry_on(members: Members, future: Mapping[Any, Any], posterior: Posterior, span: Span) -> tuple[Members, Members]:
    """The members over the rows that the forecast starts from, and over the steps ahead."""
    series = len(split(members)[0])
    sources = [one for member in members.values() for one in _sources(member, posterior)]
    values, replacements = {}, {}
    for key, given in future.items():
        if isinstance(key, str | TensorVariable):
            variable = _variable(key, sources)
            values[variable] = _as_rows(variable, given, posterior, span)
        else:
            place = _place(key, series)
            replacements[place] = trace_member(place, given)
    past, ahead = {}, {}
    for key, member in members.items():
        if key not in replacements:
            whole = _extended(key, member, values, posterior, span)
            past[key], ahead[key] = whole.rows(slice(span.rows)), whole.rows(slice(span.rows, None))
        elif not span.new_history:
            past[key] = member.checked(span.rows, span.rows)
    for key, member in replacements.items():
        for length in posterior.first([one.shape[axis] for one, axis in member.per_row()]):
            if length != span.given:
                raise ValueError(f"{member.title} in future has a parameter of length {length}. It needs {span}.")
        ahead[key] = member.rows(slice(span.given - span.horizon, None))
        if span.new_history:
            past[key] = member.rows(slice(span.rows))
    return past, ahead


def _place(key: object, series: int) -> int | Pair:
    if isinstance(key, tuple):
        return as_pair(key, series)
    if not isinstance(key, numbers.Integral) or not 0 <= int(key) < series:
        raise ValueError(
            f"A key of future is a variable's name, a margin's number from 0 to {series - 1}, or a copula's "
            f"(source, target, lag), not {key!r}."
        )
    return int(key)


def _sources(member: Traced, posterior: Posterior) -> list[TensorVariable]:
    """The model's named arrays from which the member's per-row parameters are computed."""
    behind = set(ancestors([parameter for parameter, _ in member.per_row()], blockers=posterior.known))
    return [variable for variable in posterior.model.named_vars.values() if variable in behind and variable.ndim]


def _variable(key: str | TensorVariable, sources: list[TensorVariable]) -> TensorVariable:
    name = key if isinstance(key, str) else key.name
    by_name = {variable.name: variable for variable in sources}
    if not by_name:
        raise ValueError(
            f"future has {name!r}, but no per-row parameter comes from a named variable. Give the margin by its "
            "number, or the copula by its (source, target, lag)."
        )
    errors.check_choice("per-row variable in future", name, by_name)
    return by_name[name]


def _time_axis(variable: TensorVariable, posterior: Posterior, span: Span) -> int:
    dims = list(posterior.model.named_vars_to_dims.get(variable.name, ()))
    return dims.index(span.dim) if span.dim is not None and span.dim in dims else 0


def _as_rows(variable: TensorVariable, given: Any, posterior: Posterior, span: Span) -> TensorVariable:
    """A user's values of a variable as a tensor with its dimensions, over the rows that `future` covers."""
    axis = _time_axis(variable, posterior, span)
    name = f"future[{variable.name!r}]"
    if isinstance(given, TensorVariable):
        values = given
    else:
        array = np.asarray(given)
        if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
            raise ValueError(f"{name} must hold finite numbers, or be a PyTensor expression.")
        if posterior.has_draws(given, variable.ndim):
            like = pt.tensor(variable.name, dtype=array.dtype.name, shape=(None,) * variable.ndim)
            values = posterior.add(given if isinstance(given, xr.DataArray) else array, like)
        else:
            values = pt.as_tensor_variable(array)
    if values.ndim == 0:
        return pt.full([span.given if at == axis else n for at, n in enumerate(variable.shape)], values)
    shape = posterior.first([values])[0].shape
    if len(shape) != variable.ndim or shape[axis] != span.given:
        raise ValueError(
            f"{name} has the shape {shape}. It needs {variable.ndim} dimension{'s' * (variable.ndim > 1)}, with {span} "
            f"along axis {axis}."
        )
    return values


def _extended(
    key: int | Pair, member: Traced, values: Mapping[TensorVariable, TensorVariable], posterior: Posterior, span: Span
) -> Traced:
    """The member over all the rows of the span, with its per-row parameters computed from the given values."""
    if not member.per_row():
        return member
    fitted = [parameter for parameter, _ in member.per_row()]
    held = {variable: variable for variable in posterior.known}  # a sampled variable is not computed from its parents
    try:
        joined = {one: pt.concatenate([one, new], _time_axis(one, posterior, span)) for one, new in values.items()}
        longer = rebuild(fitted, held | joined)
        found = posterior.first([*fitted, *longer])
    except (ValueError, TypeError, AssertionError, IndexError) as error:  # only some of its inputs were extended
        raise _needs_values(key, member, posterior, span) from error
    for (_, axis), before, after in zip(member.per_row(), found, found[len(fitted) :], strict=False):
        rows = before.shape[axis]
        if after.shape[axis] != rows + span.given:
            raise _needs_values(key, member, posterior, span)
        if not np.allclose(after.take(range(rows), axis).astype(float), before, rtol=1e-9, atol=0, equal_nan=True):
            raise ValueError(
                f"{member.title} has a parameter whose past rows change with the values in future, as they do when a "
                f"covariate is centred inside the model. Give {_own_member(key, span)}."
            )
    new = iter(rebuild(fitted, held | dict(values)) if span.new_history else longer)
    whole = member.map_rows(lambda *_: next(new))
    return whole.checked(span.rows + span.horizon)


def _own_member(key: int | Pair, span: Span) -> str:
    place, kind = (tuple(key), "copula") if isinstance(key, Pair) else (key, "margin")
    return f"future={{{place}: {kind}}}, with a {kind} whose parameters are scalars or cover {span}"


def _needs_values(key: int | Pair, member: Traced, posterior: Posterior, span: Span) -> ValueError:
    ways = _own_member(key, span)
    if names := [variable.name for variable in _sources(member, posterior)]:
        ways = (
            f"future={{name: values}}, with values that cover {span}, for each per-row variable that it is "
            f"computed from (the model names {', '.join(map(repr, names))}). Or give {ways}"
        )
    return ValueError(
        f"{member.title} has a parameter with one value per row, and needs its future values. Give {ways}."
    )
