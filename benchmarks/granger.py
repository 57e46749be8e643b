"""The size and power of `granger`, on simulated data in which x drives y and y does not drive x directly.

    python benchmarks/granger.py [--sets 200] [--power-sets 20] [CASE ...]

Each line is the share of data sets rejected at the 5% level. Data set i of a process is the same in every case.
"""

from __future__ import annotations

import argparse
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import chi2

import copar_bayes as cb
from copar_bayes.errors import collected_warnings
from copar_bayes.process.process import Process
from copar_bayes.vine.pairs import Pair

ROWS = 500
BURN_IN = 100
Simulate = Callable[[np.random.Generator], pd.DataFrame]


def var(matrix: list[list[float]], correlation: float, rng: np.random.Generator) -> pd.DataFrame:
    """A Gaussian VAR(1) whose innovations all have this correlation."""
    size = len(matrix)
    covariance = np.full((size, size), correlation) + (1 - correlation) * np.eye(size)
    values = rng.standard_normal((BURN_IN + ROWS, size)) @ np.linalg.cholesky(covariance).T
    for t in range(1, len(values)):
        values[t] += matrix @ values[t - 1]
    return pd.DataFrame(values[BURN_IN:], columns=["x", "y", "z"][:size])


def copar(copulas: dict[tuple[str, str, int], tuple[str, float]], rng: np.random.Generator) -> pd.DataFrame:
    """A COPAR process with standard normal margins."""
    by_pair = {Pair("xy".index(s), "xy".index(t), lag): one for (s, t, lag), one in copulas.items()}
    process = Process(["normal"] * 2, {pair: name for pair, (name, _) in by_pair.items()})
    theta = np.array([[0.0, 1.0, 0.0, 1.0, *(by_pair[pair][1] for pair in process.copulas)]])
    values = process.simulate(theta, np.zeros(1, int), rng.standard_normal((1, ROWS, 2))).values[0]
    return pd.DataFrame(values, columns=["x", "y"])


def smoothed(gain: float, rng: np.random.Generator) -> pd.DataFrame:
    """Exponential smoothing, in which the last error of x moves that of y."""
    errors = var([[0.0, 0.0], [0.3, 0.0]], 0.5, rng)
    return (1 - gain) * errors + gain * errors.cumsum()


def prices(rng: np.random.Generator) -> pd.DataFrame:
    """Levels whose growth rates follow a VAR(1)."""
    return np.exp(0.03 * CORRELATED(rng).cumsum())


SERIAL = {("x", "x", 1): ("clayton", 1.0), ("y", "y", 1): ("gumbel_180", 1.4)}
ASYMMETRIC = SERIAL | {("x", "y", 0): ("gumbel", 1.4), ("x", "y", 1): ("clayton_180", 0.7)}
TRUE = {key: name for key, (name, _) in ASYMMETRIC.items()}
VAR = functools.partial(var, [[0.5, 0.0], [0.4, 0.3]], 0.0)
CORRELATED = functools.partial(var, [[0.5, 0.0], [0.4, 0.3]], 0.6)
PERSISTENT = functools.partial(var, [[0.2, 0.0], [0.5, 0.8]], 0.0)
THREE = functools.partial(var, [[0.5, 0.0, 0.4], [0.4, 0.3, 0.3], [0.0, 0.0, 0.6]], 0.3)  # z drives both
CHAIN = functools.partial(var, [[0.5, 0.0, 0.4], [0.3, 0.3, 0.0], [0.0, 0.4, 0.3]], 0.3)  # y reaches x through z only
COPAR = functools.partial(copar, ASYMMETRIC)
SMOOTHED = functools.partial(smoothed, 0.3)
APART = functools.partial(copar, SERIAL)


