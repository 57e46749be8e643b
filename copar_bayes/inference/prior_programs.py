"""A custom prior's log density as a list of arithmetic steps, which compiled code runs with their derivatives.

PyTensor takes about a second to compile each new prior, and holds the GIL, so that chains wait for each other.
The steps are read from PyMC's own graph, so no density is written again here.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from numba.core import types

from copar_bayes._kernels.jit import inner, reads, routine, writes

# A step is a row: its operation, how many steps back each of three operands is, and a number.
STEP_WIDTH = 5
_NUMBER, _INPUT, _OUTPUT, _SWITCH, _ADD, _SUB, _MUL, _DIV, _POW, _LESS, _AT_MOST, _EQUAL = range(12)
_NEG, _ABS, _EXP, _LOG, _LOG1P, _SOFTPLUS, _ERF = range(12, 19)
# By the names of PyTensor's scalar operations. False is 0 and true is any positive number, so AND is a product and OR
# is a sum.
_OPERATIONS = {
    **{"Switch": _SWITCH, "Add": _ADD, "Sub": _SUB, "Mul": _MUL, "TrueDiv": _DIV, "Pow": _POW, "Neg": _NEG},
    **{"LT": _LESS, "GT": _LESS, "LE": _AT_MOST, "GE": _AT_MOST, "EQ": _EQUAL, "AND": _MUL, "OR": _ADD},
    **{"Abs": _ABS, "Exp": _EXP, "Log": _LOG, "Log1p": _LOG1P, "Softplus": _SOFTPLUS, "Erf": _ERF, "Sqr": _MUL},
}


@inner
def _apply(operation: int, a: float, da: float, b: float, db: float) -> tuple[float, float]:
    """The value of an operation and its derivative, from those of its operands."""
    if operation == _ADD:
        return a + b, da + db
    if operation == _SUB:
        return a - b, da - db
    if operation == _MUL:
        return a * b, da * b + a * db
    if operation == _DIV:
        return a / b, (da - a / b * db) / b
    if operation == _POW:
        return a**b, b * a ** (b - 1) * da + (a**b * np.log(a) * db if db else 0.0)
    if operation == _NEG:
        return -a, -da
    if operation == _ABS:
        return abs(a), np.sign(a) * da
    if operation == _EXP:
        return np.exp(a), np.exp(a) * da
    if operation == _LOG:
        return np.log(a), da / a
    if operation == _LOG1P:
        return np.log1p(a), da / (1 + a)
    if operation == _SOFTPLUS:
        return np.logaddexp(0.0, a), da / (1 + np.exp(-a))
    if operation == _ERF:
        return math.erf(a), 2 / math.sqrt(math.pi) * np.exp(-a * a) * da
    holds = a < b if operation == _LESS else a <= b if operation == _AT_MOST else a == b
    return (1.0 if holds else 0.0), 0.0


@routine(types.float64, reads(2), reads(1), writes(1), brief=True)
def run_program(steps: np.ndarray, parameters: np.ndarray, gradient: np.ndarray) -> float:
    """The sum of a program's outputs. Their derivatives in the parameters are added to `gradient`."""
    values = np.zeros(len(steps))
    derivatives = np.zeros(len(steps))
    total = 0.0
    for i in range(len(steps)):
        operation = int(steps[i, 0])
        a, b, c = i - int(steps[i, 1]), i - int(steps[i, 2]), i - int(steps[i, 3])
        if operation == _NUMBER:
            values[i] = steps[i, 4]
        elif operation == _INPUT:
            values[i], derivatives[i] = parameters[int(steps[i, 4])], 1.0
        elif operation == _OUTPUT:
            total += values[a]
            gradient[int(steps[i, 4])] += derivatives[a]
        elif operation == _SWITCH:
            chosen = b if values[a] else c
            values[i], derivatives[i] = values[chosen], derivatives[chosen]
        else:
            values[i], derivatives[i] = _apply(operation, values[a], derivatives[a], values[b], derivatives[b])
    return total


@functools.lru_cache(maxsize=256)
def _translate(dist: Any) -> np.ndarray:
    """The steps of a distribution's log density. Raises NotImplementedError if it needs another operation."""
    import pymc as pm
    import pytensor.tensor as pt
    from pymc.logprob.utils import CheckParameterValue
    from pytensor.graph.traversal import ancestors
    from pytensor.tensor.elemwise import Elemwise

    value = pt.dscalar()
    steps: list[list[float]] = [[_INPUT, 0, 0, 0, 0]]

    def emit(operation: int, *operands: int, number: float = 0.0) -> int:
        distances = [len(steps) - operand for operand in operands]
        steps.append([operation, *(distances + [0, 0, 0])[:3], number])
        return len(steps) - 1

    def constant(variable: Any) -> float | None:
        return None if variable.ndim or value in ancestors([variable]) else float(variable.eval(mode="FAST_COMPILE"))

    @functools.cache
    def step_of(variable: Any) -> int:
        if variable is value:
            return 0
        if (number := constant(variable)) is not None:
            return emit(_NUMBER, number=number)
        op, inputs = variable.owner.op, variable.owner.inputs
        if isinstance(op, CheckParameterValue) and all(map(constant, inputs[1:])):
            return step_of(inputs[0])
        name = type(op.scalar_op if isinstance(op, Elemwise) else op).__name__
        if name in ("Second", "Alloc"):  # both broadcast their last input, which leaves a scalar as it is
            return step_of(inputs[-1])
        if variable.ndim or name not in _OPERATIONS:
            raise NotImplementedError(op)
        operands = [step_of(one) for one in inputs]
        if name == "Pow" and constant(inputs[1]) == 2:
            name, operands = "Sqr", operands[:1]
        operands = operands[::-1] if name in ("GT", "GE") else operands * 2 if name == "Sqr" else operands
        if name in ("Add", "Mul"):  # these take any number of operands
            return functools.reduce(functools.partial(emit, _OPERATIONS[name]), operands)
        return emit(_OPERATIONS[name], *operands)

    emit(_OUTPUT, step_of(pm.logp(dist, value)))
    return np.array(steps, dtype=float)


def program(dist: Any, places: np.ndarray) -> np.ndarray | None:
    """The steps that give this prior to the parameters at `places`, or None if only PyTensor can evaluate it."""
    try:
        steps = np.tile(_translate(dist), (len(places), 1, 1))
    except NotImplementedError:
        return None
    steps[:, 0, -1] = steps[:, -1, -1] = places
    return steps.reshape(-1, STEP_WIDTH)
