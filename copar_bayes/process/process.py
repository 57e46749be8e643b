"""A process: which marginal models and pair copulas there are, where their parameters lie, and its computations."""

from __future__ import annotations

import functools
import zlib
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from copar_bayes._kernels import table as at
from copar_bayes._kernels.kernel import Formula
from copar_bayes._kernels.special import normal
from copar_bayes.data.support import Bounds
from copar_bayes.families.copulas import COPULAS, INDEPENDENCE, moving
from copar_bayes.families.margins import MARGINS
from copar_bayes.families.margins.family import MarginFamily
from copar_bayes.marginal.compiled import run_filter
from copar_bayes.marginal.layout import POSITIONS, QUANTILE, SKIP, Layout
from copar_bayes.marginal.model import Marginal
from copar_bayes.marginal.observation import number_gaps
from copar_bayes.marginal.transform import exponentials_where, log_jacobian, logs_where
from copar_bayes.process.sections import joined, sections
from copar_bayes.process.simulation import advance
from copar_bayes.process.sweep import sweep
from copar_bayes.vine.compiled import pair_table
from copar_bayes.vine.moving import TRACKS
from copar_bayes.vine.pairs import Pair, reach, visiting_order

_UNCHANGED = Formula.traced("unchanged", lambda score: score, 1)
_contiguous = functools.partial(np.ascontiguousarray, dtype=float)
Positions = np.ndarray | None


class Evaluation(NamedTuple):
    """A model on data. Arrays are (time, series). A row that is only conditioned on has logp 0 and NaN logits."""

    logp: np.ndarray  # of each cell given all before it; an empty cell has its copula terms only
    logits: np.ndarray  # of the one-step probability integral transforms, before any GARCH scaling
    variance: np.ndarray  # of their normal scores
    shifts: np.ndarray  # by (time, moving pair): its correlation less the long-run one
    state: np.ndarray

    @property
    def residuals(self) -> np.ndarray:
        """The one-step transforms as normal scores, independent and standard if the model holds."""
        return normal.to_score(self.logits)[0] / np.sqrt(self.variance)


class Filtered(NamedTuple):
    """The filter's output. Arrays are by time first, and NaN in a row that is only conditioned on."""

    values: np.ndarray  # which follow the margins and copulas. For a count, the factor on its mean
    effects: dict[tuple[str, int], np.ndarray]  # by a component's name and its series
    completed: np.ndarray  # all the data in their own units, with a value in each empty cell after the `starts`


class Paths(NamedTuple):
    """Simulated paths. Arrays are (path, step, series), except the state: a vector for each path, if it is carried."""

    values: np.ndarray
    scores: np.ndarray  # the noise of a free cell, or the residual of a pinned one: if coarse, that of its middle
    logp: np.ndarray  # the log density or probability of a pinned cell given all before it, else zero
    state: np.ndarray


