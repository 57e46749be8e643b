"""`COPAR`, the PyMC distribution."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from copar_bayes._utils import limits
from copar_bayes.copulas import Copula
from copar_bayes.margins import Margin
from copar_bayes.pymc_layer.pymc_margin import margin_of_expressions
from copar_bayes.pymc_layer.variable import VineDistribution
from copar_bayes.vine.pairs import Pair, check_pair
from copar_bayes.vine.structure import Vine


def _pair(key: Any, series: int) -> Pair:
    if not (isinstance(key, tuple) and len(key) == 3 and all(isinstance(part, numbers.Integral) for part in key)):
        raise TypeError(f"A key of copulas is (source, target, lag), three integers, not {key!r}.")
    if not (0 <= key[0] < series and 0 <= key[1] < series):
        raise ValueError(f"The copula key {key} names a series outside 0 to {series - 1}: there are {series} margins.")
    return check_pair(Pair(*map(int, key)), key)


def _check_layout(series: int, options: Mapping[str, Any]) -> None:
    """PyMC takes the length of the last axis from the distribution, and would pass over a different one."""
    observed, dims = options.get("observed"), options.get("dims")
    if all(options.get(name) is None for name in ("observed", "dims", "shape", "size")):
        raise ValueError(f"COPAR needs observed=, dims= or shape=(time, {series}), to know how long the series are.")
    shapes = {}
    if observed is not None:
        shapes["observed"] = observed.type.shape if isinstance(observed, Variable) else np.shape(observed)
    if dims is not None:
        labels = [pm.modelcontext(None).coords.get(dim) for dim in ([dims] if isinstance(dims, str) else dims)]
        shapes["dims"] = tuple(None if known is None else len(known) for known in labels)
    for name, shape in shapes.items():
        if shape[1:] not in [(series,), (None,)]:
            raise ValueError(f"COPAR has {series} margins, so {name} must be (time, {series}), not {shape}.")


class COPAR(VineDistribution):
    """Several time series with the given margins, joined over time and with each other by a COPAR vine.

    The log-probability has one term per row: the density of that row given all earlier rows.

    Parameters
    ----------
    name : str
        As for any PyMC distribution, like ``observed``, ``shape`` and ``dims``. Values are (time, series).
    margins : sequence
        One per series: a member of `copar_bayes.margins`, or a scalar continuous PyMC distribution with a
        differentiable ``logcdf``, made with ``.dist()``. Where that cdf rounds to 0 or 1, its tail is approximated from
        the density.
    copulas : dict
        Members of `copar_bayes.copulas` by ``(source, target, lag)``, linking series ``source`` at time t - lag
        with series ``target`` at time t. Lag 0 needs ``source < target``. Keys left out are independence.

    Examples
    --------
    >>> with pm.Model():
    ...     theta = pm.Gamma("theta", 2, 1)
    ...     cb.COPAR(
    ...         "y",
    ...         margins=[cb.margins.Normal(0, 1), cb.margins.SkewNormal(0, 1, 3)],
    ...         copulas={(0, 0, 1): cb.copulas.Clayton(theta), (0, 1, 0): cb.copulas.Gaussian(0.4)},
    ...         observed=values,
    ...     )
    """

    rv_op = VineDistribution.rv_op

    def __new__(cls, name: str, *args: Any, **kwargs: Any) -> Any:
        margins = kwargs.get("margins", args[0] if args else None)
        if isinstance(margins, Sequence):
            _check_layout(len(margins), kwargs)
        return super().__new__(cls, name, *args, **kwargs)

    @classmethod
    def dist(cls, margins: Sequence[Any], copulas: Mapping[Any, Copula] | None = None, **kwargs: Any) -> Any:  # type: ignore[override]
        """The unnamed distribution, for ``pm.logp`` and, with ``shape=(time, series)``, for ``pm.draw``."""
        if not isinstance(margins, Sequence) or isinstance(margins, str) or not margins:
            raise TypeError("margins must be a list with one margin per series, such as [cb.margins.Normal(0, 1)].")
        if not isinstance(copulas, Mapping | None):
            raise TypeError("copulas must be a dict by (source, target, lag), such as {(0, 0, 1): Gaussian(0.5)}.")
        links = {_pair(key, len(margins)): copula for key, copula in (copulas or {}).items()}
        for pair, copula in links.items():
            if not isinstance(copula, Copula):
                raise TypeError(f"The copula at {tuple(pair)} must come from copar_bayes.copulas, not be {copula!r}.")
        limits.check_model_size(1, len(margins), max((pair.lag for pair in links), default=0))
        parts = [
            (margin._family, margin._parameters) if isinstance(margin, Margin) else margin_of_expressions(margin)
            for margin in margins
        ]
        vine = Vine([family for family, _ in parts], {pair: copula._copula.name for pair, copula in links.items()})
        values = [value for _, parameters in parts for value in parameters]
        values += [value for pair in vine.copulas for value in links[pair]._parameters]
        for value in values:
            if any(length != 1 for length in value.type.shape):
                raise ValueError(f"COPAR takes scalar parameters, but {value} has shape {value.type.shape}: index it.")
        theta = pt.stack([pt.cast(value, "float64").squeeze() for value in values]) if values else np.empty(0)
        return super().dist(vine, theta, **kwargs)
