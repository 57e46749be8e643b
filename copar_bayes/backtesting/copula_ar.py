"""The baselines "copula_ar" and "copula_ar_garch": autoregressions whose innovations share a copula."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from copar_bayes import errors
from copar_bayes.backtesting.refits import Plan
from copar_bayes.backtesting.sample import Baseline, Sample
from copar_bayes.backtesting.var import design, least_squares, order_by_aic
from copar_bayes.data.regressors import Regressors
from copar_bayes.data.series import SeriesData
from copar_bayes.families.copulas import AUTO_COPULAS
from copar_bayes.families.margins import AUTO_MARGINS, EMPIRICAL
from copar_bayes.forecasting.origin import Origin
from copar_bayes.inference import methods
from copar_bayes.inference.estimate import Estimate
from copar_bayes.inference.selection import select
from copar_bayes.marginal.transform import exponentials_where, logs_where
from copar_bayes.process.process import Paths, Process
from copar_bayes.specification.choices import Specification
from copar_bayes.specification.options import Options

_HEAVY_TAILED = {"student_t", "skew_t", "hyperbolic"}


class _Autoregression(NamedTuple):
    """One series' coefficients of `design`, and the GARCH(1, 1) of its residuals: by default a variance of one."""

    coefficients: np.ndarray
    omega: float = 1.0
    alpha: float = 0.0
    beta: float = 0.0
    first_variance: float = 1.0


def _autoregression(y: np.ndarray, x: np.ndarray, order: int, distribution: str | None) -> _Autoregression:
    """By least squares or, given a distribution of the errors, with GARCH by maximum likelihood."""
    coefficients, residuals = least_squares(y[:, None], x, order)
    if distribution is None:
        return _Autoregression(coefficients[:, 0])
    from arch import arch_model

    unit = residuals.std()  # the optimiser needs errors near 1
    columns = design(y, x, order)
    used = np.flatnonzero(coefficients[1:, 0]) + 1
    slopes = columns[:, used] if len(used) else None
    model = arch_model(y[order:] / unit, slopes, mean="LS", dist=distribution, rescale=False)  # type: ignore[arg-type]
    found = model.fit(disp="off", show_warning=False, options={"maxiter": 500})
    if found.convergence_flag:
        message = f"A GARCH fit did not converge: {found.optimization_result.message}."
        errors.warn(message, errors.ConvergenceWarning)
    coefficients[np.r_[0, used], 0] = unit * np.asarray(found.params)[: 1 + len(used)]
    omega, alpha, beta = found.params[["omega", "alpha[1]", "beta[1]"]]
    first_variance = (unit * found.conditional_volatility[0]) ** 2
    return _Autoregression(coefficients[:, 0], unit**2 * omega, alpha, beta, first_variance)


