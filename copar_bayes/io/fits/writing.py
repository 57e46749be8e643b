"""Save an estimate. docs/files.md gives the format."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
import xarray as xr

from copar_bayes import errors
from copar_bayes._utils import limits
from copar_bayes.inference import tables
from copar_bayes.inference.estimate import Estimate
from copar_bayes.inference.problem import Problem
from copar_bayes.io.atomic import check_target
from copar_bayes.io.fits import index_records, prior_records
from copar_bayes.io.fits.container import OWN, store
from copar_bayes.specification.specification import FLAT, Specification

_MOST_TERMS = 10_000_000  # of the log-likelihood, which loading computes again


def _margin(margin: Any) -> str | dict[str, Any]:
    if isinstance(margin, str):
        return margin
    own = zip(margin.groups, margin.priors, strict=True)
    return {"not stored": margin.name, "priors": {name: prior_records.fingerprint(prior) for name, prior in own}}


def _specification(spec: Specification) -> dict[str, Any]:
    return {
        "order": int(spec.order),
        "margins": [[_margin(margin) for margin in candidates] for candidates in spec.margins],
        "copulas": [{"pair": spec.key(pair), "families": names} for pair, names in spec.copulas.items()],
        "other_copulas": spec.other_copulas,
        "priors": {name: prior_records.encode(prior) for name, prior in spec.priors.items()},
        "other_priors": "flat" if spec.flat else "default",
        "exog": spec.regressors.exog_names,
        "trend": spec.regressors.trend,
        "seasonality": spec.regressors.seasonality,
        "vary_scale": bool(spec.vary_scale),
        "volatility": "garch" if spec.garch else None,
        "missing": "impute" if spec.impute else "raise",
        "independence_level": spec.independence_level,
    }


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


def _warn_of_absent(spec: Specification, stored: dict[str, Any]) -> None:
    absent = {
        "priors": [name for name, record in stored["priors"].items() if record["kind"] == "not stored"],
        "margins": [
            c for c, names in zip(spec.data.columns, spec.margins, strict=True) if not isinstance(names[0], str)
        ],
    }
    for kind, names in absent.items():
        if names:
            example = ", ".join(f"{name!r}: ..." for name in names)
            errors.warn(
                f"A saved fit holds no code, so the PyMC {kind} of {', '.join(map(repr, names))} were not stored. "
                f"Keep their definitions, and pass them again: load(path, {kind}={{{example}}})."
            )


def write(estimate: Estimate, path: str | os.PathLike[str]) -> None:
    check_target(path)
    problem, spec, (chains, draws, size) = estimate.problem, estimate.problem.spec, estimate.values.shape
    limits.check_posterior_size(chains * draws, size)
    sampled = estimate.method == "nuts"
    groups = tables.groups(estimate, log_likelihood=sampled and chains * draws * len(spec.data) <= _MOST_TERMS)
    if not sampled:
        groups = {"estimate": groups["posterior"], "observed_data": groups["observed_data"]}
    labels, index = index_records.encode(spec.data.index)
    own: dict[str, Any] = {}
    if index["kind"] != "text":
        own["index"] = "row", labels
    if spec.regressors.names:
        own["regressors"] = ("row", "regressor"), spec.regressors.matrix
    if (exog := spec.regressors.exog) is not None:
        own["exog"] = ("row", "covariate"), exog.to_numpy()
    groups[OWN] = xr.Dataset(own)
    description: dict[str, Any] = {
        "method": estimate.method,
        "chains": chains,
        "draws": draws,
        "rows": len(spec.data),
        "columns": spec.data.columns,
        "index": index,
        "specification": _specification(spec),
        "margins": [margin if isinstance(margin, str) else None for margin in problem.margins],
        "copulas": [{"pair": spec.key(pair), "family": name} for pair, name in problem.copulas.items()],
        "regressors": spec.regressors.names,
        "parameters": _parameters(problem),
        "sample_stats": {name: stat.dtype.name for name, stat in estimate.stats.items()},
        "optimiser_trouble": estimate.failure,
        "first_log_likelihood": prior_records.number(np.sum(estimate.evaluate(estimate.thetas[0]).logp)),
    }
    needed = [f"{'posterior' if sampled else 'estimate'}/{variable.name}" for variable in problem.groups]
    needed += [f"sample_stats/{name}" for name in estimate.stats] + [f"{OWN}/{name}" for name in own]
    groups = {name: _storable_text(group) for name, group in groups.items()}
    store(path, description, groups, [*needed, f"observed_data/{tables.OBSERVED}"])
    _warn_of_absent(spec, description["specification"])
    index_records.warn_if_changed(spec.data.index, index_records.decode(labels, index))
