"""An estimate as labelled tables, and as ArviZ groups."""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from copar_bayes import errors
from copar_bayes.data.times import time_coordinate
from copar_bayes.families.copulas import COPULAS, moving
from copar_bayes.inference.diagnostics import mixing
from copar_bayes.inference.estimate import Estimate
from copar_bayes.inference.problem import Variable
from copar_bayes.specification.priors import IMPUTED

OBSERVED = "y"


def _draws(estimate: Estimate, variable: Variable) -> np.ndarray:
    source = estimate.thetas if variable.native else estimate.draws
    return source[:, variable.places].reshape(*estimate.values.shape[:2], -1)


def _series_index(estimate: Estimate) -> pd.Index:
    return pd.Index(list(estimate.problem.spec.data.columns), name="series")


def copulas(estimate: Estimate) -> pd.DataFrame:
    problem, rows = estimate.problem, []
    thetas, coordinates = estimate.thetas.mean(axis=0), estimate.draws.mean(axis=0)
    for pair, name in problem.copulas.items():
        part = problem.process.slices.get(pair, slice(0))
        row = {"family": name, "theta": np.nan, "nu": np.nan, "tau": 0.0}
        if COPULAS[name].size:
            names = ["theta", *(domain.name for domain in COPULAS[name].family.parameters[1:])]
            moves = pair in problem.process.movers
            native = COPULAS[name].to_native(coordinates[part])[0] if moves else thetas[part]
            row |= dict(zip(names, native, strict=True), tau=coordinates[part][0])
            row |= dict(zip(moving.GROUPS, thetas[problem.process.slices["dependence", pair]], strict=False))
        rows.append(row)
    keys = [problem.spec.key(pair) for pair in problem.copulas]
    index = pd.MultiIndex.from_tuples(keys, names=["source", "target", "lag"])
    further = [name for name in ("delta", *moving.GROUPS) if any(name in row for row in rows)]
    return pd.DataFrame(rows, index, ["family", "theta", "nu", "tau", *further])


def margins(estimate: Estimate) -> pd.DataFrame:
    process, thetas, rows = estimate.problem.process, estimate.thetas.mean(axis=0), []
    for j, margin in enumerate(process.margins):
        names = [domain.name for domain in margin.parameters]
        moving = process.marginals[j].moving
        names += [own + name.removeprefix(one.name) for name, one in moving.items() for own in one.parameters]
        names += ["garch_alpha", "garch_beta"] * process.garch
        values = np.concatenate([thetas[process.slices[part, j]] for part in ("margin", *moving, "garch")])
        rows.append({"family": margin.name, **dict(zip(names, values, strict=True))})
    return pd.DataFrame(rows, _series_index(estimate))


def coefficients(estimate: Estimate) -> pd.DataFrame:
    spec, slices = estimate.problem.spec, estimate.problem.process.slices
    thetas, names = estimate.thetas.mean(axis=0), list(spec.regressors.names)
    columns = ["coefficient"] + ["scale_coefficient"] * spec.vary_scale
    values = np.zeros((len(spec.margins), len(names), len(columns)))  # as they stay under an empirical margin
    used = np.array([[name in one.regressors.names for name in names] for one in spec.series], bool)
    for j, k in np.ndindex(len(values), len(columns)):
        if (key := (("regression", "scale_regression")[k], j)) in slices:
            values[j, used[j], k] = thetas[slices[key]]
    index = pd.MultiIndex.from_product([_series_index(estimate), names], names=["series", "regressor"])
    return pd.DataFrame(values.reshape(-1, len(columns)), index, columns)[used.ravel()]


def summary(estimate: Estimate, var_names: Sequence[str] | str | None, prob: float) -> pd.DataFrame:
    problem, tail = estimate.problem, errors.interval_tail(prob)
    chosen = [group for group in problem.groups if group.name != IMPUTED]
    if var_names is not None:
        names = [var_names] if isinstance(var_names, str) else list(var_names)
        for name in names:
            errors.check_choice("variable", name, problem.variables)
        chosen = [problem.variables[name] for name in names]
    index = pd.Index([f"{one.name}[{label}]" for one in chosen for label in one.labels], name="parameter")
    draws = np.concatenate([estimate.values[..., :0], *(_draws(estimate, one) for one in chosen)], axis=2)
    if estimate.method == "nuts":
        lower, upper = np.quantile(draws, [tail, 1 - tail], axis=(0, 1))
        table = pd.DataFrame({"mean": draws.mean((0, 1)), "sd": draws.std((0, 1)), "lower": lower, "upper": upper})
        return table.join(mixing(draws)).set_axis(index)
    table = pd.DataFrame({"estimate": draws[0, 0]}, index)
    if estimate.method != "sequential" and chosen:
        table["se"] = np.concatenate([_standard_errors(estimate, one) for one in chosen])
        reach = statistics.NormalDist().inv_cdf(1 - tail) * table["se"]
        table["lower"], table["upper"] = table["estimate"] - reach, table["estimate"] + reach
    return table


def _standard_errors(estimate: Estimate, variable: Variable) -> np.ndarray:
    variances = np.diag(estimate.covariance)
    if not variable.native:
        return np.sqrt(variances[variable.places])
    derivatives = estimate.problem.density.jacobian(estimate.draws[0])[variable.places]
    through = np.einsum("ij,jk,ik->i", derivatives, np.nan_to_num(estimate.covariance), derivatives, optimize=True)
    return np.where((derivatives[:, np.isnan(variances)] != 0).any(axis=1), np.nan, np.sqrt(through))


def groups(estimate: Estimate, *, log_likelihood: bool = True) -> dict[str, xr.Dataset]:
    """The groups of a NUTS fit's ArviZ object. Only the `scored` rows have a term in the log-likelihood."""
    problem, data = estimate.problem, estimate.problem.spec.data
    sample: dict[str, Any] = {"chain": np.arange(estimate.values.shape[0]), "draw": np.arange(estimate.values.shape[1])}
    variables, time = problem.variables.values(), time_coordinate(data.index)
    posterior = xr.Dataset(
        {one.name: ((*sample, one.dim), _draws(estimate, one)) for one in variables},
        sample | {one.dim: one.labels for one in variables},
    )
    if estimate.deterministics is not None:
        posterior = posterior.assign(estimate.deterministics.copy(deep=True))
    if IMPUTED in posterior:
        posterior["imputed"] = posterior[IMPUTED].copy(data=estimate.imputed.reshape(posterior[IMPUTED].shape).copy())
    found = {
        "posterior": posterior,
        "sample_stats": xr.Dataset(
            {name: (tuple(sample), stat.copy()) for name, stat in estimate.stats.items()}, sample
        ),
        "observed_data": xr.Dataset(
            {OBSERVED: (("time", "series"), data.values.copy())}, {"time": time, "series": list(data.labels)}
        ),
    }
    if log_likelihood:
        whole = problem.spec.scored
        terms = estimate.pointwise if whole.all() else estimate.pointwise[..., whole]
        found["log_likelihood"] = xr.Dataset({OBSERVED: ((*sample, "time"), terms)}, sample | {"time": time[whole]})
    return found
