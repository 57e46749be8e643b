"""The `copar-bayes` command. It imports what it needs as it goes, so that help and refusals come at once."""

from __future__ import annotations

import argparse
import csv
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import copar_bayes as cb

_CHARTS = ("png", "svg", "pdf", "jpg", "jpeg")
_READING = ("date_column", "dayfirst", "decimal", "encoding", "header", "sheet")
_FITTING = ("draws", "tune", "chains", "target_accept", "maxiter")
# How the library's messages spell an option, and how the command does.
_SPELLINGS = {
    r"\bdayfirst=True": "--dayfirst",
    r"\bdayfirst=False": "--monthfirst",
    r"\bdate_column=False": "--no-dates",
    r"\bdate_column= \(False": "--date-column (--no-dates",
    r"\btrend=True": "--trend",
    r"\btarget_accept=": "--target-accept ",
    r"\bRaise maxiter\b": "Raise --maxiter",
    r"\bmore draws and tune\b": "more --draws and --tune",
    r"\(draws( x horizon x series\).*)fewer draws": r"(paths\1fewer --paths",
    r'\b(method|missing|header|encoding|decimal|sheet)="?([\w-]+)"?': r"--\1 \2",
    r"\b(columns|header|encoding|decimal|sheet)=": r"--\1",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        _say("error", f"{message}. See {self.prog} --help.")
        raise SystemExit(2)


def _name_or_position(text: str) -> str | int:
    return int(text) if re.fullmatch(r"0|[1-9][0-9]{0,8}", text) else text


def _listed(values: list[str]) -> list[str]:
    """Several arguments, or one with commas between its parts."""
    return values if len(values) > 1 or "," not in values[0] else next(csv.reader(values, skipinitialspace=True))


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="copar-bayes", description="Copula autoregression for several time series.")
    parser.add_argument("--version", action="version", version=f"copar-bayes {cb.__version__}")
    about = "Fit a model to the series in a file, and print its forecast."
    command = parser.add_subparsers(required=True).add_parser(
        "forecast", help=about, description=about, usage="%(prog)s FILE [options]", prog="copar-bayes forecast"
    )
    command.allow_abbrev = False  # a later flag could make an abbreviation in someone's script ambiguous
    command.add_argument("file", metavar="FILE", help="a CSV, TSV or xlsx file with a column for each series")
    names: dict[str, Any] = {"nargs": "+", "metavar": "NAME"}
    count: dict[str, Any] = {"type": int, "metavar": "N"}

    add = command.add_argument_group("model").add_argument
    add("--columns", **names, help="the series in the model's order, by name or position from 0 (default: all)")
    add("--order", **count, default=1, help="the longest lag (default: 1)")
    add("--margins", **names, default=["auto"], help="a family, such as skew_t, or candidates (default: auto)")
    add("--copulas", **names, default=["auto"], help="a family, such as gumbel, or candidates (default: auto)")
    add("--trend", action="store_true", help="give each series a linear trend")
    add("--missing", choices=("raise", "impute"), default="raise", help="what to do with empty cells (default: raise)")

    add = command.add_argument_group("fit").add_argument
    add("--method", choices=("nuts", "map", "ml", "sequential"), default="nuts", help="(default: nuts)")
    add("--seed", **count, help="makes the fit and the forecast repeatable")
    add("--draws", **count, help="nuts: draws kept from each chain")
    add("--tune", **count, help="nuts: tuning steps of each chain")
    add("--chains", **count, help="nuts: chains")
    add("--target-accept", type=float, metavar="P", help="nuts: the acceptance rate to aim at")
    add("--maxiter", **count, help="map and ml: the most iterations")

    add = command.add_argument_group("forecast and output").add_argument
    add("--horizon", **count, default=8, help="steps ahead (default: 8)")
    add("--prob", type=float, metavar="P", default=0.95, help="the probability inside the interval (default: 0.95)")
    add("--paths", **count, default=4000, help="simulated paths (default: 4000)")
    add("--csv", metavar="PATH", help="write the table as CSV")
    add("--plot", metavar="PATH", help="write the fan chart as .png, .svg, .pdf or .jpg")
    add("--save", metavar="PATH", help="write the fit as netCDF, for copar_bayes.load")
    add("--quiet", action="store_true", help="show no progress bars")

    add = command.add_argument_group("reading the file, where it cannot be told").add_argument
    add("--date-column", type=_name_or_position, metavar="NAME", help="the column that dates the rows")
    add("--no-dates", dest="date_column", action="store_const", const=False, help="no column dates the rows")
    add("--dayfirst", action="store_const", const=True, help="01/02/2024 is 1 February")
    add("--monthfirst", dest="dayfirst", action="store_const", const=False, help="01/02/2024 is 2 January")
    add("--decimal", metavar="MARK", help="the decimal mark, . or ,")
    add("--encoding", metavar="NAME", help="the code page, such as cp1251")
    add("--header", **count, help="the line of column names, from 1, or 0 for none")
    add("--sheet", type=_name_or_position, metavar="NAME", help="a workbook's sheet, by name or position from 0")
    return parser


