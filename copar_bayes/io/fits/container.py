"""The netCDF file around a saved fit: its version, its JSON description, and arrays that are checked when read.

Reading takes numbers and fixed-length text only. HDF5 has no checksum on its variable-length text, which can hang the
library when damaged, so any such text that loading needs is also stored in the description.
"""

from __future__ import annotations

import contextlib
import hashlib
import io
import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import h5py
import numpy as np
import xarray as xr

from copar_bayes import __version__
from copar_bayes._utils import limits
from copar_bayes.io.atomic import replacing

if TYPE_CHECKING:
    from copar_bayes.data.appending import Lengthened
    from copar_bayes.inference.estimate import Estimate

FORMAT = "copar_bayes fit"
VERSION = 6  # `migrations` says when this must change
OWN = "copar_bayes"  # the group of what ArviZ has no place for
_DESCRIPTION = f"{OWN}/description"

Arrays = Callable[[str, tuple[int, ...]], np.ndarray]  # reads the array with this name, which must have this shape


def first_terms(estimate: Estimate) -> np.ndarray:
    """The terms under the first draw, with each coarse cell in the middle of its interval. Loading checks their sum."""
    problem = estimate.problem
    y, theta = problem.spec.data.values, problem.density.theta(estimate.draws[0])
    return problem.process.evaluator(y, problem.spec.regressors.matrix, np.zeros(y.shape))(theta).logp


class Saved(NamedTuple):
    """A fit, as it goes into a file or comes out of one."""

    estimate: Estimate
    later: Lengthened | None  # all the rows, if it was extended
    idata: Any = None  # its ArviZ object, if the user has had it and so may have added to it


class Contents(NamedTuple):
    """An open file, or the part of one that holds a member of a stack."""

    path: Path
    description: dict[str, Any]
    arrays: Arrays
    version: int


class DamageError(Exception):
    """The file is not as it was written."""


def _digest(array: np.ndarray) -> str:
    return hashlib.sha256(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).ravel().data).hexdigest()


def _check_description(size: int) -> None:
    limits.check_limit("bytes in the description of a fit", size, limits.MAX_FILE_BYTES, "Save a smaller model")


def store(
    path: str | os.PathLike[str], description: dict[str, Any], groups: Mapping[str, xr.Dataset], needed: Sequence[str]
) -> None:
    """Write the groups and the description, with a checksum for each "group/variable" that loading will need."""
    tree = xr.DataTree.from_dict(dict(groups))
    checksums = {name: _digest(tree[name].to_numpy()) for name in needed}  # type: ignore[union-attr]
    text = np.frombuffer(json.dumps(description | {"sha256": checksums}, allow_nan=False).encode(), np.uint8)
    _check_description(len(text))
    tree[_DESCRIPTION] = xr.DataArray(text, dims="byte")
    texts = {"format": FORMAT, "written_by": f"copar_bayes {__version__}", "description_sha256": _digest(text)}
    tree.attrs = {"format_version": np.int32(VERSION), **{name: np.bytes_(value) for name, value in texts.items()}}
    whole = io.BytesIO()  # HDF5 crashes the process when a write of its own fails
    tree.to_netcdf(whole, engine="h5netcdf")
    with replacing(path) as draft:
        draft.write_bytes(whole.getbuffer())


def _attribute(file: h5py.File, name: str) -> Any:
    if name not in file.attrs:
        return None
    stored = file.attrs.get_id(name)
    if stored.dtype.kind not in "Siu" or stored.shape not in ((), (1,)):
        return None
    value = np.asarray(file.attrs[name]).item()
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _dataset(file: h5py.File, name: str) -> h5py.Dataset:
    """An array of numbers stored uncompressed in this very file, so that it cannot be larger than the file."""
    node = file
    for part in name.split("/"):
        if not isinstance(node.get(part, getlink=True), h5py.HardLink):
            raise DamageError(f"it lacks {name}")
        node = node[part]
    layout = node.id.get_create_plist()
    plain = not (node.is_virtual or layout.get_external_count() or layout.get_nfilters())  # a filter may be a plug-in
    if not plain or node.dtype.kind not in "iuf" or node.nbytes > file.id.get_filesize():
        raise DamageError(f"{name} is not a plain array of numbers")
    return node


def _checked(dataset: h5py.Dataset, checksum: str) -> np.ndarray:
    array = dataset[...]
    if _digest(array) != checksum:
        raise DamageError(f"{dataset.name[1:]} does not match its checksum")
    return array


@contextlib.contextmanager
def damage_reported(path: Path, *also: type[Exception]) -> Iterator[None]:
    """Turn what HDF5 or a malformed description raises into one kind of error."""
    kinds: tuple[type[Exception], ...] = OSError, RuntimeError, LookupError, AttributeError, ArithmeticError, TypeError
    kinds += (DamageError, *also)
    try:
        yield
    except kinds as error:
        why = str(error) if isinstance(error, DamageError) else f"{type(error).__name__}: {error}"
        raise ValueError(
            f"{path.name} is truncated or damaged ({why:.200}). Copy it again from its source, or save the fit again."
        ) from error


def _check_version(file: h5py.File, path: Path) -> int:
    with damage_reported(path, ValueError):
        kind = _attribute(file, "format")
        version = _attribute(file, "format_version")
        if kind == FORMAT and not (isinstance(version, int) and version >= 1):
            raise DamageError("it has no format version")
    if kind != FORMAT:
        raise ValueError(
            f"{path.name} is a netCDF or HDF5 file, but not a fit that Fit.save wrote. Open it with ArviZ or xarray."
        )
    if version > VERSION:
        raise ValueError(
            f"{path.name} has format version {version}, from a newer copar_bayes; this one, {__version__}, reads up to "
            f"version {VERSION}. Upgrade copar-bayes."
        )
    return version


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Contents]:
    """Yield the description of what was saved, a reader of its arrays, and the version of their format."""
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not a file. Give the path that was passed to Fit.save.")
    # Given a Python file, HDF5 takes no lock, so ArviZ may have the same file open.
    with open(path, "rb") as raw, contextlib.ExitStack() as stack:
        if raw.read(8) != b"\x89HDF\r\n\x1a\n":
            raise ValueError(
                f"{path.name} is not a saved fit: it is empty, truncated or not a netCDF file. Give a file that "
                "Fit.save wrote, or read a table of data with read_series."
            )
        with damage_reported(path, ValueError):
            file = stack.enter_context(h5py.File(raw, "r"))
        version = _check_version(file, path)
        with damage_reported(path, ValueError):
            text = _dataset(file, _DESCRIPTION)
        _check_description(text.nbytes)
        with damage_reported(path, ValueError):
            description = json.loads(_checked(text, _attribute(file, "description_sha256")).tobytes())
            checksums = description["sha256"]

        def array(name: str, shape: tuple[int, ...]) -> np.ndarray:
            with damage_reported(path, ValueError):
                if (dataset := _dataset(file, name)).shape != shape:
                    raise DamageError(f"{name} has the shape {dataset.shape}, not {shape}")
                return _checked(dataset, checksums[name])

        yield Contents(path, description, array, version)