class Case(NamedTuple):
    process: Simulate
    copulas: Any = "gaussian"
    test: str = "directional"
    family: str | None = None
    order: int = 1
    columns: tuple[str, ...] | None = None
    transform: str | None = None
    dynamic: tuple[str, ...] | None = None
    automatic: bool = False

    def model(self, data: pd.DataFrame) -> cb.CoparModel:
        if self.automatic:
            return cb.CoparModel.auto(data)
        options = {"copulas": self.copulas, "transform": self.transform, "dynamic": self.dynamic}
        return cb.CoparModel(data, self.order, margins="normal", **options)


CASES = {
    "var": Case(VAR),
    "var-auto": Case(VAR, "auto"),
    "var-student": Case(VAR, "student_t"),
    "correlated": Case(CORRELATED),
    "correlated-y-first": Case(CORRELATED, "auto", columns=("y", "x")),
    "persistent": Case(PERSISTENT),
    "persistent-auto": Case(PERSISTENT, "auto"),
    "three": Case(THREE),
    "chain-order-2": Case(CHAIN, order=2),
    "copar-clayton": Case(COPAR, TRUE, family="clayton"),
    "copar-gumbel": Case(COPAR, TRUE, family="gumbel"),
    "copar-auto": Case(COPAR, "auto"),
    "log-diff": Case(prices, transform="log_diff"),
    "moving": Case(SMOOTHED, dynamic=("level", "scale")),
    "moving-needlessly": Case(CORRELATED, dynamic=("level", "scale")),
    "automatic": Case(prices, automatic=True),
    "automatic-moving": Case(SMOOTHED, automatic=True),
    "joint-var": Case(VAR, test="joint"),
    "joint-persistent": Case(PERSISTENT, test="joint"),
    "vuong-persistent": Case(PERSISTENT, "auto", "vuong"),
    "independence-apart": Case(APART, "auto", "independence"),
    "in-place-var": Case(VAR, test="in place", columns=("y", "x")),
    "in-place-correlated": Case(CORRELATED, test="in place", columns=("y", "x")),
}


def in_place(data: pd.DataFrame, cause: str, effect: str) -> float:
    """What `granger` avoids: dropping the lagged copula from the cause while the cause stays first."""
    gaussian = {(cause, cause, 1), (cause, effect, 0), (effect, cause, 1), (effect, effect, 1)}
    logliks = []
    for name in ("gaussian", "independence"):
        copulas = dict.fromkeys(gaussian, "gaussian") | {(cause, effect, 1): name}
        logliks.append(cb.CoparModel(data, margins="normal", copulas=copulas).fit("ml", progressbar=False).loglik)
    return chi2.sf(2 * (logliks[0] - logliks[1]), 1)


def rejections(case: Case, cause: str, effect: str, sets: int) -> float:
    count = 0
    for seed in range(sets):
        data = case.process(np.random.default_rng(seed))
        data = data[list(case.columns or data.columns)]
        if case.test == "in place":
            count += in_place(data, cause, effect) < 0.05
        else:
            found = cb.granger(case.model(data), cause, effect, test=case.test, family=case.family, progressbar=False)
            count += found.pvalue < 0.05
    return count / sets


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"by default all of: {', '.join(CASES)}")
    parser.add_argument("--sets", type=int, default=200, help="data sets for the false hypothesis, y causes x")
    parser.add_argument("--power-sets", type=int, default=20, help="data sets for the true one, x causes y")
    arguments = parser.parse_args()
    for name in set(arguments.cases) - set(CASES):
        parser.error(f"unknown case {name!r}")
    print(f"{'case':22} {'y causes x':>10} {'x causes y':>10} {'warnings':>9}")
    for name in arguments.cases or CASES:
        case = CASES[name]
        power = "-"
        with collected_warnings() as found:
            size = rejections(case, "y", "x", arguments.sets)
            if case.test not in ("independence", "in place"):
                power = f"{rejections(case, 'x', 'y', arguments.power_sets):.1%}"
        print(f"{name:22} {size:10.1%} {power:>10} {len(found):9}", flush=True)


if __name__ == "__main__":
    main()
