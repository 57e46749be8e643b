"""What the command writes: its table and its files, none of which may replace an input."""

from __future__ import annotations

import argparse
import os
import sys
from typing import TYPE_CHECKING

import copar_bayes as cb
from copar_bayes import errors
from copar_bayes.cli.arguments import given
from copar_bayes.cli.messages import printable
from copar_bayes.io.atomic import check_target, replacing

if TYPE_CHECKING:
    import pandas as pd

_CHARTS = ("png", "svg", "pdf", "jpg", "jpeg")
_INPUTS = {"file": "the input", "exog": "the covariates", "fit": "the saved fit"}


def check_outputs(options: argparse.Namespace) -> None:
    """Refuse a path that cannot be written, or that is taken. Only `update --save` may replace what it read."""
    taken = {_INPUTS[name]: path for name, path in given(options, list(_INPUTS)).items()}
    for flag, path in given(options, ("csv", "plot", "save")).items():
        check_target(path)
        for owner, other in taken.items():
            if _same_file(path, other) and (flag, owner) != ("save", _INPUTS["fit"]):
                raise ValueError(f"--{flag} {path} would overwrite {owner}. Choose another name.")
        taken[f"the output of --{flag}"] = path
        if flag == "plot":
            errors.check_choice("ending of the --plot file", _ending(path), _CHARTS)


def write_table(table: pd.DataFrame, path: str) -> None:
    """Write a table as CSV."""
    from copar_bayes.io.tables.writing import write_csv

    with replacing(path) as draft:
        write_csv(table, draft)


def write_chart(forecast: cb.Forecast, path: str, prob: float) -> None:
    """Write the fan chart, whose widest band has the probability `prob`."""
    from matplotlib import pyplot as plt

    plt.switch_backend("agg")
    figure = forecast.plot(probs=[inner for inner in (0.5, 0.8) if inner < prob] + [prob])[0].figure
    with replacing(path) as draft:
        figure.savefig(draft, format=_ending(path), dpi=150)
    plt.close(figure)


def print_table(table: pd.DataFrame) -> None:
    """Print a table on standard output."""
    text = printable(table.to_string(float_format="{:#.6g}".format))
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def _same_file(one: str, other: str) -> bool:
    one, other = (os.path.realpath(os.path.expanduser(path)) for path in (one, other))
    return one == other or (os.path.exists(one) and os.path.exists(other) and os.path.samefile(one, other))


def _ending(path: str) -> str:
    return os.path.splitext(path)[1][1:].lower()
