"""A vine: which families a model has, where their parameters lie, and its computations on arrays."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from copar_bayes._kernels.kernel import Formula, Kernel
from copar_bayes._kernels.special import normal
from copar_bayes.families.copulas import COPULAS, INDEPENDENCE
from copar_bayes.families.margins import MARGINS
from copar_bayes.families.margins.family import MarginFamily
from copar_bayes.vine.compiled import layout as at
from copar_bayes.vine.compiled.simulation import advance
from copar_bayes.vine.compiled.sweep import sweep
from copar_bayes.vine.pairs import Pair, visiting_order


@dataclass(frozen=True)
class Regression:
    """How `columns` regressors act on a series: on its location, and on its log scale about `pivot`."""

    columns: int = 0
    location: bool = False
    scale: bool = False
    pivot: float = 0.0


class Evaluation(NamedTuple):
    """A model on data. Arrays are (time, series)."""

    logp: np.ndarray  # of each cell given all before it; an empty cell has its copula terms only
    logits: np.ndarray  # the one-step transforms, before any GARCH scaling
    variance: np.ndarray  # of their normal scores
    state: np.ndarray

    @property
    def residuals(self) -> np.ndarray:
        """The one-step transforms as normal scores, independent and standard if the model holds."""
        return normal.to_score(self.logits)[0] / np.sqrt(self.variance)


class Paths(NamedTuple):
    """Simulated paths. Arrays are (path, step, series)."""

    values: np.ndarray
    scores: np.ndarray  # the noise of a free cell, or the residual of a pinned one
    logp: np.ndarray  # the log density of a pinned cell given all before it, else zero
    state: np.ndarray


class Vine:
    """The structure of a COPAR model, with no parameter values.

    The parameter vector `theta` holds each series' margin, location coefficients, scale coefficients and GARCH
    (alpha, beta); then each pair copula in visiting order; then the logit of each empty cell, by series and time.
    `slices` finds a part by its Pair, or by ("margin" | "location" | "scale" | "garch", series).
    """

    def __init__(
        self,
        margins: Sequence[MarginFamily | str],
        copulas: Mapping[Pair, str],
        regressions: Sequence[Regression] | None = None,
        garch: bool = False,
    ) -> None:
        self.margins = tuple(MARGINS[margin] if isinstance(margin, str) else margin for margin in margins)
        linked = sorted((Pair(*key) for key, name in copulas.items() if name != INDEPENDENCE), key=visiting_order)
        self.copulas = {pair: copulas[pair] for pair in linked}
        self.regressions = tuple(regressions or [Regression()] * len(margins))
        self.garch = garch
        self.order = max((pair.lag for pair in linked), default=0)
        sizes: dict[Any, int] = {}
        for j, (margin, regression) in enumerate(zip(self.margins, self.regressions, strict=True)):
            sizes["margin", j] = len(margin.parameters)
            sizes["location", j] = regression.columns * regression.location
            sizes["scale", j] = regression.columns * regression.scale
            sizes["garch", j] = 2 * garch
        sizes |= {pair: COPULAS[name].size for pair, name in self.copulas.items()}
        ends = np.cumsum(list(sizes.values())).tolist()
        self.slices = {key: slice(end - size, end) for (key, size), end in zip(sizes.items(), ends, strict=True)}
        self.size: int = ends[-1]

    def __reduce__(self) -> tuple[Any, ...]:
        # Kernels are loaded again on the other side, so built-in families travel by name.
        margins = [margin.name if margin in MARGINS.values() else margin for margin in self.margins]
        return Vine, (margins, self.copulas, self.regressions, self.garch)

    @property
    def memory(self) -> int | None:
        """How many past rows the next one depends on; None, with GARCH, for all."""
        return None if self.garch else len(self.margins) * self.order

    @functools.cached_property
    def constants(self) -> np.ndarray:
        return np.concatenate(
            [np.r_[part.pivot, margin.constants] for margin, part in zip(self.margins, self.regressions, strict=True)]
        )

    def _table(self, *, simulating: bool = False, density_only: bool = False) -> np.ndarray:
        table = np.full((len(self.margins) + len(self.copulas), at.WIDTH), -1)
        rows, constants = iter(table), 0

        def describe(key: Any, formula: Formula, inverse: Formula, derivatives: Kernel) -> np.ndarray:
            row, part = next(rows), self.slices[key]
            row[[at.VALUES, at.FIRST, at.COUNT]] = formula.values.slot, part.start, part.stop - part.start
            row[at.OUTPUTS] = derivatives.outputs // (1 + derivatives.inputs)
            row[at.INVERSE if simulating else at.DERIVATIVES] = inverse.values.slot if simulating else derivatives.slot
            return row

        for j, margin in enumerate(self.margins):
            formula = margin.logpdf if density_only else margin.evaluate
            row = describe(("margin", j), formula, margin.quantile, formula.derivatives)
            row[at.CONSTANTS], constants = constants, constants + 1 + len(margin.constants)
            for column, name in ((at.LOCATION, "location"), (at.SCALE, "scale"), (at.GARCH, "garch")):
                part = self.slices[name, j]
                row[column] = part.start if part.stop > part.start else -1
            if simulating or self.garch:
                row[[at.TO_SCORE, at.TO_LOGIT]] = normal.to_score.derivatives.slot, normal.to_logit.values.slot
        last_of_source = {pair.source: pair for pair in self.copulas}
        for pair, name in self.copulas.items():
            copula, family = COPULAS[name], COPULAS[name].family
            # Only a later pair of the same source has a use for the second h-function.
            both = pair.target <= pair.source and pair != last_of_source[pair.source]
            row = describe(
                pair, family.evaluate, family.inverse, (family.evaluate if both else family.forward).derivatives
            )
            row[[at.SOURCE, at.TARGET, at.LAG, at.SIGN_A, at.SIGN_B]] = *pair, *copula.signs
        return table

    @functools.cached_property
    def table(self) -> np.ndarray:
        """The table for `sweep`. Asking for it compiles or loads the kernels."""
        return self._table()

    @functools.cached_property
    def simulation_table(self) -> np.ndarray:
        return self._table(simulating=True)

    def sweep_inputs(
        self, y: np.ndarray, regressors: np.ndarray | None = None, *, logits: bool = True
    ) -> tuple[np.ndarray, ...]:
        """The arguments of `sweep` before theta. It checks no sizes itself.

        Unless `logits` are wanted, only copulas and GARCH need the margins' cdfs, which cost more than their densities.
        """
        if y.shape[1] != len(self.margins):
            raise ValueError("The data do not have the size of this model.")
        table = self.table if logits or self.copulas or self.garch else self._table(density_only=True)
        return table, self.constants, np.ascontiguousarray(y.T, float), self._regressors(regressors, len(y))

    def _regressors(self, regressors: np.ndarray | None, rows: int) -> np.ndarray:
        regressors = np.empty((rows, 0)) if regressors is None else np.ascontiguousarray(regressors, float)
        if regressors.shape != (rows, self.regressions[0].columns):
            raise ValueError("The regressors do not have the size of this model.")
        return regressors

    def evaluator(self, y: np.ndarray, regressors: np.ndarray | None = None) -> Callable[[np.ndarray], Evaluation]:
        """The model on these data, as a function of theta."""
        given, shape = self.sweep_inputs(y, regressors), (self.size + np.isnan(y).sum(),)

        def evaluate(theta: np.ndarray) -> Evaluation:
            if theta.shape != shape:
                raise ValueError("The parameters do not have the size of this model.")
            logp, logits, variance, state, _, _ = sweep(*given, np.ascontiguousarray(theta), np.empty(0))
            return Evaluation(logp.T, logits.T, variance.T[:-1] if self.garch else np.ones(1), state)

        return evaluate

    def margin_logits(self, y: np.ndarray, theta: np.ndarray, regressors: np.ndarray | None = None) -> np.ndarray:
        """The logit of each cell under its own margin, NaN where it is empty."""
        alone = Vine(self.margins, {}, self.regressions, self.garch)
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
        state = np.ones((paths, m, self.order + 1)) if state is None else state
        pins = np.full((steps, m), np.nan) if pins is None else pins
        if (
            (m, state.shape, draw.shape) != (len(self.margins), (paths, m, self.order + 1), (paths,))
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
