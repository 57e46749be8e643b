"""Doing one thing to every member, so that each warning is given once and says whose it is."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TypeVar

import pandas as pd

from copar_bayes import errors
from copar_bayes._utils.parallel import run_all

Result = TypeVar("Result")

_OWN_FAULTS = ValueError, RuntimeError, ArithmeticError  # what one model may raise where another does not


def as_weights(weights: Mapping[Hashable, float]) -> pd.Series:
    """Weights by name, as users see them."""
    return pd.Series(list(weights.values()), pd.Index(list(weights), name="name", tupleize_cols=False), name="weight")


def of_members(names: Iterable[Hashable], message: object) -> str:
    """A message that begins with the members that it is about."""
    listed = list(map(repr, names))
    return f"Member{'s' * (len(listed) > 1)} {', '.join(listed)}: {message}"


class DistinctWarnings:
    """A context that gives each of its warnings once, at its end.

    It is a class because a warning from a generator's context would point at `contextlib`, and not at the user's line.
    """

    def __enter__(self) -> None:
        self._collecting = errors.collected_warnings()
        self._found = self._collecting.__enter__()

    def __exit__(self, *_: object) -> None:
        self._collecting.__exit__(None, None, None)
        for message, category in dict.fromkeys((str(one), type(one)) for one in self._found):
            errors.warn(message, category)


def each_member(
    work: Callable[[Hashable], Result], weights: Mapping[Hashable, float], *, may_fail: bool = False
) -> dict[Hashable, Result]:
    """`work(name)` for each member, by name.

    If members `may_fail`, those that do are left out with a warning, as long as some weight remains.
    """
    tasks = [(name,) for name in weights]
    outcomes = dict(zip(weights, run_all(work, tasks, executor=None, description="", progressbar=False), strict=True))
    faults = {name: one.error for name, one in outcomes.items() if one.error}
    results = {name: one.value for name, one in outcomes.items() if name not in faults}
    for name, fault in faults.items():
        if not (may_fail and isinstance(fault, _OWN_FAULTS) and any(map(weights.get, results))):
            if results:
                fault.add_note(f"This arose in the member {name!r}.")
            raise fault
    givers: dict[tuple[str, type[errors.CoparWarning]], dict[Hashable, None]] = {}
    for name in results:
        for warning in outcomes[name].warnings:
            givers.setdefault((str(warning), type(warning)), {})[name] = None
    for (message, category), names in givers.items():
        general = len(names) == len(results) and category is not errors.ConvergenceWarning
        errors.warn(message if general else of_members(names, message), category)
    for name, fault in faults.items():
        errors.warn(f"Member {name!r} is left out, and the others share its weight of {weights[name]:.2g}. {fault}")
    return results


def among(names: Iterable[Hashable], weights: Mapping[Hashable, float]) -> dict[Hashable, float]:
    """The weights of these members, which share those of any others."""
    kept = {name: weights[name] for name in names}
    total = sum(kept.values()) if len(kept) < len(weights) else 1.0
    return {name: weight / total for name, weight in kept.items()}
