"""Warning classes, and the wording of errors about a wrong name or count."""

from __future__ import annotations

import contextlib
import difflib
import numbers
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np

_PACKAGE = os.path.dirname(__file__) + os.sep


class CoparWarning(UserWarning):
    """Base class of every warning from this package.

    Examples
    --------
    In a script that nobody watches, make them all errors:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", cb.CoparWarning)
    ...     fit = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian").fit("map")
    """


class DataWarning(CoparWarning):
    """The data can be fitted, but something in them may make the result mislead.

    Examples
    --------
    >>> import warnings
    >>> walk = np.random.default_rng(0).normal(size=500).cumsum()
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     model = cb.CoparModel(walk)
    >>> caught[0].category is cb.DataWarning
    True
    """


class ConvergenceWarning(CoparWarning):
    """A sampler, an optimiser or a set of importance weights cannot be trusted as it stands.

    The message says what to try, and `Fit.converged` keeps the verdict.

    Examples
    --------
    >>> import warnings
    >>> model = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian")
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", cb.ConvergenceWarning)
    ...     fit = model.fit("map", maxiter=1)
    >>> fit.converged
    False
    """


_collector: ContextVar[list[CoparWarning] | None] = ContextVar("collector", default=None)


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[CoparWarning]]:
    """Collect this thread's warnings from this package in a list. Unlike `catch_warnings`, it is thread-safe."""
    found: list[CoparWarning] = []
    token = _collector.set(found)
    try:
        yield found
    finally:
        _collector.reset(token)


def warn(message: str, category: type[CoparWarning] = CoparWarning) -> None:
    """Warn, pointing at the first caller outside this package."""
    collector = _collector.get()
    if collector is not None:
        collector.append(category(message))
        return
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def unknown(kind: str, name: object, valid: Iterable[object]) -> str:
    """Say that `name` is not a valid `kind`, with the nearest valid name and the choices."""
    choices = list(dict.fromkeys(valid))
    by_text = {str(choice).casefold(): choice for choice in choices}
    if "order" in by_text:  # under the names that other packages give it
        by_text |= dict.fromkeys(("lags", "maxlags"), "order")
    nearest = difflib.get_close_matches(str(name).casefold(), by_text, n=1, cutoff=0.5)
    hint = f" Did you mean {by_text[nearest[0]]!r}?" if nearest else ""
    listed = ", ".join(map(repr, choices[:25])) + (", ..." if len(choices) > 25 else "")
    return f"Unknown {kind} {name!r}.{hint} Choose from: {listed}."


def check_choice(kind: str, name: object, valid: Iterable[object]) -> None:
    """Raise ValueError unless `name` is one of `valid`."""
    choices = list(valid)
    if not any(isinstance(name, type(choice)) and name == choice for choice in choices):
        raise ValueError(unknown(kind, name, choices))


def check_count(name: str, value: Any, minimum: int = 1) -> int:
    """Return `value` as an int, or raise unless it is a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}.")
    return int(value)


def check_probability(name: str, value: Any, example: float = 0.95) -> float:
    """Return `value` as a float, or raise unless it lies strictly between 0 and 1."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must be a probability between 0 and 1, such as {example}, not {value!r}.")
    return float(value)


def interval_tail(prob: Any) -> float:
    """The probability on each side of a central interval, for a `prob` argument."""
    return (1 - check_probability("prob", prob)) / 2


def generator(random_seed: Any) -> np.random.Generator:
    """The NumPy generator for a `random_seed` argument."""
    try:
        return np.random.default_rng(random_seed)
    except (TypeError, ValueError) as error:
        message = f"random_seed must be None, a whole number from 0 or a NumPy Generator, not {random_seed!r}."
        raise type(error)(message) from None
