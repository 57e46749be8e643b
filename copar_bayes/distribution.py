"""`COPAR`, the PyMC distribution."""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from copar_bayes._utils import limits
from copar_bayes.copulas import Copula, Independence
from copar_bayes.data.series import convert
from copar_bayes.data.support import not_counts, refuse_cells
from copar_bayes.margins import Margin, _Counts
from copar_bayes.process.process import Process
from copar_bayes.pymc_layer.custom_prior import check_distribution, is_random
from copar_bayes.pymc_layer.parameters import TensorLike, defines
from copar_bayes.pymc_layer.pymc_margin import margin_of_expressions
from copar_bayes.pymc_layer.recursion_variable import RecursionDistribution, to_logit
from copar_bayes.pymc_layer.traced import Traced, trace
from copar_bayes.pymc_layer.variable import VineDistribution
from copar_bayes.vine.pairs import Pair, check_pair, visiting_order

POSITIONS = "_position_score"  # what the name of the latent variable of counts adds to that of its COPAR


def as_pair(key: object, series: int) -> Pair:
    """A user's key of a pair copula, checked."""
    if not (isinstance(key, tuple) and len(key) == 3 and all(isinstance(part, numbers.Integral) for part in key)):
        raise TypeError(f"A key of copulas is (source, target, lag), three integers, not {key!r}.")
    if not (0 <= key[0] < series and 0 <= key[1] < series):
        raise ValueError(f"The copula key {key} names a series outside 0 to {series - 1}: there are {series} margins.")
    pair = check_pair(Pair(*map(int, key)), key)
    limits.check_model_size(1, series, pair.lag, pairs=1)
    return pair


class _Distribution(Margin):
    """A PyMC distribution as a margin of the recursion."""

    def __init__(self, dist: TensorVariable) -> None:
        self.dist = dist

    def logpdf(self, value: TensorLike) -> TensorVariable:
        return pm.logp(self.dist, value)

    def logcdf(self, value: TensorLike) -> TensorVariable:
        return pm.logcdf(self.dist, value)

    def logsf(self, value: TensorLike) -> TensorVariable:
        return pm.logccdf(self.dist, value)


def _check_member(key: int | Pair, member: Any) -> str:
    """Raise if `member` cannot be the margin or copula at `key`. Returns its name for use in error messages."""
    base: type
    if isinstance(key, Pair):
        title, base, methods = f"The copula at {tuple(key)}", Copula, ["logpdf", "hfunc1", "hfunc2"]
        if not isinstance(member, Copula):
            raise TypeError(f"{title} must come from copar_bayes.copulas, or subclass its Copula, not be {member!r}.")
    else:
        title, base, methods = f"The margin of series {key}", Margin, ["logpdf", "logcdf"]
        if not isinstance(member, Margin):
            if not (is_random(member) and member.ndim == 1 and member.dtype.startswith("float")):
                check_distribution(member, "A margin that is not from copar_bayes.margins")
            return title
    if missing := [method for method in methods if not defines(member, method, base)]:
        raise TypeError(
            f"{title} is a {type(member).__name__}, which does not define {' or '.join(missing)}. "
            f"A subclass of {base.__name__} needs the methods {', '.join(methods[:-1])} and {methods[-1]}."
        )
    return title


def trace_member(key: int | Pair, member: Margin | Copula | TensorVariable) -> Traced:
    """The graph of a series' margin or of a pair's copula, for the recursion."""
    title = _check_member(key, member)
    if isinstance(member, Copula):
        inverse = member._inverse_on_logits if defines(member, "hinv1", Copula) else None
        return trace(title, 2, member._on_logits, inverse)
    if isinstance(member, Margin):
        return trace(title, 1, member._on_logits, member._inverse_on_logits if defines(member, "ppf", Margin) else None)
    try:
        return trace(title, 1, _Distribution(member)._on_logits, None)
    except NotImplementedError as error:
        raise ValueError(
            f"{title} needs a logcdf, and PyMC has none for it. Use a built-in margin, or subclass Margin."
        ) from error


def _is_built_in(member: Any) -> bool:
    return isinstance(member, Margin | Copula) and member._compiled