def _printable(text: str) -> str:
    """Without the control characters by which a column's name could drive the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def _say(kind: str, message: object) -> None:
    text = " ".join(str(message).splitlines())
    for python, flag in _SPELLINGS.items():
        text = re.sub(python, flag, text)
    print(f"copar-bayes: {kind}: {_printable(text)}", file=sys.stderr)


def _same_file(one: str, other: str) -> bool:
    one, other = (os.path.realpath(os.path.expanduser(path)) for path in (one, other))
    return one == other or (os.path.exists(one) and os.path.exists(other) and os.path.samefile(one, other))


def _check(options: argparse.Namespace) -> None:
    """Refuse what would otherwise fail only after the fit."""
    from copar_bayes import errors
    from copar_bayes._utils import limits
    from copar_bayes.io.atomic import check_target

    for name, least in {"order": 0, "seed": 0, "horizon": 1, "paths": 1}.items():
        if getattr(options, name) is not None:
            errors.check_count(f"--{name}", getattr(options, name), least)
    errors.check_probability("--prob", options.prob)
    limits.check_model_size(1, 1, options.order)
    limits.check_horizon(options.horizon)
    limits.check_file_size(os.path.expanduser(options.file))
    taken = {"the input": options.file}
    for flag, path in {"--csv": options.csv, "--plot": options.plot, "--save": options.save}.items():
        if path is not None:
            check_target(path)
            for owner in (owner for owner, other in taken.items() if _same_file(path, other)):
                raise ValueError(f"{flag} {path} would overwrite {owner}. Choose another name.")
            taken[f"the output of {flag}"] = path
    if options.plot is not None:
        errors.check_choice("ending of the --plot file", _ending(options.plot), _CHARTS)


def _ending(path: str) -> str:
    return os.path.splitext(path)[1][1:].lower()


def _write(options: argparse.Namespace, forecast: cb.Forecast) -> None:
    from copar_bayes.io.atomic import replacing
    from copar_bayes.io.tables.writing import write_csv

    if options.csv:
        with replacing(options.csv) as draft:
            write_csv(forecast.summary(options.prob), draft)
    if options.plot:
        from matplotlib import pyplot as plt

        plt.switch_backend("agg")
        figure = forecast.plot(probs=[prob for prob in (0.5, 0.8) if prob < options.prob] + [options.prob])[0].figure
        with replacing(options.plot) as draft:
            figure.savefig(draft, format=_ending(options.plot), dpi=150)
        plt.close(figure)


def _forecast(options: argparse.Namespace) -> None:
    from copar_bayes._utils import limits

    def given(names: Sequence[str]) -> dict[str, Any]:
        return {name: getattr(options, name) for name in names if getattr(options, name) is not None}

    _check(options)
    columns = options.columns and [_name_or_position(name) for name in _listed(options.columns)]
    data = cb.read_series(options.file, columns=columns, **given(_READING))
    limits.check_model_size(len(data), data.shape[1], options.order)
    limits.check_forecast_size(options.paths, options.horizon, data.shape[1])
    if options.method == "nuts" and options.draws:  # a lower bound on the fit's own check, before its slow imports
        limits.check_posterior_size(options.draws * (options.chains or 1), data.shape[1] ** 2 * options.order)
    families: dict[str, Any] = {"margins": _listed(options.margins), "copulas": _listed(options.copulas)}
    model = cb.CoparModel(data, options.order, **families, trend=options.trend, missing=options.missing)
    shared = {"random_seed": options.seed, "progressbar": not options.quiet and sys.stderr.isatty()}
    fit = model.fit(options.method, **shared, **given(_FITTING))
    if options.save:
        fit.save(options.save)
    forecast = fit.forecast(options.horizon, draws=options.paths, **shared)
    _write(options, forecast)
    table = _printable(forecast.summary(options.prob).to_string(float_format="{:#.6g}".format))
    encoding = sys.stdout.encoding or "utf-8"
    print(table.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status. A command line that cannot be parsed exits with 2."""
    options, said = _parser().parse_args(arguments), set()

    def show(message: object, *where: Any, **more: Any) -> None:
        text = str(message)
        if re.match(r"Glyph \d+ .*missing from", text):  # Matplotlib warns for each letter
            text = "No installed font has all the letters of the chart's names. Install one, or write it as .svg."
        if text not in said:
            said.add(text)
            _say("warning", text)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", cb.CoparWarning)
            warnings.showwarning = show  # type: ignore[assignment]
            _forecast(options)
    except KeyboardInterrupt:
        _say("error", "Interrupted.")
        return 130
    except BrokenPipeError:  # the reader has had enough, as with `| head`; Python would complain again at its exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except MemoryError:
        _say("error", "Out of memory. Use fewer rows, series, --draws or --paths, or a shorter --horizon.")
        return 1
    except (ValueError, TypeError, OSError) as error:
        named = isinstance(error, OSError) and error.filename
        _say("error", f"{error.filename}: {error.strerror}." if named else error)  # type: ignore[union-attr]
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
