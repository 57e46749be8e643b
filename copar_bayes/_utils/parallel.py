"""Independent tasks, in this process or on any `concurrent.futures.Executor`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor, as_completed
from typing import Any, NamedTuple

from copar_bayes import errors
from copar_bayes._utils.progress import track


class Outcome(NamedTuple):
    """A task's value, or else the exception that ended it, and the warnings that it gave."""

    value: Any
    error: Exception | None
    warnings: list[errors.CoparWarning]


def _attempt(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Outcome:
    with errors.collected_warnings() as found:
        try:
            return Outcome(function(*arguments), None, found)
        except Exception as error:
            return Outcome(None, error, found)


def run_all(
    function: Callable[..., Any],
    tasks: Sequence[tuple[Any, ...]],
    *,
    executor: Executor | None,
    description: str,
    progressbar: bool,
) -> list[Outcome]:
    """`function(*task)` for each task, in order. A task that fails leaves the others alone.

    For the results not to depend on the executor, each task must carry its own seed. An interrupt
    cancels the tasks that have not started.
    """
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            "executor must be a concurrent.futures.Executor, such as ProcessPoolExecutor() or a Dask client's "
            f"get_executor(), not {type(executor).__name__}."
        )
    with track(description, len(tasks), progressbar) as step:
        if executor is None:
            outcomes = []
            for task in tasks:
                outcomes.append(_attempt(function, task))
                step()
            return outcomes
        futures = []
        try:
            for task in tasks:
                futures.append(executor.submit(_attempt, function, task))
            for _ in as_completed(futures):
                step()
        except BaseException:
            for future in futures:
                future.cancel()
            raise
    return [Outcome(None, error, []) if isinstance(error := f.exception(), Exception) else f.result() for f in futures]
