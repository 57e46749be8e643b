"""A specification in a saved fit: the options of `CoparModel`, and for an automatic model what was asked and tried."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from copar_bayes import errors
from copar_bayes.data.regressors import Regressors
from copar_bayes.data.series import SeriesData
from copar_bayes.data.support import Bounds
from copar_bayes.families.copulas import COPULAS
from copar_bayes.families.margins import MARGIN_NAMES
from copar_bayes.families.margins.family import MarginFamily
from copar_bayes.io.fits import prior_records
from copar_bayes.marginal import STATES
from copar_bayes.marginal.transform import TRANSFORMS
from copar_bayes.specification.choices import Specification
from copar_bayes.specification.options import AUTO, FIXED, MOVING, Options
from copar_bayes.specification.parsing import parse_margin, parse_priors
from copar_bayes.specification.request import Request, Search, Trial
from copar_bayes.vine.pairs import Pair

Record = dict[str, Any]
Candidates = tuple[str | MarginFamily, ...]


def encode(spec: Options) -> Record:
    """Everything in a specification but its data and the values of its covariates."""
    chosen = spec if isinstance(spec, Specification) else Specification.of(spec)
    search = chosen.search
    trials = search.trials if search else ()
    return {
        "order": int(spec.order),
        "transforms": spec.transforms,
        "dynamics": spec.dynamics,
        "margins": [[_margin_record(margin) for margin in candidates] for candidates in spec.margins],
        "copulas": [{"pair": spec.key(pair), "families": names} for pair, names in spec.copulas.items()],
        "other_copulas": spec.other_copulas,
        "priors": {name: prior_records.encode(prior) for name, prior in spec.priors.items()},
        "other_priors": "flat" if spec.flat else "default",
        "exog": spec.regressors.exog_names,
        "exog_by_series": [{"series": name, "exog": own} for name, own in (spec.regressors.by_series or {}).items()],
        "trend": spec.regressors.trend,
        "seasonality": spec.regressors.seasonality,
        "vary_scale": bool(spec.vary_scale),
        "volatility": "garch" if spec.garch else None,
        "dependence": spec.dependence,
        "error_correction": [[spec.data.columns[j] for j in pair] for pair in spec.corrections],
        "bounds": [
            {"series": spec.data.columns[j], "ends": [*map(prior_records.number, own)]} for j, own in spec.bounds
        ],
        "missing": "impute" if spec.impute else "raise",
        "independence_level": spec.independence_level,
        "undecided": spec.undecided if isinstance(spec, Request) else (),
        "automatic": bool(spec.automatic),
        "tau_sds": [{"pair": spec.key(pair), "sd": float(sd)} for pair, sd in chosen.tau_sds],
        "movers": [spec.key(pair) for pair in chosen.movers],
        "shrunk": chosen.shrunk,
        "asked": search and encode(search.request),
        "trials": [trial._asdict() | {"loss": prior_records.number(trial.loss)} for trial in trials],
    }


def as_asked(record: Record) -> Record:
    """The record of what the user gave, before any automatic choice."""
    return record["asked"] or record


def decode(
    record: Record, data: SeriesData, exog: SeriesData | None, *, priors: Mapping[str, Any] | None, margins: Mapping
) -> Specification:
    """The specification of a record, with the PyMC priors and margins that the caller passed again."""
    given = as_asked(record)
    asked = _plain(given, data, exog, _margins(given["margins"], data, margins))
    (asked.replace(order=0) if asked.leaves_open("order") else asked).check_size()
    asked = asked.replace(priors=_priors(asked, given["priors"], priors))
    if record["asked"] is None:
        return Specification.of(asked)
    chosen = tuple(
        own if isinstance(names[0], dict) else known("margin", names, MARGIN_NAMES)
        for names, own in zip(record["margins"], asked.margins, strict=True)
    )
    own_priors = {
        name: asked.priors.get(name) or prior_records.decode(one, name) for name, one in record["priors"].items()
    }
    tau_sds = tuple((pair_of(one["pair"], data), float(one["sd"])) for one in record["tau_sds"])
    search = Search(asked, tuple(Trial(**trial | {"loss": float(trial["loss"])}) for trial in record["trials"]))
    movers = tuple(pair_of(key, data)._replace(lag=0) for key in record["movers"])
    plain = _plain(record, data, exog, chosen)
    plain.check_size()
    found = {"tau_sds": tau_sds, "movers": movers, "shrunk": record["shrunk"], "search": search}
    return Specification.of(plain, priors=own_priors, **found)


def warn_of_absent(record: Record, data: SeriesData) -> None:
    """Name the priors and margins that a record could not hold."""
    given = as_asked(record)
    absent = {
        "priors": [name for name, prior in given["priors"].items() if prior["kind"] == "not stored"],
        "margins": [name for name, own in zip(data.columns, given["margins"], strict=True) if isinstance(own[0], dict)],
    }
    for kind, names in absent.items():
        if names:
            example = ", ".join(f"{name!r}: ..." for name in names)
            errors.warn(
                f"A saved fit holds no code, so the PyMC {kind} of {', '.join(map(repr, names))} were not stored. "
                f"Keep their definitions, and pass them again: load(path, {kind}={{{example}}})."
            )


def known(kind: str, names: Iterable[Any], valid: Iterable[Any]) -> tuple[Any, ...]:
    """Return these names from a file, or raise if one is unknown, as it may be in a file from a later release."""
    for name in (names := tuple(names)):
        if name not in valid:
            raise ValueError(f"The saved fit has the {kind} {name!r:.60}, which is unknown here. Upgrade copar-bayes.")
    return names


def pair_of(key: list[Any], data: SeriesData) -> Pair:
    """The pair with a stored `[source, target, lag]`."""
    return Pair(data.position(key[0]), data.position(key[1]), int(key[2]))


def _margin_record(margin: Any) -> str | Record:
    if isinstance(margin, str):
        return margin
    own = zip(margin.groups, margin.priors, strict=True)
    return {"not stored": margin.name, "priors": {name: prior_records.fingerprint(prior) for name, prior in own}}


def _plain(record: Record, data: SeriesData, exog: SeriesData | None, margins: tuple[Candidates, ...]) -> Request:
    """The options of a record, without its priors."""
    covariates = exog.select(record["exog"]) if exog is not None and record["exog"] else None
    with errors.collected_warnings():  # they were given when the model was made
        by_series = {one["series"]: tuple(one["exog"]) for one in record["exog_by_series"]} or None
        regressors = Regressors.build(data.index, exog=covariates, by_series=by_series)
        regressors = regressors.with_options(trend=record["trend"], seasonality=record["seasonality"])
    return Request(
        data=data,
        order=record["order"],
        transforms=known("transform", record["transforms"], (None, AUTO, *TRANSFORMS)),
        dynamics=tuple(own if own == AUTO else known("state", own, STATES) for own in record["dynamics"]),
        margins=margins,
        copulas={pair_of(one["pair"], data): known("copula", one["families"], COPULAS) for one in record["copulas"]},
        other_copulas=known("copula", record["other_copulas"], COPULAS),
        priors={},
        flat=record["other_priors"] == "flat",
        regressors=regressors,
        vary_scale=record["vary_scale"],
        garch=record["volatility"] == "garch",
        dependence=known("dependence", [record["dependence"]], (FIXED, MOVING, AUTO))[0],
        corrections=tuple((data.position(one), data.position(other)) for one, other in record["error_correction"]),
        bounds=tuple((data.position(one["series"]), Bounds(*map(float, one["ends"]))) for one in record["bounds"]),
        impute=record["missing"] == "impute",
        independence_level=record["independence_level"],
        undecided=tuple(record["undecided"]),
        automatic=record["automatic"],
    )


def _parsed(parse: Callable[..., Any], *given: Any) -> Any:
    """Parse an argument of `load`. A TypeError becomes a ValueError, so that it is not reported as a damaged file."""
    try:
        return parse(*given)
    except TypeError as error:
        raise ValueError(str(error)) from None


def _margins(stored: list[list[Any]], data: SeriesData, given: Mapping) -> tuple[Candidates, ...]:
    """The candidates of each series, with the PyMC margins that were passed again."""
    passed = {data.position(column): margin for column, margin in given.items()}
    if absent := [data.columns[j] for j, names in enumerate(stored) if isinstance(names[0], dict) and j not in passed]:
        example = ", ".join(f"{column!r}: ..." for column in absent)
        raise ValueError(f"The saved fit does not hold its PyMC margins. Pass them: load(path, margins={{{example}}}).")
    margins = []
    for j, (column, names) in enumerate(zip(data.columns, stored, strict=True)):
        if isinstance(names[0], dict):
            candidates = _parsed(parse_margin, passed[j], column)
            same = _has_priors(candidates[0], names[0]["priors"])
            was = f"{names[0]['not stored']} with priors for {list(names[0]['priors'])}"
        else:
            candidates = known("margin", names, MARGIN_NAMES)
            same = j not in passed or _parsed(parse_margin, passed[j], column) == candidates
            was = " or ".join(names)
        if not same:
            raise ValueError(f"The margin passed for {column!r} is not the one that was fitted, {was}. Pass that one.")
        margins.append(candidates)
    return tuple(margins)


def _has_priors(margin: Any, fingerprints: Record) -> bool:
    """Whether a margin is from PyMC, with these priors for its parameters."""
    if isinstance(margin, str) or set(margin.groups) != set(fingerprints):
        return False
    return all(map(prior_records.matches, margin.priors, (fingerprints[name] for name in margin.groups)))


def _priors(spec: Options, stored: Record, given: Mapping[str, Any] | None) -> dict[str, Any]:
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
