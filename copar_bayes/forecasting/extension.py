"""A fit moved on to the end of later rows, with the same parameters."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from copar_bayes.data.alignment import forecast_index
from copar_bayes.data.appending import Lengthened
from copar_bayes.data.covariates import as_covariates
from copar_bayes.forecasting.history import Start, check_support, last_rows_check, training_origin
from copar_bayes.forecasting.improbable import LastRows
from copar_bayes.forecasting.origin import Origin
from copar_bayes.inference.estimate import Estimate


@dataclass(frozen=True, eq=False)
class Extension:
    estimate: Estimate
    rows: Lengthened
    origin: Origin  # of every draw, after all the rows. It knows no future regressors
    check: LastRows

    @classmethod
    def of(cls, estimate: Estimate) -> Extension:
        """The fit at the end of its own rows."""
        spec = estimate.problem.spec
        origin = training_origin(estimate, spec.regressors.matrix[:0])
        origin = origin.select(np.arange(len(origin.thetas)))
        return cls(estimate, Lengthened(spec.data, None), origin, last_rows_check(estimate))

    def _regressors(self, rows: Lengthened, first: int) -> np.ndarray:
        """The regressors from row `first`, which lies after the training data."""
        index = rows.data.index[first:]
        exog = rows.exog and rows.exog.rows(slice(-len(index), None))
        return self.estimate.problem.spec.regressors.extend(index, exog, offset=first)

    def to(self, rows: Lengthened) -> Extension:
        """Advance to the end of `rows`, filtering only the new ones."""
        problem, first = self.estimate.problem, len(self.rows.data)
        new, regressors = rows.data.rows(slice(first, None)), self._regressors(rows, first)
        check_support(new, problem.process)
        check = self.check._replace(origin=self.check.origin.with_regressors(regressors)).warn(
            rows.data, problem.spec.data
        )
        return Extension(self.estimate, rows, self.origin.with_regressors(regressors).extend(new.values), check)

    def start(self, horizon: int, exog: Any, dates: Any) -> Start:
        """The arguments are those of `Fit.forecast`."""
        problem, data = self.estimate.problem, self.rows.data
        exog = None if exog is None else as_covariates(exog)
        future = forecast_index(data.index, horizon, dates, exog and exog.index)
        regressors = problem.spec.regressors.extend(future, exog, offset=len(data))
        self.check.warn(data, problem.spec.data)
        return Start(problem, self.origin.with_regressors(regressors), data, future)

    def on_all_rows(self) -> Estimate:
        later = self._regressors(self.rows, len(self.estimate.problem.spec.data))
        return self.estimate.on_longer(self.rows.data, later)
