"""An ensemble in a backtest: its members and their weights are chosen at each refit, from that refit's rows."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from copar_bayes.backtesting.refits import Plan
from copar_bayes.ensembles.ensemble import Ensemble
from copar_bayes.ensembles.stack import Stack
from copar_bayes.forecasting.mixture import Mixture
from copar_bayes.model import specification_of
from copar_bayes.specification.checks import check_data
from copar_bayes.specification.choices import Specification
from copar_bayes.specification.options import Options


def heaviest_and_request(model: Ensemble | Stack) -> tuple[Specification, Options]:
    """The first member, and what the ensemble was asked for, on all the rows that it has."""
    if isinstance(model, Ensemble):
        first, *_ = (specification_of(one, "backtest") for one in model.models.values())
        return first, first.as_asked()
    if not model._of_ensemble:
        raise TypeError(
            "backtest cannot take a Stack that was made by stack(), since its members and weights have seen the rows "
            "to be forecast. Pass an Ensemble, which is chosen from each origin's past, or each stack.fits[name].model."
        )
    for fit in model.fits.values():
        fit._refittable("backtest")
    first, later = model._first._estimate.problem.spec, model._first._later
    asked = first.as_asked()
    if later is not None:
        asked = asked.replace(data=later.data, regressors=asked.regressors.longer(later.data.index, later.exog))
    return first, asked


@dataclass(frozen=True, eq=False)
class Members:
    """The `Forecaster` of an ensemble. It keeps the open request, whatever the plan has settled for the baselines."""

    asked: Options
    method: str
    options: Mapping[str, Any]

    def settled(self, plan: Plan, training: slice) -> Members:
        return self

    def fit(self, plan: Plan, training: slice) -> Mixture:
        plan = dataclasses.replace(plan, spec=self.asked)
        training = plan.before(training.stop)
        asked = plan.on_rows(training)
        check_data(asked)
        rng = plan.fitting_generator(training)
        stack = Ensemble._of(asked).fit(self.method, random_seed=rng, progressbar=False, **self.options)
        origins = [plan.origin(fit._estimate, training) for fit in stack.fits.values()]
        return Mixture(asked.data.columns, origins, stack.weights.to_numpy())
