"""Load an estimate that `writing.write` saved. Nothing is selected or fitted again, and the data are not judged."""

from __future__ import annotations

import collections
import dataclasses
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from copar_bayes import errors
from copar_bayes._utils import limits
from copar_bayes.data.appending import Lengthened
from copar_bayes.data.series import SeriesData
from copar_bayes.families.copulas import COPULAS
from copar_bayes.families.margins import MARGIN_NAMES
from copar_bayes.families.parameter import Parameter
from copar_bayes.inference.estimate import Estimate
from copar_bayes.inference.methods import METHODS
from copar_bayes.inference.problem import Problem
from copar_bayes.io.fits import deterministic_records, index_records, specification_records
from copar_bayes.io.fits.container import OWN, Arrays, Contents, DamageError, Saved, damage_reported, first_terms
from copar_bayes.io.fits.migrations import migrated
from copar_bayes.io.fits.specification_records import Record, known, pair_of
from copar_bayes.marginal import EARLIER, FORMS
from copar_bayes.marginal.component import Component
from copar_bayes.specification.choices import Specification
from copar_bayes.specification.priors import IMPUTED


class _LoadedProblem(Problem):
    """A problem whose priors are those that its file recorded, and stay so in a copy or a pickle."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), super().__reduce__()[1], {"parameters": self.parameters, "offsets": self.offsets}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(parameters=state["parameters"], offsets=state.get("offsets", {}))
        if "filters" in state:  # as an earlier release kept the moving states
            vars(self.spec)["moving"] = [one.moving() for one in state["filters"]]


def _check_sizes(saved: Record) -> None:
    rows = saved["rows"]
    for stored in filter(None, (saved["specification"], saved["specification"].get("asked"))):
        limits.check_model_size(rows, len(saved["columns"]), stored["order"], pairs=0)  # `decode` counts them
        limits.check_regressor_size(rows, max(len(saved["regressors"]), len(stored["exog"])))
    limits.check_posterior_size(saved["chains"] * saved["draws"], len(saved["parameters"]))


def _index(record: Record, arrays: Arrays, name: str) -> pd.Index:
    about = record["index"]
    labels = np.empty(0) if about["kind"] == "text" else arrays(f"{OWN}/{name}", (record["rows"],))
    return index_records.decode(labels, about)


def _exog(saved: Record, arrays: Arrays, name: str, index: pd.Index) -> SeriesData | None:
    names = specification_records.as_asked(saved["specification"])["exog"]
    return SeriesData(arrays(f"{OWN}/{name}", (len(index), len(names))), names, index) if names else None


def _later(saved: Record, arrays: Arrays, fitted: SeriesData) -> Lengthened | None:
    """All the rows of a fit that was extended."""
    if saved["later"] is None:
        return None
    limits.check_data_size(saved["later"]["rows"], len(fitted.columns))
    index = _index(saved["later"], arrays, "whole_index")
    values = np.vstack([fitted.values, arrays(f"{OWN}/later_y", (len(index) - len(fitted), len(fitted.columns)))])
    return Lengthened(
        SeriesData(values, fitted.columns, index), _exog(saved, arrays, "later_exog", index[len(fitted) :])
    )


def _with_stored_regressors(spec: Specification, saved: Record, arrays: Arrays) -> Specification:
    """Check the rebuilt regressors against the stored ones. Only seasons may differ, if the time zone has changed."""
    built = spec.regressors
    names = tuple(saved["regressors"])
    if built.names == names:
        matrix = arrays(f"{OWN}/regressors", built.matrix.shape) if names else built.matrix
        changed = (np.abs(built.matrix - matrix) > 1e-8 * matrix.std(axis=0)).any(axis=0)
        if not changed.any():
            return spec
        if saved["index"].get("tz") is not None and {built.kinds[j] for j in np.flatnonzero(changed)} == {"season"}:
            errors.warn(
                f"The time zone of the saved fit, {spec.data.index.tz}, does not give the local times that its seasons "
                "were fitted to, so their forecasts may be shifted. Fit it again, on data with a named zone."
            )
            return spec.replace(regressors=dataclasses.replace(built, matrix=matrix))
    raise DamageError("its regressors are not those that its trend, seasons and covariates give")


def _keys(names: Iterable[tuple[str, str]]) -> list[tuple[str, str, int]]:
    """Each (group, label) with the number of earlier ones like it. Imputed cells are matched by that number alone."""
    seen: collections.Counter[tuple[str, str]] = collections.Counter()
    keys = []
    for group, label in names:
        name = group, "" if group == IMPUTED else label
        keys.append((*name, seen[name]))
        seen[name] += 1
    return keys


def _as_recorded(one: Parameter, record: Record) -> Parameter:
    default = record["default"]
    lower, upper = map(float, record["bounds"])
    return one.replace(mean=default["mean"], sd=default["sd"], log=default["log"], lower=lower, upper=upper)


def _problem(saved: Record, spec: Specification) -> tuple[Problem, list[int]]:
    """The problem with its priors and states as recorded, and for each of its parameters the place of its record."""
    margins = tuple(
        own[0] if name is None else known("margin", [name], MARGIN_NAMES)[0]
        for name, own in zip(saved["margins"], spec.margins, strict=True)
    )
    families = {pair_of(one["pair"], spec.data): one["family"] for one in saved["copulas"]}
    known("copula", families.values(), COPULAS)
    copulas = {pair: families[pair] for pair in spec.pairs}
    states = [tuple(_state(one, len(spec.data)) for one in own) for own in saved["states"]]
    kinds = {type(one) for own in states for one in own}
    spec = spec.replace(earlier=tuple(name for name, kind in EARLIER.items() if kind in kinds))
    vars(spec)["moving"] = states
    offsets = {name: float(offset) for name, offset in saved["prior_offsets"].items()}
    today = Problem(spec, margins, copulas, np.empty(0), offsets=offsets).parameters
    records = saved["parameters"]
    order = _places(today, records)
    recorded = [_as_recorded(one, records[place]) for one, place in zip(today, order, strict=True)]
    _warn_of_changed_priors(today, recorded)
    start = np.array([float(records[place]["start"]) for place in order])
    problem = _LoadedProblem(spec, margins, copulas, start, offsets=offsets)
    vars(problem)["parameters"] = recorded
    return problem, order


def _state(record: Record, rows: int) -> Component:
    (name,) = known("state", [record["state"]], FORMS)
    fields = {field: tuple(value) if isinstance(value, list) else value for field, value in record.items()}
    del fields["state"]
    state = FORMS[name](**fields)
    if not all(isinstance(past.lag, int) and 1 <= past.lag <= rows for past in state.reads().values()):
        raise DamageError("a moving state looks back further than its data")
    return state


def _places(parameters: list[Parameter], records: list[Record]) -> list[int]:
    wanted = _keys((one.group, one.label) for one in parameters)
    places = {key: place for place, key in enumerate(_keys((one["variable"], one["label"]) for one in records))}
    if odd := sorted(places.keys() ^ set(wanted)):
        raise DamageError(f"its parameters are not those of its model, as with {odd[0][0]}[{odd[0][1]}]")
    return [places[key] for key in wanted]


def _warn_of_changed_priors(today: list[Parameter], recorded: list[Parameter]) -> None:
    for new, old in zip(today, recorded, strict=True):
        moved = math.dist((new.mean, new.sd), (old.mean, old.sd)) > 1e-6 * old.sd
        if new.prior is None and (moved or new.log != old.log):
            errors.warn(
                f"The default prior of {new.name} has changed since this fit was saved. The fit keeps its own, but a "
                "refit, as in lfo, takes the new one."
            )
            return


def _values(saved: Record, arrays: Arrays) -> np.ndarray:
    """The draws, with a column for each of the description's parameters."""
    group = "posterior" if saved["method"] == "nuts" else "estimate"
    sample = saved["chains"], saved["draws"]
    names = np.array([one["variable"] for one in saved["parameters"]])
    values = np.empty((*sample, len(names)))
    for name in dict.fromkeys(names.tolist()):
        values[..., names == name] = arrays(f"{group}/{name}", (*sample, int(np.sum(names == name))))
    return values


