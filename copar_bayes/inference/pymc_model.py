"""A problem as a `pm.Model`, and sampling through `pm.sample`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from copar_bayes import compat
from copar_bayes.data.times import time_coordinate
from copar_bayes.inference.problem import Problem, Variable
from copar_bayes.inference.specification import FLAT
from copar_bayes.inference.tables import OBSERVED
from copar_bayes.symbolic.ops import elementwise
from copar_bayes.symbolic.variable import VineDistribution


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


def _prior(problem: Problem, variable: Variable) -> Any:
    space, first = problem.density.space, problem.coordinates[variable.places[0]]
    mean, sd, lower, upper = (part[variable.places] for part in (space.mean, space.sd, space.lower, space.upper))
    name, options = variable.name, {"dims": variable.dim}
    if (first.lower, first.upper) == (-math.inf, math.inf):
        options["default_transform"] = Standardised(mean, sd / 4)  # type: ignore[assignment]
    if first.prior == FLAT:
        if first.upper < math.inf:
            return pm.Uniform(name, lower, upper, **options)
        return (pm.HalfFlat if first.lower > -math.inf else pm.Flat)(name, **options)
    if first.prior is not None:
        prior = first.prior
        low = first.lower if first.lower > prior.lower + 1e-8 * first.sd else None
        high = first.upper if first.upper < prior.upper - 1e-8 * first.sd else None
        if low is None and high is None:
            dist = pm.distributions.shape_utils.change_dist_size(prior.dist, (len(mean),))
            return pm.modelcontext(None).register_rv(dist, name, **options)
        ends = [end if math.isfinite(end) else None for end in (first.lower, first.upper)]
        return pm.Truncated(name, prior.dist, *ends, **options)
    if first.upper == math.inf:
        return (pm.LogNormal if first.log else pm.Normal)(name, mean, sd, **options)
    if first.log:
        return pm.Truncated(name, pm.LogNormal.dist(mean, sd), lower, upper, **options)
    return pm.TruncatedNormal(name, mu=mean, sigma=sd, lower=lower, upper=upper, **options)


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
    options.setdefault("initvals", {one.name: start[one.places] for one in problem.random_variables})
    options.setdefault("compute_convergence_checks", False)
    idata = pm.sample(model=model, **options)
    posterior, stats = compat.group(idata, "posterior"), compat.group(idata, "sample_stats")
    values = np.empty((posterior.sizes["chain"], posterior.sizes["draw"], len(space)))
    for variable in problem.random_variables:
        values[..., variable.places] = posterior[variable.name]
    kept = {str(name): stat.to_numpy() for name, stat in stats.items() if stat.ndim == 2 and stat.dtype.kind in "biuf"}
    return values, kept
