"""A problem as a `pm.Model`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point, support_point
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import Interval
from pymc.distributions.truncated import _truncated
from pymc.logprob.transforms import Transform
from pytensor.tensor.random.basic import NormalRV

from copar_bayes.data.times import time_coordinate
from copar_bayes.inference.problem import Problem, Variable
from copar_bayes.inference.tables import OBSERVED
from copar_bayes.marginal.transform import exponentials_where
from copar_bayes.pymc_layer.native_op import ToNative
from copar_bayes.pymc_layer.recursion_variable import to_logit
from copar_bayes.pymc_layer.variable import VineDistribution
from copar_bayes.specification.options import FLAT
from copar_bayes.specification.priors import POSITION, Parameter


class Standardised(Transform):
    """Lets a sampler work in units of the data's spread, whatever those are."""

    name = "standardised"
    ndim_supp = 0

    def __init__(self, origin: np.ndarray, unit: np.ndarray) -> None:
        self.origin = origin
        self.unit = unit

    def forward(self, value: Any, *inputs: Any) -> Any:
        return (value - self.origin) / self.unit

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.origin + self.unit * value

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value) + np.log(self.unit)


class _NormalRV(NormalRV):
    """A normal that PyMC truncates through its quantile function. Numba cannot draw from `pm.TruncatedNormal`."""

    bounds: tuple[Any, Any]


@_truncated.register(_NormalRV)
def _in_the_general_way(*_: Any, **__: Any) -> Any:
    raise NotImplementedError


@_support_point.register(_NormalRV)
def _inside_bounds(op: _NormalRV, rv: Any, rng: Any, size: Any, mean: Any, sd: Any) -> Any:
    """An initial point inside the bounds. `pm.Truncated` would use the mean, which may be on or beyond a bound."""
    lower, upper = op.bounds
    inset = 0.25 * pt.minimum(sd, upper - lower)
    return pt.zeros_like(rv) + pt.clip(mean, lower + inset, upper - inset)


def _cut_off(name: str, dist: Any, lower: Any, upper: Any, **options: Any) -> Any:
    if isinstance(dist.owner.op, NormalRV):
        bounds = -np.inf if lower is None else lower, np.inf if upper is None else upper
        op = type("_NormalRV", (_NormalRV,), {"bounds": bounds})()  # on a class, since PyMC makes new instances
        dist = op.make_node(*dist.owner.inputs).outputs[1]
    return pm.Truncated(name, dist, lower, upper, **options)


def _truncates(coordinate: Parameter) -> bool:
    """Whether `pm.Truncated` can normalise this coordinate's own prior, and would start it inside the bounds."""
    dist = coordinate.prior.dist
    try:
        pm.logp(pm.Truncated.dist(dist, *_ends(coordinate.lower, coordinate.upper)), 0.0)
        start = pm.draw(support_point(dist), mode="FAST_COMPILE", random_seed=0)
    except NotImplementedError:
        return False
    return isinstance(dist.owner.op, NormalRV) or coordinate.lower < start < coordinate.upper


def _custom(name: str, first: Parameter, count: int, **options: Any) -> Any:
    """A user's prior, within the coordinate's bounds."""
    prior = first.prior
    if first.lower <= prior.lower + 1e-8 * first.sd and first.upper >= prior.upper - 1e-8 * first.sd:
        return pm.modelcontext(None).register_rv(change_dist_size(prior.dist, (count,)), name, **options)
    if _truncates(first):
        return _cut_off(name, prior.dist, *_ends(first.lower, first.upper), **options)

    def logp(value: Any) -> Any:  # up to a constant
        return pt.switch((value < first.lower) | (value > first.upper), -np.inf, pm.logp(prior.dist, value))

    def draw(rng: np.random.Generator, size: Sequence[int]) -> np.ndarray:
        return prior.draw(math.prod(size), first.lower, first.upper, rng).reshape(size)

    return pm.CustomDist(name, logp=logp, random=draw, **_confined(first.lower, first.upper), **options)


def _ends(lower: Any, upper: Any) -> list[Any]:
    """Bounds as PyMC takes them, with None for a side that is infinite in every element."""
    return [end if np.isfinite(end).any() else None for end in (lower, upper)]


def _confined(lower: Any, upper: Any) -> dict[str, Any]:
    """The options of a `pm.CustomDist` that lives between bounds."""
    transform = Interval(bounds_fn=lambda *inputs: _ends(lower, upper))
    return {"default_transform": transform, "support_point": lambda rv, size: transform.backward(pt.zeros(size))}


def _prior(problem: Problem, variable: Variable) -> Any:
    """The random variable of parameters that share one kind of prior. Their bounds may differ."""
    space = problem.density.space
    first = problem.parameters[variable.places[0]]
    mean, sd, lower, upper = (part[variable.places] for part in (space.mean, space.sd, space.lower, space.upper))
    name = variable.name
    options: dict[str, Any] = {"dims": (variable.dim,)}
    unbounded = np.isinf([lower, upper]).all()
    only_positive = (lower == 0).all() and np.isinf(upper).all()
    if unbounded:
        options["default_transform"] = Standardised(mean, sd / 4)
    if first.prior == FLAT:
        if np.isfinite([lower, upper]).all():
            return pm.Uniform(name, lower, upper, **options)
        if unbounded or only_positive:
            return (pm.Flat if unbounded else pm.HalfFlat)(name, **options)
        return pm.CustomDist(name, logp=pt.zeros_like, **_confined(lower, upper), **options)
    if first.prior is not None:
        return _custom(name, first, len(mean), **options)
    family = pm.LogNormal if first.log else pm.Normal
    if unbounded or (only_positive and first.log):
        return family(name, mean, sd, **options)
    return _cut_off(name, family.dist(mean, sd), *_ends(lower, upper), **options)


def build(problem: Problem) -> pm.Model:
    """The priors, the families' own parameters as deterministics, and the observed series."""
    data = problem.spec.data
    variables = problem.variables
    coords = {"time": time_coordinate(data.index), "series": data.labels}
    coords |= {variable.dim: variable.labels for variable in variables.values()}
    with pm.Model(coords=coords, model=None) as model:
        parts = problem.random_variables
        theta = coordinates = pt.zeros(0)
        if parts:
            joined = pt.concatenate([_prior(problem, variable) for variable in parts])
            coordinates = joined[np.argsort(np.concatenate([variable.places for variable in parts]))]
            theta = ToNative(problem.process, len(problem.parameters))(coordinates)[0]
        for variable in variables.values():
            if variable.name not in model.named_vars:
                source = theta if variable.native else coordinates
                pm.Deterministic(variable.name, source[variable.places], dims=variable.dim)
        if count := int(problem.hidden.sum()):
            theta = pt.concatenate([theta, to_logit(pm.Normal(POSITION.group, shape=count))])
        y = exponentials_where(problem.process.logged, problem.density.y)
        y = np.where(problem.process.coarse(problem.density.y), data.values, y)  # which rounding must not move
        gaps = np.isnan(y)
        observed = np.where(gaps, np.nanmean(y, axis=0), y)  # the stand-ins are never read
        regressors = np.array(problem.spec.regressors.matrix)
        VineDistribution(OBSERVED, problem.process, theta, regressors, gaps, observed=observed, dims=("time", "series"))
    return model
