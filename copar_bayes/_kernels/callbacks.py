"""Python called from compiled code, without losing what it raises.

A ctypes callback can only print an exception, and Ctrl-C strikes at its first instruction, before any `try`. So a
kernel written in Python is called through the C API, and its exception unwinds the compiled callers.
"""

from __future__ import annotations

import _thread
import contextlib
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils

_main_thread_watchers: list[list[BaseException]] = []


class PythonKernel:
    """A Python function of integers and addresses, which can stand in the table of compiled functions."""

    def __init__(self, function: Callable[..., None]) -> None:
        self._function = function
        self.address = -id(self)  # negative, to distinguish it from the address of machine code

    def __call__(self, *arguments: int) -> None:
        try:
            self._function(*arguments)
        except BaseException as error:
            if sys._getframe().f_back is None:  # a thread of another library, with no Python caller to catch it
                _hand_over(error)
            raise


def _hand_over(error: BaseException) -> None:
    """Raise an exception in the main thread, if that is waiting in `exceptions_kept`, or else print it."""
    watcher = _main_thread_watchers[-1:]
    if not watcher:
        traceback.print_exception(error)
    elif not watcher[0]:
        watcher[0].append(error)
        _thread.interrupt_main()


def call_python(context: Any, builder: Any, address: Any, arguments: Sequence[Any]) -> None:
    """Emit a call of the `PythonKernel` at `address`, and a return from the calling function if it raises."""
    api = context.get_python_api(builder)
    gil = api.gil_ensure()
    integers = [builder.ptrtoint(x, address.type) if isinstance(x.type, ir.PointerType) else x for x in arguments]
    objects = [api.long_from_longlong(integer) for integer in integers]
    result = api.call_function_objargs(builder.inttoptr(builder.neg(address), api.pyobj), objects)
    for reference in (*objects, result):
        api.decref(reference)
    api.gil_release(gil)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, result)):
        context.call_conv.return_exc(builder)


@contextlib.contextmanager
def exceptions_kept() -> Iterator[Callable[[Callable[..., Any]], Callable[..., Any]]]:
    """On leaving the block, raise any Ctrl-C that it swallowed or turned into another error, as samplers and LLVM do.

    It yields a decorator. Any exception from a function so decorated is raised again in the same way.
    """
    raised: list[BaseException] = []

    def keep(function: Callable[..., Any]) -> Callable[..., Any]:
        def kept(*arguments: Any, **options: Any) -> Any:
            try:
                return function(*arguments, **options)
            except BaseException as error:
                raised.append(error)
                raise

        return kept

    handler = signal.getsignal(signal.SIGINT)
    with contextlib.ExitStack() as undo:
        if threading.current_thread() is threading.main_thread():
            undo.callback(_main_thread_watchers.pop)
            _main_thread_watchers.append(raised)
            if callable(handler):  # a background job ignores Ctrl-C
                undo.callback(signal.signal, signal.SIGINT, handler)
                signal.signal(signal.SIGINT, keep(handler))
        try:
            yield keep
        finally:
            if raised:
                raise raised[0] from raised[0].__cause__
