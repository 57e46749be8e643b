"""Checking a user's model options, and turning them into a request or, if none is open, a specification."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from copar_bayes import errors
from copar_bayes._utils import limits
from copar_bayes.data.covariates import of_model
from copar_bayes.data.regressors import Regressors
from copar_bayes.data.series import SeriesData, as_series
from copar_bayes.data.support import Bounds
from copar_bayes.families.copulas import AUTO_COPULAS, COPULAS, INDEPENDENCE
from copar_bayes.families.margins import AUTO_MARGINS, COUNT_MARGINS, EMPIRICAL, MARGIN_NAMES
from copar_bayes.marginal import STATES
from copar_bayes.marginal.transform import TRANSFORMS
from copar_bayes.specification.checks import check_data, is_positive, rows_allow
from copar_bayes.specification.choices import Specification
from copar_bayes.specification.options import AUTO, FIXED, FLAT, MOVING, SHORT_LAGS, Options, is_short
from copar_bayes.specification.priors import possible_names
from copar_bayes.specification.request import Request
from copar_bayes.vine.pairs import Pair, check_pair, pairs

_ROWS_PER_LAG = 15
_Options = TypeVar("_Options", bound=Options)
_Named = dict[Pair, tuple[str, ...]]


def specify(
    data: Any,
    order: Any,
    *,
    margins: Any,
    copulas: Any,
    priors: Any,
    exog: Any,
    trend: Any,
    seasonality: Any,
    vary_scale: Any,
    volatility: Any,
    missing: Any,
    independence_level: Any,
    transform: Any = None,
    dynamic: Any = None,
    dependence: Any = FIXED,
    error_correction: Any = False,
    bounds: Any = None,
    automatic: bool = False,
) -> Options:
    """Check everything that can be checked before a kernel is compiled. The arguments are those of `CoparModel`."""
    open_order, open_seasons, open_corrections = map(_is_auto, (order, seasonality, error_correction))
    order = 0 if open_order else errors.check_count("order", order, 0)
    errors.check_choice("value of missing", missing, ("raise", "impute"))
    errors.check_choice("volatility", volatility, (None, "garch"))
    errors.check_choice("value of dependence", dependence, (FIXED, MOVING, AUTO))
    errors.check_choice("value of vary_scale", vary_scale, (False, True, AUTO))
    if independence_level is not None:
        independence_level = errors.check_probability("independence_level", independence_level)
    series = as_series(data, allow_missing=missing == "impute")
    limits.check_model_size(len(series), len(series.columns), order, pairs=0)  # the pairs are not known yet
    exog, by_series = of_model(exog, series)
    regressors = Regressors.build(
        series.index, exog=exog, by_series=by_series, trend=trend, seasonality=None if open_seasons else seasonality
    )
    candidates = _margins(margins, series)
    named, others = _copulas(copulas, series, None if open_order else order)
    if not (automatic or is_short(len(series.columns), order)):  # a search would take a named pair as a link
        named, others = _by_exception(named, others, len(series.columns), order)
    positive = any(is_positive(name) for names in candidates for name in names)
    undecided = {
        "order": open_order,
        "margins": automatic and AUTO_MARGINS in candidates,
        "copulas": automatic and others == AUTO_COPULAS,
        "dependence": dependence == AUTO and len(series.columns) > 1,
        "vary_scale": vary_scale == AUTO and (open_seasons or bool(regressors.names)) and not positive,
        "seasons": open_seasons,
        "harmonics": open_seasons or (automatic and bool(regressors.default_waves)),
        "error_correction": open_corrections and len(series.columns) > 1,
    }
    if independence_level is not None and (undecided["order"] or undecided["copulas"]):
        errors.warn(
            "independence_level does not decide which pairs are independent here: the automatic search does, by their "
            "likelihood. To use the test, give order= as a number, and with CoparModel.auto give copulas= too."
        )
    if dependence == MOVING and len(series.columns) == 1:
        errors.warn('dependence="moving" has no effect on one series: it moves the links between series in a row.')
    unnamed = AUTO if automatic else None
    asked = Request(
        data=series,
        order=order,
        margins=candidates,
        copulas=named,
        other_copulas=others,
        priors={},
        flat=isinstance(priors, str),
        regressors=regressors,
        vary_scale=vary_scale != AUTO and bool(vary_scale),
        garch=volatility == "garch",
        dependence=dependence,
        corrections=() if open_corrections else _corrections(error_correction, series),
        bounds=_bounds(bounds, series),
        impute=missing == "impute",
        independence_level=independence_level,
        transforms=tuple(map(_transform, _by_series(transform, series, unnamed))),
        dynamics=tuple(map(_states, _by_series(dynamic, series, unnamed))),
        undecided=tuple(name for name, is_open in undecided.items() if is_open),
        automatic=automatic,
    )
    asked.check_size()
    asked = with_searchable_order(asked)
    asked = asked.replace(priors=parse_priors(priors, asked))
    spec = asked if asked.is_open else Specification.of(asked)
    check_data(spec)
    return spec


def _is_auto(option: Any) -> bool:
    return isinstance(option, str) and option == AUTO


def with_searchable_order(spec: _Options) -> _Options:
    """If the order is open, make it the lag up to which every pair is searched: 12, or less if the rows are few."""
    if not spec.leaves_open("order"):
        return spec
    rows, series = spec.data.values.shape
    may_vary = spec.vary_scale or spec.leaves_open("vary_scale")
    lag = min(SHORT_LAGS, max(rows // _ROWS_PER_LAG, 1))
    most = min(limits.MAX_PAIR_COPULAS, limits.MAX_PAIR_ROWS // rows)
    while lag and (not rows_allow(spec, lag, len(spec.regressors.names), may_vary) or series**2 * (lag + 0.5) > most):
        lag -= 1
    return spec.replace(order=lag)


def _by_series(option: Any, data: SeriesData, others: Any) -> list[Any]:
    """An option that is given for all series or by name, for each series. Those not named get `others`."""
    if not isinstance(option, Mapping):
        return [option] * len(data.columns)
    named = {data.position(column): value for column, value in option.items()}
    return [named.get(j, others) for j in range(len(data.columns))]


def _transform(transform: Any) -> str | None:
    if not (transform is None or isinstance(transform, str)):
        raise TypeError(
            f'transform is None, a name such as "log_diff", or a dict of these by column, not {transform!r}.'
        )
    errors.check_choice("transform", transform, (None, *TRANSFORMS, AUTO))
    return transform


def _states(dynamic: Any) -> tuple[str, ...] | str:
    if _is_auto(dynamic):
        return AUTO
    names = () if dynamic is None or dynamic is False else [dynamic] if isinstance(dynamic, str) else dynamic
    if not isinstance(names, list | tuple | set | frozenset):
        raise TypeError(
            f'dynamic is None, "auto", any of {list(STATES)}, or a dict of these by column, not {dynamic!r}.'
        )
    for name in names:
        errors.check_choice("moving state", name, STATES)
    return tuple(state for state in STATES if state in names)


def _corrections(given: Any, data: SeriesData) -> tuple[tuple[int, int], ...]:
    if given is None or isinstance(given, bool | np.bool_):
        if given and len(data.columns) == 1:
            raise ValueError("Error correction ties a series to another, and there is only one. Remove the option.")
        return tuple(itertools.pairwise(range(len(data.columns)))) if given else ()
    if not (isinstance(given, list | tuple) and all(isinstance(one, list | tuple) and len(one) == 2 for one in given)):
        example = [(data.columns[0], data.columns[-1])]
        raise TypeError(f'error_correction is True, False, "auto" or a list of pairs such as {example}, not {given!r}.')
    ends = [sorted(map(data.position, pair)) for pair in given]
    if any(i == j for i, j in ends):
        raise ValueError(f"Each pair of error_correction needs two different columns, unlike one of {given!r}.")
    return tuple(dict.fromkeys((i, j) for i, j in ends))


def _bounds(given: Any, data: SeriesData) -> tuple[tuple[int, Bounds], ...]:
    found = []
    for j, pair in enumerate(_by_series(given, data, None)):
        if pair is None:
            continue
        ends = list(pair) if isinstance(pair, list | tuple | np.ndarray) else []
        if len(ends) != 2 or not all(end is None or isinstance(end, numbers.Real) for end in ends):
            example = {data.columns[j]: (0, None)}
            raise TypeError(f"bounds is a pair (lower, upper), or a dict of them such as {example}, not {given!r}.")
        own = Bounds(
            *(far if end is None else float(end) for end, far in zip(ends, (-math.inf, math.inf), strict=True))
        )
        if not own.lower < own.upper:
            raise ValueError(
                f"The bounds of {data.columns[j]!r} are {pair!r}. Give the lower first, and None for none."
            )
        found.append((j, own))
    return tuple(found)


def _names(value: Any, kind: str, valid: Any, auto: tuple[str, ...]) -> tuple[str, ...]:
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not names or not all(isinstance(name, str) for name in names):
        raise TypeError(f'A {kind} is given as "auto", a name or a list of names, such as {auto[0]!r}, not {value!r}.')
    for name in names:
        errors.check_choice(kind, name, ["auto", *valid])
    return tuple(dict.fromkeys(one for name in names for one in (auto if name == "auto" else [name])))


def _margins(margins: Any, data: SeriesData) -> tuple[tuple[Any, ...], ...]:
    given = zip(_by_series(margins, data, AUTO), data.columns, strict=True)
    return tuple(parse_margin(margin, column) for margin, column in given)


def parse_margin(margin: Any, column: object) -> tuple[Any, ...]:
    """The candidates for one series."""
    if hasattr(margin, "owner"):
        from copar_bayes.pymc_layer.pymc_margin import margin_with_priors

        return (margin_with_priors(margin, column),)
    names = _names(margin, "margin", MARGIN_NAMES, AUTO_MARGINS)
    if EMPIRICAL in names and len(names) > 1:
        raise ValueError(
            'The "empirical" margin has no AIC to compete with, so it cannot be one of several candidates.'
        )
    if len({name in COUNT_MARGINS for name in names}) > 1:
        raise ValueError(
            f"The candidate margins of {column!r} mix counts with continuous families, and AIC cannot set a "
            "probability against a density. Give one kind, or let CoparModel.auto choose."
        )
    return names


def _copulas(copulas: Any, data: SeriesData, order: int | None) -> tuple[_Named, tuple[str, ...]]:
    if not isinstance(copulas, Mapping):
        return {}, _names(copulas, "copula family", COPULAS, AUTO_COPULAS)
    named = {}
    for key, value in copulas.items():
        if not (isinstance(key, tuple) and len(key) == 3 and isinstance(key[2], numbers.Integral)):
            example = (data.columns[0], data.columns[-1], 1)
            raise TypeError(f"A key of copulas is (source, target, lag), such as {example}, not {key!r}.")
        pair = check_pair(Pair(data.position(key[0]), data.position(key[1]), int(key[2])), key)
        if order is not None and pair.lag > order:
            raise ValueError(f"The copula key {key} has a lag beyond order={order}. Raise the order or drop the key.")
        named[pair] = _names(value, "copula family", COPULAS, AUTO_COPULAS)
    return named, AUTO_COPULAS


def _by_exception(named: _Named, others: tuple[str, ...], series: int, order: int) -> tuple[_Named, tuple[str, ...]]:
    """If most pairs are named as independent, the same candidates with only the other pairs named."""
    independent = {pair for pair, names in named.items() if names == (INDEPENDENCE,)}
    if 2 * len(independent) <= limits.pair_count(series, order):
        return named, others
    rest = (pair for pair in pairs(series, range(order + 1)) if pair not in independent)
    return {pair: named.get(pair, others) for pair in rest}, (INDEPENDENCE,)


def parse_priors(priors: Any, spec: Options) -> dict[str, Any]:
    """The overrides, by name."""
    if priors is None or isinstance(priors, str):
        errors.check_choice("value of priors", priors, (None, FLAT))
        return {}
    if not isinstance(priors, Mapping):
        raise TypeError(f'priors must be None, "flat" or a dict such as {{"tau": pm.Normal.dist(0, 0.2)}}: {priors!r}.')
    parsed: dict[str, Any] = {}
    valid = possible_names(spec)
    for name, prior in priors.items():
        errors.check_choice("parameter of this model", name, valid)
        if isinstance(prior, str):
            errors.check_choice(f"prior of {name}", prior, (FLAT,))
            parsed[name] = FLAT
        else:
            from copar_bayes.pymc_layer.custom_prior import CustomPrior

            parsed[name] = CustomPrior(prior, name)
    return parsed
