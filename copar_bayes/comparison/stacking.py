"""`stack`: a mixture of fits, weighted so that it predicts their data best."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from copar_bayes._utils.types import Seed
from copar_bayes.comparison.compare import check_fits, compare
from copar_bayes.ensembles.each import as_weights
from copar_bayes.ensembles.stack import Stack  # pickles from earlier releases look for it in this module
from copar_bayes.fit import Fit


def _check_labels(fits: Mapping[Any, Fit]) -> None:
    """Paths are mixed by label, so the same values must also stand under the same names and times."""
    (first_name, first), *others = ((name, fit.data) for name, fit in fits.items())
    for name, data in others:
        if set(data.columns) != set(first.columns) or not data[first.columns].equals(first):
            raise ValueError(
                f"{first_name!r} and {name!r} were fitted to different data, or to data with different labels. Fit "
                "both to the same table. Its columns may stand in any order."
            )


def stack(
    fits: Mapping[Any, Fit], ic: str = "loo", *, random_seed: Seed = None, progressbar: bool = True, **options: Any
) -> Stack:
    r"""Combine NUTS fits of the same data, which may differ in families, order, transforms and the order of columns.

    The weights are those of the mixture with the best pointwise log score, on the rows that all the fits score:

    .. math:: \max_w \sum_t \log \sum_k w_k \, p_k(y_t), \qquad w_k \ge 0, \quad \sum_k w_k = 1,

    where :math:`p_k(y_t)` is the cross-validated density of row :math:`t` under fit :math:`k`. They are not the
    probabilities of the models: two fits that predict alike share one weight between them.

    Parameters
    ----------
    fits : dict of Fit
        By name.
    ic : {"loo", "waic", "lfo"}
        Where the pointwise scores come from.
    random_seed, progressbar, **options
        For "lfo", as in `compare`.

    Returns
    -------
    Stack

    References
    ----------
    - Yao, Vehtari, Simpson and Gelman (2018). Using stacking to average Bayesian predictive distributions. *Bayesian
      Analysis* 13, 917-1007.

    Examples
    --------
    >>> data = cb.datasets.us_macro()[["gdp"]]
    >>> models = {name: cb.CoparModel(data, margins=name, copulas="gaussian") for name in ("normal", "student_t")}
    >>> fits = {name: model.fit(draws=400, random_seed=1, progressbar=False) for name, model in models.items()}
    >>> mixture = cb.stack(fits)
    >>> mixture.weights.idxmax()
    'student_t'
    >>> mixture.forecast(4, random_seed=1).draws.shape
    (4000, 4, 1)
    """
    check_fits(fits, "stack", "its own forecast")
    _check_labels(fits)
    table = compare(fits, ic, random_seed=random_seed, progressbar=progressbar, **options)
    by_name = dict(zip(table.index, table["weight"], strict=True))
    return Stack(fits, as_weights({name: by_name[name] for name in fits}))
