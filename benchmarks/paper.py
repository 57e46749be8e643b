"""Rerun the three applications of Brechmann and Czado's COPAR paper, with every ordered pair of series.

    python benchmarks/paper.py DATA_DIR [--application bonds] [--part sequential] [--pair M12 M24]

docs/paper.md describes the files in DATA_DIR, and sets these tables beside the paper's.
"""

from __future__ import annotations

import argparse
import itertools
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from scipy import stats

import copar_bayes as cb


class Application(NamedTuple):
    file: str
    order: int
    margins: str
    test_rows: int
    refit_every: int
    nuts_refit_every: int
    draws: int


APPLICATIONS = {
    "bonds": Application("fama_bonds.csv", 3, "hyperbolic", 100, 1, 100, 4096),
    "macro": Application("us_macro.csv", 2, "skew_normal", 100, 1, 100, 4096),
    "electricity": Application("aus_electricity_deseasonalised.csv", 2, "skew_normal", 500, 10, 500, 2048),
}
PARTS = ("families", "granger", "sequential", "nuts")
BASELINES = ["var", "copula_ar", "copula_ar_garch"]
Pairs = list[tuple[str, str]]


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.to_string(float_format='{:.5g}'.format)}", flush=True)


def model_of(data: pd.DataFrame, pair: tuple[str, str], application: Application) -> cb.CoparModel:
    return cb.CoparModel(data[list(pair)], application.order, margins=application.margins)


def families(training: pd.DataFrame, pairs: Pairs, application: Application) -> pd.DataFrame:
    """The families chosen on the training rows, in the order of the paper's columns."""
    rows = {}
    for x, y in pairs:
        fit = model_of(training, (x, y), application).fit("sequential", progressbar=False)
        lags = range(1, application.order + 1)
        keys = {f"X{lag}": (x, x, lag) for lag in lags} | {f"XY{lag}": (x, y, lag) for lag in (0, *lags)}
        keys |= {f"YX{lag}": (y, x, lag) for lag in lags} | {f"Y{lag}": (y, y, lag) for lag in lags}
        chosen = fit.copulas["family"].to_dict()
        rows[x, y] = {name: chosen[key] for name, key in keys.items()} | {"loglik": f"{fit.loglik:.2f}"}
    return pd.DataFrame(rows).T.rename_axis(["X", "Y"])


def granger(training: pd.DataFrame, pairs: Pairs, application: Application) -> pd.DataFrame:
    """The p-values of "Y causes X" on the training rows, by the paper's test and by the directional one."""
    rows = {}
    for x, y in pairs:
        model = model_of(training, (x, y), application)
        rows[y, x] = {
            "paper's test": cb.granger(model, y, x, test="independence", progressbar=False).pvalue,
            "directional": cb.granger(model, y, x, progressbar=False).pvalue,
        }
    return pd.DataFrame(rows).T.rename_axis(["cause", "effect"])


def forecasts(data: pd.DataFrame, pairs: Pairs, application: Application, **options: Any) -> pd.DataFrame:
    """Scores by (series, partner, forecast). A series stands first for its unconditional forecast, else second."""
    rows = {}
    for x, y in pairs:
        model = model_of(data, (x, y), application)
        result = cb.backtest(model, start=-application.test_rows, random_seed=1, progressbar=False, **options)
        rows[x, y, "unconditional"] = result.scores().loc[x]
        rows[y, x, "joint"] = result.scores().loc[y]
        rows[y, x, "conditional"] = result.scores(conditional=True).loc[y]
        for name in options["baselines"]:
            rows[x, y, name] = result.scores(model=name).loc[x]
    return pd.DataFrame(rows).T.rename_axis(["series", "partner", "forecast"])


def run(name: str, data: pd.DataFrame, pairs: Pairs, part: str, refit_every: int | None) -> None:
    application = APPLICATIONS[name]
    if part in ("families", "granger"):
        table = {"families": families, "granger": granger}[part](data[: -application.test_rows], pairs, application)
        show(f"{name}: {part}", table)
        return
    refit_every = refit_every or (application.nuts_refit_every if part == "nuts" else application.refit_every)
    baselines = [] if part == "nuts" else BASELINES
    options = {"method": part, "refit_every": refit_every, "baselines": baselines, "draws": application.draws}
    scores = forecasts(data, pairs, application, **options)
    for score in ("rmse", "interval_score", "coverage", "log_score"):
        table = scores[score].unstack().loc[pairs, ["unconditional", "joint", "conditional", *baselines]]
        if score in ("rmse", "interval_score"):
            table.loc[("geometric mean", ""), :] = stats.gmean(table)
        show(f"{name}: {score}, {part} fits at every {refit_every} origins", table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data_dir", type=Path)
    parser.add_argument("--application", choices=list(APPLICATIONS), nargs="+", default=list(APPLICATIONS))
    parser.add_argument("--part", choices=PARTS, nargs="+", default=PARTS)
    parser.add_argument("--pair", nargs=2, action="append", help="only these two series, in both orders; repeatable")
    parser.add_argument("--refit-every", type=int, help="in place of each application's own; the paper's is 1")
    arguments = parser.parse_args()
    for file in (APPLICATIONS[name].file for name in arguments.application):
        if not (arguments.data_dir / file).exists():
            parser.error(f"{file} is not in the folder '{arguments.data_dir}'. docs/paper.md says where to get it")
    if arguments.pair and len(arguments.application) > 1:
        parser.error("--pair needs one --application")
    for name in arguments.application:
        data = cb.read_series(arguments.data_dir / APPLICATIONS[name].file)
        wanted = [set(pair) for pair in arguments.pair or itertools.combinations(data.columns, 2)]
        if not all(len(pair) == 2 and pair <= set(data.columns) for pair in wanted):
            parser.error(f"--pair takes two of {', '.join(data.columns)}")
        pairs = [pair for pair in itertools.permutations(data.columns, 2) if set(pair) in wanted]
        for part in arguments.part:
            run(name, data, pairs, part, arguments.refit_every)


if __name__ == "__main__":
    main()
