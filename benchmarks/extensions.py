"""Backtest what the package adds to the paper: trend and seasons in the margins, and changing volatility.

    python benchmarks/extensions.py DATA_DIR [--case macro] [--validate]

Every setting is chosen by BIC on the training rows. docs/extension-results.md has the results.
"""

from __future__ import annotations

import argparse
import itertools
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import copar_bayes as cb


class Case(NamedTuple):
    file: str
    rows: int  # the last ones of the file
    test_rows: int
    refit_every: int
    draws: int


CASES = {
    "electricity": Case("aus_electricity_daily_gw.csv", 1142, 500, 50, 1024),
    "macro": Case("us_macro.csv", 493, 100, 10, 2048),
    "fx": Case("fx_daily_returns.csv", 2000, 500, 250, 1024),
}
MARGINS = ("normal", "student_t", "skew_normal", "skew_t", "hyperbolic")
MAX_ORDER = 8
Settings = dict[str, Any]


def bic(training: pd.DataFrame, settings: Settings, method: str = "ml") -> float:
    return cb.CoparModel(training, **settings).fit(method, progressbar=False).bic


def best(training: pd.DataFrame, candidates: Iterable[Settings], method: str = "ml") -> Settings:
    return min(candidates, key=lambda settings: bic(training, settings, method))


def best_order(training: pd.DataFrame, settings: Settings) -> tuple[float, Settings]:
    """Raise the order until two in a row fail to lower BIC."""
    values: list[float] = []
    for order in range(MAX_ORDER + 1):
        values.append(bic(training, settings | {"order": order}))
        if order - np.argmin(values) == 2:
            break
    return min(values), settings | {"order": int(np.argmin(values))}


def choose(training: pd.DataFrame, fixed: Settings) -> Settings:
    """Each margin from joint fits of its series alone, then the order, with all families and with Gaussian copulas.

    The default choice of a margin takes the rows as independent, which misleads when their volatility changes.
    """
    alone = [fixed | {"order": 2, "margins": name} for name in MARGINS]
    margins = {column: best(training[[column]], alone)["margins"] for column in training}
    settings = fixed | {"margins": margins, "independence_level": 0.05}
    found = [best_order(training, settings | {"copulas": copulas}) for copulas in ("auto", "gaussian")]
    return min(found, key=lambda pair: pair[0])[1]


def baseline_order(training: pd.DataFrame) -> int:
    """The order with the lowest total BIC of AR-GARCH models with Student-t errors."""
    from arch import arch_model

    def total(order: int) -> float:
        options = {"mean": "AR", "lags": order, "dist": "t", "hold_back": MAX_ORDER}
        return sum(arch_model(y / y.std(), **options).fit(disp="off").bic for y in training.to_numpy().T)

    return min(range(MAX_ORDER + 1), key=total)


def scores(data: pd.DataFrame, case: Case, settings: Settings, method: str, baselines: list[str]) -> pd.DataFrame:
    print(f"{method}: {settings}", flush=True)
    options = {"refit_every": case.refit_every, "draws": case.draws, "random_seed": 1, "progressbar": False}
    model = cb.CoparModel(data, **settings)
    return cb.backtest(model, start=-case.test_rows, method=method, baselines=baselines, **options).summary()


def seasons(data: pd.DataFrame, case: Case) -> dict[str, pd.DataFrame]:
    """The paper's order 2, with trend and seasons: first with every other default, then with what BIC adds."""
    plain = {"order": 2, "trend": True, "seasonality": ["weekly", "annual"]}
    extras = itertools.product((False, True), (None, "garch"), (None, 0.05))
    names = ("vary_scale", "volatility", "independence_level")
    candidates = [plain | dict(zip(names, extra, strict=True)) for extra in extras]
    chosen = best(data[: -case.test_rows], candidates, "sequential")  # joint fits of this size take a minute each
    default = scores(data, case, plain, "sequential", ["var"])
    return {
        "COPAR, defaults": default.loc["copar"],
        "COPAR, by BIC": scores(data, case, chosen, "sequential", []).loc["copar"],
        "VAR": default.loc["var"],
    }


def volatility(data: pd.DataFrame, case: Case) -> dict[str, pd.DataFrame]:
    """A baseline takes its order and margins from its model, so it is run beside a model with those that suit it."""
    training = data[: -case.test_rows]
    plain = choose(training, {})
    garch = choose(training, {"volatility": "garch"})
    rival = {"order": baseline_order(training), "volatility": "garch", "independence_level": 0.05}
    stepwise = scores(data, case, rival, "sequential", ["copula_ar_garch"])
    return {
        "COPAR": scores(data, case, plain, "ml", []).loc["copar"],
        "COPAR-GARCH": scores(data, case, garch, "ml", []).loc["copar"],
        "COPAR-GARCH, sequential": stepwise.loc["copar"],
        "copula-AR-GARCH": stepwise.loc["copula_ar_garch"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data_dir", type=Path)
    parser.add_argument("--case", choices=list(CASES), nargs="+", default=list(CASES))
    parser.add_argument("--validate", action="store_true", help="drop the test rows, and score the last rows left")
    arguments = parser.parse_args()
    for name in arguments.case:
        case = CASES[name]
        data = cb.read_series(arguments.data_dir / case.file)[-case.rows :]
        if arguments.validate:
            data = data[: -case.test_rows]
            case = case._replace(test_rows=len(data) // 4)
        tables = (seasons if name == "electricity" else volatility)(data, case)
        for score in ("interval_score", "rmse", "crps", "coverage", "log_score"):
            table = pd.DataFrame({model: table[score] for model, table in tables.items()}).T
            if score in ("coverage", "log_score"):
                table["mean"] = table.mean(axis=1)
            else:
                table["geometric mean"] = np.exp(np.log(table).mean(axis=1))
            print(f"\n{name}: {score}\n{table.to_string(float_format='{:.5g}'.format)}", flush=True)


if __name__ == "__main__":
    main()
