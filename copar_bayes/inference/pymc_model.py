"""A problem as a `pm.Model`, and sampling through `pm.sample`."""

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

from copar_bayes._utils import compat
from copar_bayes.data.times import time_coordinate
from copar_bayes.inference.nuts import STAT_NAMES
from copar_bayes.inference.problem import Problem, Variable
from copar_bayes.inference.tables import OBSERVED
from copar_bayes.pymc_layer.ops import elementwise
from copar_bayes.pymc_layer.variable import VineDistribution
from copar_bayes.specification.priors import Parameter
from copar_bayes.specification.specification import FLAT


class Standardised(Transform):
    """Lets a sampler work in units of the data's spread, whatever those are."""

    name = "standardised"
    ndim_supp = 0

    def __init__(self, origin: np.ndarray, unit: np.ndarray) -> None:
        self.origin, self.unit = origin, unit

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
    """`pm.Truncated` starts from here. Its own choice can be on a bound, as tau's mean of zero is, or beyond one."""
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
        pm.logp(pm.Truncated.dist(dist, *_ends(coordinate)), 0.0)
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
        return _cut_off(name, prior.dist, *_ends(first), **options)

    def logp(value: Any) -> Any:  # up to a constant
        return pt.switch((value < first.lower) | (value > first.upper), -np.inf, pm.logp(prior.dist, value))

    def draw(rng: np.random.Generator, size: Sequence[int]) -> np.ndarray:
        return prior.draw(math.prod(size), first.lower, first.upper, rng).reshape(size)

    return pm.CustomDist(name, logp=logp, random=draw, **_confined(first), **options)


def _ends(coordinate: Parameter) -> list[float | None]:
    return [end if math.isfinite(end) else None for end in (coordinate.lower, coordinate.upper)]


def _confined(coordinate: Parameter) -> dict[str, Any]:
    """The options of a `pm.CustomDist` that lives between a coordinate's bounds."""
    transform = Interval(*_ends(coordinate))
    return {"default_transform": transform, "support_point": lambda rv, size: transform.backward(pt.zeros(size))}


def _prior(problem: Problem, variable: Variable) -> Any:
    space, first = problem.density.space, problem.parameters[variable.places[0]]
    mean, sd, lower, upper = (part[variable.places] for part in (space.mean, space.sd, space.lower, space.upper))
    name, options = variable.name, {"dims": variable.dim}
    if _ends(first) == [None, None]:
        options["default_transform"] = Standardised(mean, sd / 4)  # type: ignore[assignment]
    if first.prior == FLAT:
        if None not in _ends(first):
            return pm.Uniform(name, lower, upper, **options)
        if _ends(first) in ([0.0, None], [None, None]):
            return (pm.HalfFlat if first.lower == 0 else pm.Flat)(name, **options)
        return pm.CustomDist(name, logp=pt.zeros_like, **_confined(first), **options)
    if first.prior is not None:
        return _custom(name, first, len(mean), **options)
    family = pm.LogNormal if first.log else pm.Normal
    if first.upper == math.inf:
        return family(name, mean, sd, **options)
    return _cut_off(name, family.dist(mean, sd), lower, upper, **options)


def _theta(problem: Problem, coordinates: Any) -> Any:
    """The vine's parameters, with one Op for all the blocks that share a link."""
    theta = coordinates
    for formula in dict.fromkeys(link.formula for link in problem.density.links):
        firsts, signs = np.array([(one.first, one.sign) for one in problem.density.links if one.formula is formula]).T
        places = firsts + np.arange(formula.values.inputs)[:, None]
        linked = elementwise(formula, *(coordinates[row] * signs for row in places))
        theta = pt.set_subtensor(theta[places.ravel()], pt.concatenate(linked))
    return theta


def build(problem: Problem) -> pm.Model:
    data, variables = problem.spec.data, problem.variables
    coords = {"time": time_coordinate(data.index), "series": data.labels}
    coords |= {variable.dim: variable.labels for variable in variables.values()}
    with pm.Model(coords=coords, model=None) as model:
        parts = problem.random_variables
        theta = coordinates = pt.zeros(0)
        if parts:
            joined = pt.concatenate([_prior(problem, variable) for variable in parts])
            coordinates = joined[np.argsort(np.concatenate([variable.places for variable in parts]))]
            theta = _theta(problem, coordinates)
        for variable in variables.values():
            if variable.name not in model.named_vars:
                source = theta if variable.linked else coordinates
                pm.Deterministic(variable.name, source[variable.places], dims=variable.dim)
        gaps = np.isnan(data.values)
        observed = np.where(gaps, np.nanmean(data.values, axis=0), data.values)  # the stand-ins are never read
        regressors = np.array(problem.spec.regressors.matrix)
        VineDistribution(OBSERVED, problem.vine, theta, regressors, gaps, observed=observed, dims=("time", "series"))
    return model


def sample(problem: Problem, model: pm.Model, **options: Any) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Coordinates by (chain, draw, coordinate) and the sampler's statistics, starting from the sequential estimates."""
    space = problem.density.space
    inset = np.minimum(0.01, 0.1 * (space.bounds[1] - space.bounds[0]))
    start = space.restore(np.clip(space.standardise(problem.start), space.bounds[0] + inset, space.bounds[1] - inset))
    options.setdefault("compute_convergence_checks", False)
    if "max_treedepth" in options:
        compat.place_tree_depth(options)
    # Not every sampler takes initvals, and PyMC's other functions refuse a model that keeps initial values.
    usual = dict(model.rvs_to_initial_values)
    model.rvs_to_initial_values.update({model[one.name]: start[one.places] for one in problem.random_variables})
    try:
        idata = pm.sample(model=model, **options)
    finally:
        model.rvs_to_initial_values.update(usual)
    posterior, stats = compat.group(idata, "posterior"), compat.group(idata, "sample_stats")
    values = np.empty((posterior.sizes["chain"], posterior.sizes["draw"], len(space)))
    for variable in problem.random_variables:
        values[..., variable.places] = posterior[variable.name]
    kept = {str(name): stat.to_numpy() for name, stat in stats.items() if stat.ndim == 2 and stat.dtype.kind in "biuf"}
    return values, {STAT_NAMES.get(name, name): stat for name, stat in kept.items()}