@dataclass(frozen=True, eq=False)
class _Autoregressions:
    """Autoregressions of a sample's standardised values, and the vine of their standardised innovations.

    It is a `Simulator`, in the user's units. A state has one row per series: its last level, its next
    variance, and then its last standardised values.
    """

    sample: Sample
    order: int
    fits: list[_Autoregression]
    innovations: Process | None = None
    memory = None

    def filter(self, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
        """The standardised innovations of a sample's rows, and the state after them."""
        from scipy.signal import lfilter

        x = sample.past_regressors()
        innovations = []
        state = []
        for y, level, fit in zip(sample.standardised().T, sample.levels()[-1], self.fits, strict=True):
            residuals = y[self.order :] - design(y, x, self.order) @ fit.coefficients
            variance = lfilter([1.0], [1.0, -fit.beta], np.r_[fit.first_variance, fit.omega + fit.alpha * residuals**2])
            innovations.append(residuals / np.sqrt(variance[:-1]))
            state.append(np.r_[level, variance[-1], y[::-1][: self.order]])
        return np.column_stack(innovations), np.array(state)

    def simulate(self, thetas: np.ndarray, draw: np.ndarray, noise: np.ndarray, **given: Any) -> Paths:
        assert self.innovations is not None
        sample = self.sample
        state = given["state"][given["origin"]]
        pins = np.broadcast_to(np.nan if given["pins"] is None else given["pins"], noise.shape)
        pinned_levels = logs_where(sample.logged, np.where(sample.logged & (pins <= 0), np.nan, pins))
        coefficients, omega, alpha, beta, _ = map(np.array, zip(*self.fits, strict=True))
        fixed, lagged = np.split(coefficients.T, [coefficients.shape[1] - self.order])
        levels, scores, logp = np.empty((3, *noise.shape))
        for step, x in enumerate(given["regressors"]):
            variance = state[..., 1]
            mean = fixed[0] + x @ fixed[1:] + np.einsum("ijk,kj->ij", state[..., 2:], lagged)
            location = sample.differenced * state[..., 0] + sample.centre + sample.scale * mean
            scale = sample.scale * np.sqrt(variance)
            pinned = (pinned_levels[:, step] - location) / scale
            shocks = self.innovations.simulate(thetas, draw, noise[:, [step]], pins=pinned[:, None])
            levels[:, step] = location + scale * shocks.values[:, 0]
            scores[:, step] = shocks.scores[:, 0]
            log_jacobian = -np.log(scale) - sample.logged * pinned_levels[:, step]
            logp[:, step] = shocks.logp[:, 0] + np.where(np.isnan(pinned), 0.0, log_jacobian)
            residual = np.sqrt(variance) * shocks.values[:, 0]
            variance = omega + alpha * residual**2 + beta * variance
            state = np.dstack([levels[:, step], variance, mean + residual, state[..., 2:]])[..., : self.order + 2]
        logp[sample.logged & (pins <= 0)] = -np.inf
        return Paths(exponentials_where(sample.logged, levels), scores, logp, state)


@dataclass(frozen=True, eq=False)
class CopulaAr:
    """An AR, or AR-GARCH(1, 1), for each series, and then a model of order 0 for their standardised residuals."""

    order: int | None  # None for the one that the VAR chooses
    innovations: Specification  # whose data are replaced at each fit
    distributions: tuple[str | None, ...]  # of each series' GARCH errors, as `arch` names them

    @classmethod
    def beside(cls, spec: Options, order: int | None, *, garch: bool) -> CopulaAr:
        """The baseline for a model. Its innovations get those of the model's candidate margins that suit residuals."""
        usable = (*AUTO_MARGINS, EMPIRICAL)
        margins = tuple(tuple(name for name in names if name in usable) or AUTO_MARGINS for names in spec.margins)
        innovations = Specification(
            data=spec.data,
            order=0,
            transforms=(None,) * len(margins),
            dynamics=((),) * len(margins),
            margins=margins,
            copulas={},
            other_copulas=AUTO_COPULAS,
            priors={},
            flat=spec.flat,
            regressors=spec.regressors,
        )
        tails = ["t" if _HEAVY_TAILED & set(names) else "normal" for names in margins]
        return cls(order, innovations, tuple(tail if garch else None for tail in tails))

    def _estimate(self, sample: Sample) -> tuple[_Autoregressions, Estimate]:
        order = order_by_aic(sample) if self.order is None else self.order
        x = sample.past_regressors()
        columns = zip(sample.standardised().T, self.distributions, strict=True)
        process = _Autoregressions(
            sample, order, [_autoregression(y, x, order, distribution) for y, distribution in columns]
        )
        index = pd.RangeIndex(sample.rows - order)
        data = SeriesData(process.filter(sample)[0], self.innovations.data.columns, index)
        problem = select(self.innovations.replace(data=data, regressors=Regressors.build(index)))
        return dataclasses.replace(process, innovations=problem.process), methods.estimate(problem, "sequential")

    def settled(self, plan: Plan, training: slice) -> CopulaAr:
        process, estimate = self._estimate(Sample(plan, training))
        return CopulaAr(process.order, estimate.problem.fixed, self.distributions)

    def fit(self, plan: Plan, training: slice) -> Baseline:
        sample = Sample(plan, training)
        process, estimate = self._estimate(sample)

        def forecast(sample: Sample, steps: int) -> Origin:
            columns, states = estimate.problem.spec.data.columns, process.filter(sample)[1][None]
            return Origin(
                process, columns, estimate.thetas, states, 0, sample.values[:0], sample.future_regressors(steps)
            )

        return Baseline(sample, forecast)
