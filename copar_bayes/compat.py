"""Every difference between the two generations of PyMC, PyTensor and ArviZ."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from importlib import metadata
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr


@functools.cache
def _major(package: str) -> int:
    return int(metadata.version(package).split(".")[0])


def gradient_method() -> str:
    """The name under which PyTensor looks for an Op's (inputs, outputs, cotangents) -> gradients."""
    return "pullback" if _major("pytensor") >= 3 else "L_op"


def standard_normal(size: Any, rng: Any) -> tuple[Any, Any]:
    """Symbolic normal noise, as (next generator, draws)."""
    from pytensor.tensor.random.basic import normal

    if _major("pytensor") >= 3:
        return normal(size=size, rng=rng, return_next_rng=True)
    return normal(size=size, rng=rng).owner.outputs


def inference_data(groups: Mapping[str, xr.Dataset]) -> Any:
    """ArviZ's container of these groups: a DataTree, or before ArviZ 1 an InferenceData."""
    import xarray as xr

    if _major("arviz") >= 1:
        return xr.DataTree.from_dict(dict(groups))
    import arviz as az

    return az.InferenceData(**groups)


def group(idata: Any, name: str) -> xr.Dataset:
    """One group of either container."""
    found = idata[name]
    return found.to_dataset() if hasattr(found, "children") else found
