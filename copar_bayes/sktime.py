"""`CoparForecaster`: the package's models behind sktime's interface. It needs the extra ``sktime``."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from copar_bayes import errors
from copar_bayes.ensembles.ensemble import Ensemble
from copar_bayes.ensembles.stack import Stack
from copar_bayes.fit import Fit
from copar_bayes.model import CoparModel

try:
    from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        'CoparForecaster needs the sktime package. Install it with: pip install "copar-bayes[sktime]"', name=error.name
    ) from error

__all__ = ["CoparForecaster"]

_MODELS: dict[str, Callable[..., CoparModel | Ensemble]] = {
    "ensemble": Ensemble,
    "auto": CoparModel.auto,
    "manual": CoparModel,
}
# The options that the forecaster passes itself, and what a user gives in their place.
_TAKEN = {"data": "y", "exog": "X", "method": "method", "random_seed": "random_state"}
_SPARE_ROWS = 8  # beyond its coefficients, before an exact formula is believed


class CoparForecaster(BaseForecaster):
    """An sktime forecaster that models the columns of ``y`` jointly, with the columns of ``X`` as covariates.

    The point forecast is the median. Points, quantiles and intervals for one ``fh`` all come from the same simulated
    paths. An in-sample prediction is one step ahead, as in `Fit.fitted`. ``y`` may have empty cells. ``X`` may not, and
    it must cover every step up to the last of ``fh``.

    ``update`` is `Fit.update`, or `Fit.extend` with ``update_params=False``. Rows that were seen before may come
    again, and an empty cell among them keeps its earlier value. If any have changed, the model is chosen and fitted
    afresh or, with ``update_params=False``, the old parameters forecast from the revised rows. Forecasts start at
    sktime's cutoff, which is the last row of the latest ``y``.

    A column that is constant, or exactly linear in time and ``X``, stays out of the model. It is forecast by its
    formula, with a warning. An update that breaks the formula fits afresh, whatever ``update_params`` is.

    Parameters
    ----------
    model : {"ensemble", "auto", "manual"}
        `Ensemble`, `CoparModel.auto` or `CoparModel`.
    method : {"map", "nuts", "ml", "sequential"}
        As for `CoparModel.fit`.
    model_options : dict, optional
        Options of the model, such as ``{"seasonality": 12}``.
    fit_options : dict, optional
        Options of `CoparModel.fit` and `Fit.update`, such as ``{"chains": 2}``.
    draws : int
        How many paths a prediction simulates.
    random_state : int or numpy.random.RandomState, optional
        A whole number is the ``random_seed`` of every fit and forecast. Otherwise ``fit`` draws one.

    Attributes
    ----------
    fit_ : Fit, Stack or None
        The fitted model, for its tables, checks, scenarios and joint paths. None if every column has a formula.

    Examples
    --------
    >>> from copar_bayes.datasets import us_macro
    >>> from copar_bayes.sktime import CoparForecaster  # doctest: +SKIP
    >>> forecaster = CoparForecaster("auto", random_state=1).fit(us_macro())  # doctest: +SKIP
    >>> forecaster.predict_interval([1, 2, 3, 4], coverage=0.9).shape  # doctest: +SKIP
    (4, 6)
    """

    _tags = {
        "authors": "copar_bayes developers",
        "maintainers": "copar_bayes developers",
        "y_inner_mtype": "pd.DataFrame",
        "requires-fh-in-fit": False,
        "capability:multivariate": True,
        "capability:pred_int": True,
        "capability:update": True,
        "capability:missing_values": True,
        "capability:categorical_in_X": False,
        "capability:non_contiguous_X": False,  # a path passes through every step, and its states remember each
        "capability:random_state": True,
        "property:randomness": "derandomized",
    }

    def __init__(
        self,
        model: str = "ensemble",
        *,
        method: str = "map",
        model_options: Mapping[str, Any] | None = None,
        fit_options: Mapping[str, Any] | None = None,
        draws: int = 4000,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.model = model
        self.method = method
        self.model_options = model_options
        self.fit_options = fit_options
        self.draws = draws
        self.random_state = random_state
        super().__init__()

    def _fit(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: ForecastingHorizon | None) -> CoparForecaster:
        errors.check_choice("model", self.model, _MODELS)
        errors.check_count("draws", self.draws)
        self._seed = _seed(self.random_state)
        if isinstance(y.index, pd.DatetimeIndex) and self.cutoff.freq is None:
            raise ValueError(
                "The dates of y have no frequency, so sktime cannot count steps. Add the absent rows as NaN, as with "
                'y.asfreq("B"), or number the rows with y.reset_index(drop=True).'
            )
        self._frequency = getattr(self.cutoff, "freq", None)
        self._estimate(_checked(y), None if X is None else X.copy())
        return self

    def _set_cutoff_from_y(self, y: Any) -> None:
        """Keep the fitted frequency. From a few rows of an update, sktime finds none, or days for business days."""
        super()._set_cutoff_from_y(y)
        frequency = getattr(self, "_frequency", None) if self._is_fitted else None
        if frequency and isinstance(self.cutoff, pd.DatetimeIndex) and frequency.is_on_offset(self.cutoff[0]):
            self._set_cutoff(pd.DatetimeIndex([self.cutoff[0]], freq=frequency, name=self.cutoff.name))

    def _estimate(self, rows: pd.DataFrame, covariates: pd.DataFrame | None) -> None:
        formulas = _formulas(rows, covariates)
        for name in formulas:
            errors.warn(
                f"Column {name!r} is constant, or exactly linear in time and X, so its forecast has no uncertainty. "
                "If it is not meant to be, check that X does not hold a copy of it, or give more rows.",
                errors.DataWarning,
            )
        # Even if no cell is empty yet, an update may bring one. Complete rows are fitted alike either way.
        options = {"missing": "impute"} | _options("model_options", self.model_options)
        fit, random = None, rows.drop(columns=list(formulas))
        if not random.columns.empty:
            model = _MODELS[self.model](random, exog=_covering(covariates, rows.index), **options)
            fit = model.fit(self.method, **self._fit_arguments())
        self.fit_: Fit | Stack | None = fit
        self._rows, self._covariates, self._formulas = rows, covariates, formulas
        self._estimated = len(rows)  # how many rows the parameters have seen
        self._agreed = len(rows)  # how many of the first rows fit_ holds as they now stand

    def _fit_arguments(self) -> dict[str, Any]:
        return {"random_seed": self._seed, "progressbar": False} | _options("fit_options", self.fit_options)

    def _update(self, y: pd.DataFrame, X: pd.DataFrame | None = None, update_params: bool = True) -> CoparForecaster:
        rows = _checked(_merged("y", self._rows, y))
        covariates = None if self._covariates is None else _merged("X", self._covariates, X)
        agreed = min(self._agreed, _shared_start(_table(self._rows, self._covariates), _table(rows, covariates)))
        revised = self.fit_ is not None and agreed < len(self.fit_.data)
        formulas = _formulas(rows[list(self._formulas)], covariates)
        if (revised and update_params) or len(formulas) < len(self._formulas):
            self._estimate(rows, covariates)
            return self
        if self.fit_ is not None and not revised:
            new = rows.iloc[agreed:].drop(columns=list(formulas)) if len(rows) > agreed else None
            exog = None if new is None else _covering(covariates, new.index)
            if update_params and len(rows) > self._estimated:
                self.fit_, self._estimated = self.fit_.update(new, exog=exog, **self._fit_arguments()), len(rows)
            elif new is not None:
                self.fit_ = self.fit_.extend(new, exog=exog)
            agreed = len(rows)
        self._rows, self._covariates, self._formulas, self._agreed = rows, covariates, formulas, agreed
        return self

    def _update_predict_single(
        self, y: pd.DataFrame, fh: ForecastingHorizon, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> pd.DataFrame:
        """The inherited method would check the converted `y` again, and so forget that it was a Series."""
        return self._update(y, X, update_params)._predict(fh, X)

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.DataFrame:
        return self._predict_quantiles(fh, X, [0.5]).set_axis(self._rows.columns, axis=1)

    def _predict_quantiles(self, fh: ForecastingHorizon, X: pd.DataFrame | None, alpha: list[float]) -> pd.DataFrame:
        rows, cutoff = self._rows, self.cutoff
        if cutoff[0] not in rows.index:
            raise ValueError(f"The update to {cutoff[0]} failed. Repeat it with corrected rows, or fit again.")
        start, steps = rows.index.get_loc(cutoff[0]) + 1, fh.to_relative(cutoff).to_numpy()
        times = rows.index[:start]
        if steps.max() > 0:
            every_step = ForecastingHorizon(np.arange(1, steps.max() + 1), freq=cutoff)
            times = times.append(every_step.to_absolute_index(cutoff))
        future_X = None if X is None else X.loc[X.index > cutoff[0]]
        exog = None if self._covariates is None else _covering(_merged("X", self._covariates, future_X), times)
        asked = fh.to_absolute_index(cutoff)
        positions = times.get_indexer(asked)
        known = positions >= 0  # a time before the first row has no prediction
        found = np.full((len(asked), rows.shape[1], len(alpha)), np.nan)
        for name, formula in self._formulas.items():
            found[known, rows.columns.get_loc(name)] = (_terms(times, exog) @ formula)[positions[known], None]
        if self.fit_ is not None:
            cells = np.ix_(known, [name not in self._formulas for name in rows])
            found[cells] = self._quantiles(self.fit_, positions[known], start, len(times), exog, alpha)
        columns = self._get_columns(method="predict_quantiles", alpha=alpha)
        return pd.DataFrame(found.reshape(len(asked), -1), asked, columns)

    def _quantiles(
        self,
        fit: Fit | Stack,
        positions: np.ndarray,
        start: int,
        end: int,
        exog: pd.DataFrame | None,
        alpha: list[float],
    ) -> np.ndarray:
        """By (position, series, level). The future runs from row `start` to `end`, and `exog` from row 0."""
        rows = self._rows.drop(columns=list(self._formulas))
        options: dict[str, Any] = {"draws": self.draws, "random_seed": self._seed, "progressbar": False}

        def forecast(first: int, stop: int) -> np.ndarray:
            history = None if first == self._agreed == len(fit.data) else rows.iloc[:first]
            own = None if exog is None else exog.iloc[first if history is None else 0 : stop]
            paths = fit.forecast(stop - first, history=history, exog=own, **options)
            return paths.quantiles(alpha)[alpha].to_numpy().reshape(stop - first, -1, len(alpha))

        found = np.full((len(positions), rows.shape[1], len(alpha)), np.nan)
        if (ahead := positions >= start).any():
            found[ahead] = forecast(start, end)[positions[ahead] - start]
        if (fitted := ~ahead & (positions < self._agreed)).any():
            found[fitted] = self._fitted(fit, positions[fitted], alpha)
        for i in np.flatnonzero(~ahead & ~fitted & (positions > 0)):  # from a revised row on
            found[i] = forecast(int(positions[i]), int(positions[i]) + 1)[0]
        return found

    def _fitted(self, fit: Fit | Stack, positions: np.ndarray, alpha: list[float]) -> np.ndarray:
        """Quantiles by (row, series, level). The members of a stack share the draws by weight."""
        rng = np.random.default_rng(self._seed)
        shares = zip(fit.fits.values(), fit.weights, strict=True) if isinstance(fit, Stack) else [(fit, 1.0)]
        draws = [
            one.fitted(draws=max(round(share * self.draws), 1), random_seed=rng, progressbar=False).draws[:, positions]
            for one, share in shares
        ]
        return np.moveaxis(np.quantile(np.concatenate(draws), alpha, axis=0, method="inverted_cdf"), 0, -1)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """The small models on which sktime runs its checks."""
        plain = {"margins": "normal", "copulas": "gaussian"}
        few_choices = {"order": 1, "transform": "diff", "dynamic": None, "seasonality": None, "dependence": "fixed"}
        return [
            {"model": "manual", "model_options": plain, "draws": 64},
            {"model": "ensemble", "model_options": plain | few_choices, "draws": 64},
        ]


def _seed(random_state: Any) -> int:
    """One seed for all later calls, so that they see the same paths."""
    if random_state is None:
        random_state = np.random.RandomState()
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    return errors.check_count("random_state", random_state, minimum=0)


def _options(name: str, given: Any) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise TypeError(f"{name} must be None or a dict of options by name, not {given!r}.")
    for option in given.keys() & _TAKEN.keys():
        raise ValueError(f"{name} cannot hold {option!r}, which the forecaster sets. Give it as {_TAKEN[option]}.")
    return dict(given)


def _checked(rows: pd.DataFrame) -> pd.DataFrame:
    if pd.api.types.is_integer_dtype(rows.index) and (np.diff(rows.index) != 1).any():
        raise ValueError(
            "The row numbers of y are not consecutive, but sktime counts each number as a step. Number the rows one "
            "by one, or add the absent ones as NaN."
        )
    return rows.copy()


def _merged(name: str, old: pd.DataFrame, new: pd.DataFrame | None) -> pd.DataFrame:
    """The rows of both. Where both have a value, the new one holds."""
    if new is None:
        return old
    if set(new.columns) != set(old.columns):
        raise ValueError(f"{name} needs the columns {list(old.columns)} that fit saw, but has {list(new.columns)}.")
    return new.combine_first(old)[old.columns]


def _covering(covariates: pd.DataFrame | None, times: pd.Index) -> pd.DataFrame | None:
    """The covariates at exactly these times."""
    if covariates is None:
        return None
    found = covariates.reindex(times)
    if (absent := found.isna().any(axis=1)).any():
        raise ValueError(
            f"X has no value for {absent.idxmax()}. A forecaster that was fitted with X needs all its columns for "
            "every row of y, and for every step up to the last of fh."
        )
    return found


def _terms(times: pd.Index, exog: pd.DataFrame | None) -> np.ndarray:
    """A constant, the row number and the covariates."""
    line = np.vander(np.arange(len(times), dtype=float), 2, increasing=True)
    return line if exog is None else np.hstack([line, exog.to_numpy(float)])


def _formulas(rows: pd.DataFrame, covariates: pd.DataFrame | None) -> dict[Hashable, np.ndarray]:
    """The coefficients of each column that `_terms` give exactly.

    A model refuses such a column, which has no distribution. But one idle group should not stop a whole panel.
    """
    terms, found = _terms(rows.index, _covering(covariates, rows.index)), {}
    for name, values in zip(rows, rows.to_numpy(float, na_value=np.nan).T, strict=True):
        known, values = terms[~np.isnan(values)], values[~np.isnan(values)]
        if len(values) >= terms.shape[1] + _SPARE_ROWS and np.isfinite(values).all() and np.isfinite(known).all():
            formula = np.linalg.lstsq(known, values - values[0])[0]
            formula[0] += values[0]
            if np.abs(known @ formula - values).max() <= 1e-10 * np.ptp(values):
                found[name] = formula
    return found


def _table(rows: pd.DataFrame, covariates: pd.DataFrame | None) -> pd.DataFrame:
    return pd.concat([rows, _covering(covariates, rows.index)], axis=1)


def _shared_start(old: pd.DataFrame, new: pd.DataFrame) -> int:
    """How many first rows are the same in both. `new` is at least as long."""
    before, after = (one.iloc[: len(old)].to_numpy(float, na_value=np.nan) for one in (old, new))
    same = ((before == after) | (np.isnan(before) & np.isnan(after))).all(axis=1) & (old.index == new.index[: len(old)])
    return int(np.cumprod(same).sum())