class Process:
    """The structure of a COPAR model, with no parameter values. A bare margin has no components.

    The parameter vector `theta` holds each series' margin, its components' parameters and its GARCH (alpha, beta); then
    each pair copula in visiting order; then the logit of each empty cell, by series and time. `slices` finds a part by
    its Pair, by ("margin", "garch" or a component's name, series), or by ("dependence", Pair).

    A same-row pair among the `movers` has a long-run correlation as its first parameter, whatever its family. The
    parameters of its "dependence" follow its own.

    The first `skip` rows, 0 or 1, are only conditioned on. It is 1 whenever a component needs that. `held` gives the
    fixed logits of exogenous series, by (series, time), which can only be the sources of pair copulas. The parameters
    at the places `varying` have a value for each row, which `sweep` takes from its data.

    A count, and a value on a bound, is a coarse cell: see `families.margins.coarse`. Whatever evaluates the model on
    data does so given their positions, which are logits by (time, series). By default they are `jittered`.
    """

    def __init__(
        self,
        marginals: Sequence[Marginal | MarginFamily | str],
        copulas: Mapping[Pair, str],
        regressors: int = 0,
        garch: bool = False,
        skip: int = 0,
        held: np.ndarray | None = None,
        varying: Sequence[int] = (),
        movers: Collection[Pair] = (),
    ) -> None:
        given = [MARGINS[one] if isinstance(one, str) else one for one in marginals]
        self.marginals = tuple(one if isinstance(one, Marginal) else Marginal(one) for one in given)
        self.margins = tuple(one.family for one in self.marginals)
        self.logged = np.array([one.log for one in self.marginals])
        linked = sorted((Pair(*key) for key, name in copulas.items() if name != INDEPENDENCE), key=visiting_order)
        self.copulas = {pair: copulas[pair] for pair in linked}
        self.movers = tuple(pair for pair in linked if pair in movers)
        self.links = {
            pair: moving.link(name) if pair in movers else COPULAS[name] for pair, name in self.copulas.items()
        }
        self.regressors, self.garch, self.held, self.varying = regressors, garch, held, tuple(varying)
        self.skip = max(skip, *(int(any(part.needs_first_row for part in one.components)) for one in self.marginals))
        self.order = max((pair.lag for pair in linked), default=0)
        self.reach = reach(linked)
        self.coarse_series = [j for j, one in enumerate(self.marginals) if one.coarse]
        sizes: dict[Any, int] = {}
        for j, one in enumerate(self.marginals):
            sizes |= {(name, j): size for name, size in (one.sizes(regressors) | {"garch": 2 * garch}).items()}
        for pair, link in self.links.items():
            sizes |= {pair: link.size, ("dependence", pair): len(moving.GROUPS) * (pair in movers)}
        ends = np.cumsum(list(sizes.values())).tolist()
        self.slices = {key: slice(end - size, end) for (key, size), end in zip(sizes.items(), ends, strict=True)}
        self.size: int = ends[-1]
        self._tables: dict[tuple[Any, ...], np.ndarray] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        # Omit the tables, so that whoever unpickles this loads the kernels.
        options = self.regressors, self.garch, self.skip, self.held, self.varying, self.movers
        return Process, (self.marginals, self.copulas, *options)

    @functools.cached_property
    def layout(self) -> Layout:
        return Layout(self.marginals, self.slices, self.skip)

    @functools.cached_property
    def _layout_with_effects(self) -> Layout:
        return Layout(self.marginals, self.slices, self.skip, effects=True)

    @property
    def moves(self) -> bool:
        """Whether any series has a moving state, or any pair a moving dependence."""
        return bool(self.movers) or any(one.moving for one in self.marginals)

    @property
    def memory(self) -> int | None:
        """How many past rows the next one depends on at most, or None for all."""
        return None if self.garch or self.moves else len(self.margins) * self.order + self.skip

    @property
    def state_width(self) -> int:
        return len(self.margins) * (self.order + 1) + self.layout.state_width + TRACKS * len(self.movers)

    def coarse(self, logs: Any, library: Any = np) -> Any:
        """Which cells are coarse, of values after any logarithm that have the series on their last axis."""
        lower, upper = np.transpose([one.limits if one.coarse else Bounds() for one in self.marginals])
        counted = np.array([one.counted for one in self.margins])
        return Bounds(lower, upper).reached(logs) & ~library.isinf(logs) | counted & ~library.isnan(logs)

    def hidden(self, logs: Any, library: Any = np) -> Any:
        """Which cells are coarse, and have a position that matters: their series has a link, or GARCH."""
        linked = {j for pair in self.copulas for j in pair[:2]}
        return self.coarse(logs, library) & np.array([self.garch or j in linked for j in range(len(self.margins))])

    def starts(self, y: np.ndarray) -> np.ndarray:
        """For each series, how many first rows it has no distribution in. With `skip`, they end in its first value."""
        return self.skip * (1 + np.isnan(y).argmin(axis=0)) if len(y) else np.zeros(y.shape[1], int)

    def waiting(self, y: np.ndarray) -> np.ndarray:
        """Which cells lie in their series' `starts`."""
        return np.arange(len(y))[:, None] < self.starts(y)

    def unscored(self, y: np.ndarray) -> np.ndarray:
        """Which cells have no density: the empty ones, and with `skip` each series' first value.

        After the first `skip` rows, each has its logit in theta. So a late start needs one for each empty cell too.
        """
        return np.isnan(y) | self.waiting(y)

    def jittered(self, logs: np.ndarray) -> np.ndarray:
        """Random positions that are the same in every call. Each series' seed comes from its own ranks."""
        positions = np.zeros(logs.shape)
        for j in self.coarse_series:
            seed = zlib.crc32(np.argsort(logs[:, j], kind="stable").astype("<i8").tobytes())
            positions[:, j] = np.random.default_rng(seed).logistic(size=len(logs))
        return positions

    def _table(self, formula: str, columns: tuple[int, ...], *, gaps: bool = False) -> np.ndarray:
        """The table with this formula of the margins. Asking for it compiles or loads the kernels in `columns`."""
        if (key := (formula, columns, gaps)) in self._tables:
            return self._tables[key]
        layout, m = self.layout, len(self.margins)
        series = layout.series_table(formula, columns, gaps=gaps)
        on_scores = formula == "on_scores"
        to_score = _UNCHANGED if on_scores else normal.to_score
        pairs = pair_table(self.links, self.slices, self.movers, to_score, columns, on_scores=on_scores)
        scores = at.empty_table(m + (0 if self.held is None else len(self.held)))
        if at.INVERSE in columns or self.garch:
            scores[:, at.DERIVATIVES] = to_score.derivatives.slot
            scores[:, at.INVERSE] = normal.to_logit.values.slot
        if self.garch:
            scores[:m, at.FIRST] = [self.slices["garch", j].start for j in range(m)]
        for row in (*series, *pairs) if self.varying else ():
            offsets = np.array(self.varying) - row[at.FIRST]
            row[at.VARYING] = np.sum(1 << offsets[(offsets >= 0) & (offsets < row[at.COUNT])])
            row[at.FIRST_VARYING] = len(scores) + np.count_nonzero(offsets < 0)
        series[self.coarse_series, POSITIONS] = len(scores) + len(self.varying) + np.arange(len(self.coarse_series))
        return self._tables.setdefault(key, joined(series, layout.variables, layout.settings, pairs, scores))

    def likelihood_table(self, columns: tuple[int, ...], *, gaps: bool) -> np.ndarray:
        """The table for a `sweep` of which only the log densities and gradients are used, not the logits or the state.

        Without copulas or GARCH it skips the margins' cdfs. If every family can, it carries probabilities as normal
        scores, on which a Gaussian pair is a few products. Empty cells and held series are logits, which rules it out.
        So do coarse cells, which always need the cdfs.
        """
        if self.coarse_series:
            return self._table("evaluate", columns, gaps=gaps)
        if not (self.copulas or self.garch):
            return self._table("logpdf", columns, gaps=gaps)
        families: list[Any] = [*self.margins, *(link.family for link in self.links.values())]
        on_scores = all(family.on_scores for family in families) and not gaps and self.held is None
        return self._table("on_scores" if on_scores else "evaluate", columns, gaps=gaps)

    @property
    def simulation_table(self) -> np.ndarray:
        return self._table("evaluate", (at.VALUES, at.INVERSE))

    def logs(self, y: np.ndarray) -> np.ndarray:
        """Data by (time, series) as the compiled routines take them: after any logarithm."""
        if y.shape[-1] != len(self.margins):
            raise ValueError("The data do not have the size of this model.")
        return logs_where(self.logged, y)

    def log_jacobian(self, logs: np.ndarray) -> np.ndarray:
        """What the logarithms add to the log density of each cell, and `sweep` leaves out."""
        return log_jacobian(self.logged & ~self.unscored(logs) & ~self.coarse(logs), logs)

    def sweep_inputs(
        self,
        logs: np.ndarray,
        regressors: np.ndarray | None = None,
        positions: Positions = None,
        *,
        logits: bool = True,
        gradient: bool = False,
    ) -> tuple:
        """The arguments of `sweep` before theta, for a call with weights if a `gradient` is wanted, or else without.

        Unless `logits` are wanted, the table is `likelihood_table`.
        """
        gaps, kernels = bool(np.isnan(logs).any()), (at.DERIVATIVES if gradient else at.VALUES,)
        table = self._table("evaluate", kernels, gaps=gaps) if logits else self.likelihood_table(kernels, gaps=gaps)
        data = logs.T if self.held is None else np.vstack([logs.T, self.held])
        if self.coarse_series:
            data = np.vstack([data, (self.jittered(logs) if positions is None else positions).T[self.coarse_series]])
        columns = self._regressors(regressors, len(logs)).T
        return table, self.layout.constants, _contiguous(data), _contiguous(columns), min(self.skip, len(logs))

    def _regressors(self, regressors: np.ndarray | None, rows: int) -> np.ndarray:
        regressors = np.empty((rows, 0)) if regressors is None else regressors
        if regressors.shape != (rows, self.regressors):
            raise ValueError("The regressors do not have the size of this model.")
        return regressors

    def _checked(self, theta: np.ndarray, gaps: int) -> np.ndarray:
        if theta.shape != (self.size + gaps,):
            raise ValueError("The parameters do not have the size of this model.")
        return _contiguous(theta)

    def evaluator(
        self, y: np.ndarray, regressors: np.ndarray | None = None, positions: Positions = None
    ) -> Callable[[np.ndarray], Evaluation]:
        """The model on these data, as a function of theta."""
        logs = self.logs(y)
        given = self.sweep_inputs(logs, regressors, positions)
        jacobian, gaps = self.log_jacobian(logs), int(np.isnan(y).sum())

        def evaluate(theta: np.ndarray) -> Evaluation:
            logp, logits, variance, shifts, state, _, _ = sweep(*given, self._checked(theta, gaps), np.empty(0))
            variance = variance.T[:-1] if self.garch else np.ones(1)
            return Evaluation(logp.T + jacobian, logits.T, variance, shifts.T, state)

        return evaluate

    def last_states(self, y: np.ndarray, thetas: np.ndarray, regressors: np.ndarray | None = None) -> np.ndarray:
        """The `state` of an evaluation for each of `thetas`. A vine that forgets needs only the last rows."""
        *given, first = self.sweep_inputs(self.logs(y), regressors)
        first = first if self.garch or self.movers else max(first, len(y) - self.reach)
        gaps = int(np.isnan(y).sum())
        states = np.empty((len(thetas), self.state_width))
        for state, theta in zip(states, thetas, strict=True):
            state[:] = sweep(*given, first, self._checked(theta, gaps), np.empty(0))[4]
        return states

    def filtered(self, y: np.ndarray, theta: np.ndarray, regressors: np.ndarray | None = None) -> Filtered:
        """The data after the components, and the effects on the way."""
        layout = self._layout_with_effects
        _, constants, data, columns, _ = self.sweep_inputs(self.logs(y), regressors)
        empty = np.isnan(y.T)
        gaps = np.empty(empty.shape, np.int64)
        number_gaps(data, self.size + int(empty.sum()), self.skip, gaps)
        series = layout.series_table("evaluate", (), gaps=False)
        for j in np.flatnonzero(empty.any(axis=1)).tolist():
            series[j, QUANTILE] = self.marginals[j].to_z.values.slot
        theta = self._checked(theta, int(empty.sum()))
        z, _, tracks, _, _ = run_filter(
            (series, layout.variables, layout.settings, constants), gaps, columns, theta, data
        )
        tracks = tracks[:, tracks.shape[1] - len(y) :]
        values = tracks[[layout.tracks[j, "value"] for j in range(len(empty))]] if len(tracks) else z
        z = z[: len(empty)]
        for j in (j for j in self.coarse_series if self.margins[j].counted):
            (mean, *others), own = theta[self.slices["margin", j]], gaps[j] >= 0
            z[j, own] = factors = values[j, own]
            values[j, own] = self.margins[j].quantile(theta[gaps[j, own]], mean * factors, *others)[0]
        waiting = self.waiting(y)
        completed = np.where(empty.T & ~waiting, self._in_units(values.T), y)
        named = [(name, j) for j, one in enumerate(self.marginals) for name in one.named]
        effects = {(n, j): np.where(waiting[:, j], np.nan, tracks[layout.tracks[j, n, "effect"]]) for n, j in named}
        return Filtered(np.where(waiting, np.nan, z.T), effects, completed)

    def _in_units(self, logs: np.ndarray) -> np.ndarray:
        """The inverse of `logs`, which puts whatever reaches a bound exactly on it."""
        values = exponentials_where(self.logged, logs)
        for j, one in enumerate(self.marginals):
            if one.bounds:
                (lower, upper), own = one.limits, logs[..., j]
                values[..., j] = np.select(
                    [own <= lower, own >= upper], one.bounds, np.clip(values[..., j], *one.bounds)
                )
        return values

    def pair_parameters(self, pair: Pair, theta: np.ndarray, shifts: np.ndarray) -> list[Any]:
        """The parameters of a link's family. If it moves, the first has a value for each row of `Evaluation.shifts`."""
        first, *others = theta[self.slices[pair]]
        moved = self.links[pair].direction * shifts[:, self.movers.index(pair)] if pair in self.movers else 0.0
        return [first + moved, *others]

    def without_copulas(self) -> Process:
        """The series as if they were independent. Their parameters keep their places."""
        return Process(self.marginals, {}, self.regressors, self.garch, self.skip)

    def margin_logits(
        self, y: np.ndarray, theta: np.ndarray, regressors: np.ndarray | None = None, positions: Positions = None
    ) -> np.ndarray:
        """The logit of each cell under its own margin: NaN where it is empty, or only conditioned on."""
        alone, empty = self.without_copulas(), np.isnan(y)
        logits = alone.evaluator(y, regressors, positions)(np.r_[theta[: alone.size], np.zeros(empty.sum())]).logits
        return np.where(self.unscored(y), np.nan, logits)

    def prepare_simulation(self) -> None:
        """Compile or load what `simulate` needs, so that no forecast waits for it."""
        noise, regressors = np.zeros((0, 0, len(self.margins))), np.zeros((0, self.regressors))
        self.simulate(np.zeros((1, self.size)), np.zeros(0, int), noise, regressors=regressors)

    def simulate(
        self,
        thetas: np.ndarray,
        draw: np.ndarray,
        noise: np.ndarray,
        *,
        state: np.ndarray | None = None,
        origin: np.ndarray | None = None,
        elapsed: int = 0,
        regressors: np.ndarray | None = None,
        pins: np.ndarray | None = None,
        carry: bool = True,
        starts: np.ndarray | None = None,
    ) -> Paths:
        """Extend path i, with parameters `thetas[draw[i]]`, from `state[i]` after `elapsed` rows, or from nothing.

        `noise` is standard normal by (path, step, series). `pins` has values to condition on, and NaN in the
        cells to simulate. It is by (step, series), or shaped like `noise`.

        Paths can share their first states: with `origin`, path i starts from `state[origin[i]]`. Their last states,
        whose size goes with the longest lag, are left out unless they are to `carry` on.

        To follow data in which a series starts late, give their `starts`.
        """
        paths, steps, m = noise.shape
        if state is None:
            state, origin = np.zeros((1, self.state_width)), np.zeros(paths, int)
        origin = np.arange(paths) if origin is None else origin
        pins = np.full((steps, m), np.nan) if pins is None else pins
        if (
            (m, state.shape[1:]) != (len(self.margins), (self.state_width,))
            or not draw.shape == origin.shape == (paths,)
            or origin.max(initial=-1) >= len(state)
            or pins.shape not in ((steps, m), noise.shape)
            or thetas.shape[1] < self.size
            or draw.max(initial=0) >= len(thetas)
            or self.held is not None
            or self.varying
        ):
            raise ValueError("The noise, the state, the pins and the parameters do not have the sizes of this model.")
        pins = pins if pins.ndim == 3 else pins[None]
        # A negative pin becomes log 0, which has no density. NaN would mean that the cell is to be simulated.
        logs = self.logs(np.where(self.logged & (pins < 0), 0.0, pins))
        start = (
            _contiguous(thetas[:, : self.size]),
            np.array(draw, np.int64),
            _contiguous(state),
            np.array(origin, np.int64),
            elapsed,
        )
        rows = map(_contiguous, (self._regressors(regressors, steps), logs, noise))
        table = self.simulation_table
        if starts is not None:
            table = table.copy()
            sections.py_func(table)[0][:, SKIP] = starts
        values, scores, logp, state = advance(table, self.layout.constants, *start, *rows, carry)
        if self.logged.any():
            values = np.where(np.isnan(pins), self._in_units(values), pins)
            with np.errstate(invalid="ignore"):
                scored = elapsed + np.arange(steps)[:, None] >= (self.skip if starts is None else starts)
                logp += log_jacobian(self.logged & scored & ~self.coarse(logs), logs)
        return Paths(values, scores, logp, state)
