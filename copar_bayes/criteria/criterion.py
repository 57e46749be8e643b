"""`Criterion`, and the two that need no refit: LOO and WAIC."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from copar_bayes import errors
from copar_bayes._utils.display import Immutable
from copar_bayes.criteria import elpd
from copar_bayes.data.times import describe_row
from copar_bayes.inference.estimate import Estimate

_MAX_PENALTY = 0.4  # the variance of one term beyond which WAIC is known to fail
_TOO_HIGH = "so the estimate may be too high."


class Criterion(Immutable):
    r"""An estimate of the expected log predictive density, made by `Fit.loo`, `Fit.waic` or `Fit.lfo`.

    .. math:: \text{elpd} = \sum_{t=1}^n \ell_t, \qquad \text{se} = \sqrt{n \operatorname{Var}(\ell_t)},

    where :math:`\ell_t` estimates the log density of row :math:`t`, in the data's own units, under a posterior that
    has not seen it. Higher is better. LOO and WAIC sum over all rows that have a term, and LFO over the later ones, so
    compare like with like. `compare` does that.

    Attributes
    ----------
    kind : {"loo", "waic", "lfo"}
    elpd, se : float
        The sum of the pointwise values, and its standard error.
    p : float
        The effective number of parameters: how much better the same rows score under the posterior of all rows.
    warning : str or None
        Why the estimate may not be reliable.

    References
    ----------
    - Vehtari, Gelman and Gabry (2017). Practical Bayesian model evaluation using leave-one-out cross-validation and
      WAIC. *Statistics and Computing* 27, 1413-1432.
    - Vehtari and others (2024). Pareto smoothed importance sampling. *Journal of Machine Learning Research* 25(72).
    - Bürkner, Gabry and Vehtari (2020). Approximate leave-future-out cross-validation for Bayesian time series models.
      *Journal of Statistical Computation and Simulation* 90, 2499-2523.

    Examples
    --------
    >>> model = cb.CoparModel(cb.datasets.us_macro()[["gdp"]], margins="student_t", copulas="gaussian")
    >>> loo = model.fit(draws=400, random_seed=1, progressbar=False).loo()
    >>> loo.kind, loo.warning
    ('loo', None)
    """

    kind: str
    elpd: float
    se: float
    p: float
    warning: str | None
    _table: pd.DataFrame
    _refits: pd.Index

    def __init__(
        self,
        kind: str,
        estimate: Estimate,
        rows: np.ndarray,
        pointwise: np.ndarray,
        *,
        pareto_k: np.ndarray | None = None,
        refits: Sequence[int] = (),
        warning: str | None = None,
    ) -> None:
        index = estimate.problem.spec.data.index
        table = pd.DataFrame({"elpd": pointwise} | ({} if pareto_k is None else {"pareto_k": pareto_k}), index[rows])
        total = float(pointwise.sum())
        within = float(elpd.log_mean(_terms(estimate, rows)).sum())
        self._set(kind=kind, elpd=total, se=elpd.standard_error(pointwise), p=within - total, warning=warning)
        self._set(_table=table, _refits=index[list(refits)])

    @property
    def pointwise(self) -> pd.Series:
        """The value of each scored row, by time. Rows with an empty cell, or only conditioned on, are not scored."""
        return self._table["elpd"].copy()

    @property
    def pareto_k(self) -> pd.Series | None:
        """The Pareto k of each row's importance weights, 0 where they are all equal. None for WAIC."""
        return self._table["pareto_k"].copy() if "pareto_k" in self._table else None

    @property
    def refits(self) -> pd.Index:
        """The times before which LFO sampled a new posterior, its start included. Empty for LOO and WAIC."""
        return self._refits.copy(deep=True)

    def _parts(self) -> list[str | pd.DataFrame]:
        index = self._table.index
        lines: list[str | pd.DataFrame] = [
            f"{self.kind.upper()} of {len(index):,} rows, {describe_row(index, 0)} to {describe_row(index, -1)}: "
            f"elpd {self.elpd:.2f}, se {self.se:.2f}, effective parameters {self.p:.1f}"
        ]
        if "pareto_k" in self._table:
            refits = f", refits {len(self._refits)}" if len(self._refits) else ""
            lines.append(f"largest Pareto k {self._table['pareto_k'].max():.2f}{refits}")
        return lines + ([self.warning] if self.warning else [])


def whole_rows(estimate: Estimate, start: int = 0) -> np.ndarray:
    """The rows from `start` on that have a term: they have no empty cell, and are not only conditioned on."""
    rows = start + np.flatnonzero(estimate.problem.spec.scored[start:])
    if not len(rows):
        remedy = "Choose an earlier start" if start else "Fill in some gaps"
        raise ValueError(f"Every row to be scored has an empty cell, and such rows have no term. {remedy}.")
    return rows


def _terms(estimate: Estimate, rows: np.ndarray) -> np.ndarray:
    terms = estimate.pointwise.reshape(-1, estimate.pointwise.shape[2])
    return terms if len(rows) == terms.shape[1] else terms[:, rows]


def warn_of_rows(name: str, values: np.ndarray, limit: float, times: pd.Index, consequence: str) -> str | None:
    """Warn of the rows at which a diagnostic is over its limit."""
    if not (values > limit).any():
        return None
    message = (
        f"{name} is above {limit:.2g} in {np.sum(values > limit)} of {len(values):,} rows, and {values.max():.2f} at "
        f"{describe_row(times, int(values.argmax()))}, {consequence}"
    )
    errors.warn(message, errors.ConvergenceWarning)
    return message


def loo(estimate: Estimate) -> Criterion:
    """Leave-one-out cross-validation of the one-step terms."""
    rows = whole_rows(estimate)
    pointwise, pareto_k = elpd.loo(_terms(estimate, rows))
    limit = elpd.reliable_k(len(estimate.draws))
    times = estimate.problem.spec.data.index[rows]
    remedy = "Check that row. Then take more draws, try heavier-tailed families, or use fit.lfo(), which refits."
    warning = warn_of_rows("LOO's Pareto k", pareto_k, limit, times, f"{_TOO_HIGH} {remedy}")
    return Criterion("loo", estimate, rows, pointwise, pareto_k=pareto_k, warning=warning)


def waic(estimate: Estimate) -> Criterion:
    """The widely applicable information criterion, on the scale of a log density."""
    rows = whole_rows(estimate)
    pointwise, penalty = elpd.waic(_terms(estimate, rows))
    times = estimate.problem.spec.data.index[rows]
    remedy = "Use fit.loo(), which copes better with influential rows."
    warning = warn_of_rows("The variance of WAIC's term", penalty, _MAX_PENALTY, times, f"{_TOO_HIGH} {remedy}")
    return Criterion("waic", estimate, rows, pointwise, warning=warning)
