"""`compare`: fits of the same data, ranked by their expected log predictive density."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from copar_bayes import errors
from copar_bayes._utils.types import Seed
from copar_bayes.criteria import elpd
from copar_bayes.criteria.criterion import Criterion, whole_rows
from copar_bayes.ensembles.ensemble import Ensemble
from copar_bayes.ensembles.stack import Stack
from copar_bayes.families.margins import EMPIRICAL
from copar_bayes.fit import Fit
from copar_bayes.inference.estimate import Estimate


def _series(fit: Fit) -> list[tuple[bytes, bool, bytes]]:
    """Each series' values, whether its margin is empirical, and its coarse cells, sorted by those alone."""
    problem = fit._estimate.problem
    values = problem.spec.data.values
    columns = np.where(np.isnan(values), np.inf, values + 0.0).T  # the bytes of -0.0 and of NaN vary
    own = zip(columns, problem.margins, problem.process.coarse(problem.process.logs(values)).T, strict=True)
    return sorted((y.tobytes(), margin == EMPIRICAL, coarse.tobytes()) for y, margin, coarse in own)


def check_fits(fits: Any, function: str, for_one: str) -> None:
    """Raise unless `fits` is a dict of at least two fits. `for_one` is what to use for a single fit."""
    if isinstance(fits, Stack):
        raise TypeError(f"{function} takes a dict of fits by name, not a Stack. Pass stack.fits.")
    if not isinstance(fits, Mapping):
        raise TypeError(f'{function} takes a dict of fits by name, such as {{"a": fit, "b": other}}, not {type(fits)}.')
    if len(fits) < 2:
        raise ValueError(f"{function} needs at least two fits, not {len(fits)}. For one, use {for_one}.")
    for name, fit in fits.items():
        if isinstance(fit, Stack | Ensemble):
            raise TypeError(
                f"{name!r} has several members, and {function} takes single fits. Pass some of stack.fits, or score "
                "an ensemble as a whole with backtest."
            )
        if not isinstance(fit, Fit):
            raise TypeError(f"{name!r} is a {type(fit).__name__}, not a Fit. Pass the result of model.fit().")


def _check_comparable(fits: Mapping[Any, Fit]) -> None:
    same_rows = len({fit._estimate.problem.spec.skip for fit in fits.values()}) == 1
    for name, fit in fits.items():
        if fit.method != "nuts":
            raise ValueError(
                f'{name!r} is a point fit, which has no posterior. Use model.fit(method="nuts")'
                f"{', or compare fit.bic' if same_rows else ''}."
            )
    (first, fit), *others = fits.items()
    values, empirical, coarse = zip(*_series(fit), strict=True)
    for name, other in others:
        other_values, other_empirical, other_coarse = zip(*_series(other), strict=True)
        if other_values != values:
            shapes = (one._estimate.problem.spec.data.values.shape for one in (fit, other))
            sizes = [f"{rows:,} rows of {series} series" for rows, series in shapes]
            how = f"{sizes[0]}, and {sizes[1]}" if sizes[0] != sizes[1] else "their values differ"
            raise ValueError(
                f"{first!r} and {name!r} were fitted to different data ({how}), so their densities cannot be "
                "compared. Fit both to the same rows of the same series, in the same units, and leave logarithms and "
                "differences to transform=."
            )
        if other_coarse != coarse:
            raise ValueError(
                f"Of {first!r} and {name!r}, one gives some cells a probability, as counts or as values on a bound, "
                "and the other a density. Those cannot be compared. Give each series the same kind of margin and the "
                "same bounds in both fits, or compare their crps in a backtest."
            )
        if other_empirical != empirical:
            raise ValueError(
                f"Of {first!r} and {name!r}, only one gives a series the empirical margin, whose density is smoothed "
                "from the very rows that are scored. Give that series the empirical margin in both fits or in neither."
            )


def _from_row(result: Criterion, estimate: Estimate, first: int) -> Criterion:
    """A criterion without the terms of the rows before `first`."""
    rows = whole_rows(estimate, first)
    if len(result.pointwise) <= len(rows):
        return result
    return Criterion(result.kind, estimate, rows, result.pointwise.to_numpy()[-len(rows) :], warning=result.warning)