def _is_constant(member: Any) -> bool:
    """Whether the compiled routines know this family, and every row has the same parameters."""
    if not isinstance(member, Margin | Copula):
        return member.ndim == 0
    return member._compiled and all(all(one.type.broadcastable) for one in member._parameters)  # type: ignore[union-attr]


def _as_process(margins: Sequence[Any], copulas: Mapping[Pair, Any]) -> tuple[Process, list[TensorVariable]]:
    """The structure that the compiled sweep takes, and its parameters: scalars, or vectors by row."""
    parts = [
        margin_of_expressions(margin) if is_random(margin) else (margin._family, margin._parameters)
        for margin in margins
    ]
    values = [value for _, parameters in parts for value in parameters]
    values += [value for pair in sorted(copulas, key=visiting_order) for value in copulas[pair]._parameters]
    values = [pt.cast(value, "float64").squeeze() for value in values]
    names = {pair: copula._copula.name for pair, copula in copulas.items()}
    varying = [place for place, value in enumerate(values) if value.ndim]
    return Process([family for family, _ in parts], names, varying=varying), values


def _check_layout(series: int, options: Mapping[str, Any]) -> None:
    """Check that `observed` and `dims` have one column per margin, since PyMC would ignore a mismatch."""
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


def _linked_counts(margins: Sequence[Any], copulas: Any) -> list[int]:
    """The series of counts that some pair copula takes."""
    keys = (key for key, copula in copulas.items() if type(copula) is not Independence)
    linked = {j for key in keys for j in as_pair(key, len(margins))[:2]}
    return [j for j in sorted(linked) if isinstance(margins[j], _Counts)]


def _with_positions(name: str, margins: Sequence[Any], copulas: Any, observed: Any) -> Sequence[Any]:
    """The margins, with a new latent variable for the positions of any linked counts."""
    counted = [j for j, margin in enumerate(margins) if isinstance(margin, _Counts)]
    if not counted or observed is None:
        return margins
    data = convert(observed.eval() if isinstance(observed, Variable) else observed)
    for j in counted:
        wrong = not_counts(data.values[:, j]) | np.isnan(data.values[:, j])
        remedy = 'Correct it, or for empty cells use CoparModel(missing="impute").'
        refuse_cells(data, j, wrong, f"but a count is a whole number from 0. {remedy}")
    if not (linked := _linked_counts(margins, copulas if isinstance(copulas, Mapping) else {})):
        return margins
    rows = observed.shape[0] if isinstance(observed, Variable) else len(data)
    scores = pm.Normal(name + POSITIONS, shape=(rows, len(linked)))
    return [one._at(to_logit(scores[:, linked.index(j)])) if j in linked else one for j, one in enumerate(margins)]


