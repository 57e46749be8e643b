"""A forecast origin: each parameter draw with its state. It implements `Predictive` by simulation."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from copar_bayes._utils import limits
from copar_bayes.forecasting.cells import cell_forecasts, summarised
from copar_bayes.forecasting.scenarios import conditional_noise, warn_if_few
from copar_bayes.inference.estimate import evenly_spaced
from copar_bayes.process.particles import particle_count, resample_within, stratified_noise
from copar_bayes.process.process import Paths, Process

_BATCH_CELLS = 400_000
RECENT_CELLS = 1200  # paths carry their own values of the empty cells among this many last cells of the history
# The particle filter that finds the positions of the last coarse cells
_FORGETTING = 30  # it starts this many rows before the longest lag
_MOST_DRAWS = 250  # of the parameters
_FEWEST_PARTICLES = 32  # for each of those


class Simulator(Protocol):
    """A model that turns noise into rows. See `Process.memory` and `Process.simulate`."""

    @property
    def memory(self) -> int | None: ...

    def simulate(
        self,
        thetas: np.ndarray,
        draw: np.ndarray,
        noise: np.ndarray,
        *,
        state: np.ndarray,
        origin: np.ndarray,
        elapsed: int,
        regressors: np.ndarray,
        pins: np.ndarray | None,
        carry: bool,
    ) -> Paths: ...


class Drawn(NamedTuple):
    """Arrays are by (path, row, series)."""

    values: np.ndarray
    effective: float  # how many independent paths they are worth
    recent: np.ndarray  # the last rows of the history, if they have empty cells, with each path's own value in those


def lead_start(rows: np.ndarray, memory: int | None, stop: int | None = None) -> int:
    """The index of the earliest incomplete row that still affects a forecast, or else `stop`, or `len(rows)`."""
    stop = len(rows) if stop is None else stop
    for row in reversed(np.flatnonzero(np.isnan(rows[:stop]).any(axis=1))):
        if memory is not None and stop - row > memory:
            break
        stop = int(row)
    return stop


def hidden_start(model: Simulator, rows: np.ndarray) -> int:
    """The index of the earliest row with a coarse cell whose position still affects a forecast, or `len(rows)`."""
    if not isinstance(model, Process):
        return len(rows)
    first = max(len(rows) - _FORGETTING - model.order, 0)
    return first + int(np.r_[model.hidden(model.logs(rows[first:])).any(axis=1), True].argmax())


@dataclass(frozen=True, eq=False)
class Origin:
    """Parameter draws and their states, from which paths cover `lead` and then the future.

    `lead` holds the last known rows, from the first empty cell that the fit did not impute; usually it has none. They
    are simulated with their known cells pinned. It also holds the last rows with coarse cells: see `settled`.
    """

    model: Simulator
    columns: tuple[Hashable, ...]
    thetas: np.ndarray  # by (draw, parameter)
    states: Any  # an array by draw, or a function that computes it for the draws that `select` asks for
    elapsed: int  # the number of rows filtered so far
    lead: np.ndarray
    regressors: np.ndarray  # for the lead and the future
    recent: np.ndarray | None = None  # by draw, as in `Drawn`, up to the lead

    def hidden(self, rows: np.ndarray) -> np.ndarray:
        """Which of these cells are coarse, and have a position that matters."""
        model = self.model
        return model.hidden(model.logs(rows)) if isinstance(model, Process) else np.zeros(rows.shape, bool)

    def select(self, draws: np.ndarray) -> Origin:
        """The origin of some of the parameter draws."""
        states = self.states(draws) if callable(self.states) else self.states[draws]
        recent = None if self.recent is None else self.recent[draws]
        return replace(self, thetas=self.thetas[draws], states=states, recent=recent)

    def spaced(self, count: int) -> Origin:
        """The origin of at most `count` evenly spaced draws."""
        return self.select(evenly_spaced(len(self.thetas), count))

    def with_regressors(self, regressors: np.ndarray) -> Origin:
        """The origin with the regressors of some further rows."""
        return replace(self, regressors=np.vstack([self.regressors, regressors]))

    def spread(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """A parameter draw for each of `count` paths, using all about equally often."""
        return np.resize(rng.permutation(len(self.thetas)), count)

    def paths(
        self, draw: np.ndarray, noise: np.ndarray, pins: np.ndarray | None = None, *, carry: bool = False
    ) -> Paths:
        """Paths over as many steps as `noise` has, path i from the selected draw `draw[i]`. `after` needs `carry`."""
        origin = np.zeros_like(draw) if len(self.states) == 1 else draw
        start = {"state": self.states, "origin": origin, "elapsed": self.elapsed}
        regressors = self.regressors[: noise.shape[1]]
        return self.model.simulate(self.thetas, draw, noise, **start, regressors=regressors, pins=pins, carry=carry)

    def after(self, draw: np.ndarray, paths: Paths) -> Origin:
        """The origin at the end of these paths, each of which becomes a draw."""
        steps = paths.values.shape[1]
        rest: dict[str, Any] = {"lead": self.lead[steps:], "regressors": self.regressors[steps:]}
        if self.recent is not None:
            rest["recent"] = self._recent(draw, paths.values)
        return replace(self, thetas=self.thetas[draw], states=paths.state, elapsed=self.elapsed + steps, **rest)

    def _recent(self, draw: np.ndarray, later: np.ndarray) -> np.ndarray:
        rows = later if self.recent is None else np.concatenate([self.recent[draw], later], axis=1)
        return rows[:, -(RECENT_CELLS // len(self.columns)) :]

    def filter(self, rows: np.ndarray) -> Origin:
        """The origin of every draw after these rows, whose empty cells and positions take their medians."""
        every = np.arange(len(self.thetas))
        now, batch = self.select(every), max(_BATCH_CELLS // (len(every) * len(self.columns)), 1)
        for first in range(0, len(rows), batch):
            pins = rows[first : first + batch]
            paths = now.paths(every, np.zeros((len(every), *pins.shape)), pins, carry=True)
            now = now.after(every, paths._replace(values=np.broadcast_to(pins, paths.values.shape)))
        return now

    def extend(self, rows: np.ndarray) -> Origin:
        pending = np.vstack([self.lead, rows])
        stop = lead_start(pending, self.model.memory, hidden_start(self.model, pending))
        return replace(self.filter(pending[:stop]), lead=pending[stop:])

    def settled(self, rng: np.random.Generator) -> Origin:
        """If the lead has coarse cells, the origin after it, whose draws are the particles of some of these."""
        if not self.hidden(self.lead).any():
            return self
        now = self.spaced(_MOST_DRAWS)
        draws = len(now.thetas)
        if now.recent is None and np.isnan(self.lead).any():
            now = replace(now, recent=np.empty((draws, 0, len(self.columns))))
        particles = max(particle_count(now.states.shape[1]) // draws, _FEWEST_PARTICLES)
        draw = np.repeat(np.arange(draws), particles)
        for row in self.lead:
            paths = now.paths(draw, stratified_noise(draws, particles, len(row), rng), row[None], carry=True)
            now = now.after(draw, paths)
            draw = resample_within(paths.logp.sum(axis=(1, 2)).reshape(draws, -1), particles, rng)
        return now.select(draw)

    def given(
        self,
        pins: np.ndarray,
        count: int,
        rng: np.random.Generator,
        progress: Callable[[int], None] = lambda _: None,
        *,
        intervene: bool = False,
    ) -> Drawn:
        """Paths given `pins` by (step, series), NaN where free.

        With `intervene`, the pins say nothing of the other cells' shocks or of the parameters, so no path is weighted.
        """
        limits.check_forecast_size(count, len(self.lead) + len(pins), len(self.columns))
        start = self.settled(rng)
        available = len(start.thetas)
        start = start.select(np.sort(rng.choice(available, min(max(count, 200), available), replace=False)))
        cells = np.vstack([start.lead, pins])
        evidence = np.vstack([start.lead, np.full(pins.shape, np.nan)]) if intervene else cells
        draw, noise, effective = conditional_noise(start, evidence, count, rng)
        warn_if_few(effective, count, "Raise draws, or pin fewer or milder values.")
        lead, values = np.empty((count, *start.lead.shape)), np.empty((count, *pins.shape))
        batch = max(_BATCH_CELLS // cells.size, 256)
        for first in range(0, count, batch):
            part = slice(first, first + batch)
            found = start.paths(draw[part], noise[part], cells).values
            lead[part], values[part] = np.split(found, [len(start.lead)], axis=1)
            progress(len(draw[part]))
        if not np.isfinite(values).all():
            raise ValueError(
                "Some paths are not finite. Check that the history and given values are in the data's units."
            )
        return Drawn(values, effective, start._recent(draw, lead))

    def simulate(self, steps: int, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.given(np.full((steps, len(self.columns)), np.nan), count, rng)[0]

    def score(self, actual: np.ndarray, count: int, prob: float, rng: np.random.Generator) -> np.ndarray:
        return summarised(cell_forecasts(self.spaced(count), actual, count, rng), actual, prob)
