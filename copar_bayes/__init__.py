"""Bayesian vine-copula autoregression, COPAR(k), for several time series.

The names in `__all__` are the public interface; the modules behind them may change. Each is imported on first
use, so that a program pays for PyMC only when it needs it.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from copar_bayes import copulas, datasets, margins
    from copar_bayes.data.reading import read_series
    from copar_bayes.distribution import COPAR
    from copar_bayes.errors import ConvergenceWarning, CoparWarning, DataWarning
    from copar_bayes.evaluation.backtest import Backtest, backtest
    from copar_bayes.evaluation.comparison import compare
    from copar_bayes.evaluation.granger import GrangerResult, granger
    from copar_bayes.evaluation.orders import OrderSelection, rank_orderings, select_order
    from copar_bayes.fit import Fit, load
    from copar_bayes.forecasting.forecast import Forecast
    from copar_bayes.forecasting.responses import ImpulseResponse
    from copar_bayes.model import CoparModel
    from copar_bayes.validation.criteria import Criterion
    from copar_bayes.validation.dependence import DependenceCheck

__version__ = "0.1.0"

# Where each public name lives; None for a module of that name.
_HOMES = {
    "Backtest": "evaluation.backtest",
    "COPAR": "distribution",
    "ConvergenceWarning": "errors",
    "CoparModel": "model",
    "CoparWarning": "errors",
    "Criterion": "validation.criteria",
    "DataWarning": "errors",
    "DependenceCheck": "validation.dependence",
    "Fit": "fit",
    "Forecast": "forecasting.forecast",
    "GrangerResult": "evaluation.granger",
    "ImpulseResponse": "forecasting.responses",
    "OrderSelection": "evaluation.orders",
    "backtest": "evaluation.backtest",
    "compare": "evaluation.comparison",
    "copulas": None,
    "datasets": None,
    "granger": "evaluation.granger",
    "load": "fit",
    "margins": None,
    "rank_orderings": "evaluation.orders",
    "read_series": "data.reading",
    "select_order": "evaluation.orders",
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
    "Fit",
    "Forecast",
    "GrangerResult",
    "ImpulseResponse",
    "OrderSelection",
    "backtest",
    "compare",
    "copulas",
    "datasets",
    "granger",
    "load",
    "margins",
    "rank_orderings",
    "read_series",
    "select_order",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = importlib.import_module(f"{__name__}.{_HOMES[name] or name}")
    return module if _HOMES[name] is None else getattr(module, name)


def __dir__() -> list[str]:
    return list(__all__)