class COPAR(VineDistribution):
    r"""Several time series with the given margins, joined over time and with each other by a COPAR vine.

    The log-probability has one term per row, the density of that row given all earlier rows:

    .. math::

        \log p(y_t \mid y_1, \dots, y_{t-1})
        = \sum_j \log f_j(y_{t,j}) + \sum_{(i, j, l)} \log c_{ijl}(a_{t-l,i}, b_{t,j})

    Here a and b are the two cells' probabilities under their margins, conditioned on the cells that the vine visited
    before. `forecast` continues the series from a posterior.

    Each parameter of a margin or copula is a scalar, or a vector with one value for each row. For a copula, entry t
    belongs to the pair whose target is row t, so its first ``lag`` entries are not used.

    A count tells only an interval of its margin's probability. For observed counts that have a link, the model gets
    a variable ``{name}_position_score`` of their positions in those intervals, which NUTS integrates out. The terms of
    the rows are then given those positions, so they do not suit ``az.loo``.

    Parameters
    ----------
    name : str
        As for any PyMC distribution, like ``observed``, ``shape`` and ``dims``. Values are (time, series).
    margins : sequence
        One per series: a `copar_bayes.margins.Margin`, built in or your own, or a continuous PyMC distribution with a
        differentiable ``logcdf``, made with ``.dist()``.
    copulas : dict
        A `copar_bayes.copulas.Copula`, built in or your own, by ``(source, target, lag)``. It links series ``source``
        at time t - lag with series ``target`` at time t. Lag 0 needs ``source < target``. Keys left out are
        independence.

    References
    ----------
    Brechmann, E. C. and Czado, C. (2012). COPAR: Multivariate time series modeling using the COPula AutoRegressive
    model. arXiv:1203.3328.

    Examples
    --------
    A link between two series whose Kendall's tau follows a trend:

    >>> import pymc as pm
    >>> values = cb.datasets.us_macro()[["gdp", "inflation"]].to_numpy()
    >>> with pm.Model() as model:
    ...     tau = pm.math.tanh(pm.Normal("slope") * np.linspace(-1, 1, len(values)))
    ...     y = cb.COPAR(
    ...         "y",
    ...         margins=[cb.margins.StudentT(3, 3, 6), cb.margins.Normal(4, 3)],
    ...         copulas={(1, 1, 1): cb.copulas.Gumbel(2), (0, 1, 0): cb.copulas.Gaussian.from_tau(tau)},
    ...         observed=values,
    ...     )
    >>> pm.logp(y, values).eval({"slope": 0.2}).shape == (len(values),)
    True
    """

    rv_op = VineDistribution.rv_op

    def __new__(cls, name: str, *args: Any, **kwargs: Any) -> TensorVariable:
        margins = kwargs.get("margins", args[0] if args else None)
        if isinstance(margins, Sequence):
            _check_layout(len(margins), kwargs)
            placed = _with_positions(
                name, margins, kwargs.get("copulas", args[1] if args[1:] else None), kwargs.get("observed")
            )
            args, kwargs = ((placed, *args[1:]), kwargs) if args else (args, kwargs | {"margins": placed})
        variable = super().__new__(cls, name, *args, **kwargs)
        variable.copar_model = pm.modelcontext(None)  # lets `forecast` find the model; a copied variable lacks it
        return variable

    @classmethod
    def dist(  # type: ignore[override]
        cls,
        margins: Sequence[Margin | TensorVariable],
        copulas: Mapping[tuple[int, int, int], Copula] | None = None,
        **kwargs: Any,
    ) -> TensorVariable:
        """The unnamed distribution, for ``pm.logp`` and, with ``shape=(time, series)``, for ``pm.draw``.

        Parameters
        ----------
        margins, copulas
            As for `COPAR`.
        **kwargs
            As for any PyMC distribution, such as ``shape``.

        Examples
        --------
        >>> import pymc as pm
        >>> series = cb.COPAR.dist([cb.margins.Normal()], {(0, 0, 1): cb.copulas.Clayton(2)}, shape=(50, 1))
        >>> pm.draw(series, random_seed=1).shape
        (50, 1)
        """
        if not isinstance(margins, Sequence) or isinstance(margins, str) or not margins:
            raise TypeError("margins must be a list with one margin per series, such as [cb.margins.Normal(0, 1)].")
        if not isinstance(copulas, Mapping | None):
            raise TypeError("copulas must be a dict by (source, target, lag), such as {(0, 0, 1): Gaussian(0.5)}.")
        series = len(margins)
        limits.check_model_size(1, series, 0)
        shape = kwargs.get("shape")
        if isinstance(shape, tuple | list) and isinstance(shape[-1], numbers.Integral) and shape[-1] != series:
            raise ValueError(f"COPAR has {series} margins, so its shape must be (time, {series}), not {tuple(shape)}.")
        links = {as_pair(key, series): copula for key, copula in (copulas or {}).items()}
        links = {pair: copula for pair, copula in links.items() if type(copula) is not Independence}
        limits.check_model_size(1, series, 0, len(links))
        members: dict[int | Pair, Any] = dict([*enumerate(margins), *links.items()])
        for key, member in members.items():
            _check_member(key, member)
        if all(map(_is_constant, members.values())):
            process, values = _as_process(margins, links)
            return super().dist(process, pt.stack(values) if values else np.empty(0), **kwargs)
        traced = {key: trace_member(key, one) for key, one in members.items()}
        for j in _linked_counts(margins, links):
            traced[j] = dataclasses.replace(traced[j], unplaced="_position" not in vars(margins[j]))
        compiled = _as_process(margins, links) if all(map(_is_built_in, members.values())) else ()
        return RecursionDistribution.dist(traced, *compiled, **kwargs)
