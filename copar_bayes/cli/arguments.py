"""The command's flags, and the library's arguments that they stand for."""

from __future__ import annotations

import argparse
import csv
import re
from collections.abc import Sequence
from typing import Any, NoReturn

import copar_bayes as cb
from copar_bayes.cli.messages import say

_NAMES: dict[str, Any] = {"nargs": "+", "metavar": "NAME"}
_COUNT: dict[str, Any] = {"type": int, "metavar": "N"}
_SWITCH: dict[str, Any] = {"action": "store_const", "const": True}
_SPELLING = ("date_column", "dayfirst", "decimal", "encoding")  # these read the covariates as well as the data
_WITHOUT_A_FIT = ("command", "file", "exog", "seed", "horizon", "prob", "paths", "csv", "plot", "quiet")
_NEGATIONS = {"date_column": "--no-dates", "dayfirst": "--monthfirst"}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        order = ", before any option that takes a list" if "required: FILE" in message else ""
        say("error", f"{message}{order}. See {self.prog} --help.")
        raise SystemExit(2)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Refuse an unknown flag here, so that the message points to the help of its own command."""
        options, unknown = super().parse_known_args(args, namespace)
        if unknown:
            self.error(f"unrecognized arguments: {' '.join(unknown)}")
        return options, unknown


def parser() -> argparse.ArgumentParser:
    """The parser of the whole command line. A flag that is not given is None, unless its help names a default."""
    top = _Parser(prog="copar-bayes", description="Copula autoregression for several time series.")
    top.add_argument("--version", action="version", version=f"copar-bayes {cb.__version__}")
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, operands: str, about: str) -> argparse.ArgumentParser:
        # No abbreviations: a later flag could make one in someone's script ambiguous.
        usage = f"%(prog)s {operands} [options]"
        return commands.add_parser(
            name, help=about, description=about, usage=usage, prog=f"copar-bayes {name}", allow_abbrev=False
        )

    forecast = command("forecast", "FILE", "Print the forecast of a model fitted to a file, or of a saved fit.")
    forecast.add_argument("file", metavar="FILE", help="a CSV, TSV or xlsx file of series, or a saved fit or stack")
    _add_model(forecast)
    _add_fit(forecast, default_method="nuts")
    _add_forecast(forecast)
    _add_reading(forecast)

    update = command("update", "FIT FILE", "Refit a saved fit with new rows and the same choices, and forecast.")
    update.add_argument("fit", metavar="FIT", help="a saved fit or stack; only --save replaces it")
    update.add_argument("file", metavar="FILE", help="the new rows, alone or after rows that the fit already has")
    _add_fit(update, default_method="that of the fit")
    _add_forecast(update)
    _add_reading(update)

    backtest = command("backtest", "FILE --start ROW", "Score a model's forecasts of past rows, beside baselines.")
    backtest.add_argument("file", metavar="FILE", help="a CSV, TSV or xlsx file of series")
    _add_backtest(backtest)
    _add_model(backtest)
    _add_fit(backtest, default_method="sequential")
    _add_reading(backtest)
    return top


def given(options: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    """Those of the named options that are on the command line."""
    return {name: getattr(options, name) for name in names if getattr(options, name, None) is not None}


def check_flags_of_saved_fit(options: argparse.Namespace) -> None:
    """Refuse the flags that a forecast from a saved fit would not use."""
    used = _WITHOUT_A_FIT + (_SPELLING if options.exog else ())
    unused = given(options, [name for name in vars(options) if name not in used])
    flags = [_NEGATIONS[name] if value is False else f"--{name.replace('_', '-')}" for name, value in unused.items()]
    if flags:
        raise ValueError(
            f"{options.file} is a saved fit, which is forecast as it is, so {', '.join(flags)} cannot apply. Leave "
            f"{'them' if len(flags) > 1 else 'it'} out, or give a file of series to fit a new model."
        )


def spelling_arguments(options: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `read_series` that hold for every file."""
    return given(options, _SPELLING)