def elpd_table(results: Sequence[Criterion]) -> pd.DataFrame:
    """Criteria of the same rows side by side, each set against the best."""
    pointwise = np.column_stack([result.pointwise for result in results])
    table = pd.DataFrame([(one.elpd, one.se, one.p) for one in results], columns=["elpd", "se", "p"])
    with np.errstate(invalid="ignore"):
        behind = pointwise[:, [table["elpd"].argmax()]] - pointwise
    return table.assign(
        elpd_diff=behind.sum(axis=0),
        dse=[elpd.standard_error(column) for column in behind.T],
        weight=elpd.stacking_weights(pointwise),
        warning=[one.warning is not None for one in results],
    )


def compare(
    fits: Mapping[Any, Fit], ic: str = "loo", *, random_seed: Seed = None, progressbar: bool = True, **options: Any
) -> pd.DataFrame:
    r"""Rank NUTS fits of the same series, which may stand in any order and have any transforms.

    Each fit's expected log predictive density is a sum over rows, in the data's own units:

    .. math:: \text{elpd} = \sum_t \log p(y_t \mid y_{<t})

    with parameters that were not fitted to that term. A difference or a moving level gives the first row no term. If
    any fit has one, all are compared without that row.

    Parameters
    ----------
    fits : dict of Fit
        By name.
    ic : {"loo", "waic", "lfo"}
        The criterion, as in `Fit.loo`, `Fit.waic` and `Fit.lfo`.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool
        Both for the refits of "lfo".
    **options
        For "lfo": ``start``, ``threshold`` and sampler options.

    Returns
    -------
    pandas.DataFrame
        By name, best first: ``rank`` from 0; ``elpd`` and its ``se``; the effective parameters ``p``; ``elpd_diff``,
        how far it is behind the best, and that difference's standard error ``dse``; the stacking ``weight``; and
        whether the estimate came with a ``warning``.

    References
    ----------
    - Vehtari, Gelman and Gabry (2017). Practical Bayesian model evaluation using leave-one-out cross-validation and
      WAIC. *Statistics and Computing* 27, 1413-1432.
    - Yao, Vehtari, Simpson and Gelman (2018). Using stacking to average Bayesian predictive distributions. *Bayesian
      Analysis* 13, 917-1007.

    Examples
    --------
    >>> data = cb.datasets.us_macro()["unemployment"]
    >>> models = {order: cb.CoparModel(data, order, margins="student_t", copulas="gaussian") for order in (0, 1)}
    >>> fits = {order: model.fit(draws=500, random_seed=1, progressbar=False) for order, model in models.items()}
    >>> cb.compare(fits).index.tolist()
    [1, 0]
    """
    errors.check_choice("ic", ic, ("loo", "waic", "lfo"))
    if options and ic != "lfo":
        raise TypeError(f'There is no option {next(iter(options))!r} with ic="{ic}". Only ic="lfo" has options.')
    check_fits(fits, "compare", "fit.loo()")
    _check_comparable(fits)
    seed = int(errors.generator(random_seed).integers(2**63))  # shared by all fits, so that their order is irrelevant
    if ic == "lfo":
        options |= {"random_seed": seed, "progressbar": progressbar}
    first = max(fit._estimate.problem.spec.skip for fit in fits.values())
    with errors.collected_warnings() as found:
        results = {name: _from_row(getattr(fit, ic)(**options), fit._estimate, first) for name, fit in fits.items()}
    doubted = [name for name, result in results.items() if result.warning]
    if doubted:
        also = f" The same goes for {', '.join(map(repr, doubted[1:]))}." if doubted[1:] else ""
        errors.warn(f"{doubted[0]!r}: {results[doubted[0]].warning}{also}", errors.ConvergenceWarning)
    for warning in found:
        if str(warning) not in [result.warning for result in results.values()]:
            errors.warn(str(warning), type(warning))
    _check_same_terms(results, empirical=any(EMPIRICAL in fit._estimate.problem.margins for fit in fits.values()))
    table = elpd_table(list(results.values())).set_axis(pd.Index(list(fits), name="name", tupleize_cols=False))
    table = table.sort_values("elpd", ascending=False, kind="stable")
    table.insert(0, "rank", range(len(table)))
    return table


def _check_same_terms(results: dict[Hashable, Criterion], *, empirical: bool) -> None:
    if len({len(result.pointwise) for result in results.values()}) > 1:
        raise ValueError("start is a different row in different fits, whose dates differ. Give it as a row number.")
    if empirical and len({tuple(result.refits) for result in results.values()}) > 1:
        errors.warn(
            "LFO refitted the fits at different rows, and each refit renews the empirical margin, so part of their "
            'difference is the margin\'s. Use ic="loo", or parametric margins.'
        )
