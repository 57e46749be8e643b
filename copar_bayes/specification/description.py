"""A specification in words, for a model's repr."""

from __future__ import annotations

from typing import Any

import pandas as pd

from copar_bayes._utils.limits import pair_count
from copar_bayes.data.series import SeriesData
from copar_bayes.data.times import describe_row
from copar_bayes.families.copulas import AUTO_COPULAS, INDEPENDENCE
from copar_bayes.families.margins import AUTO_MARGINS
from copar_bayes.specification.checks import without_regressors
from copar_bayes.specification.choices import Specification
from copar_bayes.specification.options import FIXED


def _candidates(candidates: tuple[Any, ...], auto: tuple[str, ...]) -> str:
    return "auto" if candidates == auto else " or ".join(getattr(one, "name", one) for one in candidates)


def _series(spec: Specification) -> str | pd.DataFrame:
    margins = [_candidates(candidates, AUTO_MARGINS) for candidates in spec.margins]
    if not (spec.search or any(spec.transforms) or any(spec.dynamics)):
        return f"margins: {', '.join(margins if len(set(margins)) > 1 else margins[:1])}"
    columns = {
        "transform": [transform or "none" for transform in spec.transforms],
        "moving": [", ".join(states) or "none" for states in spec.dynamics],
        "margin": margins,
    }
    return pd.DataFrame(columns, list(spec.data.labels))


def _copulas(spec: Specification) -> list[str | pd.DataFrame]:
    listed, every = set(spec.pairs), pair_count(len(spec.margins), spec.order)
    if not (spec.other_copulas == (INDEPENDENCE,) and (spec.search or spec.copulas)):
        given = f", and {len(spec.copulas)} given by key" if spec.copulas else ""
        return [f"copulas ({every}): {_candidates(spec.other_copulas, AUTO_COPULAS)}{given}"]
    lags: dict[tuple[str, str], list[str]] = {}
    named = {pair: names for pair, names in spec.copulas.items() if pair in listed}
    for pair, names in sorted(named.items()):
        notes = ["moving"] * spec.moves(pair) + [_candidates(names, AUTO_COPULAS)] * (names != ("gaussian",))
        family = f" ({' '.join(notes)})" if notes else ""
        key = spec.data.labels[pair.source], spec.data.labels[pair.target]
        lags.setdefault(key, []).append(f"{pair.lag}{family}")
    title = f"copulas: {len(named)} of {every} pairs are linked, by a Gaussian copula unless named"
    table = pd.DataFrame({"lags": map(", ".join, lags.values())}, [" -> ".join(key) for key in lags])
    return [title, table] if lags else ["copulas: no pair is linked"]


def span(data: SeriesData) -> str:
    """The series and their rows, for a title."""
    index = data.index
    return f"{', '.join(data.labels)}: {len(index):,} rows, {describe_row(index, 0)} to {describe_row(index, -1)}"


def describe(spec: Specification) -> list[str | pd.DataFrame]:
    lines: list[str | pd.DataFrame] = [
        f"CoparModel of order {spec.order} for {span(spec.data)}",
        _series(spec),
        *_copulas(spec),
        f"priors: {', '.join(['flat' if spec.flat else 'default', *(f'own for {name}' for name in spec.priors)])}",
    ]
    no_season = spec.automatic and not spec.regressors.seasonality
    searched = spec.as_asked().leaves_open("seasons")
    found = ", ".join(str(season) for season, _ in spec.regressors.seasonality or ())
    same_row = spec.same_row
    bounded = [f"{spec.data.labels[j]} {own}" for j, own in spec.bounds if own]
    unmoved = without_regressors(spec)
    extras = {
        f"regressors{' (in scale too)' * spec.vary_scale}: {', '.join(spec.regressors.names)}": spec.regressors.names,
        f"the regressors have no effect on: {', '.join(map(str, unmoved))}": unmoved,
        'seasons: none, as none was looked for. To find them, pass seasonality="auto"': no_season and not searched,
        f"seasons found: {found or 'none'}": searched,
        f"bounds: {', '.join(bounded)}": bounded,
        f"error correction: {', '.join(map(spec.correction_label, spec.corrections))}": spec.corrections,
        f"dependence: moves in {sum(map(spec.moves, same_row))} of {len(same_row)} same-row pairs": (
            spec.dependence != FIXED and same_row
        ),
        "volatility: GARCH(1, 1)": spec.garch,
        "empty cells: imputed": spec.impute,
        "chosen from the data: summary() has what else was tried": spec.search and spec.search.trials,
    }
    return lines + [line for line, used in extras.items() if used]
