"""The deterministics that a user added to a PyMC model. Their draws are in the file's posterior."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from copar_bayes.io.fits import index_records
from copar_bayes.io.fits.container import Arrays


def encode(deterministics: xr.Dataset | None) -> dict[str, Any] | None:
    """The dimensions and type of each variable, and the labels of those dimensions."""
    if deterministics is None:
        return None
    labels = {}
    for dim, index in deterministics.indexes.items():
        values, about = index_records.encode(index)
        labels[dim] = about | {"values": values.tolist()}
    variables = {
        name: {"dims": one.dims, "shape": one.shape, "dtype": one.dtype.name} for name, one in deterministics.items()
    }
    return {"variables": variables, "labels": labels}


def decode(record: dict[str, Any] | None, arrays: Arrays) -> xr.Dataset | None:
    """The draws that `encode` described."""
    if record is None:
        return None
    variables = {
        name: (one["dims"], arrays(f"posterior/{name}", tuple(one["shape"])).astype(one["dtype"]))
        for name, one in record["variables"].items()
    }
    labels = {dim: index_records.decode(np.array(about["values"]), about) for dim, about in record["labels"].items()}
    return xr.Dataset(variables, labels)
