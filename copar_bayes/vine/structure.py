"""A vine: which families a model has, where their parameters lie, and its computations on arrays."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from copar_bayes._kernels.kernel import Formula, Kernel
from copar_bayes._kernels.special import normal
from copar_bayes.families.copulas import COPULAS, INDEPENDENCE
from copar_bayes.families.margins import MARGINS
from copar_bayes.families.margins.family import MarginFamily
from copar_bayes.vine.compiled import filtering
from copar_bayes.vine.compiled import layout as at
from copar_bayes.vine.compiled import states as st
from copar_bayes.vine.compiled.simulation import advance
from copar_bayes.vine.compiled.sweep import sweep, sweep_vine
from copar_bayes.vine.filters import STATE_PARAMETERS, Filter, Regression, needs_first_row
from copar_bayes.vine.pairs import Pair, visiting_order

_UNCHANGED = Formula.traced("unchanged", lambda score: score, 1)


class Evaluation(NamedTuple):
    """A model on data. Arrays are (time, series). A row that is only conditioned on has logp 0 and NaN logits."""

    logp: np.ndarray  # of each cell given all before it; an empty cell has its copula terms only
    logits: np.ndarray  # the one-step transforms, before any GARCH scaling
    variance: np.ndarray  # of their normal scores
    state: np.ndarray

    @property
    def residuals(self) -> np.ndarray:
        """The one-step transforms as normal scores, independent and standard if the model holds."""
        return normal.to_score(self.logits)[0] / np.sqrt(self.variance)


class Filtered(NamedTuple):
    """What the filters make of data. Arrays are (time, series), and NaN in a row that is only conditioned on."""

    values: np.ndarray  # which follow the margins and copulas
    level: np.ndarray  # the states that each row met, which are zero unless they move
    season: np.ndarray
    log_scale: np.ndarray
    completed: np.ndarray  # the data in their own units, with a value in each empty cell, and in the first row too


class Paths(NamedTuple):
    """Simulated paths. Arrays are (path, step, series)."""

    values: np.ndarray
    scores: np.ndarray  # the noise of a free cell, or the residual of a pinned one
    logp: np.ndarray  # the log density of a pinned cell given all before it, else zero
    state: np.ndarray


class Vine:
    """The structure of a COPAR model, with no parameter values.

    The parameter vector `theta` holds each series' margin, location coefficients, scale coefficients, the
    parameters of its moving states, and GARCH (alpha, beta); then each pair copula in visiting order; then the logit of
    each empty cell, by series and time. `slices` finds a part by its Pair, or by ("margin" | "location" | "scale" |
    "states" | "garch", series).

    The first `skip` rows, 0 or 1, are only conditioned on. It is 1 whenever a filter needs that.
    """

    def __init__(
        self,
        margins: Sequence[MarginFamily | str],
        copulas: Mapping[Pair, str],
        regressions: Sequence[Regression] | None = None,
        garch: bool = False,
        filters: Sequence[Filter] | None = None,
        skip: int = 0,
    ) -> None:
        self.margins = tuple(MARGINS[margin] if isinstance(margin, str) else margin for margin in margins)
        linked = sorted((Pair(*key) for key, name in copulas.items() if name != INDEPENDENCE), key=visiting_order)
        self.copulas = {pair: copulas[pair] for pair in linked}
        self.regressions = tuple(regressions or [Regression()] * len(margins))
        self.garch = garch
        self.filters = tuple(filters or [Filter()] * len(margins))
        self.skip = max(skip, *(int(needs_first_row(one.transform, one.states)) for one in self.filters))
        self.order = max((pair.lag for pair in linked), default=0)
        sizes: dict[Any, int] = {}
        for j, (margin, regression) in enumerate(zip(self.margins, self.regressions, strict=True)):
            sizes["margin", j] = len(margin.parameters)
            sizes["location", j] = regression.columns * regression.location
            sizes["scale", j] = regression.columns * regression.scale
            sizes["states", j] = len(self.filters[j].parameters)
            sizes["garch", j] = 2 * garch
        sizes |= {pair: COPULAS[name].size for pair, name in self.copulas.items()}
        ends = np.cumsum(list(sizes.values())).tolist()
        self.slices = {key: slice(end - size, end) for (key, size), end in zip(sizes.items(), ends, strict=True)}
        self.size: int = ends[-1]

    def __reduce__(self) -> tuple[Any, ...]:
        # Kernels are loaded again on the other side, so built-in families travel by name.
        margins = [margin.name if margin in MARGINS.values() else margin for margin in self.margins]
        return Vine, (margins, self.copulas, self.regressions, self.garch, self.filters, self.skip)

    @property
    def memory(self) -> int | None:
        """How many past rows the next one depends on, or None for all."""
        if self.garch or any(one.states or (self.skip and one.imputes) for one in self.filters):
            return None
        return len(self.margins) * self.order + self.skip

    @property
    def _period(self) -> int:
        return max(one.period for one in self.filters)

    @functools.cached_property
    def state_width(self) -> int:
        """The length of one series' part of a state."""
        filtered = filtering.is_filtered.py_func(self._filter_table())
        return self.order + 1 + (st.SEASON + self._period) * filtered

    @functools.cached_property
    def constants(self) -> np.ndarray:
        parts = zip(self.margins, self.regressions, self.filters, strict=True)
        return np.concatenate([[part.pivot, one.floor, one.first_value, *m.constants] for m, part, one in parts])

    def _filter_table(self) -> np.ndarray:
        """The series' rows of the table, with all that needs no kernel. The yardstick's slot is only marked."""
        table = np.full((len(self.margins), at.WIDTH), -1)
        for j, (row, one) in enumerate(zip(table, self.filters, strict=True)):
            row[[at.LOG, at.DIFFERENCE, at.PERIOD, at.SKIP]] = one.log, one.difference, self._period, self.skip
            for column, name in ((at.LOCATION, "location"), (at.SCALE, "scale"), (at.GARCH, "garch")):
                part = self.slices[name, j]
                row[column] = part.start if part.stop > part.start else -1
            for column, state in zip(
                (at.MOVING_LEVEL, at.MOVING_SEASON, at.MOVING_SCALE), STATE_PARAMETERS, strict=True
            ):
                if state in one.states:
                    row[column] = self.slices["states", j].start + one.parameters.index(STATE_PARAMETERS[state][0])
                    row[at.YARDSTICK] = 0
        return table

    def _table(self, *, simulating: bool = False, density_only: bool = False, on_scores: bool = False) -> np.ndarray:
        table = np.full((len(self.margins) + len(self.copulas), at.WIDTH), -1)
        table[: len(self.margins)] = self._filter_table()
        rows = iter(table)
        constants = 0

        def describe(key: Any, formula: Formula, inverse: Formula, derivatives: Kernel) -> np.ndarray:
            row, part = next(rows), self.slices[key]
            row[[at.VALUES, at.FIRST, at.COUNT]] = formula.values.slot, part.start, part.stop - part.start
            row[at.OUTPUTS] = derivatives.outputs // (1 + derivatives.inputs)
            row[at.INVERSE if simulating else at.DERIVATIVES] = inverse.values.slot if simulating else derivatives.slot
            return row

        for j, margin in enumerate(self.margins):
            formula = margin.logpdf if density_only else (on_scores and margin.on_scores) or margin.evaluate
            row = describe(("margin", j), formula, margin.quantile, formula.derivatives)
            row[at.CONSTANTS] = constants
            constants += at.OWN + len(margin.constants)
            if self.filters[j].states:
                if margin.yardstick is None:
                    raise ValueError(f"The {margin.name} margin has no centre and spread that could move.")
                row[at.YARDSTICK] = (margin.yardstick.values if simulating else margin.yardstick.derivatives).slot
            if self.filters[j].imputes and self.filters[j].remembers and not simulating:
                row[at.QUANTILE] = margin.quantile.derivatives.slot
            if simulating or self.garch:
                to_score = _UNCHANGED if on_scores else normal.to_score
                row[[at.TO_SCORE, at.TO_LOGIT]] = to_score.derivatives.slot, normal.to_logit.values.slot
        last_of_source = {pair.source: pair for pair in self.copulas}
        for pair, name in self.copulas.items():
            copula, family = COPULAS[name], COPULAS[name].family
            # Only a later pair of the same source has a use for the second h-function.
            both = pair.target <= pair.source and pair != last_of_source[pair.source]
            chain = (on_scores and family.on_scores) or family
            row = describe(
                pair, chain.evaluate, family.inverse, (chain.evaluate if both else chain.forward).derivatives
            )
            row[[at.SOURCE, at.TARGET, at.LAG, at.SIGN_A, at.SIGN_B]] = *pair, *copula.signs
        return table

    @functools.cached_property
    def table(self) -> np.ndarray:
        """The table for `sweep`. Asking for it compiles or loads the kernels."""
        return self._table()

    def likelihood_table(self, *, gaps: bool) -> np.ndarray:
        """The table for a `sweep` of which only the log densities and gradients are used, not the logits or the state.

        Without copulas or GARCH it skips the margins' cdfs. If every family can, it carries probabilities as normal
        scores, on which a Gaussian pair is a few products. Empty cells rule that out: their parameters are logits.
        """
        if not (self.copulas or self.garch):
            return self._table(density_only=True)
        families = [COPULAS[name].family for name in self.copulas.values()]
        able = all(margin.on_scores for margin in self.margins) and all(family.on_scores for family in families)
        return self._table(on_scores=True) if able and not gaps else self.table

    @functools.cached_property
    def simulation_table(self) -> np.ndarray:
        return self._table(simulating=True)

    def sweep_inputs(
        self, y: np.ndarray, regressors: np.ndarray | None = None, *, logits: bool = True
    ) -> tuple[np.ndarray, ...]:
        """The arguments of `sweep` before theta. It checks no sizes itself.

        Unless `logits` are wanted, the table is the cheaper `likelihood_table`.
        """
        if y.shape[1] != len(self.margins):
            raise ValueError("The data do not have the size of this model.")
        table = self.table if logits else self.likelihood_table(gaps=bool(np.isnan(y).any()))
        return table, self.constants, np.ascontiguousarray(y.T, float), self._regressors(regressors, len(y))

    def _regressors(self, regressors: np.ndarray | None, rows: int) -> np.ndarray:
        regressors = np.empty((rows, 0)) if regressors is None else np.ascontiguousarray(regressors, float)
        if regressors.shape != (rows, self.regressions[0].columns):
            raise ValueError("The regressors do not have the size of this model.")
        return regressors

    def _checked(self, theta: np.ndarray, gaps: int) -> np.ndarray:
        if theta.shape != (self.size + gaps,):
            raise ValueError("The parameters do not have the size of this model.")
        return np.ascontiguousarray(theta)

    def _with_first_rows(self, scored: np.ndarray, rows: int, filler: float = np.nan) -> np.ndarray:
        """An array by (series, scored row) as one by (row, series)."""
        skipped = rows - scored.shape[1]
        return np.vstack([np.full((skipped, len(scored)), filler), scored.T]) if skipped else scored.T

    def evaluator(self, y: np.ndarray, regressors: np.ndarray | None = None) -> Callable[[np.ndarray], Evaluation]:
        """The model on these data, as a function of theta."""
        given = self.sweep_inputs(y, regressors)
        gaps = int(np.isnan(y).sum())

        def evaluate(theta: np.ndarray) -> Evaluation:
            logp, logits, variance, state, _, _ = sweep(*given, self._checked(theta, gaps), np.empty(0))
            variance = self._with_first_rows(variance[:, :-1], len(y), 1.0) if self.garch else np.ones(1)
            return Evaluation(logp.T, self._with_first_rows(logits, len(y)), variance, state)

        return evaluate

    def last_states(self, y: np.ndarray, thetas: np.ndarray, regressors: np.ndarray | None = None) -> np.ndarray:
        """The `state` of an evaluation for each of `thetas`. Moving states need all rows, the vine only the last."""
        if self.garch or not any(one.states for one in self.filters):
            evaluate = self.evaluator(y, regressors)
            return np.array([evaluate(theta).state for theta in thetas])
        table, constants, series, regressors = self.sweep_inputs(y, regressors)
        gaps = self._gap_places(series)
        first = max(len(y) - len(self.margins) * self.order, min(self.skip, len(y)))
        states = np.empty((len(thetas), len(self.margins), self.state_width))
        for state, theta in zip(states, thetas, strict=True):
            theta = self._checked(theta, int(np.count_nonzero(gaps >= 0)))
            z, _, _, moving = filtering.filter_forward(table, constants, series, gaps, regressors, theta)
            recent = z[:, first - self.skip :].copy(), gaps[:, first:].copy()
            state[:] = np.hstack([sweep_vine(table, constants, *recent, theta, np.empty(0))[3], moving])
        return states

    def _gap_places(self, series: np.ndarray) -> np.ndarray:
        """The place in theta of each empty cell, and -1 for the other cells, by (series, time)."""
        empty = np.isnan(series)
        return np.where(empty, self.size + np.cumsum(empty).reshape(empty.shape) - 1, -1)

    def filtered(self, y: np.ndarray, theta: np.ndarray, regressors: np.ndarray | None = None) -> Filtered:
        """The data after the filters, and the states on the way."""
        table, constants, series, regressors = self.sweep_inputs(y, regressors)
        empty = np.isnan(series)
        theta = self._checked(theta, int(empty.sum()))
        gaps = self._gap_places(series)
        table = table.copy()
        for j in np.flatnonzero(empty.any(axis=1)):
            table[j, at.QUANTILE] = self.margins[j].quantile.values.slot
        z, _, tape, _ = filtering.filter_forward(table, constants, series, gaps, regressors, theta)
        logs = np.array([one.log for one in self.filters])
        completed = tape[:, filtering.VALUE].T.copy()
        completed[:, logs] = np.exp(completed[:, logs])
        states = (tape[:, part, self.skip :] for part in (filtering.LEVEL, filtering.SEASON, filtering.LOG_SCALE))
        values, level, season, log_scale = (self._with_first_rows(part, len(y)) for part in (z, *states))
        return Filtered(values, level, season, log_scale, np.where(empty.T, completed, y))

    def without_copulas(self) -> Vine:
        """The series as if they were independent. Their parameters keep their places."""
        return Vine(self.margins, {}, self.regressions, self.garch, self.filters, self.skip)

    def margin_logits(self, y: np.ndarray, theta: np.ndarray, regressors: np.ndarray | None = None) -> np.ndarray:
        """The logit of each cell under its own margin: NaN where it is empty, or only conditioned on."""
        alone = self.without_copulas()
        return alone.evaluator(y, regressors)(np.r_[theta[: alone.size], np.full(np.isnan(y).sum(), np.nan)]).logits

    def prepare_simulation(self) -> None:
        """Compile or load what `simulate` needs, so that no forecast waits for it."""
        noise, regressors = np.zeros((0, 0, len(self.margins))), np.zeros((0, self.regressions[0].columns))
        self.simulate(np.zeros((1, self.size)), np.zeros(0, int), noise, regressors=regressors)

    def simulate(
        self,
        thetas: np.ndarray,
        draw: np.ndarray,
        noise: np.ndarray,
        *,
        state: np.ndarray | None = None,
        elapsed: int = 0,
        regressors: np.ndarray | None = None,
        pins: np.ndarray | None = None,
    ) -> Paths:
        """Extend path i, with parameters `thetas[draw[i]]`, from `state[i]` after `elapsed` rows, or from nothing.

        `noise` is standard normal by (path, step, series). `pins` is (step, series), or like `noise`, NaN where free.
        """
        paths, steps, m = noise.shape
        state = np.ones((paths, m, self.state_width)) if state is None else state
        pins = np.full((steps, m), np.nan) if pins is None else pins
        if (
            (m, state.shape, draw.shape) != (len(self.margins), (paths, m, self.state_width), (paths,))
            or pins.shape not in ((steps, m), noise.shape)
            or thetas.shape[1] < self.size
            or draw.max(initial=0) >= len(thetas)
        ):
            raise ValueError("The noise, the state, the pins and the parameters do not have the sizes of this model.")
        contiguous = functools.partial(np.ascontiguousarray, dtype=float)
        head = self.simulation_table, self.constants, contiguous(thetas[:, : self.size]), np.array(draw, np.int64)
        tail = (
            self._regressors(regressors, steps),
            contiguous(pins if pins.ndim == 3 else pins[None]),
            contiguous(noise),
        )
        return Paths(*advance(*head, contiguous(state), elapsed, *tail))
