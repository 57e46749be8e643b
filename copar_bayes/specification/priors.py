"""The parameters in which a model is fitted, with their bounds, default priors and first guesses."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from copar_bayes.data.regressors import least_squares
from copar_bayes.data.times import describe_row
from copar_bayes.families.copulas import COPULAS, INDEPENDENCE
from copar_bayes.families.margins import EMPIRICAL, MARGINS
from copar_bayes.families.margins.family import MarginFamily
from copar_bayes.specification import moving
from copar_bayes.specification.parameter import Parameter
from copar_bayes.specification.specification import AUTO, FLAT, Specification
from copar_bayes.vine.filters import STATE_PARAMETERS, takes_difference
from copar_bayes.vine.pairs import Pair

MAX_TAU = 0.999
_MAX_SHARE = 0.9999
_LEAST_SPREAD = 0.05  # of a moving scale, as a share of the errors' standard deviation
_LEAST_NU = 3.0  # of a moving margin, whose errors need a variance
IMPUTED = "imputed_score"
PYMC_MARGIN = "margin_parameter"  # the group of the unknowns in a margin taken from PyMC


def margin_parameters(spec: Specification, series: int, family: MarginFamily) -> list[Parameter]:
    """A series' margin, regression coefficients and moving states, with priors that follow the scale of its data."""
    if family.name == EMPIRICAL:
        return []
    label = spec.data.labels[series]
    regressors = spec.regressors.matrix
    y = np.log(spec.modelled[:, series]) if family.positive else spec.modelled[:, series]
    slopes = least_squares(y, regressors)
    rest = (y - regressors @ slopes)[np.isfinite(y)]
    mean, sd = float(rest.mean()), float(rest.std())
    lean = float(np.clip(np.mean(((rest - mean) / sd) ** 3), -0.5, 0.5))
    own = {
        "centre": Parameter("centre", label, mean, 2 * sd, start=mean),
        "spread": Parameter("spread", label, math.log(sd), 1.0, 0.0, log=True, start=sd),
        "skewness": Parameter("skewness", label, 0.0, 0.6, -_MAX_SHARE, _MAX_SHARE, start=lean),
        "margin_nu": Parameter("margin_nu", label, math.log(8), 0.9, 1.0, 200.0, log=True, start=8.0),
        "alpha_bar": Parameter("alpha_bar", label, 0.0, 1.5, 1e-4, 1e3, log=True, start=1.0),
    }
    if spec.is_filtered(series):
        own |= _of_filtered(spec, series, own, rest)
    elif least := moving.floor(y).scale:  # with Student-t copulas, even a few ties in runs could collapse the spread
        own["spread"] = own["spread"].replace(lower=min(least, sd / 2))
    if hasattr(family, "priors"):
        named = zip(family.groups, family.priors, strict=True)
        parameters = [_of_prior(f"{label}, {name}", prior) for name, prior in named]
    else:
        parameters = [own[name] for name in family.groups]
    terms = list(zip(spec.regressors.names, regressors.std(axis=0), slopes, strict=True))
    whole = float(np.nanstd(y))
    parameters += [Parameter("coefficient", f"{label}, {x}", 0.0, 2.5 * whole / u, start=b) for x, u, b in terms]
    if spec.vary_scale:
        stretches = np.full(len(terms), 0.5)
        if spec.dynamics[series] or spec.automatic:
            # Moving states leave the regressors less to explain, and a scale has a smoother season than a mean has.
            stretches = 0.15 / np.array(spec.regressors.harmonics)
        for (x, unit, _), stretch in zip(terms, stretches, strict=True):
            parameters.append(Parameter("scale_coefficient", f"{label}, {x}", 0.0, stretch / unit))
    return parameters + moving.state_parameters(label, spec.dynamics[series], takes_difference(spec.transforms[series]))


def _of_filtered(spec: Specification, series: int, own: dict[str, Parameter], rest: np.ndarray) -> dict[str, Parameter]:
    """What changes in the margin of a series with a transform or moving states. `rest` is it less its regressors."""
    changed = {}
    spread = own["spread"]
    if "level" in spec.dynamics[series]:  # the margin describes the errors, which may be far smaller than the swings
        size = min(spread.start, float(np.diff(rest).std())) or spread.start
        changed["spread"] = spread = spread.replace(mean=math.log(size), start=size)
        changed["skewness"] = own["skewness"].replace(start=0.05)
    floor = spec.floor(series)
    # A moving scale starts from the spread, and would collapse there if regressors fitted the first rows exactly.
    least = max(floor.scale, _LEAST_SPREAD * spread.start * ("scale" in spec.dynamics[series]))
    changed["spread"] = spread.replace(lower=least, start=max(spread.start, 1.5 * least))
    if floor.share or spec.dynamics[series]:  # a Student-t collapses on ties that make up nu / (nu + 1) of its data
        changed["margin_nu"] = own["margin_nu"].replace(lower=max(_LEAST_NU, 2.0 + 5.0 * floor.share))
    return changed


