"""How often the automatic choices are right, and how the criteria behave on data with Clayton dependence.

python benchmarks/selection.py [--sets 40] [orders] [dependence] [false_findings] [criteria]
"""

from __future__ import annotations

import argparse

import numpy as np
import pandas as pd
from granger import copar

import copar_bayes as cb
from copar_bayes.errors import collected_warnings

SECOND_ORDER = {
    ("x", "x", 1): ("clayton", 1.0),
    ("x", "x", 2): ("frank", 1.5),
    ("x", "y", 0): ("gumbel", 1.4),
    ("x", "y", 1): ("clayton_180", 0.7),
    ("y", "x", 2): ("gaussian", -0.2),
    ("y", "y", 1): ("gumbel_180", 1.4),
}
CLAYTON = {("x", "x", 1): ("clayton", 1.5), ("x", "y", 0): ("clayton", 2.0), ("y", "y", 1): ("clayton", 1.0)}
EXACT_ROWS = 20
SAMPLER = {"draws": 500, "tune": 200, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}


def orders(sets: int) -> None:
    chosen = []
    for seed in range(sets):
        data = copar(SECOND_ORDER, np.random.default_rng(seed))
        table = cb.select_order(data, 4, margins="normal", progressbar=False).summary()
        tests = cb.select_order(data, 4, criterion="independence", margins="normal", progressbar=False)
        chosen.append({**table[["bic", "hqc", "aic"]].idxmin(), "independence": tests.order})
    print(f"Chosen orders over {sets} data sets of order 2")
    print(pd.DataFrame(chosen).apply(pd.Series.value_counts).fillna(0).astype(int).T)


def _shares(seed: int, rows: int, series: int, kind: str) -> np.ndarray:
    """Equally correlated series. The correlation is 0.5, or if it is "moving" a wave from 0.2 to 0.8."""
    rng = np.random.default_rng(seed)
    rho = 0.5 + 0.3 * ("moving" in kind) * np.sin(np.arange(rows) / 50)[:, None]
    y = np.sqrt(rho) * rng.standard_normal((rows, 1)) + np.sqrt(1 - rho) * rng.standard_normal((rows, series))
    if "Student-t" in kind:
        y /= np.sqrt(rng.chisquare(5, (rows, 1)) / 3)
    variance = np.ones(series)
    for t in range(1, rows):
        if "GARCH" in kind:
            variance = 0.02 + 0.1 * y[t - 1] ** 2 + 0.88 * variance
        y[t] = np.sqrt(variance) * y[t] + 0.8 * ("AR(1)" in kind) * y[t - 1]
    return y


def dependence(sets: int) -> None:
    print(f"The share of {sets} data sets in which `auto` lets any pair move")
    kinds = "normal", "Student-t GARCH", "Student-t AR(1)", "moving normal", "moving Student-t GARCH"
    shares = {
        (rows, series): {
            kind: np.mean([bool(cb.CoparModel.auto(_shares(s, rows, series, kind))._spec.movers) for s in range(sets)])
            for kind in kinds
        }
        for rows, series in ((300, 3), (1250, 2), (1250, 5))
    }
    print(pd.DataFrame(shares).rename_axis(columns=["rows", "series"]))


def false_findings(sets: int) -> None:
    """Ten times as many data sets, since the findings are rare. Each is two unrelated random walks."""
    print(f"The share of {10 * sets} data sets in which `auto` finds what is not there")
    shares = {}
    for rows in 50, 300:
        walks = (np.random.default_rng(seed).normal(size=(rows, 2)).cumsum(axis=0) for seed in range(10 * sets))
        chosen = [cb.CoparModel.auto(y, seasonality="auto")._spec for y in walks]
        found = [(bool(spec.regressors.seasonality), bool(spec.corrections)) for spec in chosen]
        shares[f"{rows} rows"] = np.mean(found, axis=0)
    print(pd.DataFrame(shares, ["a season", "error correction"]))


def criteria(_: int) -> None:
    data = copar(CLAYTON, np.random.default_rng(0))
    models = {name: cb.CoparModel(data, margins="normal", copulas=name) for name in ("gaussian", "clayton")}
    fits = {name: model.fit(**SAMPLER) for name, model in models.items()}
    for ic in ("loo", "waic", "lfo"):
        print(ic, cb.compare(fits, ic, **(SAMPLER if ic == "lfo" else {})).round(2).to_string(), sep="\n")

    short = cb.CoparModel(data[: 3 * EXACT_ROWS], margins="normal", copulas="clayton").fit(**SAMPLER)
    found, exact = (short.lfo(-EXACT_ROWS, threshold=threshold, **SAMPLER) for threshold in (0.7, -np.inf))
    print("With importance sampling:", found, "With a refit at every row:", exact, sep="\n")
    print(f"Largest difference in one row: {(found.pointwise - exact.pointwise).abs().max():.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parts = {part.__name__: part for part in (orders, dependence, false_findings, criteria)}
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"by default all of: {', '.join(parts)}")
    parser.add_argument("--sets", type=int, default=40, help="data sets for each choice")
    arguments = parser.parse_args()
    for name in set(arguments.parts) - set(parts):
        parser.error(f"unknown part {name!r}")
    with collected_warnings() as found:
        for name in arguments.parts or parts:
            parts[name](arguments.sets)
    print(f"{len(found)} warnings", *found[:5], sep="\n")


if __name__ == "__main__":
    main()
