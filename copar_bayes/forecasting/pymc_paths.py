"""Paths of a `COPAR` variable in a user's own model, by the compiled routines or by the recursion."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from copar_bayes._kernels.special import normal
from copar_bayes.data.series import SeriesData
from copar_bayes.forecasting.improbable import LastRows, recent_rows, warn_of_scores
from copar_bayes.forecasting.origin import Origin
from copar_bayes.process.process import Process
from copar_bayes.pymc_layer.loops import numpy_function
from copar_bayes.pymc_layer.posterior import Posterior
from copar_bayes.pymc_layer.recursion_variable import to_logit
from copar_bayes.pymc_layer.traced import Members, parameters_of, split, with_parameters
from copar_bayes.vine.inverse import next_row, state_delays
from copar_bayes.vine.recursion import recursion


class Start(NamedTuple):
    """What the paths start from. Path i has the posterior's draw `draws[i]` and the noise `noise[i]`."""

    posterior: Posterior
    values: TensorVariable  # the series so far, which differ between draws where cells were imputed
    history: SeriesData  # the same with their labels, and one value in each such cell
    draws: np.ndarray
    noise: np.ndarray  # standard normal, by (path, step, series)
    rng: np.random.Generator


def _check_density(logp: np.ndarray) -> None:
    if not np.isfinite(logp).all():
        raise ValueError(
            "The last rows before the forecast have no density under some draws. Check that the history is in the "
            "data's units and inside each margin's support, and that the parameters are in their ranges."
        )


def compiled_paths(process: Process, theta: TensorVariable, start: Start) -> np.ndarray:
    """Paths of built-in families with scalar parameters."""
    first = 0 if process.memory is None else max(len(start.history) - max(process.memory, 1), 0)
    distinct, back = np.unique(start.draws, return_inverse=True)
    thetas, recent = start.posterior.evaluate([theta, start.values[first:]], distinct, start.rng)
    evaluations = [process.evaluator(rows)(parameters) for rows, parameters in zip(recent, thetas, strict=True)]
    _check_density(np.array([evaluation.logp.sum() for evaluation in evaluations]))
    read = max(first - recent_rows(process.order), 0)
    history, nothing = start.history, np.zeros((1, process.state_width))
    mean = Origin(
        process, history.columns, thetas.mean(axis=0)[None], nothing, 0, history.values[:0], history.values[:, :0]
    )
    LastRows(process, mean, read).warn(history, history)
    state = np.array([evaluation.state for evaluation in evaluations])
    return process.simulate(
        thetas, back, start.noise, state=state, origin=back, elapsed=len(history), carry=False
    ).values


def recursive_paths(past: Members, ahead: Members, start: Start, progress: Callable[[], None]) -> np.ndarray:
    """Paths of any members, all at once and one step after another."""
    series = start.noise.shape[2]
    delays = state_delays(split(ahead)[1])
    memory = series * max((lag for _, lag in delays), default=0)
    first = max(len(start.history) - max(memory, 1), 0)
    past = {key: member.rows(slice(first, None)) for key, member in past.items()}

    # A parameter that differs between draws becomes an input with a first axis for the paths.
    parameters = [*parameters_of(past), *parameters_of(ahead)]
    varying = [parameter for parameter in dict.fromkeys(parameters) if start.posterior.varies(parameter)]
    recent, *tables = start.posterior.evaluate([start.values[first:], *varying], start.draws, start.rng)
    by_path = {one: pt.tensor(dtype=one.dtype, shape=(None, *one.type.shape)) for one in varying}
    placed = iter(start.posterior.resolved([by_path.get(parameter, parameter) for parameter in parameters]))
    past = with_parameters(past, placed)
    ahead = with_parameters(ahead, placed)

    y = pt.dtensor3()
    found = recursion(y, *split(past))
    # The cells that each lag reads before any new one reaches it. No link reads those that wrap around the history.
    due = (found.backward[j][:, (pt.arange(delay) - lag) % y.shape[1]] for (j, lag), delay in delays.items())
    outputs = [pt.add(*found.logp), *due]
    outputs.append(pt.stack(found.forward, axis=-1))
    logp, *state, transforms = numpy_function([y, *by_path.values()], outputs)(recent, *tables)
    _check_density(logp)
    warn_of_scores(start.history, normal.to_score(np.median(transforms[:, -recent_rows(0) :], axis=0))[0])

    step = pt.lscalar()
    row = pt.lscalar()
    noise = pt.dtensor3()
    before = {key: pt.dmatrix() for key in delays}
    margins, copulas = split({key: member.rows(slice(step, step + 1)) for key, member in ahead.items()})
    logits, after = next_row(copulas, before, [to_logit(noise[..., j]) for j in range(series)], row)
    cells = pt.concatenate([margin.invert(logit) for margin, logit in zip(margins, logits, strict=True)], axis=1)
    inputs = [step, row, noise, *before.values(), *by_path.values()]
    advance = numpy_function(inputs, [cells, *after.values()])
    values = np.empty(start.noise.shape)
    queues = [deque(cells.T[..., None]) for cells in state]
    for t in range(start.noise.shape[1]):
        read = [queue.popleft() for queue in queues]
        values[:, t], *state = advance(t, len(start.history) + t, start.noise[:, t : t + 1], *read, *tables)
        for queue, cell in zip(queues, state, strict=True):
            queue.append(cell)
        progress()
    return values