def _check_likelihood(estimate: Estimate, recorded: float) -> None:
    """The first draw must give the data the density that it gave them when it was saved."""
    terms = first_terms(estimate)
    if not math.isclose(terms.sum(), recorded, rel_tol=1e-6, abs_tol=1e-6 * terms.size):
        message = f"The log-likelihood of the saved fit was {recorded:.8g}, but is now {terms.sum():.8g}."
        if not all(isinstance(margin, str) for margin in estimate.problem.margins):
            raise ValueError(f"{message} Pass the very margins that were fitted.")
        errors.warn(f"{message} This release computes the model differently, so fit it again.")


def read(contents: Contents, *, priors: Mapping[str, Any] | None, margins: Mapping | None) -> Saved:
    """The fit in an open file. `priors` and `margins` are those of `load`."""
    file, saved, arrays, version = contents
    with damage_reported(file):
        _check_sizes(saved)
        saved = migrated(saved, arrays, version)
        (method,) = known("method", [saved["method"]], METHODS)
        values = arrays("observed_data/y", (saved["rows"], len(saved["columns"])))
        data = SeriesData(values, saved["columns"], _index(saved, arrays, "index"))
        exog = _exog(saved, arrays, "exog", data.index)
        spec = specification_records.decode(saved["specification"], data, exog, priors=priors, margins=margins or {})
        problem, order = _problem(saved, _with_stored_regressors(spec, saved, arrays))
        sample = saved["chains"], saved["draws"]
        stats = {n: arrays(f"sample_stats/{n}", sample).astype(kind) for n, kind in saved["sample_stats"].items()}
        estimate = Estimate(
            problem,
            method,
            _values(saved, arrays)[..., order],
            stats,
            failure=saved["optimiser_trouble"],
            deterministics=deterministic_records.decode(saved["deterministics"], arrays),
        )
        recorded = float(saved["first_log_likelihood"])
        later = _later(saved, arrays, data)
    _check_likelihood(estimate, recorded)
    return Saved(estimate, later)
