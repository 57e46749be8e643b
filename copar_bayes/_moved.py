"""The former paths of modules, which pickles from earlier releases name."""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "data.reading": "io.tables.reading",
    "display": "_utils.display",
    "evaluation.backtest": "backtesting.backtest",
    "evaluation.baselines": "backtesting.baselines",
    "evaluation.comparison": "comparison.compare",
    "evaluation.equation": "causality.equation",
    "evaluation.granger": "causality.granger",
    "evaluation.nested": "causality.nested",
    "evaluation.orders": "comparison.orders",
    "evaluation.record": "backtesting.results",
    "evaluation.refits": "backtesting.refits",
    "inference.options": "specification.parsing",
    "inference.priors": "specification.priors",
    "inference.specification": "specification.legacy",
    "pymc_layer.link_op": "pymc_layer.native_op",
    "simd.kernel": "_kernels.kernel",
    "specification.parameter": "families.parameter",
    "specification.specification": "specification.legacy",
    "storage.priors": "io.fits.prior_records",
    "symbolic.foreign": "pymc_layer.pymc_margin",
    "symbolic.ops": "pymc_layer.ops",
    "symbolic.parameters": "pymc_layer.parameters",
    "symbolic.priors": "pymc_layer.custom_prior",
    "symbolic.variable": "pymc_layer.variable",
    "validation.criteria": "criteria.criterion",
    "validation.dependence": "checks.dependence",
    "validation.lfo": "criteria.lfo",
    "validation.residuals": "checks.residuals",
    "vine.filters": "specification.legacy",
    "vine.structure": "specification.legacy",
}
_RENAMED = {"Coordinate": "Parameter", "ForeignMargin": "PymcMargin", "Links": "ToNative"}
_REMOVED_FOLDERS = ("evaluation", "simd", "storage", "symbolic", "validation")


class _FormerPaths:
    """An import hook that answers a former path with a module that forwards to the present one."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, former = name.partition(".")
        if package != __package__ or not (former in _MOVED or former in _REMOVED_FOLDERS):
            return None
        return ModuleSpec(name, self, is_package=former in _REMOVED_FOLDERS)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        former = module.__name__.partition(".")[2]
        if former in _MOVED:
            present = importlib.import_module(f"{__package__}.{_MOVED[former]}")

            def forward(name: str) -> object:
                return getattr(present, _RENAMED.get(name, name))

            vars(module)["__getattr__"] = forward


def install() -> None:
    sys.meta_path.append(_FormerPaths())
