"""Bayesian vine-copula autoregression, COPAR(k), for several time series.

The names in `__all__` are the public interface; the modules behind them may change. Each is imported on first
use, so that a program pays for PyMC only when it needs it.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from copar_bayes import _moved

if TYPE_CHECKING:
    from copar_bayes import copulas, datasets, margins
    from copar_bayes.backtesting.backtest import Backtest, backtest
    from copar_bayes.causality.granger import GrangerResult, granger
    from copar_bayes.checks.dependence import DependenceCheck
    from copar_bayes.comparison.compare import compare
    from copar_bayes.comparison.orders import OrderSelection, rank_orderings, select_order
    from copar_bayes.comparison.stacking import stack
    from copar_bayes.criteria.criterion import Criterion
    from copar_bayes.distribution import COPAR
    from copar_bayes.ensembles.ensemble import Ensemble
    from copar_bayes.ensembles.stack import Stack
    from copar_bayes.errors import ConvergenceWarning, CoparWarning, DataWarning
    from copar_bayes.fit import Fit
    from copar_bayes.forecasting.decomposition import VarianceDecomposition
    from copar_bayes.forecasting.forecast import Forecast
    from copar_bayes.forecasting.historical import HistoricalDecomposition
    from copar_bayes.forecasting.pymc_forecast import forecast
    from copar_bayes.forecasting.responses import ImpulseResponse
    from copar_bayes.io.tables.reading import read_series
    from copar_bayes.loading import load
    from copar_bayes.model import CoparModel

__version__ = "0.3.0"

_moved.install()

# Where each public name lives; None for a module of that name.
_HOMES = {
    "Backtest": "backtesting.backtest",
    "COPAR": "distribution",
    "ConvergenceWarning": "errors",
    "CoparModel": "model",
    "CoparWarning": "errors",
    "Criterion": "criteria.criterion",
    "DataWarning": "errors",
    "DependenceCheck": "checks.dependence",
    "Ensemble": "ensembles.ensemble",
    "Fit": "fit",
    "Forecast": "forecasting.forecast",
    "GrangerResult": "causality.granger",
    "HistoricalDecomposition": "forecasting.historical",
    "ImpulseResponse": "forecasting.responses",
    "OrderSelection": "comparison.orders",
    "Stack": "ensembles.stack",
    "VarianceDecomposition": "forecasting.decomposition",
    "backtest": "backtesting.backtest",
    "compare": "comparison.compare",
    "copulas": None,
    "datasets": None,
    "forecast": "forecasting.pymc_forecast",
    "granger": "causality.granger",
    "load": "loading",
    "margins": None,
    "rank_orderings": "comparison.orders",
    "read_series": "io.tables.reading",
    "select_order": "comparison.orders",
    "stack": "comparison.stacking",
}
__all__ = [
    "Backtest",
    "COPAR",
    "ConvergenceWarning",
    "CoparModel",
    "CoparWarning",
    "Criterion",
    "DataWarning",
    "DependenceCheck",
    "Ensemble",
    "Fit",
    "Forecast",
    "GrangerResult",
    "HistoricalDecomposition",
    "ImpulseResponse",
    "OrderSelection",
    "Stack",
    "VarianceDecomposition",
    "backtest",
    "compare",
    "copulas",
    "datasets",
    "forecast",
    "granger",
    "load",
    "margins",
    "rank_orderings",
    "read_series",
    "select_order",
    "stack",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = importlib.import_module(f"{__name__}.{_HOMES[name] or name}")
    return module if _HOMES[name] is None else getattr(module, name)


def __dir__() -> list[str]:
    return list(__all__)
