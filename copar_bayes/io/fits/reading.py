"""Load an estimate that `writing.write` saved. Nothing is selected or fitted again, and the data are not judged."""

from __future__ import annotations

import collections
import math
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from copar_bayes import errors
from copar_bayes._utils import limits
from copar_bayes.data.regressors import Regressors
from copar_bayes.data.series import SeriesData
from copar_bayes.families.copulas import COPULAS
from copar_bayes.families.margins import MARGIN_NAMES
from copar_bayes.inference.estimate import Estimate
from copar_bayes.inference.methods import METHODS
from copar_bayes.inference.problem import Problem
from copar_bayes.io.atomic import as_path
from copar_bayes.io.fits import index_records, prior_records
from copar_bayes.io.fits.container import OWN, Arrays, DamageError, damage_reported, opened
from copar_bayes.io.fits.migrations import migrated
from copar_bayes.specification.options import parse_margin, parse_priors
from copar_bayes.specification.priors import IMPUTED, Parameter
from copar_bayes.specification.specification import Specification
from copar_bayes.vine.pairs import Pair


class _LoadedProblem(Problem):
    """A problem whose priors are those that its file recorded, and stay so in a copy or a pickle."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), super().__reduce__()[1], {"parameters": self.parameters}


def _check_sizes(saved: dict[str, Any]) -> None:
    rows, stored = saved["rows"], saved["specification"]
    limits.check_model_size(rows, len(saved["columns"]), stored["order"])
    limits.check_regressor_size(rows, max(len(saved["regressors"]), len(stored["exog"])))
    limits.check_posterior_size(saved["chains"] * saved["draws"], len(saved["parameters"]))


def _known(kind: str, names: Iterable[str], valid: Iterable[str]) -> tuple[str, ...]:
    for name in (names := tuple(names)):
        if name not in valid:
            raise ValueError(f"The saved fit has the {kind} {name!r:.60}, which is unknown here. Upgrade copar-bayes.")
    return names


def _parsed(parse: Callable[..., Any], *given: Any) -> Any:
    """What the caller passed. A TypeError here must not be taken for damage to the file."""
    try:
        return parse(*given)
    except TypeError as error:
        raise ValueError(str(error)) from None


def _data(saved: dict[str, Any], arrays: Arrays) -> SeriesData:
    about = saved["index"]
    rows = saved["rows"]
    labels = np.empty(0) if about["kind"] == "text" else arrays(f"{OWN}/index", (rows,))
    values = arrays("observed_data/y", (rows, len(saved["columns"])))
    return SeriesData(values, saved["columns"], index_records.decode(labels, about))


def _regressors(saved: dict[str, Any], arrays: Arrays, data: SeriesData) -> Regressors:
    stored, names, exog = saved["specification"], tuple(saved["regressors"]), None
    if stored["exog"]:
        exog = SeriesData(arrays(f"{OWN}/exog", (len(data), len(stored["exog"]))), stored["exog"], data.index)
    with errors.collected_warnings():  # they were given when the model was made
        built = Regressors.build(data.index, exog=exog, trend=stored["trend"], seasonality=stored["seasonality"])
    matrix = arrays(f"{OWN}/regressors", (len(data), len(names))) if names else built.matrix
    if built.names != names or (np.abs(built.matrix - matrix) > 1e-8 * matrix.std(axis=0)).any():
        raise DamageError("its regressors are not those that its trend, seasons and covariates give")
    return built


def _margins(stored: list[list[Any]], data: SeriesData, given: Any) -> tuple[tuple[Any, ...], ...]:
    """The candidates of each series, with the PyMC margins that were passed again."""
    passed = {data.position(column): margin for column, margin in given.items()}
    if absent := [data.columns[j] for j, names in enumerate(stored) if isinstance(names[0], dict) and j not in passed]:
        example = ", ".join(f"{column!r}: ..." for column in absent)
        raise ValueError(f"The saved fit does not hold its PyMC margins. Pass them: load(path, margins={{{example}}}).")
    margins = []
    for j, (column, names) in enumerate(zip(data.columns, stored, strict=True)):
        if isinstance(names[0], dict):
            candidates, own = _parsed(parse_margin, passed[j], column), names[0]["priors"]
            same = not isinstance(margin := candidates[0], str) and set(margin.groups) == set(own)
            same = same and all(map(prior_records.matches, margin.priors, (own[key] for key in margin.groups)))
            was = f"{names[0]['not stored']} with priors for {list(own)}"
        else:
            candidates, was = _known("margin", names, MARGIN_NAMES), " or ".join(names)
            same = j not in passed or _parsed(parse_margin, passed[j], column) == candidates
        if not same:
            raise ValueError(f"The margin passed for {column!r} is not the one that was fitted, {was}. Pass that one.")
        margins.append(candidates)
    return tuple(margins)


def _priors(spec: Specification, stored: dict[str, Any], given: Any) -> dict[str, Any]:
    priors = {name: prior_records.decode(record, name) for name, record in stored.items()}
    for name, prior in _parsed(parse_priors, given, spec).items():
        if name not in priors or not prior_records.is_same(prior, priors[name]):
            raise ValueError(
                f"The prior passed for {name} is not the one that was fitted. Pass that one or leave it out; "
                "to change a prior, fit a new CoparModel."
            )
        if isinstance(priors[name], prior_records.AbsentPrior):
            priors[name] = prior
    return priors


def _pair(key: list[Any], data: SeriesData) -> Pair:
    return Pair(data.position(key[0]), data.position(key[1]), int(key[2]))


def _specification(saved: dict[str, Any], arrays: Arrays, priors: Any, margins: Any) -> Specification:
    stored, data = saved["specification"], _data(saved, arrays)
    spec = Specification(
        data=data,
        order=stored["order"],
        margins=_margins(stored["margins"], data, margins),
        copulas={_pair(one["pair"], data): _known("copula", one["families"], COPULAS) for one in stored["copulas"]},
        other_copulas=_known("copula", stored["other_copulas"], COPULAS),
        priors={},
        flat=stored["other_priors"] == "flat",
        regressors=_regressors(saved, arrays, data),
        vary_scale=stored["vary_scale"],
        garch=stored["volatility"] == "garch",
        impute=stored["missing"] == "impute",
        independence_level=stored["independence_level"],
    )
    return spec.replace(priors=_priors(spec, stored["priors"], priors))


def _keys(names: Iterable[tuple[str, str]]) -> list[tuple[str, str, int]]:
    """Names made distinct by a count. Empty cells go by that count alone, which the data fix."""
    seen: collections.Counter[tuple[str, str]] = collections.Counter()
    keys = []
    for group, label in names:
        name = group, "" if group == IMPUTED else label
        keys.append((*name, seen[name]))
        seen[name] += 1
    return keys


def _as_recorded(one: Parameter, record: dict[str, Any]) -> Parameter:
    default, (lower, upper) = record["default"], map(float, record["bounds"])
    return one.replace(mean=default["mean"], sd=default["sd"], log=default["log"], lower=lower, upper=upper)


def _problem(saved: dict[str, Any], spec: Specification) -> tuple[Problem, list[int]]:
    """The problem with its priors as recorded, and for each of its coordinates the place of its record."""
    margins = tuple(
        own[0] if name is None else _known("margin", [name], MARGIN_NAMES)[0]
        for name, own in zip(saved["margins"], spec.margins, strict=True)
    )
    families = {_pair(one["pair"], spec.data): one["family"] for one in saved["copulas"]}
    _known("copula", families.values(), COPULAS)
    copulas, records = {pair: families[pair] for pair in spec.pairs}, saved["parameters"]
    today = Problem(spec, margins, copulas, np.empty(0)).parameters
    wanted = _keys((one.group, one.label) for one in today)
    places = {key: place for place, key in enumerate(_keys((one["variable"], one["label"]) for one in records))}
    if odd := sorted(places.keys() ^ set(wanted)):
        raise DamageError(f"its parameters are not those of its model, as with {odd[0][0]}[{odd[0][1]}]")
    order = [places[key] for key in wanted]
    problem = _LoadedProblem(spec, margins, copulas, np.array([float(records[place]["start"]) for place in order]))
    recorded = [_as_recorded(one, records[place]) for one, place in zip(today, order, strict=True)]
    vars(problem)["parameters"] = recorded
    for new, old in zip(today, recorded, strict=True):
        if new.prior is None and (
            new.log != old.log or math.dist((new.mean, new.sd), (old.mean, old.sd)) > 1e-6 * old.sd
        ):
            errors.warn(
                f"The default prior of {new.name} has changed since this fit was saved. The fit keeps its own, but a "
                "refit, as in lfo, takes the new one."
            )
            break
    return problem, order


def _values(saved: dict[str, Any], arrays: Arrays) -> np.ndarray:
    """The draws, with a column for each of the description's parameters."""
    group, sample = "posterior" if saved["method"] == "nuts" else "estimate", (saved["chains"], saved["draws"])
    names = np.array([one["variable"] for one in saved["parameters"]])
    values = np.empty((*sample, len(names)))
    for name in dict.fromkeys(names.tolist()):
        values[..., names == name] = arrays(f"{group}/{name}", (*sample, int(np.sum(names == name))))
    return values


