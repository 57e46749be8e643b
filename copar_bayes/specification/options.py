"""Checking a user's model options, and turning them into a specification."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from copar_bayes import errors
from copar_bayes._utils import limits
from copar_bayes.data.checks import check_modelable, check_positive
from copar_bayes.data.regressors import Regressors
from copar_bayes.data.series import SeriesData, as_series
from copar_bayes.families.copulas import AUTO_COPULAS, COPULAS
from copar_bayes.families.margins import AUTO_MARGINS, EMPIRICAL, MARGIN_NAMES, MARGINS
from copar_bayes.specification.priors import least_squares, possible_names
from copar_bayes.specification.specification import FLAT, Specification
from copar_bayes.vine.pairs import Pair, check_pair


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
) -> Specification:
    """Check everything that can be checked before a kernel is compiled. The arguments are those of `CoparModel`."""
    order = errors.check_count("order", order, 0)
    errors.check_choice("value of missing", missing, ("raise", "impute"))
    errors.check_choice("volatility", volatility, (None, "garch"))
    errors.check_choice("value of vary_scale", vary_scale, (False, True))
    if independence_level is not None:
        independence_level = errors.check_probability("independence_level", independence_level)
    series = as_series(data, allow_missing=missing == "impute")
    limits.check_model_size(len(series), len(series.columns), order)
    named, others = _copulas(copulas, series, order)
    spec = Specification(
        data=series,
        order=order,
        margins=_margins(margins, series),
        copulas=named,
        other_copulas=others,
        priors={},
        flat=isinstance(priors, str),
        regressors=Regressors.build(series.index, exog=exog, trend=trend, seasonality=seasonality),
        vary_scale=vary_scale,
        garch=volatility == "garch",
        impute=missing == "impute",
        independence_level=independence_level,
    )
    spec = spec.replace(priors=parse_priors(priors, spec))
    check_data(spec)
    return spec


def check_data(spec: Specification) -> None:
    """Raise or warn if the data cannot carry this model."""
    data, regressors = spec.data, spec.regressors.matrix
    if spec.vary_scale and not regressors.size:
        raise ValueError("vary_scale=True needs something to vary with: pass exog=, trend= or seasonality=.")
    for j, candidates in enumerate(spec.margins):
        for name in candidates:
            if name == EMPIRICAL and regressors.size:
                raise ValueError(
                    f"The empirical margin of {data.columns[j]!r} has no location for covariates, a trend or seasons "
                    "to move. Choose a parametric margin."
                )
            if isinstance(name, str) and name != EMPIRICAL and MARGINS[name].positive:
                check_positive(data, j, name)
                if spec.vary_scale:
                    raise ValueError(
                        f"Regressors already multiply the {name} margin of {data.columns[j]!r}, so vary_scale=True "
                        "has nothing to add. Remove it, or model the logarithm with a margin on the real line."
                    )
    detrended = None
    if regressors.size and np.isfinite(data.values).any(axis=0).all():
        detrended = np.column_stack([y - regressors @ least_squares(y, regressors) for y in data.values.T])
    extra = regressors.shape[1] * (1 + spec.vary_scale) + 2 * spec.garch
    check_modelable(data, spec.order, extra_parameters=extra, detrended=detrended)


def _names(value: Any, kind: str, valid: Any, auto: tuple[str, ...]) -> tuple[str, ...]:
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not names or not all(isinstance(name, str) for name in names):
        raise TypeError(f'A {kind} is given as "auto", a name or a list of names, such as {auto[0]!r}, not {value!r}.')
    for name in names:
        errors.check_choice(kind, name, ["auto", *valid])
    return tuple(dict.fromkeys(one for name in names for one in (auto if name == "auto" else [name])))


def _margins(margins: Any, data: SeriesData) -> tuple[tuple[Any, ...], ...]:
    by_series = dict.fromkeys(range(len(data.columns)), "auto" if isinstance(margins, Mapping) else margins)
    if isinstance(margins, Mapping):
        by_series |= {data.position(column): margin for column, margin in margins.items()}
    return tuple(parse_margin(margin, data.columns[j]) for j, margin in by_series.items())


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
    return names


def _copulas(copulas: Any, data: SeriesData, order: int) -> tuple[dict[Pair, tuple[str, ...]], tuple[str, ...]]:
    if not isinstance(copulas, Mapping):
        return {}, _names(copulas, "copula family", COPULAS, AUTO_COPULAS)
    named = {}
    for key, value in copulas.items():
        if not (isinstance(key, tuple) and len(key) == 3 and isinstance(key[2], numbers.Integral)):
            example = (data.columns[0], data.columns[-1], 1)
            raise TypeError(f"A key of copulas is (source, target, lag), such as {example}, not {key!r}.")
        pair = check_pair(Pair(data.position(key[0]), data.position(key[1]), int(key[2])), key)
        if pair.lag > order:
            raise ValueError(f"The copula key {key} has a lag beyond order={order}. Raise the order or drop the key.")
        named[pair] = _names(value, "copula family", COPULAS, AUTO_COPULAS)
    return named, AUTO_COPULAS


def parse_priors(priors: Any, spec: Specification) -> dict[str, Any]:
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
