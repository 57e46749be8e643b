"""Save an estimate. docs/files.md gives the format."""

from __future__ import annotations

import dataclasses
import os
from typing import Any

import numpy as np
import xarray as xr

from copar_bayes import errors
from copar_bayes._utils import compat, limits
from copar_bayes.data.appending import Lengthened
from copar_bayes.inference import tables
from copar_bayes.inference.estimate import Estimate
from copar_bayes.inference.problem import Problem
from copar_bayes.io.atomic import check_target
from copar_bayes.io.fits import deterministic_records, index_records, prior_records, specification_records
from copar_bayes.io.fits.container import OWN, Saved, first_terms, store
from copar_bayes.marginal import FORMS
from copar_bayes.specification.choices import Specification
from copar_bayes.specification.options import FLAT

_MOST_TERMS = 10_000_000  # a pointwise log-likelihood with more terms is not saved; loading computes it again


def _parameters(problem: Problem) -> list[dict[str, Any]]:
    """Each unknown by name, with its starting value and its prior as the data resolved it."""
    return [
        {
            "variable": one.group,
            "label": one.label,
            "start": prior_records.number(start),
            "prior": "default" if one.prior is None else "flat" if one.prior == FLAT else "custom",
            "default": {"log": bool(one.log), "mean": float(one.mean), "sd": float(one.sd)},
            "bounds": [prior_records.number(one.lower), prior_records.number(one.upper)],
        }
        for one, start in zip(problem.parameters, problem.start, strict=True)
    ]


def _storable_text(group: xr.Dataset) -> xr.Dataset:
    """netCDF text cannot hold a NUL. The description has the exact labels."""
    texts = {name: labels.values for name, labels in group.coords.items() if labels.dtype.kind in "OUT"}
    return group.assign_coords({name: [str(text).replace("\0", r"\0") for text in own] for name, own in texts.items()})


def _groups(estimate: Estimate) -> dict[str, xr.Dataset]:
    """ArviZ's groups. A point fit has an `estimate` where ArviZ would look for a posterior."""
    if estimate.method == "nuts":
        terms = len(estimate.draws) * len(estimate.problem.spec.data)
        return tables.groups(estimate, log_likelihood=terms <= _MOST_TERMS)
    groups = tables.groups(estimate, log_likelihood=False)
    return {"estimate": groups["posterior"], "observed_data": groups["observed_data"]}


def _own_group(spec: Specification, labels: np.ndarray) -> xr.Dataset:
    """The arrays that ArviZ has no place for."""
    own: dict[str, Any] = {}
    if labels.dtype.kind != "U":  # text is in the description
        own["index"] = "row", labels
    if spec.regressors.names:
        own["regressors"] = ("row", "regressor"), spec.regressors.matrix
    if (exog := spec.as_asked().regressors.exog) is not None:
        own["exog"] = ("row", "covariate"), exog.to_numpy()
    return xr.Dataset(own)


def _later(later: Lengthened, fitted: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """The record and the arrays of the rows after the `fitted` ones."""
    labels, index = index_records.encode(later.data.index)
    own: dict[str, Any] = {"later_y": (("later_row", "series"), later.data.values[fitted:])}
    if labels.dtype.kind != "U":
        own["whole_index"] = "whole_row", labels
    if later.exog is not None:
        own["later_exog"] = ("later_row", "covariate"), later.exog.values
    return {"rows": len(later.data), "index": index}, own


def _description(estimate: Estimate, index: dict[str, Any]) -> dict[str, Any]:
    problem = estimate.problem
    spec = problem.spec
    names = {kind: name for name, kind in FORMS.items()}
    return {
        "method": estimate.method,
        "chains": estimate.values.shape[0],
        "draws": estimate.values.shape[1],
        "rows": len(spec.data),
        "columns": spec.data.columns,
        "index": index,
        "specification": specification_records.encode(spec),
        "margins": [margin if isinstance(margin, str) else None for margin in problem.margins],
        "copulas": [{"pair": spec.key(pair), "family": name} for pair, name in problem.copulas.items()],
        "states": [[{"state": names[type(one)], **dataclasses.asdict(one)} for one in own] for own in spec.moving],
        "skip": spec.skip,
        "regressors": spec.regressors.names,
        "parameters": _parameters(problem),
        "prior_offsets": problem.offsets,
        "sample_stats": {name: stat.dtype.name for name, stat in estimate.stats.items()},
        "deterministics": deterministic_records.encode(estimate.deterministics),
        "optimiser_trouble": estimate.failure,
        "first_log_likelihood": prior_records.number(first_terms(estimate).sum()),
    }


def additions(idata: Any, estimate: Estimate) -> list[str]:
    """The groups, and the variables as "group/name", that a user has added to a fit's ArviZ object."""
    own = {name: set(group) for name, group in tables.groups(estimate, log_likelihood=False).items()}
    own["log_likelihood"] = {tables.OBSERVED}
    added = []
    for group in idata:
        if group in own:
            added += [f"{group}/{name}" for name in compat.group(idata, group) if name not in own[group]]
        else:
            added.append(group)
    return added


def write(saved: Saved, path: str | os.PathLike[str]) -> None:
    """Save a fit, and warn of whatever the file cannot hold."""
    check_target(path)
    description, groups, needed = encoded(saved)
    store(path, description, groups, needed)
    warn_of_losses(saved, description)


def encoded(saved: Saved) -> tuple[dict[str, Any], dict[str, xr.Dataset], list[str]]:
    """A fit's description, its groups, and each "group/variable" that loading needs."""
    estimate, later, _ = saved
    spec = estimate.problem.spec
    limits.check_posterior_size(*estimate.draws.shape)
    labels, index = index_records.encode(spec.data.index)
    record, arrays = (None, {}) if later is None else _later(later, len(spec.data))
    groups = _groups(estimate) | {OWN: _own_group(spec, labels).assign(arrays)}
    description = _description(estimate, index)
    description["later"] = record
    draws = "posterior" if estimate.method == "nuts" else "estimate"
    needed = [
        *(f"{draws}/{variable.name}" for variable in estimate.problem.groups),
        *(f"{draws}/{name}" for name in estimate.deterministics or ()),
        *(f"sample_stats/{name}" for name in estimate.stats),
        *(f"{OWN}/{name}" for name in groups[OWN]),
        f"observed_data/{tables.OBSERVED}",
    ]
    return description, {name: _storable_text(group) for name, group in groups.items()}, needed


def warn_of_losses(saved: Saved, description: dict[str, Any]) -> None:
    """Warn of what a fit has and its file does not."""
    estimate, _, idata = saved
    spec = estimate.problem.spec
    specification_records.warn_of_absent(description["specification"], spec.data)
    index_records.warn_if_changed(spec.data.index, index_records.decode(*index_records.encode(spec.data.index)))
    if idata is not None and (added := additions(idata, estimate)):
        errors.warn(
            f"What was added to fit.idata was not saved: {', '.join(added)}. To keep it, write a second file with "
            "fit.idata.to_netcdf(other_path), which arviz.from_netcdf reads."
        )
