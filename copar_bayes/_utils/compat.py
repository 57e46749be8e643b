"""Every difference between the two generations of PyMC, PyTensor and ArviZ."""

from __future__ import annotations

import contextlib
import functools
import importlib
import sys
import tempfile
import warnings
from collections.abc import Mapping
from importlib import metadata
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import xarray as xr


@functools.cache
def _major(package: str) -> int:
    return int(metadata.version(package).split(".")[0])


def gradient_method() -> str:
    """The name under which PyTensor looks for an Op's (inputs, outputs, cotangents) -> gradients."""
    return "pullback" if _major("pytensor") >= 3 else "L_op"


def double_literals() -> contextlib.AbstractContextManager[Any]:
    """A context in which PyMC's formulas take sqrt(2.0) or log(0.5) in double precision, as PyTensor 3 always does."""
    from pytensor import config
    from pytensor.scalar.basic import autocast_float_as

    return autocast_float_as("float64") if config.cast_policy == "custom" else contextlib.nullcontext()


def standard_normal(size: Any, rng: Any) -> tuple[Any, Any]:
    """Symbolic normal noise, as (next generator, draws)."""
    from pytensor.tensor.random.basic import normal

    if _major("pytensor") >= 3:
        return normal(size=size, rng=rng, return_next_rng=True)
    return normal(size=size, rng=rng).owner.outputs


def sampler_settings(settings: dict[str, Any], sampler: str | None, cores: int | None) -> dict[str, Any]:
    """The argument of `pm.sample` in which the chosen sampler looks for its settings, under its own names for them."""
    if sampler in (None, "pymc") or _major("pymc") >= 6:
        return {"nuts": settings} if settings else {}
    if sampler == "nutpie":
        settings = {"maxdepth" if name == "max_treedepth" else name: value for name, value in settings.items()}
        settings = settings if cores is None else {"cores": cores} | settings
    return {"nuts_sampler_kwargs": settings}


def import_arviz() -> ModuleType:
    """Import ArviZ quietly. Before version 1 it prints a daily notice, and fails if its cache folder is read-only."""
    if "arviz" in sys.modules:
        return importlib.import_module("arviz")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        try:
            return importlib.import_module("arviz")
        except OSError:
            from unittest import mock

            with tempfile.TemporaryDirectory() as folder, mock.patch("platformdirs.user_cache_dir", lambda *_: folder):
                return importlib.import_module("arviz")


def _without_constant_terms(terms: xr.DataArray) -> xr.DataArray:
    """Add a ramp of 1e-9 to any term that is equal in all draws. `az.loo` warns of one, and ArviZ 1 refuses it."""
    values = terms.to_numpy()
    constant = np.ptp(values, axis=(0, 1)) == 0
    if not constant.any():
        return terms
    ramp = np.linspace(-5e-10, 5e-10, values.shape[0] * values.shape[1]).reshape(values.shape[:2])
    return terms.copy(data=values + np.multiply.outer(ramp, constant))


def inference_data(groups: Mapping[str, xr.Dataset]) -> Any:
    """ArviZ's container of these groups: a DataTree, or before ArviZ 1 an InferenceData."""
    import xarray as xr

    if "log_likelihood" in groups:
        groups = {**groups, "log_likelihood": groups["log_likelihood"].map(_without_constant_terms, keep_attrs=True)}
    if _major("arviz") >= 1:
        return xr.DataTree.from_dict(dict(groups))
    return import_arviz().InferenceData(**groups)


def group(idata: Any, name: str) -> xr.Dataset:
    """One group of either container."""
    found = idata[name]
    return found.to_dataset() if hasattr(found, "children") else found


def smooth_tail(log_weights: np.ndarray, tail: int) -> tuple[np.ndarray, float]:
    """ArviZ's normalised Pareto smoothing of the `tail` largest log weights, at most a fifth of them, and its k.

    The generations round the tail's length, 3 sqrt(draws / r_eff), in opposite directions, so each is given the
    r_eff that leads it to this length.
    """
    draws = len(log_weights)
    if _major("arviz") >= 1:
        from arviz_stats.base import array_stats

        smoothed, k = array_stats.psislw(-log_weights, r_eff=9 * draws / (tail + 0.5) ** 2)  # it negates its input
    else:
        smoothed, k = import_arviz().psislw(log_weights, reff=9 * draws / (tail - 0.5) ** 2)
    return np.asarray(smoothed), float(k)
