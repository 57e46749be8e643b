"""The default priors of the copulas and of empty cells, and the user's overrides. `marginal` has the other defaults."""

from __future__ import annotations

import math

import numpy as np

from copar_bayes.data.times import describe_row
from copar_bayes.families.copulas import COPULAS, INDEPENDENCE
from copar_bayes.families.margins import EMPIRICAL, MARGINS
from copar_bayes.families.parameter import Parameter, positive
from copar_bayes.marginal import FORMS, STATES, Correction
from copar_bayes.specification.options import AUTO, FIXED, FLAT, Options
from copar_bayes.vine.garch import garch_parameters
from copar_bayes.vine.pairs import Pair

MAX_TAU = 0.999
IMPUTED = "imputed_score"
POSITION = Parameter("position_score", "", 0.0, 1.0)  # of a coarse cell, whose position is uniform


def copula_parameters(spec: Options, pair: Pair, name: str) -> list[Parameter]:
    """Kendall's tau, and any second coordinate."""
    copula, label = COPULAS[name], spec.label(pair)
    lower, upper = -MAX_TAU, MAX_TAU
    if copula.family.rotates:
        lower, upper = sorted((0.0, copula.direction * MAX_TAU))
    tau = Parameter("tau", label, 0.0, spec.tau_sd(pair), lower, upper)
    own = {
        "tau": tau,
        "nu": Parameter("nu", label, math.log(10), 0.8, 2.0, 200.0, log=True, start=8.0),
        "tail_share": Parameter("tail_share", label, 0.5, 0.35, 0.0, 1.0, start=0.5),
    }
    return [own[group] for group in copula.family.groups]


def dependence_parameters(spec: Options, pair: Pair) -> list[Parameter]:
    """How a moving pair follows its past."""
    label = spec.label(pair)
    return [
        positive("dependence_gain", label, median=0.025, sd=0.5, upper=0.5),
        positive("dependence_decay", label, median=0.06, sd=0.8, upper=1.0),
        Parameter("dependence_leverage", label, 0.0, 0.5, -1.0, 1.0),
    ]


def gap_parameters(spec: Options) -> list[Parameter]:
    """The normal score of each empty cell. Its standard normal prior is equivalent to the margin, so it is fixed."""
    data = spec.data
    cells = np.argwhere(np.isnan(data.values.T))
    return [Parameter(IMPUTED, f"{data.labels[j]}, {describe_row(data.index, t)}", 0.0, 1.0) for j, t in cells]


def with_prior(parameter: Parameter, spec: Options) -> Parameter:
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


def possible_names(spec: Options) -> list[str]:
    """The groups and single parameters that the model has for some choice among its candidate families."""
    names: list[tuple[str, str]] = []
    for j, (label, candidates, dynamic) in enumerate(zip(spec.data.labels, spec.margins, spec.dynamics, strict=True)):
        for margin in candidates:
            if isinstance(margin, str) and margin != EMPIRICAL:
                names += [(group, label) for group in MARGINS[margin].groups]
        for group in ["coefficient"] + ["scale_coefficient"] * spec.vary_scale:
            names += [(group, f"{label}, {x}") for x in spec.regressors.of(spec.data.columns[j]).names]
        counts = dict.fromkeys(STATES if dynamic == AUTO else dynamic, 1)  # of the components of each name
        if "season" in counts:
            counts["season"] = max(len(spec.regressors.periods), 1)
        counts[Correction.name] = len(spec.partners(j)) or spec.leaves_open("error_correction")
        for kind in FORMS.values():
            labels = [f"{label}, {n + 1}" if n else label for n in range(counts.get(kind.name, 0))]
            names += [(group, one) for one in labels for group in kind.parameters]
        names += [(parameter.group, label) for parameter in garch_parameters(label) if spec.garch]
    for pair in spec.pairs:
        if spec.dependence != FIXED and pair.lag == 0:
            names += [(parameter.group, parameter.label) for parameter in dependence_parameters(spec, pair)]
        for name in set(spec.candidates(pair)) - {INDEPENDENCE}:
            names += [(parameter.group, parameter.label) for parameter in copula_parameters(spec, pair, name)]
    groups = [group for group, _ in names] + ["coefficient"] * spec.leaves_open("seasons")
    return list(dict.fromkeys(groups + [f"{group}[{label}]" for group, label in names]))
