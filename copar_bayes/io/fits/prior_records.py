"""Priors in a saved fit: a listed distribution by name and parameters, and any other by a fingerprint."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from copar_bayes import errors
from copar_bayes.specification.options import FLAT

# The only distributions that a file can name. Each has the argument of `.dist()` for each input of its PyTensor Op.
STORABLE: dict[str, tuple[str | None, ...]] = {
    "Beta": ("alpha", "beta"),
    "Cauchy": ("alpha", "beta"),
    "Exponential": ("lam",),
    "Gamma": ("alpha", "beta"),
    "Gumbel": ("mu", "beta"),
    "HalfCauchy": ("beta",),
    "HalfNormal": (None, "sigma"),
    "HalfStudentT": ("nu", "sigma"),
    "InverseGamma": ("alpha", "beta"),
    "Kumaraswamy": ("a", "b"),
    "Laplace": ("mu", "b"),
    "LogNormal": ("mu", "sigma"),
    "Logistic": ("mu", "s"),
    "Normal": ("mu", "sigma"),
    "Pareto": ("alpha", "m"),
    "SkewNormal": ("mu", "sigma", "alpha"),
    "StudentT": ("nu", "mu", "sigma"),
    "Triangular": ("lower", "c", "upper"),
    "TruncatedNormal": ("mu", "sigma", "lower", "upper"),
    "Uniform": ("lower", "upper"),
    "Weibull": ("alpha", "beta"),
}
_RATES = {("Exponential", "lam"), ("Gamma", "beta")}  # the Op takes their reciprocals
_PROBES = np.array([-30, -3, -0.7, -0.2, 0.01, 0.1, 0.3, 0.6, 0.9, 1.5, 3, 8, 30, 150])  # part of the format


def number(value: float) -> float | str:
    """JSON has no infinity, so that is written as text, which `float` reads."""
    return float(value) if math.isfinite(value) else str(float(value))


@dataclass(frozen=True, eq=False)
class AbsentPrior:
    """A prior that was neither stored nor passed again. Only what needs its density is refused."""

    name: str
    record: dict[str, Any]

    @property
    def lower(self) -> float:
        return float(self.record["support"][0])

    @property
    def upper(self) -> float:
        return float(self.record["support"][1])

    def _refuse(self, *arguments: Any) -> NoReturn:
        raise ValueError(
            f"This needs the prior of {self.name}, which the saved fit does not hold. "
            f"Pass it again: load(path, priors={{{self.name!r}: ...}})."
        )

    logp = draw = _refuse
    dist = property(_refuse)


def _by_name(dist: Any) -> dict[str, Any] | None:
    """The record of a listed distribution with constant parameters, or None."""
    import pymc as pm
    from pytensor.graph.basic import Constant
    from pytensor.graph.traversal import graph_inputs

    op = dist.owner.op
    name = next((name for name in STORABLE if type(op) is getattr(pm, name).rv_type), None)
    if name is None or not all(isinstance(root, Constant) for root in graph_inputs(op.dist_params(dist.owner))):
        return None
    parameters = {}
    for argument, given in zip(STORABLE[name], op.dist_params(dist.owner), strict=True):
        rate = (name, argument) in _RATES
        if rate and given.owner and str(given.owner.op) == "Reciprocal":
            given = given.owner.inputs[0]  # the user's own number, unrounded
            rate = False
        value = float(given.eval(mode="FAST_COMPILE"))
        if argument is not None:
            parameters[argument] = number(1 / value if rate else value)
        elif value != 0:
            return None
    return {"kind": "pymc", "distribution": name, "parameters": parameters}


def fingerprint(prior: Any) -> dict[str, Any]:
    """A prior's support and its log density at some fixed points."""
    import pymc as pm

    with np.errstate(all="ignore"):
        densities = pm.logp(prior.dist, _PROBES).eval(mode="FAST_COMPILE")
    return {"support": [number(prior.lower), number(prior.upper)], "log_density": list(map(number, densities))}


def matches(prior: Any, record: dict[str, Any]) -> bool:
    """Whether a prior has this fingerprint. PyTensor 2 computes some constants in single precision."""
    return all(
        np.allclose(np.array(found, float), np.array(record[part], float), rtol=1e-5, atol=1e-5, equal_nan=True)
        for part, found in fingerprint(prior).items()
    )


def encode(prior: Any) -> dict[str, Any]:
    """The record of a flat or custom prior."""
    if prior == FLAT:
        return {"kind": "flat"}
    if isinstance(prior, AbsentPrior):
        return prior.record
    return _by_name(prior.dist) or {"kind": "not stored", **fingerprint(prior)}


def decode(record: dict[str, Any], name: str) -> Any:
    """The prior of a record: flat, custom or, if it was not stored, an `AbsentPrior`."""
    errors.check_choice("kind of prior", record["kind"], ("flat", "pymc", "not stored"))
    if record["kind"] != "pymc":
        return FLAT if record["kind"] == "flat" else AbsentPrior(name, record)
    errors.check_choice("distribution", record["distribution"], STORABLE)
    import pymc as pm

    from copar_bayes.pymc_layer.custom_prior import CustomPrior

    numbers = {key: np.float64(record["parameters"][key]) for key in STORABLE[record["distribution"]] if key}
    if record["distribution"] == "TruncatedNormal":  # an open end is spelt None
        numbers = {key: value for key, value in numbers.items() if np.isfinite(value)}
    return CustomPrior(getattr(pm, record["distribution"]).dist(**numbers), name)


def is_same(given: Any, saved: Any) -> bool:
    """Whether a prior passed when loading is the one that was saved."""
    if FLAT in (given, saved):
        return given == saved
    return matches(given, saved.record if isinstance(saved, AbsentPrior) else fingerprint(saved))
