"""The paper's competitors: the vector autoregression, and autoregressions whose innovations share a copula."""

from __future__ import annotations

import dataclasses
import importlib.util
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from copar_bayes import errors
from copar_bayes.backtesting.predictive import normal_forecasts, rescaled, simulated_forecasts
from copar_bayes.backtesting.refits import Forecaster, Plan, Predict
from copar_bayes.data.regressors import Regressors
from copar_bayes.data.series import SeriesData
from copar_bayes.families.copulas import AUTO_COPULAS
from copar_bayes.families.margins import AUTO_MARGINS, EMPIRICAL
from copar_bayes.forecasting.origin import Origin
from copar_bayes.inference import methods
from copar_bayes.inference.estimate import Estimate
from copar_bayes.inference.selection import select
from copar_bayes.specification.specification import Specification
from copar_bayes.vine.structure import Paths, Vine

BASELINES = ("var", "copula_ar", "copula_ar_garch")
_HEAVY_TAILED = {"student_t", "skew_t", "hyperbolic"}


def baselines_for(names: Any, spec: Specification) -> dict[str, Forecaster]:
    """Check the `baselines` argument of a backtest."""
    names = [] if names is None else [names] if isinstance(names, str) else names
    if not isinstance(names, Sequence):
        raise TypeError(f"baselines must be None, a name or a list of names from {list(BASELINES)}, not {names!r}.")
    for name in names:
        errors.check_choice("baseline", name, BASELINES)
    if "copula_ar_garch" in names and importlib.util.find_spec("arch") is None:
        raise ImportError(
            'The baseline "copula_ar_garch" needs the arch package. Install it with: pip install "copar-bayes[garch]"'
        )
    return {name: Var() if name == "var" else CopulaAr.beside(spec, name == "copula_ar_garch") for name in names}


