"""`stack`: a mixture of fits, weighted so that it predicts their data best."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from copar_bayes import errors
from copar_bayes._utils import limits
from copar_bayes._utils.display import Immutable
from copar_bayes._utils.types import Seed, Table
from copar_bayes.comparison.compare import compare
from copar_bayes.fit import Fit
from copar_bayes.forecasting import paths, scores
from copar_bayes.forecasting.actuals import warn_if_sign_changes
from copar_bayes.forecasting.forecast import BySeries, Dates, Forecast
from copar_bayes.forecasting.origin import as_history, origin
from copar_bayes.forecasting.scenarios import Scenario, normalise, resample
from copar_bayes.inference.estimate import Estimate

_EVIDENCE_DRAWS = 1000
_EVIDENCE_PATHS = 8000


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
        estimates = [fit._estimate for fit in self._fits.values()]
        data = estimates[0].problem.spec.data
        horizon = errors.check_count("horizon", horizon)
        limits.check_forecast_size(errors.check_count("draws", draws), horizon, len(data.columns))
        past = None if history is None else as_history(history, estimates[0])
        differenced: tuple[Hashable, ...] = ()
        with_exog = [bool(one.problem.spec.regressors.exog_names) for one in estimates]
        starts = [
            {"history": past, "exog": exog if uses or not any(with_exog) else None, "dates": dates}
            for uses in with_exog
        ]
        weights = self._weights.to_numpy()
        if given is not None:
            log_weights = np.full(len(weights), -np.inf)
            for k in np.flatnonzero(weights):
                log_weights[k] = np.log(weights[k]) + _log_density(estimates[k], horizon, given, rng, **starts[k])
            weights = normalise(log_weights)
        member = resample(weights, draws, rng)
        values = np.empty((draws, horizon, len(data.columns)))
        effective_shares = 0.0  # the sum of each fit's squared share over its effective paths
        for k, count in zip(*np.unique(member, return_counts=True), strict=True):
            own = paths.simulate(estimates[k], horizon, count, rng, given=given, progressbar=progressbar, **starts[k])
            order = [own.history.position(name) for name in data.columns]
            values[member == k] = own.values[:, :, order]
            effective_shares += (count / draws) ** 2 / own.effective
            differenced += own.differenced
        effective = min(round(1 / effective_shares, 6), float(draws))
        mixed = paths.Simulated(values, own.index, own.history.select(data.columns), own.pins[:, order], effective)
        warn_if_sign_changes(mixed, estimates[0].problem.spec)
        return Forecast(mixed._replace(differenced=differenced))

    def _parts(self) -> list[str | pd.DataFrame]:
        return [f"Stack of {len(self._fits)} fits", self._weights.to_frame()]


def _log_density(
    estimate: Estimate, horizon: int, given: BySeries, rng: np.random.Generator, *, history: Any, **future: Any
) -> float:
    """The log predictive density of the given values, by importance sampling."""
    with errors.collected_warnings():  # the forecast itself gives them
        start = origin(estimate, as_history(history, estimate), horizon, estimate.spaced(_EVIDENCE_DRAWS), **future)
        pins = paths.by_step(given, start.history, start.index, "given")

    def log_density_of(pins: np.ndarray) -> float:
        if np.isnan(pins).all():
            return 0.0
        scenario = Scenario(start, pins)
        try:
            proposal = scenario.adapt(rng)
        except ValueError:  # no path gives the pins any density
            return -np.inf
        log_weights = scenario.candidates(proposal, _EVIDENCE_PATHS, rng).log_weights
        return scores.log_score(np.where(np.isnan(log_weights), -np.inf, log_weights))

    return log_density_of(np.vstack([start.lead, pins])) - log_density_of(start.lead)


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
    if not isinstance(fits, Mapping):
        raise TypeError(f'stack takes a dict of fits by name, such as {{"a": fit, "b": other}}, not {type(fits)}.')
    if len(fits) < 2:
        raise ValueError(f"stack needs at least two fits, not {len(fits)}. For one, use its own forecast.")
    if all(isinstance(fit, Fit) for fit in fits.values()):
        _check_labels(fits)
    table = compare(fits, ic, random_seed=random_seed, progressbar=progressbar, **options)
    by_name = dict(zip(table.index, table["weight"], strict=True))
    names = pd.Index(list(fits), name="name", tupleize_cols=False)
    return Stack(fits, pd.Series([by_name[name] for name in fits], names, name="weight"))
