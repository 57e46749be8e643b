"""Where each series' variables, settings and kernels lie, as tables for `compiled.py`.

A variable is something that a step reads or writes, and its track is its value in every row. The filter keeps whole
tracks. A simulation keeps the last rows of each in a ring buffer, and those rings are the marginal models' state.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from copar_bayes._kernels.table import INVERSE, OWN, empty_table, fill_row
from copar_bayes.families.margins import coarse
from copar_bayes.marginal.cell import SHARED_VARIABLES, Signature, cell_kernel
from copar_bayes.marginal.model import Marginal
from copar_bayes.marginal.regression import Regression

# The columns of the table of series.
STEP, LOCATION_SCALE, QUANTILE = range(OWN, OWN + 3)  # the slots of its step, and of two more kernels of its margin
FIRST_VARIABLE, FIRST_TRACK, FIRST_SETTING = range(OWN + 3, OWN + 6)
CONSTANTS = OWN + 6  # where its margin's constants start
LOWER, UPPER, INITIAL = range(-3, 0)  # the places, counted from there, of its bounds and of its initial value
SKIP = OWN + 7  # how many first rows are only conditioned on. A simulation may raise it, for a late start
# If its cells can be coarse: the slots of two kernels for them, and the row of the data with their positions.
PLACE, DRAW, POSITIONS = range(OWN + 8, OWN + 11)
COUNTED = OWN + 11  # whether it is a count
# The columns of the table of variables.
SERIES, TRACK, LAG, RING, RING_LENGTH = range(OWN, OWN + 5)
COEFFICIENTS = OWN + 5  # for a linear predictor, where the constants give each regressor's place in theta, or -1
ACROSS = OWN + 6  # whether it is read from another series
# A setting's source: its place among the parameters, or else among the constants.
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
        variables: list[tuple[int, tuple[Any, ...], int, int]] = []  # series, track, lag, coefficients
        settings: list[tuple[int, int]] = []

        def constant(value: float) -> tuple[int, int]:
            constants.append(value)
            return -1, len(constants) - 1

        for j, one in enumerate(marginals):
            constants += [*one.limits, np.log(one.first_value) if one.log else one.first_value]
            starts = len(variables), len(settings), len(constants)
            self._series[j, [FIRST_VARIABLE, FIRST_SETTING, CONSTANTS, SKIP, COUNTED]] = (
                *starts,
                skip,
                one.family.counted,
            )
            constants.extend(one.family.constants)
            if self.filters:
                variables += [(j, (j, name), 0, -1) for name in SHARED_VARIABLES]
                settings += map(constant, (one.pivot, 1.0, 0.0))
            for name, component in one.named.items():
                signature, first = Signature.of(component), slices[name, j].start
                variables.append((j, (j, name, "effect") if effects else (), 0, -1))
                summed = dict.fromkeys(signature.summed, len(constants))
                variables += [(j, (j, name, own), 0, summed.get(own, -1)) for own in signature.written[1:]]
                if isinstance(component, Regression):
                    constants += component.places(slices[name, j])
                for past in component.reads().values():
                    if past.lag < 1:
                        raise ValueError(f"{type(component).__name__} must read {past.name!r} at a lag of at least 1.")
                    source = j if past.series is None else past.series
                    track = (source, "value") if past.name == "value" else (source, past.of or name, past.name)
                    variables.append((j, track, past.lag, -1))
                settings += [(first + p, -1) for p in range(len(signature.settings) - len(component.constants))]
                settings += [constant(getattr(component, own)) for own in component.constants]

        self.constants = np.array(constants, dtype=float)
        written = dict.fromkeys(track for _, track, lag, _ in variables if not lag)
        self.tracks = {track: number for number, track in enumerate(written)}
        self._series[:, FIRST_TRACK] = [self.tracks.get((j, SHARED_VARIABLES[0]), -1) for j in range(len(marginals))]
        self._remembered = {track[0] for _, track, lag, _ in variables if lag}
        self.variables, self.settings = empty_table(len(variables)), empty_table(len(settings))
        self.settings[:, [PARAMETER, CONSTANT]] = np.reshape(settings, (-1, 2))
        numbered = [(j, self.tracks[track], lag, first, lag and track[0] != j) for j, track, lag, first in variables]
        self.variables[:, [SERIES, TRACK, LAG, COEFFICIENTS, ACROSS]] = np.reshape(numbered, (-1, 5))
        lengths = np.zeros(len(self.tracks), int)
        np.maximum.at(lengths, self.variables[:, TRACK], self.variables[:, LAG] + 1)
        self.variables[:, RING] = (np.cumsum(lengths) - lengths)[self.variables[:, TRACK]]
        self.variables[:, RING_LENGTH] = lengths[self.variables[:, TRACK]]
        self.state_width = int(lengths.sum())

    def series_table(self, formula: str, columns: Collection[int], *, gaps: bool) -> np.ndarray:
        """One row for each series, with this formula of its margin. Asking for it compiles or loads the kernels."""
        table, simulating = self._series.copy(), INVERSE in columns
        for j, (row, one) in enumerate(zip(table, self.marginals, strict=True)):
            family = one.family
            fill_row(row, self.slices["margin", j], getattr(family, formula), family.quantile, columns)
            if self.filters:
                row[STEP] = cell_kernel(one.components).slot
            if one.coarse:
                place = coarse.PLACE_COUNT if family.counted else coarse.PLACE_CENSORED
                row[PLACE] = (place.values if simulating else place.derivatives).slot
                row[DRAW] = coarse.DRAW.values.slot if simulating else -1
            if one.moving or (one.coarse and family.location_scale):
                if family.location_scale is None:
                    raise ValueError(f"The {family.name} margin has no centre and spread that could move.")
                kernels = family.location_scale
                row[LOCATION_SCALE] = (kernels.values if simulating else kernels.derivatives).slot
            if gaps and j in self._remembered:  # an empty cell's value is needed only if a later step reads it
                row[QUANTILE] = one.to_z.derivatives.slot
        return table
