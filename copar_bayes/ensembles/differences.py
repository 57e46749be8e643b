"""How the members differ, as a table for a repr."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import pandas as pd

from copar_bayes.families.copulas import INDEPENDENCE
from copar_bayes.specification.choices import Specification

_NONE = "none"


def _series(spec: Specification) -> dict[str, str]:
    found = {}
    for j, label in enumerate(spec.data.labels):
        found[f"{label}: transform"] = spec.transforms[j] or _NONE
        found[f"{label}: moving"] = ", ".join(spec.dynamics[j]) or _NONE
        found[f"{label}: margin"] = " or ".join(getattr(one, "name", one) for one in spec.margins[j])
        found[f"{label}: bounds"] = str(spec.bounds_of(j) or _NONE)
    return found


def _whole(spec: Specification) -> dict[str, str]:
    regressors = spec.regressors
    seasons = (f"{season}{f' ({count} harmonics)' if count else ''}" for season, count in regressors.seasonality or ())
    return {
        "columns": ", ".join(spec.data.labels),
        "seasons": ", ".join(seasons) or _NONE,
        "trend": f"degree {regressors.trend}" if regressors.trend else _NONE,
        "covariates": ", ".join(map(str, regressors.exog_names)) or _NONE,
        "regressors in scale": "yes" if spec.vary_scale else "no",
        "error correction": ", ".join(map(spec.correction_label, spec.corrections)) or _NONE,
        "volatility": "garch" if spec.garch else _NONE,
        "priors": ", ".join(["flat" if spec.flat else "default", *(f"own for {name}" for name in spec.priors)]),
        "order": str(spec.order),
    }


def _links(spec: Specification) -> dict[str, str]:
    """The lags at which each series is linked to each, with any family other than the Gaussian."""
    lags: dict[str, list[str]] = {}
    for pair in sorted(spec.pairs):
        if (families := spec.candidates(pair)) != (INDEPENDENCE,):
            named = families if len(families) == 1 and families != ("gaussian",) else ()
            notes = " ".join(["moving"] * spec.moves(pair) + list(named))
            key = f"{spec.data.labels[pair.source]} -> {spec.data.labels[pair.target]}: lags"
            lags.setdefault(key, []).append(f"{pair.lag} ({notes})" if notes else str(pair.lag))
    return {key: ", ".join(own) for key, own in lags.items()}


def differences(specs: Mapping[Hashable, Specification], weights: Mapping[Hashable, float]) -> pd.DataFrame:
    """A column for each member, with its weight and then a row for each thing in which the members differ."""
    described = [_series(spec) | _whole(spec) | _links(spec) for spec in specs.values()]
    rows = {row: [one.get(row, _NONE) for one in described] for own in described for row in own}
    differing = {row: cells for row, cells in rows.items() if len(set(cells)) > 1}
    table = {"weight": [f"{weights[name]:.3f}" for name in specs]} | differing
    return pd.DataFrame(list(table.values()), list(table), pd.Index(list(specs), name="member", tupleize_cols=False))