def _of_prior(label: str, prior: Any) -> Parameter:
    """A parameter of a PyMC margin, which only its own prior can place and scale."""
    draws = prior.draw(400, prior.lower, prior.upper, np.random.default_rng(0))
    log = prior.lower == 0 and prior.upper == math.inf
    low, middle, high = np.quantile(np.log(draws) if log else draws, [0.16, 0.5, 0.84])
    inset = 1e-9 * (high - low) * (not log)  # the ends themselves are often not valid
    bounds = prior.lower + inset, prior.upper - inset
    return Parameter(PYMC_MARGIN, label, middle, (high - low) / 2, *bounds, log, float(np.median(draws)), prior)


def garch_parameters(label: str) -> list[Parameter]:
    """alpha, and beta as a share of 1 - alpha: any two such values make a stationary process."""
    return [
        Parameter("garch_alpha", label, 0.1, 0.15, 0.0, 0.99, start=0.08),
        Parameter("garch_memory", label, 0.85, 0.25, 0.0, _MAX_SHARE, start=0.9),
    ]


def copula_parameters(spec: Specification, pair: Pair, name: str) -> list[Parameter]:
    """Kendall's tau, shrunk towards independence more strongly the longer the lag, and any second coordinate."""
    copula, label = COPULAS[name], spec.label(pair)
    lower, upper = -MAX_TAU, MAX_TAU
    if copula.family.rotates:
        lower, upper = sorted((0.0, copula.direction * MAX_TAU))
    tau = Parameter("tau", label, 0.0, dict(spec.tau_sds).get(pair, 0.5 / max(pair.lag, 1)), lower, upper)
    own = {
        "tau": tau,
        "nu": Parameter("nu", label, math.log(10), 0.8, 2.0, 200.0, log=True, start=8.0),
        "tail_share": Parameter("tail_share", label, 0.5, 0.35, 0.0, 1.0, start=0.5),
    }
    return [own[group] for group in copula.family.groups]


def gap_parameters(spec: Specification) -> list[Parameter]:
    """The normal score of each empty cell. Its standard normal prior is the margin itself, so it has no override."""
    data = spec.data
    cells = np.argwhere(np.isnan(data.values.T))
    return [Parameter(IMPUTED, f"{data.labels[j]}, {describe_row(data.index, t)}", 0.0, 1.0) for j, t in cells]


def with_prior(parameter: Parameter, spec: Specification) -> Parameter:
    """Apply the user's override for this parameter or its group, and narrow the bounds to its support."""
    fallback = FLAT if spec.flat else parameter.prior
    prior = spec.priors.get(parameter.name, spec.priors.get(parameter.group, fallback))
    if parameter.group == IMPUTED or prior is parameter.prior:
        return parameter
    if prior == FLAT:
        return parameter.replace(prior=FLAT)
    lower, upper = max(parameter.lower, prior.lower), min(parameter.upper, prior.upper)
    if not lower < upper:
        raise ValueError(
            f"The prior of {parameter.name} lies outside its range, {parameter.lower:g} to {parameter.upper:g}. "
            "Change the prior or the family."
        )
    # A density such as Beta's is zero or infinite at the very end of its support.
    inset = 1e-9 * min(upper - lower, 1.0 if parameter.log else parameter.sd)
    lower += inset * (lower == prior.lower and not (parameter.log and lower == 0))
    return parameter.replace(prior=prior, lower=lower, upper=upper - inset * (upper == prior.upper))


def possible_names(spec: Specification) -> list[str]:
    """The groups and single parameters that the model has for some choice among its candidate families."""
    names: list[tuple[str, str]] = []
    for label, candidates, dynamic in zip(spec.data.labels, spec.margins, spec.dynamics, strict=True):
        for margin in candidates:
            if isinstance(margin, str) and margin != EMPIRICAL:
                names += [(group, label) for group in MARGINS[margin].groups]
        for group in ["coefficient"] + ["scale_coefficient"] * spec.vary_scale:
            names += [(group, f"{label}, {x}") for x in spec.regressors.names]
        states = STATE_PARAMETERS if dynamic == AUTO else dynamic
        names += [(group, label) for state in states for group in STATE_PARAMETERS[state]]
        names += [(parameter.group, label) for parameter in garch_parameters(label) if spec.garch]
    for pair in spec.pairs:
        for name in set(spec.candidates(pair)) - {INDEPENDENCE}:
            names += [(parameter.group, parameter.label) for parameter in copula_parameters(spec, pair, name)]
    return list(dict.fromkeys([group for group, _ in names] + [f"{group}[{label}]" for group, label in names]))
