"""A stack in one file: each member under a group of its own, written and read as a single fit is."""

from __future__ import annotations

import math
import os
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from copar_bayes import errors
from copar_bayes.io.atomic import check_target
from copar_bayes.io.fits.container import Contents, DamageError, Saved, damage_reported, store
from copar_bayes.io.fits.reading import read
from copar_bayes.io.fits.writing import encoded, warn_of_losses


class SavedStack(NamedTuple):
    fits: Mapping[Hashable, Saved]
    weights: Mapping[Hashable, float]
    of_ensemble: bool


def _group(place: int) -> str:
    return f"member_{place}"


def _storable(name: Any) -> Any:
    """A name as JSON can hold it, which for most kinds of object is as text."""
    if isinstance(name, tuple | list):
        return tuple(map(_storable, name))
    name = name.item() if isinstance(name, np.number | np.bool_) else name
    exact = isinstance(name, str | int | None) or (isinstance(name, float) and math.isfinite(name))
    return name if exact else str(name)


def write_stack(stack: SavedStack, path: str | os.PathLike[str]) -> None:
    """Save a stack, and warn of whatever the file cannot hold."""
    check_target(path)
    if len(set(map(_storable, stack.fits))) < len(stack.fits):
        raise ValueError("Two members have names that are the same as text. Stack the fits under other names.")
    members: list[dict[str, Any]] = []
    groups: dict[str, xr.Dataset] = {}
    needed: list[str] = []
    for place, (name, saved) in enumerate(stack.fits.items()):
        description, own_groups, own_needed = encoded(saved)
        members.append({"name": _storable(name), "weight": stack.weights[name], "fit": description})
        groups |= {f"{_group(place)}/{key}": group for key, group in own_groups.items()}
        needed += [f"{_group(place)}/{key}" for key in own_needed]
    store(path, {"members": members, "of_ensemble": stack.of_ensemble}, groups, needed)
    for (name, saved), member in zip(stack.fits.items(), members, strict=True):
        warn_of_losses(saved, member["fit"])
        if member["name"] != name:
            errors.warn(f"The member {name!r} will be loaded as {member['name']!r}. Name it by text or a number.")


def holds_stack(contents: Contents) -> bool:
    return "members" in contents.description


def _member(contents: Contents, place: int) -> Contents:
    """The part of the file that holds one member."""
    return contents._replace(
        description=contents.description["members"][place]["fit"],
        arrays=lambda name, shape: contents.arrays(f"{_group(place)}/{name}", shape),
    )


def _meant_for(name: Hashable, given: Mapping) -> dict:
    """The entries that are for every member, and those in a dict under this one's name."""
    own = given.get(name)
    shared = {key: value for key, value in given.items() if not isinstance(value, Mapping)}
    return shared | dict(own) if isinstance(own, Mapping) else shared


def read_stack(contents: Contents, *, priors: Mapping, margins: Mapping) -> SavedStack:
    """The stack in an open file. `priors` and `margins` are those of `load`."""
    with damage_reported(contents.path, ValueError):
        members = contents.description["members"]
        weights = {_storable(one["name"]): float(one["weight"]) for one in members}
        if len(weights) < len(members) or min(weights.values()) < 0 or not 0 < sum(weights.values()) < math.inf:
            raise DamageError("its members lack names or weights of their own")
        parts = {name: _member(contents, place) for place, name in enumerate(weights)}
        of_ensemble = bool(contents.description["of_ensemble"])
    for key, value in (*priors.items(), *margins.items()):
        if isinstance(value, Mapping) and key not in parts:
            raise ValueError(errors.unknown("member", key, parts))
    fits = {}
    for name, part in parts.items():
        try:
            fits[name] = read(part, priors=_meant_for(name, priors), margins=_meant_for(name, margins))
        except ValueError as error:
            hint = f" To pass a prior or a margin to this member alone, put it in a dict under {name!r}."
            raise ValueError(f"Member {name!r}: {error}{hint * bool(priors or margins)}") from error
    return SavedStack(fits, weights, of_ensemble)
