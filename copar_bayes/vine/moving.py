"""Moving dependence, compiled: the step of `families.copulas.moving` along the rows of a block, or in many paths.

A pair's two arguments are known in every row before its copula is evaluated. So its correlations take one cheap pass,
and the copula's kernel then runs on all rows at once, with a first parameter that differs by row.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from copar_bayes._kernels import table as at
from copar_bayes._kernels.jit import inner
from copar_bayes._kernels.kernel import run
from copar_bayes._kernels.number import Num
from copar_bayes._kernels.rows import add, add_vjp, fill, put
from copar_bayes._kernels.steps import step_kernel, take_steps
from copar_bayes.families.copulas.moving import GROUPS, STATES, step

# The columns of a pair's row in its table. The last three are -1 unless it moves.
SOURCE, TARGET, LAG, SIGN_A, SIGN_B = range(at.OWN, at.OWN + 5)
MOVER, STEP, TO_SCORE = range(at.OWN + 5, at.OWN + 8)  # its number among the moving pairs, and two kernels' slots
# A pair's tracks: the normal score of each argument with its derivative, and then the states before each row.
X, Y, SHIFT = 0, 2, 4
TRACKS = SHIFT + STATES
_SETTINGS = 1 + len(GROUPS)


def _step(variables: list[Num], settings: list[Num]) -> dict[int, Num]:
    return dict(enumerate(step(*variables[: 2 + STATES], *settings), 2 + STATES))


KERNEL = step_kernel("dependence", [_step], 2 + 2 * STATES, _SETTINGS, "families", "vine")


class Workspace(NamedTuple):
    """What `take_steps` needs."""

    variants: np.ndarray  # a zero for each row
    places: np.ndarray
    settings: np.ndarray  # and their derivatives, in a second row
    d_tracks: np.ndarray


@functools.partial(inner, counts_references=True)
def workspace(width: int, ahead: int) -> Workspace:
    """For tracks of this `width`, in which new states are written `ahead` of those that were read."""
    places = np.empty((2 + 2 * STATES, 2), np.int64)
    for c in range(len(places)):
        place = 2 * c * width if c < 2 else (SHIFT + (c - 2) % STATES) * width + ahead * (c >= 2 + STATES)
        places[c, 0] = places[c, 1] = place
    return Workspace(np.zeros(width, np.int64), places, np.empty((2, _SETTINGS)), np.empty((TRACKS, width)))


@inner
def count(pairs: np.ndarray) -> int:
    """How many pairs in this table move. `np.count_nonzero` is slow to compile."""
    total = 0
    for index in range(len(pairs)):
        total += pairs[index, MOVER] >= 0
    return total


@inner
def _load_settings(row: np.ndarray, theta: np.ndarray, settings: np.ndarray) -> None:
    """The step sees the arguments as they are, and the family sees them rotated."""
    settings[0] = row[SIGN_A] * row[SIGN_B] * theta[row[at.FIRST]]
    for s in range(1, _SETTINGS):
        settings[s] = theta[row[at.FIRST] + row[at.COUNT] + s - 1]


@inner
def follow(row: np.ndarray, span: at.Span, inputs: np.ndarray, tracks: np.ndarray, work: Workspace) -> None:
    """Fill in a pair's tracks from its kernel's `inputs`, and move the first parameter among those."""
    for own in range(2):
        run(row[TO_SCORE], span.n, inputs[own:], 1, tracks[2 * own :], span.theta)
        put(tracks[2 * own], tracks[2 * own], float(row[SIGN_A + own]), span.n)
    fill(tracks[SHIFT:, 0], 0.0, STATES)
    settings = work.settings[0]
    _load_settings(row, span.theta, settings)
    take_steps(row[STEP], span.n, work.variants, work.places, tracks, settings, tracks, settings)
    add(inputs[2], tracks[SHIFT], float(row[SIGN_A] * row[SIGN_B]), span.n)


@inner
def follow_back(row: np.ndarray, span: at.Span, kernel: tuple, tracks: np.ndarray, work: Workspace) -> None:
    """The adjoint of `follow`. It leaves the derivatives in the unrotated arguments at X and Y of `work.d_tracks`."""
    taped, adjoints = kernel
    n, d_tracks, direction = span.n, work.d_tracks, float(row[SIGN_A] * row[SIGN_B])
    settings, d_settings = work.settings[0], work.settings[1]
    for d_track in d_tracks:
        fill(d_track, 0.0, n + 1)
    fill(d_settings, 0.0, _SETTINGS)
    _load_settings(row, span.theta, settings)
    add_vjp(d_tracks[SHIFT], direction, taped, adjoints, 2 + row[at.COUNT], 2, n)
    take_steps(row[STEP], -n, work.variants, work.places, tracks, settings, d_tracks, d_settings)
    span.d_theta[row[at.FIRST]] += direction * d_settings[0]
    add(span.d_theta[row[at.FIRST] + row[at.COUNT] :], d_settings[1:], 1.0, _SETTINGS - 1)
    for own in X, Y:
        for t in range(n):
            d_tracks[own, t] *= tracks[own + 1, t]


@inner
def follow_paths(row: np.ndarray, batch: at.Batch, states: np.ndarray, offset: int, work: Workspace) -> None:
    """Step a pair in each path, from the arguments in `batch.inputs`. Its tracks start at `offset` in the `states`."""
    n, parameters, inputs, outputs = batch
    settings = work.settings[0]
    for own in range(2):
        run(row[TO_SCORE], n, inputs[own:], 1, outputs, settings)
        for i in range(n):
            states[i, offset + 2 * own] = row[SIGN_A + own] * outputs[0, i]
    for i in range(n):
        _load_settings(row, parameters[:, i], settings)
        take_steps(row[STEP], 1, work.variants, work.places, states[i, offset:], settings, settings, settings)
