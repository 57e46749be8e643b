"""`forecast`: a `Forecast` of a `COPAR` variable in a user's own PyMC model."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from numpy.typing import ArrayLike
from pytensor.graph.basic import Apply
from pytensor.tensor import TensorVariable

from copar_bayes import errors
from copar_bayes._utils import limits
from copar_bayes._utils.progress import track
from copar_bayes._utils.types import Seed, Table, Time
from copar_bayes.copulas import Copula
from copar_bayes.data.alignment import forecast_index, is_labelled, rows_of_steps, warn_of_other_spacing
from copar_bayes.data.dates import as_dates
from copar_bayes.data.series import SeriesData, as_series, convert
from copar_bayes.data.times import is_dated
from copar_bayes.distribution import POSITIONS
from copar_bayes.forecasting.forecast import Forecast
from copar_bayes.forecasting.future_rows import Span, carry_on
from copar_bayes.forecasting.paths import Simulated
from copar_bayes.forecasting.pymc_paths import Start, compiled_paths, recursive_paths
from copar_bayes.margins import Margin
from copar_bayes.pymc_layer.parameters import TensorLike
from copar_bayes.pymc_layer.posterior import Posterior
from copar_bayes.pymc_layer.recursion_variable import NOT_FINITE, RecursionRV
from copar_bayes.pymc_layer.traced import split, with_parameters
from copar_bayes.pymc_layer.variable import VineRV
from copar_bayes.vine.pairs import reach

if TYPE_CHECKING:
    from arviz import InferenceData

_DRAWS_OF_GAPS = 50  # how many posterior draws are averaged for the plotted value of an imputed cell


def forecast(
    variable: TensorVariable | str,
    idata: InferenceData | xr.DataTree | xr.Dataset | Mapping[str, ArrayLike],
    horizon: int,
    *,
    history: Table | None = None,
    future: Mapping[Hashable, TensorLike | Margin | Copula] | None = None,
    dates: Sequence[Time] | pd.Index | None = None,
    draws: int = 4000,
    model: pm.Model | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Forecast:
    r"""Continue the series of a `COPAR` variable in a PyMC model of your own, over its posterior.

    .. math:: p(y_{T+1:T+h} \mid y) = \int p(y_{T+1:T+h} \mid y, \theta) \, p(\theta \mid y) \, d\theta

    The paths start from the end of the observed data, as a ``pm.Data`` now holds them. Their times and the names of
    the series come from the coords of the variable's ``dims``. For a `CoparModel`, use `Fit.forecast`.

    Parameters
    ----------
    variable : TensorVariable or str
        What ``cb.COPAR(name, ..., observed=...)`` returned, or its name.
    idata : InferenceData, DataTree, Dataset or dict
        The result of ``pm.sample``, thinned or not. Also one group of draws, or one point by variable name.
    horizon : int
        How many steps ahead.
    history : DataFrame or array, optional
        Other or newer data to start from, without sampling again.
    future : dict, optional
        What parameters with one value per row do over the horizon. With `history`, each entry covers its rows first.

        - ``{"x": values}`` continues a ``pm.Data``, a ``pm.Deterministic`` or a free variable of the model, and the
          parameters are computed from it. The values are one number, an array, an array for each chain and draw, or an
          expression in the model's variables. A distribution made with ``.dist()`` is drawn afresh for each path.
        - ``{(source, target, lag): copula}`` or ``{series: margin}``, with a series by its number, gives a whole
          copula or margin, with parameters that are scalars or have one value per step.
    dates : sequence of dates, optional
        The future dates, where the data's own have no frequency.
    draws : int
        How many paths. They use the posterior's draws about equally often.
    model : pymc.Model, optional
        Needed only for a name outside a ``with`` block, or for a variable of a copied model.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool

    Returns
    -------
    Forecast

    Examples
    --------
    >>> import pymc as pm
    >>> data = cb.datasets.us_macro()[["inflation"]]
    >>> with pm.Model(coords={"time": data.index, "series": data.columns}):
    ...     link = cb.copulas.Gumbel.from_tau(pm.Beta("tau", 2, 2))
    ...     margins = [cb.margins.StudentT(4, 2.5, 5)]
    ...     y = cb.COPAR("y", margins, {(0, 0, 1): link}, observed=data, dims=("time", "series"))
    >>> posterior = {"tau": 0.45}  # or pm.sample()
    >>> cb.forecast(y, posterior, 4, random_seed=1).draws.shape
    (4000, 4, 1)
    """
    horizon = errors.check_count("horizon", horizon)
    count = errors.check_count("draws", draws)
    rng = errors.generator(random_seed)
    if not isinstance(future, Mapping | None):
        raise TypeError(f"future must be a dict, such as {{'x': values}}, not {type(future).__name__}.")
    model, variable = _in_model(variable, model)
    node = _copar_node(variable, model)
    series = node.default_output().type.shape[-1]
    limits.check_forecast_size(count, horizon, series)
    posterior = Posterior(model, idata)
    parameters = node.inputs[2:]
    posterior.check_covers([*parameters, *[variable] * (history is None)])
    time, names = model.named_vars_to_dims.get(variable.name, (None, None))
    if history is None:
        past = _own_data(variable, posterior, model.coords.get(time), model.coords.get(names))
    else:
        past = _as_history(history, model.coords.get(names), series)
        warn_of_other_spacing(past.index, _time_index(model.coords.get(time) or ()))
    index = forecast_index(past.index, horizon, dates)
    values = variable if history is None else pt.as_tensor_variable(past.values)
    chosen = np.resize(rng.permutation(posterior.size), count)
    start = Start(posterior, values, past, chosen, rng.standard_normal((count, horizon, series)), rng)
    if isinstance(node.op, VineRV):
        if future:
            raise ValueError(f"No parameter of {variable.name!r} has one value per row, so leave future out.")
        remembered = node.op.process.reach
        paths = compiled_paths(node.op.process, parameters[0], start)
    else:
        members = with_parameters(node.op.members, parameters)
        remembered = reach(split(members)[1])
        span = Span(len(past), horizon, history is not None, time)
        covered = index if history is None else past.index.append(index)
        future = {key: _in_step(given, covered) for key, given in (future or {}).items()}
        if (positions := model.named_vars.get(variable.name + POSITIONS)) is not None:
            _check_placed(positions, posterior, past, history is not None)
            future[positions] = 0.0  # no draw depends on them
        with track("Simulating", horizon, progressbar) as progress:
            paths = recursive_paths(*carry_on(members, future, posterior, span), start, progress)
    if history is not None and len(past) < remembered:
        errors.warn(
            f"history has {len(past)} rows, and the model looks back {remembered}. Pass more of them for a "
            "sharper forecast.",
            errors.DataWarning,
        )
    if not np.isfinite(paths).all():
        raise ValueError(NOT_FINITE)
    return Forecast(Simulated(paths, index, past, np.full((horizon, series), np.nan), float(count)))


def _in_model(variable: TensorVariable | str, model: pm.Model | None) -> tuple[pm.Model, TensorVariable]:
    if not isinstance(variable, TensorVariable | str):
        raise TypeError(
            f"variable must be what cb.COPAR returned, or its name, not {type(variable).__name__}. "
            "A Fit has its own forecast method."
        )
    around = [getattr(variable, "copar_model", None), pm.Model.get_context(error_if_none=False)]
    for candidate in around if model is None else [model]:
        if candidate is not None and isinstance(variable, str):
            errors.check_choice("variable", variable, candidate.root.named_vars)
            return candidate.root, candidate.root.named_vars[variable]
        if candidate is not None and candidate.root.named_vars.get(variable.name) is variable:  # type: ignore[union-attr]
            return candidate.root, variable
    raise ValueError(f"Cannot find the model of {variable!s}. Pass model=, and one of its variables from cb.COPAR.")


def _copar_node(variable: TensorVariable, model: pm.Model) -> Apply:
    """The distribution's node. Where cells were empty, PyMC has split the variable into two."""
    known_part = model.named_vars.get(f"{variable.name}_observed") if variable in model.deterministics else None
    node = variable.owner if known_part is None else known_part.owner.inputs[0].owner
    if node is None or not isinstance(node.op, VineRV | RecursionRV) or variable.ndim != 2:
        raise TypeError(f"{variable.name!r} is not a COPAR variable of (time, series). Pass what cb.COPAR returned.")
    if isinstance(node.op, VineRV) and (node.op.process.regressors or node.inputs[4].type.shape[0] != 0):
        raise ValueError(f"{variable.name!r} has the regressors or gaps of a CoparModel. Use model.fit().forecast().")
    return node


