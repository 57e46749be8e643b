"""`stack`: a mixture of fits, weighted so that it predicts their data best."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from copar_bayes import errors
from copar_bayes._utils import limits
from copar_bayes._utils.display import Immutable
from copar_bayes._utils.types import Seed, Table
from copar_bayes.comparison.compare import check_fits, compare
from copar_bayes.data.appending import same_columns
from copar_bayes.fit import Fit
from copar_bayes.forecasting import paths
from copar_bayes.forecasting.actuals import warn_if_sign_changes
from copar_bayes.forecasting.forecast import BySeries, Dates, Forecast
from copar_bayes.forecasting.history import as_history

_NEGLIGIBLE_PATHS = 0.01  # a fit that expects fewer paths than this is left out, and so needs no covariates


class Stack(Immutable):
    """A weighted mixture of fits of the same data, made by `stack`."""

    _fits: dict[Hashable, Fit]
    _weights: pd.Series

    def __init__(self, fits: Mapping[Any, Fit], weights: pd.Series) -> None:
        self._set(_fits=dict(fits), _weights=weights)

    @property
    def weights(self) -> pd.Series:
        """The weight of each fit, by name and in the order given. They add up to one."""
        return self._weights.copy()

    def forecast(
        self,
        horizon: int,
        *,
        given: BySeries | None = None,
        history: Table | None = None,
        exog: Table | None = None,
        dates: Dates | None = None,
        draws: int = 4000,
        random_seed: Seed = None,
        progressbar: bool = True,
    ) -> Forecast:
        """Simulate whole paths from the fits, in numbers that follow their weights.

        Parameters
        ----------
        horizon, history, dates, draws, random_seed, progressbar
            As for `Fit.forecast`.
        given : DataFrame or dict, optional
            As for `Fit.forecast`. The mixture is conditioned as a whole, so each weight is multiplied by the density
            of the given values under its fit.
        exog : DataFrame, optional
            The covariates of all the fits. Each takes those that it uses.

        Returns
        -------
        Forecast
            With the series in the order of the first fit.
        """
        rng = errors.generator(random_seed)
        first = next(iter(self._fits.values()))._estimate
        spec = first.problem.spec
        limits.check_forecast_size(
            errors.check_count("draws", draws), errors.check_count("horizon", horizon), len(spec.margins)
        )
        weights = self._weights.to_numpy()
        used = weights * draws > (_NEGLIGIBLE_PATHS if given is None else 0.0)
        past = None if history is None else as_history(history, first)
        members = itertools.compress(zip(self._fits.values(), self._shared(exog), strict=True), used)
        starts = [fit._start(horizon, past, own, dates) for fit, own in members]
        mixed = paths.simulate(starts, weights[used], spec.data.columns, given, draws, rng, progressbar)
        warn_if_sign_changes(mixed, spec)
        return Forecast(mixed)

    def extend(self, rows: Table, *, exog: Table | None = None) -> Stack:
        """Move every fit on to the end of some later rows, as `Fit.extend` does. The weights stay as they are.

        Examples
        --------
        >>> data = cb.datasets.us_macro()[["gdp"]]
        >>> models = {order: cb.CoparModel(data[:-4], order, margins="normal", copulas="gaussian") for order in (0, 1)}
        >>> fits = {name: model.fit(draws=400, random_seed=1, progressbar=False) for name, model in models.items()}
        >>> cb.stack(fits).extend(data[-4:]).forecast(1, random_seed=1).summary().index[0][0] > data.index[-1]
        True
        """
        first = next(iter(self._fits.values()))
        new = same_columns(first._rows.data, rows)  # by the first fit's order, if they have no names
        fits = zip(self._fits.items(), self._shared(exog), strict=True)
        return Stack({name: fit.extend(new, exog=own) for (name, fit), own in fits}, self._weights)

    def _shared(self, exog: Table | None) -> list[Table | None]:
        """`exog` for each fit that has covariates, and None for the rest. If none has any, all get it and raise."""
        uses = [bool(fit._estimate.problem.spec.regressors.exog_names) for fit in self._fits.values()]
        return [exog if own or not any(uses) else None for own in uses]

    def _parts(self) -> list[str | pd.DataFrame]:
        return [f"Stack of {len(self._fits)} fits", self._weights.to_frame()]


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
    names = pd.Index(list(fits), name="name", tupleize_cols=False)
    return Stack(fits, pd.Series([by_name[name] for name in fits], names, name="weight"))
