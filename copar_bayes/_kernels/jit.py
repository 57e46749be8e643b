"""Numba compilation with a sound disk cache, and calls through a table of compiled functions.

Calling through the table, and not by linking, means that each function is compiled once, only
when a model needs it, and that no cached caller can hold a stale copy of it.
"""

from __future__ import annotations

import functools
import hashlib
import zlib
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from copar_bayes._kernels.number import INT

_PACKAGE = Path(__file__).parents[1]
_SYMBOL = "copar_bayes_addresses"
addresses = np.zeros(65521, dtype=np.int64)
binding.add_symbol(_SYMBOL, addresses.ctypes.data)
_names: dict[int, str] = {}


def slot_for(name: str) -> int:
    """The place of a function in the table: the same in every process, since compiled callers are cached."""
    slot = zlib.crc32(name.encode()) % len(addresses)
    if _names.setdefault(slot, name) != name:
        raise RuntimeError(f"Compiled functions {name!r} and {_names[slot]!r} share a slot: rename one.")
    return slot


def function_at(builder: Any, slot: Any, signature: Any) -> Any:
    """Emit the look-up of a function pointer."""
    table = builder.module.globals.get(_SYMBOL) or ir.GlobalVariable(builder.module, INT, _SYMBOL)
    return builder.inttoptr(builder.load(builder.gep(table, [slot])), signature.as_pointer())


@functools.cache
def source_digest(*folders: str) -> str:
    """A digest of the package's source in `folders`, for cache keys: Numba itself watches one file only."""
    sources = [path for folder in folders for path in sorted((_PACKAGE / folder).rglob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


def cached(decorator: Callable[..., Any], function: Any, *folders: str) -> Any:
    """Apply a Numba decorator with its disk cache, or without where no folder is writable."""
    function.__qualname__ = f"{function.__name__}_{source_digest('_kernels', *folders)}"
    try:
        return decorator(cache=True)(function)
    except RuntimeError as error:
        if "no locator available" not in str(error):
            raise
        return decorator(cache=False)(function)


def inner(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a helper that only other compiled functions call. It makes no arrays, and so counts no references."""
    options |= {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return numba.njit(**options)(function)


class Routine:
    """A Numba function of one fixed signature, compiled on first use.

    It may call the routines that its module names. It releases the GIL unless it is `brief`: getting the GIL back
    would take longer than such a routine does.
    """

    def __init__(self, function: Callable[..., Any], signature: Any, brief: bool = False) -> None:
        self._function, self._signature, self._brief = function, signature, brief
        self._slot = slot_for(f"{function.__module__}.{function.__name__}")

    @functools.cached_property
    def _compiled(self) -> Any:
        options = {"nogil": not self._brief, "error_model": "numpy", "no_cfunc_wrapper": True}
        jit = functools.partial(numba.njit, self._signature, **options)
        code, scope = self._function.__code__, self._function.__globals__
        callees = {name: scope[name].caller() for name in code.co_names if isinstance(scope.get(name), Routine)}
        return cached(jit, FunctionType(code, scope | callees), "vine", self._function.__module__.split(".")[1])

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self._compiled(*arguments)
        except SystemError as error:
            # Ctrl-C while Numba wraps the result arrives buried in a SystemError.
            cause: BaseException | None = error
            while cause is not None and not isinstance(cause, KeyboardInterrupt):
                cause = cause.__cause__ or cause.__context__
            raise cause or error from None

    def caller(self) -> Any:
        """Return a Numba intrinsic that calls this function without linking it in."""
        (result,) = self._compiled.overloads.values()
        addresses[self._slot] = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
        slot, returns, takes = self._slot, self._signature.return_type, self._signature.args

        def emit(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            given = zip(cgutils.unpack_tuple(builder, packed[0]), signature.args[0], takes, strict=True)
            values = [context.cast(builder, *argument) for argument in given]
            function = function_at(builder, INT(slot), context.call_conv.get_function_type(returns, takes))
            status, value = context.call_conv.call_function(builder, function, returns, takes, values)
            with cgutils.if_unlikely(builder, status.is_error):
                context.call_conv.return_status_propagate(builder, status)
            return value

        return intrinsic(lambda typing, *arguments: (returns(types.StarArgTuple.from_types(arguments)), emit))


def routine(returns: Any, *takes: Any, brief: bool = False) -> Callable[[Callable[..., Any]], Routine]:
    return lambda function: Routine(function, returns(*takes), brief)


def reads(ndim: int, dtype: Any = types.float64) -> Any:
    """The type of a contiguous array argument that is only read."""
    return types.Array(dtype, ndim, "C", readonly=True)


def writes(ndim: int) -> Any:
    """The type of a contiguous array that is written or returned."""
    return types.Array(types.float64, ndim, "C")