def _check_placed(positions: TensorVariable, posterior: Posterior, past: SeriesData, is_new: bool) -> None:
    if is_new or len(posterior.first([positions])[0]) != len(past):
        raise ValueError(
            "The posterior has the positions of only the counts that it was sampled with, so the forecast cannot start "
            "from other rows. Sample again with those rows, or use CoparModel, whose forecasts take any history."
        )


def _columns(labels: Sequence[Hashable] | None, series: int) -> tuple[Hashable, ...]:
    return convert(pd.DataFrame(np.zeros((1, series)), columns=None if labels is None else list(labels))).columns


def _time_index(times: Sequence[Hashable]) -> pd.Index:
    index = pd.Index(list(times))
    dated = as_dates(index, "the time coordinate")
    return index if dated is None else dated


def _in_step(values: Any, rows: pd.Index) -> Any:
    """An entry of `future`, in the order of the rows that it covers if it has their labels."""
    if not isinstance(values, pd.Series | pd.DataFrame) or not is_labelled(values.index):
        return values
    found = rows_of_steps(values.index, rows, "future")
    return values.iloc[found[found >= 0]]


def _own_data(
    variable: TensorVariable, posterior: Posterior, times: Sequence[Hashable] | None, names: Sequence[Hashable] | None
) -> SeriesData:
    """The variable's data under the model's labels, with the posterior mean in each cell that was sampled."""
    some = np.linspace(0, posterior.size - 1, _DRAWS_OF_GAPS if posterior.varies(variable) else 1).astype(int)
    (found,) = posterior.evaluate([variable], some, np.random.default_rng(0))
    values = np.where((found == found[0]).all(axis=0), found[0], found.mean(axis=0))
    index = pd.RangeIndex(len(values)) if times is None else _time_index(times)
    if len(index) != len(values):
        raise ValueError(
            f"{variable.name!r} has {len(values)} rows, and its time coordinate {len(index)}. Give pm.set_data the "
            "new coords too."
        )
    if is_dated(index) and not (index.is_monotonic_increasing and index.is_unique):
        raise ValueError(f"The dates of {variable.name!r} must increase. Sort the rows by time, and sample again.")
    return as_series(SeriesData(values, _columns(names, values.shape[1]), index))


def _as_history(history: Table, names: Sequence[Hashable] | None, series: int) -> SeriesData:
    """A user's history with the model's series: by name where both have names, and otherwise by position."""
    data = convert(history)
    columns = _columns(names, series)
    if set(columns) <= set(data.columns) and (names is not None or len(data.columns) == series):
        data = data.select(columns)
    elif len(data.columns) == series and (names is None or data.columns == tuple(range(series))):
        data = SeriesData(data.values, data.columns if names is None else columns, data.index)
    else:
        wanted = f"{series} columns" if names is None else f"the columns {list(columns)}"
        raise ValueError(f"history needs {wanted}, as the model has, but has {list(data.columns)}.")
    if np.isnan(data.values).any():
        raise ValueError(f"{data.describe_cells(np.isnan(data.values))}. Give a history without empty cells.")
    return as_series(data)
