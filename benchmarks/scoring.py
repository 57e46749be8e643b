"""What league.py and risk.py share: the quantile loss, the tables of ratios, and the command line."""

from __future__ import annotations

import argparse
import sys
import time
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from forecasters import Forecaster
from real_series import Task

import copar_bayes as cb

# By score, a loss for each series or portfolio. A share, such as the coverage, is a single number.
Scores = dict[str, np.ndarray]


def quantile_loss(quantiles: np.ndarray, actual: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """By column, for quantiles laid out as (level, origin, step, column)."""
    excess = np.moveaxis(quantiles - actual, 0, -1)
    return (excess * ((excess > 0) - levels)).mean(axis=(0, 1, 3))


def _geometric_mean(values: np.ndarray | pd.Series) -> float:
    return float(np.exp(np.log(pd.Series(values, dtype=float)).mean()))


def _ratios(own: Scores, reference: Scores) -> dict[str, float]:
    return {name: _geometric_mean(loss / reference[name]) if loss.ndim else float(loss) for name, loss in own.items()}


def main(
    description: str,
    tasks: dict[str, dict[str, Task]],
    models: dict[str, Forecaster],
    score: Callable[[Task, Forecaster], Scores],
    share: str,
) -> None:
    """Print each model's scores by task, and their means, as ratios to those of the first model."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tasks", choices=tasks, default="check")
    parser.add_argument("--models", choices=models, nargs="+", default=list(models))
    given = parser.parse_args()
    warnings.simplefilter("ignore", cb.CoparWarning)
    names, rows = list(dict.fromkeys([next(iter(models)), *given.models])), {}
    for name, task in tasks[given.tasks].items():
        began = time.perf_counter()
        scores = {model: score(task, models[model]) for model in names}
        rows |= {(model, name): _ratios(own, scores[names[0]]) for model, own in scores.items()}
        print(f"{name}: {time.perf_counter() - began:.0f} s", file=sys.stderr, flush=True)
    table = pd.DataFrame.from_dict(rows, orient="index")
    losses = table.drop(columns=share).groupby(level=0, sort=False)
    means = losses.agg(_geometric_mean)
    means = means.join(losses.max().add_prefix("worst_"))
    means[share] = table[share].groupby(level=0).mean()
    by_task = [table[name].unstack(0)[names].rename_axis(name).round(3).to_string() for name in table]
    print(*by_task, means.round(4).to_string(), sep="\n\n")
