"""What `forecast` and `update` do. Slow imports wait until they are needed, so that a refusal comes at once."""

from __future__ import annotations

import argparse
import os
import re
import sys
import warnings
from typing import Any

import copar_bayes as cb
from copar_bayes import errors
from copar_bayes._utils import limits
from copar_bayes.cli.arguments import given, model_arguments, reading_arguments
from copar_bayes.cli.messages import printable, say
from copar_bayes.io.atomic import check_target, replacing

_CHARTS = ("png", "svg", "pdf", "jpg", "jpeg")
_FITTING = ("draws", "tune", "chains", "target_accept", "maxiter")


def forecast(options: argparse.Namespace) -> None:
    """Fit a model to a file, and report its forecast."""
    arguments = model_arguments(options)
    order = errors.check_count("--order", options.order, 0) if isinstance(options.order, int) else 1
    method = options.method or "nuts"
    limits.check_model_size(1, 1, order)
    _check(options)
    data = cb.read_series(options.file, **reading_arguments(options))
    rows, series = data.shape
    limits.check_model_size(rows, series, order)
    limits.check_forecast_size(options.paths, options.horizon, series)
    if method == "nuts" and options.draws:  # a lower bound on the fit's own check, before its slow imports
        limits.check_posterior_size(options.draws * (options.chains or 1), series**2 * order)
    build: Any = cb.Ensemble if options.ensemble else cb.CoparModel.auto if options.auto else cb.CoparModel
    model = build(data, **arguments)
    if not options.quiet and _chooses(options):
        print(printable(repr(model)), file=sys.stderr)
    _report(options, model.fit(method, **_run_arguments(options), **given(options, _FITTING)))


def update(options: argparse.Namespace) -> None:
    """Add a file's rows to a saved fit, and report the new fit's forecast."""
    _check(options)
    old = cb.load(options.fit)
    warnings.filterwarnings("ignore", "Found more series than rows")  # an update often has just a row or two
    new_rows = cb.read_series(options.file, **reading_arguments(options))
    limits.check_forecast_size(options.paths, options.horizon, old.data.shape[1])
    new_rows = new_rows.rename(columns={str(name): name for name in old.data if name not in new_rows})
    _report(options, old.update(new_rows, method=options.method, **_run_arguments(options), **given(options, _FITTING)))
    if not options.save and not options.quiet:
        say("note", f"{options.fit} is unchanged. To keep the updated fit, pass --save, with that path or another.")


def _chooses(options: argparse.Namespace) -> bool:
    """Whether more than the families is chosen from the data."""
    values = [options.order, *(options.transform or ()), *(options.dynamic or ()), *(options.seasonality or ())]
    return options.auto or options.ensemble or any(re.search(r"(^|=)auto(,|$)", str(value)) for value in values)


def _run_arguments(options: argparse.Namespace) -> dict[str, Any]:
    return {"random_seed": options.seed, "progressbar": not options.quiet and sys.stderr.isatty()}


def _check(options: argparse.Namespace) -> None:
    """Refuse what would otherwise fail only after the fit."""
    for name, least in {"seed": 0, "horizon": 1, "paths": 1}.items():
        if getattr(options, name) is not None:
            errors.check_count(f"--{name}", getattr(options, name), least)
    errors.check_probability("--prob", options.prob)
    limits.check_horizon(options.horizon)
    limits.check_file_size(os.path.expanduser(options.file))
    taken = {"the input": options.file}
    for flag, path in {"--csv": options.csv, "--plot": options.plot, "--save": options.save}.items():
        if path is None:
            continue
        check_target(path)
        kept = {"the saved fit": options.fit} if "fit" in options and flag != "--save" else {}
        for owner, other in (taken | kept).items():
            if _same_file(path, other):
                raise ValueError(f"{flag} {path} would overwrite {owner}. Choose another name.")
        taken[f"the output of {flag}"] = path
    if options.plot is not None:
        errors.check_choice("ending of the --plot file", _ending(options.plot), _CHARTS)


def _same_file(one: str, other: str) -> bool:
    one, other = (os.path.realpath(os.path.expanduser(path)) for path in (one, other))
    return one == other or (os.path.exists(one) and os.path.exists(other) and os.path.samefile(one, other))


def _ending(path: str) -> str:
    return os.path.splitext(path)[1][1:].lower()


def _report(options: argparse.Namespace, fit: cb.Fit | cb.Stack) -> None:
    """Write the files that were asked for, and print the forecast."""
    from copar_bayes.io.tables.writing import write_csv

    if options.save:
        fit.save(options.save)
    result = fit.forecast(options.horizon, draws=options.paths, **_run_arguments(options))
    summary = result.summary(options.prob)
    if options.csv:
        with replacing(options.csv) as draft:
            write_csv(summary, draft)
    if options.plot:
        from matplotlib import pyplot as plt

        plt.switch_backend("agg")
        figure = result.plot(probs=[prob for prob in (0.5, 0.8) if prob < options.prob] + [options.prob])[0].figure
        with replacing(options.plot) as draft:
            figure.savefig(draft, format=_ending(options.plot), dpi=150)
        plt.close(figure)
    table = printable(summary.to_string(float_format="{:#.6g}".format))
    encoding = sys.stdout.encoding or "utf-8"
    print(table.encode(encoding, "backslashreplace").decode(encoding), flush=True)
