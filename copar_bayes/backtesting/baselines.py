"""The models that a backtest can score beside COPAR, by name."""

from __future__ import annotations

import importlib.util
from collections.abc import Sequence

from copar_bayes import errors
from copar_bayes.backtesting.copula_ar import CopulaAr
from copar_bayes.backtesting.refits import Forecaster
from copar_bayes.backtesting.univariate import Univariate
from copar_bayes.backtesting.var import Var
from copar_bayes.specification.options import Options

BASELINES = ("var", "copula_ar", "copula_ar_garch", "auto_arima", "auto_ets")
# The package that a baseline needs, and the extra that installs it.
_OPTIONAL = {
    "copula_ar_garch": ("arch", "garch"),
    "auto_arima": ("statsforecast", "statsforecast"),
    "auto_ets": ("statsforecast", "statsforecast"),
}


def baselines_for(names: str | Sequence[str] | None, spec: Options) -> dict[str, Forecaster]:
    """Check the `baselines` argument of a backtest of a model whose automatic choices are still open."""
    names = [] if names is None else [names] if isinstance(names, str) else names
    if not isinstance(names, Sequence):
        raise TypeError(f"baselines must be None, a name or a list of names from {list(BASELINES)}, not {names!r}.")
    for name in names:
        errors.check_choice("baseline", name, BASELINES)
    for name, (package, extra) in _OPTIONAL.items():
        if name in names and importlib.util.find_spec(package) is None:
            raise ImportError(
                f'The baseline "{name}" needs the {package} package. '
                f'Install it with: pip install "copar-bayes[{extra}]"'
            )
    return {name: _baseline(name, spec) for name in names}


def _baseline(name: str, spec: Options) -> Forecaster:
    # A model with moving states often chooses order 0, which would be unfair to an autoregression.
    order = None if spec.leaves_open("order") else spec.order
    if name == "var":
        return Var(order)
    if name.startswith("copula_ar"):
        return CopulaAr.beside(spec, order, garch=name == "copula_ar_garch")
    return Univariate(name)
