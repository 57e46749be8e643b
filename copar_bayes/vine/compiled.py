"""`recursion.py` and `inverse.py` made fast: the pair copulas on a block of rows, and on one row of many paths."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from copar_bayes._kernels import table as at
from copar_bayes._kernels.jit import inner
from copar_bayes._kernels.kernel import Formula, run
from copar_bayes._kernels.rows import add, add_vjp, fill, put
from copar_bayes.families.copulas.family import Rotated
from copar_bayes.vine import moving
from copar_bayes.vine.moving import LAG, MOVER, SIGN_A, SIGN_B, SOURCE, TARGET
from copar_bayes.vine.pairs import Pair

FORWARD, INVERT, PEEK = range(3)  # the ways to visit a row. The last goes forward, and changes no state


def pair_table(
    links: Mapping[Pair, Rotated],
    slices: Mapping[Any, slice],
    movers: Sequence[Pair],
    to_score: Formula,
    columns: Collection[int],
    *,
    on_scores: bool,
) -> np.ndarray:
    """One row for each pair copula, in visiting order. Asking for it compiles or loads the kernels."""
    table = at.empty_table(len(links))
    last_of_source = {pair.source: pair for pair in links}
    for row, (pair, link) in zip(table, links.items(), strict=True):
        family = link.family
        chain = (on_scores and family.on_scores) or family
        # Only a later pair of the same source has a use for the second h-function.
        both = at.INVERSE in columns or (pair.target <= pair.source and pair != last_of_source[pair.source])
        derivatives = (chain.evaluate if both else chain.forward).derivatives
        at.fill_row(row, slices[pair], Formula(chain.evaluate.values, derivatives), family.inverse, columns)
        row[[SOURCE, TARGET, LAG, SIGN_A, SIGN_B, at.OUTPUTS]] = *pair, *link.signs, 2 + both
        if pair in movers:
            row[[MOVER, moving.STEP, moving.TO_SCORE]] = (
                movers.index(pair),
                moving.KERNEL.slot,
                to_score.derivatives.slot,
            )
    return table


class Block(NamedTuple):
    """Working rows for a span of times. A name with `d_` holds derivatives of the weighted log density."""

    span: at.Span
    inputs: np.ndarray  # a kernel's arguments
    adjoints: np.ndarray  # the derivatives in a kernel's outputs
    weight: np.ndarray
    terms: np.ndarray  # by series: the log densities so far
    forward: np.ndarray  # by series: each value's logit, given the sources visited so far
    backward: np.ndarray  # by series: the logit of each value's backward conditional cdf
    d_forward: np.ndarray
    d_backward: np.ndarray  # for the present source only
    tracks: np.ndarray  # by moving pair
    work: moving.Workspace


@inner
def visit_pairs(table: np.ndarray, column: int, tape: np.ndarray, starts: np.ndarray, block: Block) -> None:
    """Visit the pair copulas in order, by their kernels in this `column` of the table, and tape the outputs.

    A parameter that varies by row is taken at the time of the pair's target.
    """
    n = block.span.n
    inputs = block.inputs
    forward, backward = block.forward, block.backward
    for index in range(len(table)):
        row = table[index]
        taped = tape[starts[index] :]
        source, target, lag = row[SOURCE], row[TARGET], row[LAG]
        if index == 0 or table[index - 1, SOURCE] != source:
            put(backward[source], forward[source], 1.0, n)
        put(inputs[0], backward[source], float(row[SIGN_A]), n - lag)
        put(inputs[1], forward[target, lag:], float(row[SIGN_B]), n - lag)
        at.load_parameters(row, block.span, lag, inputs[2:])
        if row[MOVER] >= 0:
            moving.follow(row, block.span, inputs, block.tracks[row[MOVER]], block.work)
        run(row[column], n - lag, inputs, 2 + row[at.COUNT], taped, block.span.theta)
        add(block.terms[target, lag:], taped[0], 1.0, n - lag)
        put(forward[target, lag:], taped[1], float(row[SIGN_B]), n - lag)
        if row[at.OUTPUTS] == 3:
            put(backward[source], taped[2], float(row[SIGN_A]), n - lag)


@inner
def visit_pairs_back(table: np.ndarray, tape: np.ndarray, starts: np.ndarray, block: Block) -> None:
    """Visit the pair copulas in reverse, and carry the derivatives back to the parameters and the first logits."""
    n = block.span.n
    adjoints = block.adjoints
    d_forward, d_backward = block.d_forward, block.d_backward
    fill(d_backward, 0.0, n)
    for index in range(len(table) - 1, -1, -1):
        row = table[index]
        taped = tape[starts[index] :]
        source, target, lag = row[SOURCE], row[TARGET], row[LAG]
        inputs = 2 + row[at.COUNT]
        put(adjoints[0], block.weight[lag:], 1.0, n - lag)
        put(adjoints[1], d_forward[target, lag:], float(row[SIGN_B]), n - lag)
        if row[at.OUTPUTS] == 3:
            put(adjoints[2], d_backward, float(row[SIGN_A]), n - lag)
            fill(d_backward, 0.0, n - lag)
        given = adjoints[: row[at.OUTPUTS]]
        add_vjp(d_backward, float(row[SIGN_A]), taped, given, inputs, 0, n - lag)
        fill(d_forward[target, lag:], 0.0, n - lag)
        add_vjp(d_forward[target, lag:], float(row[SIGN_B]), taped, given, inputs, 1, n - lag)
        at.add_to_parameters(row, block.span, lag, 2, taped, given)
        if row[MOVER] >= 0:
            moving.follow_back(row, block.span, (taped, given), block.tracks[row[MOVER]], block.work)
            add(d_backward, block.work.d_tracks[moving.X], 1.0, n)
            add(d_forward[target], block.work.d_tracks[moving.Y], 1.0, n)
        if index == 0 or table[index - 1, SOURCE] != source:
            add(d_forward[source], d_backward, 1.0, n)
            fill(d_backward, 0.0, n)


@inner
def number_slots(table: np.ndarray, steps: int, slots: np.ndarray) -> int:
    """Number the backward logits that so many steps use, mark the others with -1, and return the count.

    `slots` is a ring for each series: in a step, a lag is at (lag - step) modulo its length. So a step moves nothing,
    and the lags between the links take no room.
    """
    series, lags = slots.shape
    slots[:] = -1
    count = 0
    for step in range(min(steps, lags)):
        for k in range(series + len(table)):
            source, lag = (k, 0) if k < series else (table[k - series, SOURCE], table[k - series, LAG])
            if slots[source, (lag - step) % lags] < 0:
                slots[source, (lag - step) % lags] = count
                count += 1
    return count


@inner
def visit_row(table: np.ndarray, target: int, elapsed: int, way: int, batch: at.Batch, rows: tuple) -> None:
    """Take the paths' logits from the margin to the one-step transform, or back, and update the backward logits.

    Those are by (slot, path), as `number_slots` lays them out. `way` is FORWARD, INVERT or PEEK.
    """
    invert, keep = way == INVERT, way != PEEK
    backward, slots, step, logit, logp, states, first_track, work = rows
    n, parameters, inputs, outputs = batch
    series, lags = slots.shape
    own = backward[slots[target, -step % lags]]
    put(own, logit, 1.0, n)
    for turn in range(len(table)):
        row = table[len(table) - 1 - turn if invert else turn]
        source, lag = row[SOURCE], row[LAG]
        if row[TARGET] != target or lag > elapsed:
            continue
        first, second = float(row[SIGN_A]), float(row[SIGN_B])
        earlier = backward[slots[source, (lag - step) % lags]]
        put(inputs[0], earlier, first, n)
        put(inputs[1], logit, second, n)
        offset = first_track + moving.TRACKS * row[MOVER]
        for p in range(row[at.COUNT]):
            put(inputs[2 + p], parameters[row[at.FIRST] + p], 1.0, n)
        if row[MOVER] >= 0:
            add(inputs[2], states[:, offset + moving.SHIFT], first * second, n)
        if invert:
            run(row[at.INVERSE], n, inputs, 2 + row[at.COUNT], outputs, logp)
            put(inputs[1], outputs[0], 1.0, n)
            put(logit, outputs[0], second, n)
        last_use = target == series - 1 and lag == lags - 1
        if not invert or (target <= source and not last_use):
            run(row[at.VALUES], n, inputs, 2 + row[at.COUNT], outputs, logp)
            if target <= source and keep:
                put(earlier, outputs[2], first, n)
        if not invert:
            add(logp, outputs[0], 1.0, n)
            put(logit, outputs[1], second, n)
        if row[MOVER] >= 0 and keep:
            moving.follow_paths(row, batch, states, offset, work)
        # Save the logit once it is conditioned on exactly the earlier series. Later pairs take it as their source.
        if (source >= target) == invert:
            put(own, logit, 1.0, n)