class _Sample:
    """The series and the regressors from a fit's first row on, standardised on that fit's rows."""

    def __init__(self, plan: Plan, training: slice) -> None:
        self.plan, self.first, self.rows = plan, training.start, training.stop - training.start
        spec, own = plan.spec, plan.spec.rows(training)
        later = slice(training.stop, training.stop + plan.refit_every + plan.horizon - 1)
        exog = None if spec.regressors.exog is None else spec.regressors.exog.iloc[later]
        future = own.regressors.extend(spec.data.index[later], exog, offset=self.rows)
        self.regressors = np.vstack([own.regressors.matrix, future]) / own.regressors.matrix.std(axis=0)
        self.centre, self.scale = np.nanmean(own.data.values, axis=0), np.nanstd(own.data.values, axis=0)
        if not (self.scale > 0).all():
            raise ValueError("A series is constant or empty on the rows of this fit.")
        self.y, self.x = self.history(training.stop), self.regressors[: self.rows]

    def history(self, row: int) -> np.ndarray:
        """The rows before this one, with empty cells interpolated among them."""
        values = (self.plan.spec.data.values[self.first : row] - self.centre) / self.scale
        if np.isnan(values).any():
            values = pd.DataFrame(values).interpolate(limit_direction="both").to_numpy()
        return values

    def future(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """The values and the regressors over the horizon."""
        actual = (self.plan.actual(row) - self.centre) / self.scale
        return actual, self.regressors[row - self.first :][: len(actual)]


def _design(y: np.ndarray, x: np.ndarray, order: int) -> np.ndarray:
    """For each row from `order` on: a one, its regressors, then the rows before it, the latest first."""
    lags = [y[order - lag : len(y) - lag] for lag in range(1, order + 1)]
    return np.column_stack([np.ones(len(y) - order), x[order : len(y)], *lags])


def _least_squares(y: np.ndarray, x: np.ndarray, order: int) -> np.ndarray:
    """The coefficients of `_design`, one column per series."""
    from statsmodels.regression.linear_model import OLS
    from statsmodels.tsa.vector_ar.var_model import VAR

    if y.shape[1] == 1 or order == 0:  # which statsmodels' VAR does not take
        return np.reshape(OLS(y[order:], _design(y, x, order)).fit().params, (-1, y.shape[1]))
    return VAR(y, exog=x if x.size else None).fit(order, trend="c").params


class Var:
    """A VAR with an intercept, by least squares. Its normal forecasts take the estimates as true."""

    def settled(self, plan: Plan) -> Var:
        return self

    def fit(self, plan: Plan, training: slice) -> Predict:
        from statsmodels.tsa.vector_ar.var_model import forecast_cov, ma_rep

        sample, order, m = _Sample(plan, training), plan.spec.order, len(plan.spec.margins)
        coefficients = _least_squares(sample.y, sample.x, order)
        residuals = sample.y[order:] - _design(sample.y, sample.x, order) @ coefficients
        fixed, lagged = np.split(coefficients, [1 + sample.x.shape[1]])
        responses = ma_rep(lagged.reshape(order, m, m).transpose(0, 2, 1), plan.horizon)
        covariance = residuals.T @ residuals / (len(residuals) - len(coefficients))
        covariances = forecast_cov(responses, covariance, plan.horizon)

        def predict(row: int, rng: np.random.Generator) -> np.ndarray:
            (actual, x), recent = sample.future(row), sample.history(row)[::-1][:order].ravel()
            means = fixed[0] + x @ fixed[1:]
            for mean in means:
                mean += recent @ lagged
                recent = np.r_[mean, recent][: order * m]
            forecasts = normal_forecasts(means, covariances[: len(actual)], actual, plan.prob)
            return rescaled(forecasts, sample.centre, sample.scale)

        return predict


def _autoregression(y: np.ndarray, x: np.ndarray, order: int, errors_law: str | None) -> np.ndarray:
    """One series' coefficients of `_design`, GARCH omega, alpha and beta, and the variance of its first residual.

    With no law for the errors, their variance is constant.
    """
    if errors_law is None:
        return np.r_[_least_squares(y[:, None], x, order)[:, 0], 1.0, 0.0, 0.0, 1.0]
    from arch import arch_model

    design = _design(y, x, order)
    unit = np.std(y[order:] - design @ _least_squares(y[:, None], x, order)[:, 0])  # the optimiser needs errors near 1
    slopes = design[:, 1:] if design.shape[1] > 1 else None
    model = arch_model(y[order:] / unit, slopes, mean="LS", dist=errors_law, rescale=False)  # type: ignore[arg-type]
    found = model.fit(disp="off", show_warning=False, options={"maxiter": 500})
    if found.convergence_flag:
        message = f"A GARCH fit did not converge: {found.optimization_result.message}."
        errors.warn(message, errors.ConvergenceWarning)
    coefficients, (omega, alpha, beta, *_) = np.split(np.asarray(found.params), [design.shape[1]])
    return np.r_[unit * coefficients, unit**2 * omega, alpha, beta, (unit * found.conditional_volatility[0]) ** 2]


@dataclass(frozen=True, eq=False)
class _Process:
    """Fitted autoregressions, by (coefficient, series), and the vine of their standardised innovations.

    It simulates as a `Vine` does. A state has one row per series: its next variance, then its last values.
    """

    coefficients: np.ndarray
    garch: np.ndarray  # omega, alpha, beta and the first variance
    order: int
    innovations: Vine | None = None

    def filter(self, y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The standardised innovations of a history, and the state after it."""
        from scipy.signal import lfilter

        innovations, state = [], []
        for column, coefficients, garch in zip(y.T, self.coefficients.T, self.garch.T, strict=True):
            omega, alpha, beta, first = garch
            residuals = column[self.order :] - _design(column, x, self.order) @ coefficients
            variance = lfilter([1.0], [1.0, -beta], np.r_[first, omega + alpha * residuals**2])
            innovations.append(residuals / np.sqrt(variance[:-1]))
            state.append(np.r_[variance[-1], column[::-1][: self.order]])
        return np.column_stack(innovations), np.array(state)

    def simulate(self, thetas: np.ndarray, draw: np.ndarray, noise: np.ndarray, **given: Any) -> Paths:
        assert self.innovations is not None
        state, pins = given["state"], np.broadcast_to(np.nan if given["pins"] is None else given["pins"], noise.shape)
        fixed, lagged = np.split(self.coefficients, [len(self.coefficients) - self.order])
        omega, alpha, beta, _ = self.garch
        values, scores, logp = np.empty((3, *noise.shape))
        for step, x in enumerate(given["regressors"]):
            variance, pinned = state[..., 0], pins[:, step]
            mean, sd = fixed[0] + x @ fixed[1:] + np.einsum("ijk,kj->ij", state[..., 1:], lagged), np.sqrt(variance)
            shocks = self.innovations.simulate(thetas, draw, noise[:, [step]], pins=((pinned - mean) / sd)[:, None])
            residual = sd * shocks.values[:, 0]
            values[:, step], scores[:, step] = mean + residual, shocks.scores[:, 0]
            logp[:, step] = shocks.logp[:, 0] - np.where(np.isnan(pinned), 0.0, np.log(sd))
            variance = omega + alpha * residual**2 + beta * variance
            state = np.dstack([variance, values[:, step], state[..., 1:]])[..., : self.order + 1]
        return Paths(values, scores, logp, state)


@dataclass(frozen=True, eq=False)
class CopulaAr:
    """An AR, or AR-GARCH(1, 1), for each series, and then a model of order 0 for their standardised residuals."""

    innovations: Specification  # whose data are replaced at each fit
    laws: tuple[str | None, ...]  # the likelihood of each series' GARCH, as `arch` names it

    @classmethod
    def beside(cls, spec: Specification, garch: bool) -> CopulaAr:
        """The innovations have the model's candidate margins, where those can describe a residual."""
        usable = (*AUTO_MARGINS, EMPIRICAL)
        margins = tuple(tuple(name for name in names if name in usable) or AUTO_MARGINS for names in spec.margins)
        laws = tuple(("t" if _HEAVY_TAILED & set(names) else "normal") if garch else None for names in margins)
        plain = spec.replace(order=0, margins=margins, copulas={}, other_copulas=AUTO_COPULAS, independence_level=None)
        return cls(plain.replace(priors={}, vary_scale=False, garch=False), laws)

    def _estimate(self, sample: _Sample) -> tuple[_Process, Estimate]:
        order = sample.plan.spec.order
        fits = [_autoregression(y, sample.x, order, law) for y, law in zip(sample.y.T, self.laws, strict=True)]
        table = np.column_stack(fits)
        process = _Process(table[:-4], table[-4:], order)
        index = pd.RangeIndex(sample.rows - order)
        data = SeriesData(process.filter(sample.y, sample.x)[0], self.innovations.data.columns, index)
        problem = select(self.innovations.replace(data=data, regressors=Regressors.build(index)))
        return dataclasses.replace(process, innovations=problem.vine), methods.estimate(problem, "sequential")

    def settled(self, plan: Plan) -> CopulaAr:
        return CopulaAr(self._estimate(_Sample(plan, plan.before(plan.start)))[1].problem.fixed, self.laws)

    def fit(self, plan: Plan, training: slice) -> Predict:
        sample = _Sample(plan, training)
        process, estimate = self._estimate(sample)

        def predict(row: int, rng: np.random.Generator) -> np.ndarray:
            (actual, x), state = sample.future(row), process.filter(sample.history(row), sample.regressors)[1]
            history, steps, as_vine = estimate.problem.spec.data, pd.RangeIndex(len(x)), cast(Vine, process)
            start = Origin(as_vine, estimate.thetas, state[None], 0, history, actual[:0], steps, x)
            return rescaled(simulated_forecasts(start, actual, plan.draws, plan.prob, rng), sample.centre, sample.scale)

        return predict