def reading_arguments(options: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `read_series` for the data."""
    arguments = given(options, (*_SPELLING, "header", "sheet"))
    if options.columns:
        arguments["columns"] = [_name_or_position(name) for name in _listed(options.columns)]
    return arguments


def model_arguments(options: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `CoparModel` that were given, so that `CoparModel.auto` or `Ensemble` may choose the rest."""
    arguments = given(options, ("order", "dependence", "trend", "missing"))
    for name in ("margins", "transform", "dynamic"):
        if values := getattr(options, name):
            arguments[name] = _for_all_or_by_series(name, _listed(values))
    if options.copulas:
        arguments["copulas"] = _one_or_list(_listed(options.copulas))
    if options.bounds:
        arguments["bounds"] = _bounds(options.bounds)
    if options.error_correction:
        arguments["error_correction"] = {"yes": True, "no": False, "auto": "auto"}[options.error_correction]
    if options.seasonality:
        arguments["seasonality"] = _one_or_list([_season(text) for text in _listed(options.seasonality)])
    return arguments


def backtest_arguments(options: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `backtest`, but for the start and those of each fit."""
    arguments = given(options, ("method", "horizon", "window", "refit_every", "prob")) | {"draws": options.paths}
    if options.draws is not None:
        if options.method != "nuts":
            raise ValueError("--draws needs --method nuts. For more simulated paths, raise --paths.")
        arguments["posterior_draws"] = options.draws
    if options.baselines:
        arguments["baselines"] = _one_or_list(_listed(options.baselines))
    return arguments


def _add_model(command: argparse.ArgumentParser) -> None:
    about = "--transform, --dynamic and --margins apply to all series, or to some: --transform gdp=log_diff rate=diff"
    add = command.add_argument_group("model", about).add_argument
    add("--auto", **_SWITCH, help="choose from the data all that the flags below leave open")
    add("--ensemble", **_SWITCH, help="as --auto, but mix the plausible models, and find the seasons")
    add("--order", type=_order, metavar="N", help="the longest lag, or auto (default: 1)")
    add("--transform", **_NAMES, help="log, diff, log_diff, auto or none (default: none)")
    add("--dynamic", **_NAMES, help="what moves, such as level, season and scale, or auto or none (default: none)")
    add("--seasonality", **_NAMES, help="annual, weekly, daily, a period in rows, auto or none (default: none)")
    add("--margins", **_NAMES, help="a family, such as skew_t or poisson, or candidates (default: auto)")
    add("--bounds", nargs="+", metavar="LOW:HIGH", help="for all series, or some: rate=0: share=0:1 (default: none)")
    add("--copulas", **_NAMES, help="a family, such as gumbel, or candidates (default: auto)")
    add("--dependence", choices=("fixed", "moving", "auto"), help="of the links within a row (default: fixed)")
    add("--error-correction", choices=("yes", "no", "auto"), help="keep the gaps between series (default: no)")
    add("--trend", **_SWITCH, help="give each series a linear trend")
    add("--missing", choices=("raise", "impute"), help="what to do with empty cells (default: raise)")


def _add_fit(command: argparse.ArgumentParser, default_method: str) -> None:
    add = command.add_argument_group("fit").add_argument
    add("--method", choices=("nuts", "map", "ml", "sequential"), help=f"(default: {default_method})")
    add("--seed", **_COUNT, help="makes the fit and the forecast repeatable")
    add("--draws", **_COUNT, help="nuts: draws kept from each chain")
    add("--tune", **_COUNT, help="nuts: tuning steps of each chain")
    add("--chains", **_COUNT, help="nuts: chains")
    add("--target-accept", type=float, metavar="P", help="nuts: the acceptance rate to aim at")
    add("--maxiter", **_COUNT, help="map and ml: the most iterations")


def _add_forecast(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("forecast and output").add_argument
    add("--horizon", **_COUNT, default=8, help="steps ahead (default: 8)")
    add("--prob", type=float, metavar="P", default=0.95, help="the probability inside the interval (default: 0.95)")
    add("--paths", **_COUNT, default=4000, help="simulated paths (default: 4000)")
    add("--csv", metavar="PATH", help="write the table as CSV")
    add("--plot", metavar="PATH", help="write the fan chart as .png, .svg, .pdf or .jpg")
    add("--save", metavar="PATH", help="write the fit as netCDF, for forecast, update or copar_bayes.load")
    add("--quiet", action="store_true", help="show no progress bars and no notes")


def _add_backtest(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("backtest and output").add_argument
    start = "the first row to forecast: a date, a label, or a number from 0 or, if negative, from the end"
    baselines = "var, copula_ar, copula_ar_garch, auto_arima, auto_ets or none (default: var)"
    add("--start", required=True, metavar="ROW", help=start)
    add("--horizon", **_COUNT, default=1, help="steps ahead from each origin (default: 1)")
    add("--refit-every", **_COUNT, help="estimate again at every so many origins (default: 1)")
    add("--window", **_COUNT, help="fit only so many of the latest rows (default: all)")
    add("--baselines", **_NAMES, help=baselines)
    add("--prob", type=float, metavar="P", default=0.95, help="the probability inside the interval (default: 0.95)")
    add("--paths", **_COUNT, default=4096, help="simulated paths from each origin (default: 4096)")
    add("--csv", metavar="PATH", help="write the table as CSV")
    add("--quiet", action="store_true", help="show no progress bars and no notes")


def _add_reading(command: argparse.ArgumentParser) -> None:
    about = "--columns, --header and --sheet apply to FILE alone, and the rest to the covariates too"
    add = command.add_argument_group("reading the files", about).add_argument
    add("--exog", metavar="PATH", help="a file of covariates, for the rows to fit and to forecast")
    add("--columns", **_NAMES, help="the series in the model's order, by name or position from 0 (default: all)")
    add("--date-column", type=_name_or_position, metavar="NAME", help="the column that dates the rows")
    add("--no-dates", dest="date_column", action="store_const", const=False, help="no column dates the rows")
    add("--dayfirst", **_SWITCH, help="01/02/2024 is 1 February")
    add("--monthfirst", dest="dayfirst", action="store_const", const=False, help="01/02/2024 is 2 January")
    add("--decimal", metavar="MARK", help="the decimal mark, . or ,")
    add("--encoding", metavar="NAME", help="the code page, such as cp1251")
    add("--header", **_COUNT, help="the line of column names, from 1, or 0 for none")
    add("--sheet", type=_name_or_position, metavar="NAME", help="a workbook's sheet, by name or position from 0")


def _name_or_position(text: str) -> str | int:
    return int(text) if re.fullmatch(r"0|[1-9][0-9]{0,8}", text) else text


def _order(text: str) -> str | int:
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"invalid int value: {text!r}; give a whole number or auto") from None


def _season(text: str) -> str | float:
    if text.isdecimal():
        return int(text)
    return float(text) if re.fullmatch(r"\d+\.\d+", text) else text


def _bounds(values: list[str]) -> Any:
    """From "0:" one pair, and from "rate=0: share=0:1" a dict of pairs by series."""
    found = {}
    for value in values:
        series, _, ends = value.rpartition("=")
        try:
            lower, upper = (None if end.lower() in ("", "none") else float(end) for end in re.split("[:,]", ends))
        except ValueError:
            raise ValueError(
                f"--bounds cannot read {value!r}. Write NAME=LOW:HIGH, as in rate=0: or share=0:1."
            ) from None
        found[series] = lower, upper
    if len(found) < len(values) or ("" in found and len(found) > 1):
        raise ValueError("--bounds applies to all series or to named ones, once each. Write NAME=LOW:HIGH for each.")
    return found.get("", found)


def _listed(values: list[str]) -> list[str]:
    """Several arguments, or one with commas between its parts."""
    return values if len(values) > 1 or "," not in values[0] else next(csv.reader(values, skipinitialspace=True))


def _one_or_list(values: list[Any]) -> Any:
    if len(values) > 1:
        return values
    return None if values[0] == "none" else values[0]


def _for_all_or_by_series(flag: str, values: list[str]) -> Any:
    """From "level scale" a list, and from "gdp=level scale rate=none" a dict of such by series."""
    by_series: dict[str | None, list[str]] = {}
    series = None
    for value in values:
        if "=" in value:
            series, _, value = value.rpartition("=")
        by_series.setdefault(series, []).extend(value.split(","))
    if None in by_series and len(by_series) > 1:
        raise ValueError(f"--{flag} applies to all series or to named ones, not both. Write NAME=VALUE for each.")
    if flag == "transform" and any(len(names) > 1 for names in by_series.values()):
        raise ValueError("A series takes one transform. For logs and differences, use --transform log_diff.")
    choices = {series: _one_or_list(names) for series, names in by_series.items()}
    return choices.get(None, choices)
