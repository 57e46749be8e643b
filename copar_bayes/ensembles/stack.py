"""`Stack`: what a weighted mixture of fits offers."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from copar_bayes import errors
from copar_bayes._utils import limits
from copar_bayes._utils.display import Immutable
from copar_bayes._utils.types import Seed, Table
from copar_bayes.data.appending import same_columns
from copar_bayes.data.series import convert
from copar_bayes.ensembles.differences import differences
from copar_bayes.ensembles.each import DistinctWarnings, among, as_weights, each_member, of_members
from copar_bayes.ensembles.sampling import shared_failures, with_share_of_draws
from copar_bayes.fit import TITLES, Fit
from copar_bayes.forecasting import paths
from copar_bayes.forecasting.actuals import warn_if_sign_changes
from copar_bayes.forecasting.forecast import BySeries, Dates, Forecast
from copar_bayes.forecasting.history import as_history
from copar_bayes.specification.description import span

_NEGLIGIBLE_PATHS = 0.01  # a fit that expects fewer paths than this is left out, and so needs no covariates


class Stack(Immutable):
    """A weighted mixture of fits of the same data, made by `Ensemble.fit`, `stack` or `load`.

    The repr shows the weights, and how the members differ. A member that cannot take some new rows, as when it has
    the logarithm of a series that has since fallen below zero, is left out with a warning.

    Examples
    --------
    >>> stack = cb.Ensemble(cb.datasets.us_macro(levels=True)["gdp"], seasonality=None).fit("map")
    >>> stack.converged, stack.fits[0].method
    (True, 'map')
    """

    _fits: dict[Hashable, Fit]
    _weights: pd.Series  # in the order of the fits
    _of_ensemble = False  # if so, the members share their draws, and each remembers what the ensemble was asked
    _one_model = "stack.fits[name].model"

    def __init__(self, fits: Mapping[Any, Fit], weights: pd.Series) -> None:
        self._set(_fits=dict(fits), _weights=weights)

    @classmethod
    def _of(cls, fits: Mapping[Hashable, Fit], weights: Mapping[Hashable, float], of_ensemble: bool) -> Stack:
        """The stack of these fits, which share the weights of any that are absent."""
        return cls(fits, as_weights(among(fits, weights)))._set(_of_ensemble=of_ensemble)

    @property
    def _first(self) -> Fit:
        return next(iter(self._fits.values()))

    @property
    def _by_name(self) -> dict[Hashable, float]:
        return dict(zip(self._fits, self._weights.tolist(), strict=True))

    @property
    def fits(self) -> dict[Hashable, Fit]:
        """The members by name, each with its own tables, checks and plots."""
        return dict(self._fits)

    @property
    def weights(self) -> pd.Series:
        """The weight of each fit, by name and in the order of `fits`. They add up to one."""
        return self._weights.copy()

    @property
    def data(self) -> pd.DataFrame:
        """The data that the first member was fitted to, followed by any rows from `extend`."""
        return self._first.data

    @functools.cached_property
    def _failures(self) -> dict[Hashable, str]:
        if self._of_ensemble:
            return shared_failures(self._fits)
        return {name: fit._failure for name, fit in self._fits.items() if fit._failure}

    @property
    def converged(self) -> bool:
        """Whether every member converged. See `Fit.converged`.

        An ensemble's members share the draws of one NUTS fit. One with a fifth of them needs a bulk ESS of 80 and an
        R-hat of at most 1.05, so it may pass here and still be too short to use by itself.
        """
        return not self._failures

    def forecast(
        self,
        horizon: int,
        *,
        given: BySeries | None = None,
        intervene: bool = False,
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
        intervene : bool
            As for `Fit.forecast`. The weights then stay as they are.
        exog : DataFrame, optional
            The covariates of all the fits. Each takes those that it uses.

        Returns
        -------
        Forecast
            With the series in the order of the first fit.
        """
        rng, spec = errors.generator(random_seed), self._first._estimate.problem.spec
        limits.check_forecast_size(
            errors.check_count("draws", draws), errors.check_count("horizon", horizon), len(spec.margins)
        )
        weights, exogs = self._by_name, self._shared(exog)
        least = _NEGLIGIBLE_PATHS if given is None else 0.0
        weights = {name: weight for name, weight in weights.items() if weight * draws > least}
        with DistinctWarnings():
            if history is not None:
                history = self._with_names(history)
                weights = among(each_member(functools.partial(self._check, history), weights, may_fail=True), weights)
            starts = each_member(lambda name: self._fits[name]._start(horizon, history, exogs[name], dates), weights)
            shares = np.array(list(weights.values()))
            mixed = paths.simulate(
                list(starts.values()), shares, spec.data.columns, given, draws, rng, progressbar, intervene
            )
            warn_if_sign_changes(mixed, spec)
        return Forecast(mixed)

    def _with_names(self, history: Table) -> Any:
        """A history that every member reads alike. Columns without names are in the order of the first."""
        columns = self._first._rows.data.columns
        if isinstance(history, pd.DataFrame) and all(name in history for name in columns):
            return history
        matched = convert(history).matching(columns)
        return history if matched is None else matched

    def _check(self, history: Table, name: Hashable) -> None:
        """Raise if a member cannot start from this history."""
        with errors.collected_warnings():  # starting from it gives them
            as_history(history, self._fits[name]._estimate)

    def extend(self, rows: Table, *, exog: Table | None = None) -> Stack:
        """Move every fit on to the end of some later rows, as `Fit.extend` does. The weights stay as they are.

        Examples
        --------
        >>> data = cb.datasets.us_macro(levels=True)[["gdp"]]
        >>> stack = cb.Ensemble(data[:-4], seasonality=None).fit("map")
        >>> stack.extend(data[-4:]).data.equals(data)
        True
        """
        new, exogs, weights = self._checked(rows, exog), self._shared(exog), self._by_name
        fits = each_member(lambda name: self._fits[name].extend(new, exog=exogs[name]), weights, may_fail=True)
        return Stack._of(fits, weights, self._of_ensemble)

    def update(
        self,
        new_rows: Table | None = None,
        *,
        exog: Table | None = None,
        method: str | None = None,
        random_seed: Seed = None,
        progressbar: bool = True,
        **options: Any,
    ) -> Stack:
        """Estimate every fit again with the rows that follow, as `Fit.update` does. The weights stay as they are.

        Parameters
        ----------
        new_rows, exog, method, random_seed, progressbar
            As for `Fit.update`. Each fit takes the covariates that it uses.
        **options
            As for `Fit.update`. The members of an ensemble share ``draws``, as in `Ensemble.fit`.

        Returns
        -------
        Stack
            A new one. This one is unchanged.

        Examples
        --------
        >>> data = cb.datasets.us_macro(levels=True)[["gdp"]]
        >>> stack = cb.Ensemble(data[:-4], seasonality=None).fit("map")
        >>> stack.update(data[-4:]).fits[0].model.data.equals(data)
        True
        """
        for fit in self._fits.values():
            fit._refittable("update")
        new = None if new_rows is None else self._checked(new_rows, exog)
        rng, exogs, weights = errors.generator(random_seed), self._shared(exog), self._by_name

        def update(name: Hashable) -> Fit:
            old, own = self._fits[name], options
            keeps_its_draws = old.method == "nuts" and "draws" not in options
            if self._of_ensemble and (method or old.method) == "nuts" and not keeps_its_draws:
                own = with_share_of_draws(options, weights[name])
            return old.update(new, exog=exogs[name], method=method, random_seed=rng, progressbar=progressbar, **own)

        return fitted_stack(update, weights, of_ensemble=self._of_ensemble)

    def _checked(self, rows: Table, exog: Table | None) -> Any:
        """Later rows with names for their columns. A fault in them is raised here, and so leaves no member out."""
        new = same_columns(self._first._rows.data, rows)
        with errors.collected_warnings():  # each member gives them again
            for name, own in self._shared(exog).items():
                self._fits[name]._with_rows(new, own)
        return new

    def _shared(self, exog: Table | None) -> dict[Hashable, Table | None]:
        """`exog` for each fit that has covariates, and None for the rest. If none has any, all get it and raise."""
        uses = {name: bool(fit._estimate.problem.spec.regressors.exog_names) for name, fit in self._fits.items()}
        return {name: exog if own or not any(uses.values()) else None for name, own in uses.items()}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fits and their weights to one netCDF file, as `Fit.save` does. `load` reads it.

        Examples
        --------
        >>> cb.Ensemble(cb.datasets.us_macro(levels=True)["gdp"], seasonality=None).fit("map").save("gdp.nc")
        >>> isinstance(cb.load("gdp.nc"), cb.Stack)
        True
        """
        from copar_bayes.io.fits.stacks import SavedStack, write_stack

        with DistinctWarnings():
            fits = {name: fit._saved() for name, fit in self._fits.items()}
            write_stack(SavedStack(fits, self._by_name, self._of_ensemble), path)

    def _parts(self) -> list[str | pd.DataFrame]:
        fits, first = self._fits, self._first
        methods = " and ".join(dict.fromkeys(TITLES[fit.method] for fit in fits.values()))
        fitted = first._estimate.problem.spec.data
        title = f"Stack of {len(fits)} fit{'s' * (len(fits) > 1)} by {methods} to {span(fitted)}"
        return [
            title + first._how_far_extended,
            *(of_members([name], failure) for name, failure in self._failures.items()),
            differences({name: fit._estimate.problem.fixed for name, fit in fits.items()}, self._by_name),
            f"fits[{next(iter(fits))!r}] shows the first in full",
        ]

    if not TYPE_CHECKING:  # or a type checker would accept any name

        def __getattr__(self, name: str) -> Any:
            hint = f" Each member has its own: use stack.fits[name].{name}." * (name in dir(Fit))
            raise AttributeError(f"A Stack has no attribute {name!r}.{hint}")


def fitted_stack(fit: Callable[[Hashable], Fit], weights: Mapping[Hashable, float], *, of_ensemble: bool) -> Stack:
    """The stack of `fit(name)` for each member. Whether chains converged is judged by the stack, not by each fit."""

    def without_verdict(name: Hashable) -> Fit:
        with errors.collected_warnings() as found:
            result = fit(name)
        for warning in found:
            if not (result.method == "nuts" and str(warning) == result._failure):
                errors.warn(str(warning), type(warning))
        return result

    stack = Stack._of(each_member(without_verdict, weights, may_fail=True), weights, of_ensemble)
    for name, failure in stack._failures.items():
        if stack._fits[name].method == "nuts":  # an optimiser has given its own warning
            errors.warn(of_members([name], failure), errors.ConvergenceWarning)
    return stack
