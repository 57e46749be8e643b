"""Progress bars, on standard error in a terminal and inline in a notebook."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

_QUIET_SECONDS = 0.5  # work that ends sooner shows no bar


class _Bar(NamedTuple):
    show: Callable[[int], None]
    close: Callable[[], None]


def _notebook_bar(description: str, total: int) -> _Bar:
    """A plain HTML bar, which needs no widget library and stays readable in a saved notebook."""
    from IPython.display import HTML, display

    handle = display(HTML(""), display_id=True)

    def show(done: int) -> None:
        handle.update(HTML(f'{description} <progress value="{done}" max="{total}"></progress> {done:,} of {total:,}'))

    return _Bar(show, lambda: None)


def _terminal_bar(description: str, total: int) -> _Bar:
    from rich import progress
    from rich.console import Console

    columns = progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeElapsedColumn()
    options: dict[str, Any] = {"auto_refresh": False, "redirect_stdout": False, "redirect_stderr": False}
    bar = progress.Progress(description, *columns, console=Console(stderr=True), **options)
    task = bar.add_task(description, total=total)
    bar.start()
    return _Bar(lambda done: bar.update(task, completed=done, refresh=True), bar.stop)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextlib.contextmanager
def track(description: str, total: int, enabled: bool) -> Iterator[Callable[..., None]]:
    """Yield `step(count=1)`, which moves a bar on."""
    done = 0
    due = time.monotonic() + _QUIET_SECONDS
    bar: _Bar | None = None

    def step(count: int = 1) -> None:
        nonlocal done, due, bar
        done += count
        if enabled and time.monotonic() >= due:
            bar = bar or (_notebook_bar if _in_notebook() else _terminal_bar)(description, total)
            bar.show(done)
            due = time.monotonic() + 0.2

    try:
        yield step
    finally:
        if bar is not None:
            bar.show(done)
            bar.close()
