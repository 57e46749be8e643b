"""Where each series' cells, settings and kernels lie, as tables for `compiled.py`.

Everything that a step reads or writes has a track, which is its value in each row. The filter keeps whole tracks, and a
simulation keeps the last rows of each in a ring. The rings together are the marginal models' state.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from copar_bayes._kernels.table import OWN, describe, empty_table
from copar_bayes.marginal.cell import SHARED_CELLS, Shape, cell_kernel
from copar_bayes.marginal.model import Marginal

# A series: the slots of its step and of two more kernels of its margin; where its cells, tracks, settings and margin's
# constants start; and how many first rows are only conditioned on. The constant before the margin's is its first value.
STEP, LOCATION_SCALE, QUANTILE, FIRST_CELL, FIRST_TRACK, FIRST_SETTING, CONSTANTS, SKIP = range(OWN, OWN + 8)
# A cell: its series, track and lag; the start and length of that track's ring; for a regression's sum the place of its
# first coefficient; and whether the track is another series'.
SERIES, TRACK, LAG, RING, RING_LENGTH, COEFFICIENTS, ACROSS = range(OWN, OWN + 7)
# A setting: its place among the parameters, or else among the constants.
PARAMETER, CONSTANT = range(OWN, OWN + 2)


class Layout:
    """The tables of some marginal models, whose parameters lie at `slices["margin" or a component's name, series]`.

    Unless the components' `effects` are wanted, they all share one track, which nothing reads.
    """

    def __init__(
        self, marginals: Sequence[Marginal], slices: Mapping[Any, slice], skip: int, effects: bool = False
    ) -> None:
        self.marginals = marginals
        self.slices = slices
        self.filters = bool(skip) or any(one.components for one in marginals)
        self._series = empty_table(len(marginals))
        constants: list[float] = []
        cells: list[tuple[int, tuple[Any, ...], int, int]] = []  # series, track, lag, first coefficient
        settings: list[tuple[int, int]] = []

        def constant(value: float) -> tuple[int, int]:
            constants.append(value)
            return -1, len(constants) - 1

        for j, one in enumerate(marginals):
            constant(np.log(one.first_value) if one.log else one.first_value)
            starts = len(cells), len(settings), len(constants)
            self._series[j, [FIRST_CELL, FIRST_SETTING, CONSTANTS, SKIP]] = *starts, skip
            constants.extend(one.family.constants)
            if self.filters:
                cells += [(j, (j, name), 0, -1) for name in SHARED_CELLS]
                settings += map(constant, (one.pivot, 1.0, 0.0))
            for name, component in one.named.items():
                shape, first = Shape.of(component), slices[name, j].start
                cells.append((j, (j, name, "effect") if effects else (), 0, -1))
                cells += [(j, (j, name, own), 0, first if own in shape.summed else -1) for own in shape.written[1:]]
                for past in component.reads().values():
                    if past.lag < 1:
                        raise ValueError(f"{type(component).__name__} must read {past.name!r} at a lag of at least 1.")
                    source = j if past.series is None else past.series
                    cells.append((j, (source, *[name] * (past.name != "value"), past.name), past.lag, -1))
                settings += [(first + p, -1) for p in range(len(shape.settings) - len(component.constants))]
                settings += [constant(getattr(component, own)) for own in component.constants]

        self.constants = np.array(constants, dtype=float)
        written = dict.fromkeys(track for _, track, lag, _ in cells if not lag)
        self.tracks = {track: number for number, track in enumerate(written)}
        self._series[:, FIRST_TRACK] = [self.tracks.get((j, SHARED_CELLS[0]), -1) for j in range(len(marginals))]
        self._remembered = {track[0] for _, track, lag, _ in cells if lag}
        self.cells, self.settings = empty_table(len(cells)), empty_table(len(settings))
        self.settings[:, [PARAMETER, CONSTANT]] = np.reshape(settings, (-1, 2))
        numbered = [(j, self.tracks[track], lag, first, lag and track[0] != j) for j, track, lag, first in cells]
        self.cells[:, [SERIES, TRACK, LAG, COEFFICIENTS, ACROSS]] = np.reshape(numbered, (-1, 5))
        lengths = np.zeros(len(self.tracks), int)
        np.maximum.at(lengths, self.cells[:, TRACK], self.cells[:, LAG] + 1)
        self.cells[:, RING] = (np.cumsum(lengths) - lengths)[self.cells[:, TRACK]]
        self.cells[:, RING_LENGTH] = lengths[self.cells[:, TRACK]]
        self.state_width = int(lengths.sum())

    def series_table(self, formula: str, *, simulating: bool, gaps: bool) -> np.ndarray:
        """One row for each series, with this formula of its margin. Asking for it compiles or loads the kernels."""
        table = self._series.copy()
        for j, (row, one) in enumerate(zip(table, self.marginals, strict=True)):
            family = one.family
            describe(row, self.slices["margin", j], getattr(family, formula), family.quantile if simulating else None)
            if self.filters:
                row[STEP] = cell_kernel(one.components).slot
            if one.moving:
                if family.location_scale is None:
                    raise ValueError(f"The {family.name} margin has no centre and spread that could move.")
                kernels = family.location_scale
                row[LOCATION_SCALE] = (kernels.values if simulating else kernels.derivatives).slot
            if gaps and j in self._remembered:  # otherwise an empty cell's value has no bearing on any other
                row[QUANTILE] = family.quantile.derivatives.slot
        return table