def _check_likelihood(estimate: Estimate, recorded: float) -> None:
    """The first draw must give the data the density that it gave them when it was saved."""
    terms = estimate.evaluate(estimate.problem.density.theta(estimate.draws[0])).logp
    if not math.isclose(terms.sum(), recorded, rel_tol=1e-6, abs_tol=1e-6 * terms.size):
        message = f"The log-likelihood of the saved fit was {recorded:.8g}, but is now {terms.sum():.8g}."
        if not all(isinstance(margin, str) for margin in estimate.problem.margins):
            raise ValueError(f"{message} Pass the very margins that were fitted.")
        errors.warn(f"{message} This release computes the model differently, so fit it again.")


def read(path: str | os.PathLike[str], *, priors: Any, margins: Any) -> Estimate:
    file = as_path(path)
    for name, given in (("priors", priors), ("margins", margins)):
        if given is not None and not isinstance(given, Mapping):
            raise TypeError(f"{name} must be a dict of what Fit.save could not store, not {given!r:.80}.")
    with opened(file) as (saved, arrays, version), damage_reported(file):
        _check_sizes(saved)
        saved = migrated(saved, arrays, version)
        (method,), sample = _known("method", [saved["method"]], METHODS), (saved["chains"], saved["draws"])
        problem, order = _problem(saved, _specification(saved, arrays, priors, margins or {}))
        stats = {n: arrays(f"sample_stats/{n}", sample).astype(kind) for n, kind in saved["sample_stats"].items()}
        estimate = Estimate(problem, method, _values(saved, arrays)[..., order], stats, saved["optimiser_trouble"])
        recorded = float(saved["first_log_likelihood"])
    _check_likelihood(estimate, recorded)
    return estimate
