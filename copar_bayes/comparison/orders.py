"""Choosing the order of a model, and the order of its series."""

from __future__ import annotations

import inspect
import itertools
import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from copar_bayes import errors
from copar_bayes._utils import limits
from copar_bayes._utils.display import Immutable
from copar_bayes._utils.parallel import run_all
from copar_bayes._utils.types import Seed, Table
from copar_bayes.automatic.choice import choose
from copar_bayes.comparison.compare import elpd_table
from copar_bayes.criteria.criterion import Criterion, loo
from copar_bayes.ensembles.ensemble import Ensemble
from copar_bayes.ensembles.stack import Stack
from copar_bayes.families.copulas import INDEPENDENCE
from copar_bayes.inference import diagnostics, methods
from copar_bayes.inference.selection import select
from copar_bayes.model import CoparModel, specification_of
from copar_bayes.specification.choices import Specification
from copar_bayes.specification.options import Options

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_ORDERINGS = 720
_PENALISED = ("aic", "bic", "hqc")
_MODEL_OPTIONS = [
    name for name, one in inspect.signature(CoparModel).parameters.items() if one.kind == one.KEYWORD_ONLY
]


class OrderSelection(Immutable):
    """The criteria of each order and the choice among them, made by `select_order`.

    Attributes
    ----------
    order : int
        The chosen order.
    criterion : str
        What chose it.

    Examples
    --------
    >>> selection = cb.select_order(cb.datasets.us_macro()["gdp"], 3, margins="normal", copulas="gaussian")
    >>> selection.summary().columns.tolist()
    ['loglik', 'parameters', 'aic', 'bic', 'hqc']
    """

    order: int
    criterion: str
    _table: pd.DataFrame

    def __init__(self, order: int, criterion: str, table: pd.DataFrame) -> None:
        self._set(order=order, criterion=criterion, _table=table)

    def summary(self) -> pd.DataFrame:
        """One row per order from 0.

        Returns
        -------
        pandas.DataFrame
            For "aic", "bic" and "hqc": ``loglik``, ``parameters`` and all three, of which lower is better. For "loo":
            the columns of `compare`. For "independence": how many ``pairs`` have that lag, and how many of them are
            ``dependent``.
        """
        return self._table.copy()

    def plot(self, *, ax: Axes | Sequence[Axes] | None = None) -> np.ndarray:
        """Draw the criteria against the order, mark the choice, and return the axes.

        Parameters
        ----------
        ax : Axes or array of Axes, optional
            One for each criterion. By default a new figure is made.
        """
        from copar_bayes.plots.evaluation import criteria_by_order

        drawn = [name for name in (*_PENALISED, "elpd", "dependent") if name in self._table]
        return criteria_by_order(self._table[drawn], self.order, self._chooser, ax=ax)

    @property
    def _chooser(self) -> str:
        return "independence tests" if self.criterion == INDEPENDENCE else self.criterion.upper()

    def _parts(self) -> list[str | pd.DataFrame]:
        edge = ", the highest tried: a higher one may be better" if self.order == self._table.index[-1] else ""
        # Criteria differ in their last digits, which the usual four significant ones would hide.
        shown = self._table.apply(lambda column: column.map("{:.2f}".format) if column.dtype.kind == "f" else column)
        return [f"Order {self.order} by {self._chooser}{edge}", shown]


def _method(criterion: str, method: str | None) -> str:
    """The given or default method, if it suits the criterion."""
    suited = {"loo": ["nuts"], INDEPENDENCE: ["sequential"]}.get(criterion, ["ml", "sequential", "map"])
    if method is not None:
        errors.check_choice("method", method, methods.METHODS)
        if method not in suited:
            remedy = 'criterion="loo"' if method == "nuts" else "another criterion"
            raise ValueError(f'criterion="{criterion}" needs a method in {suited}, not "{method}". Or use {remedy}.')
    return method or suited[0]


def _score(spec: Options, method: str, seed: int, options: dict[str, Any]) -> Criterion | dict[str, float]:
    """Select the families of one candidate, fit it, and return only its criteria."""
    problem = select(choose(spec))
    if method != "nuts":
        found = methods.estimate(problem, method, **options)
        criteria = {name: found.criterion(name) for name in _PENALISED}
        return {"loglik": found.loglik, "parameters": problem.process.size, **criteria}
    if not len(problem.start):  # empirical margins and no copula: its terms are known exactly
        return loo(methods.estimate(problem, "sequential"))
    found = methods.estimate(problem, method, random_seed=seed, **options)
    if failure := diagnostics.convergence_failure(found):
        errors.warn(failure, errors.ConvergenceWarning)
    return loo(found)


def _score_all(
    candidates: Mapping[str, Options],
    method: str,
    options: dict[str, Any],
    *,
    executor: Executor | None,
    random_seed: Seed,
    progressbar: bool,
) -> pd.DataFrame:
    """One row of criteria per candidate. The keys of `candidates` name them in warnings and errors."""
    spec = list(candidates.values())[-1]
    methods.check_method(spec, method, options)
    seeds = errors.generator(random_seed).integers(2**63, size=len(candidates)).tolist()
    tasks = [(one, method, seed, options) for one, seed in zip(candidates.values(), seeds, strict=True)]
    outcomes = run_all(_score, tasks, executor=executor, description="Fitting candidates", progressbar=progressbar)
    for name, outcome in zip(candidates, outcomes, strict=True):
        if outcome.error is not None:
            outcome.error.add_note(f"This was in the fit of {name}.")
            raise outcome.error
        for warning in outcome.warnings:
            errors.warn(f"At {name}: {warning}", type(warning))
    values = [outcome.value for outcome in outcomes]
    return elpd_table(values) if method == "nuts" else pd.DataFrame(values)


def _loss(table: pd.DataFrame, criterion: str) -> pd.Series:
    return -table["elpd"] if criterion == "loo" else table[criterion]


def _by_independence(spec: Specification, progressbar: bool) -> OrderSelection:
    spec = spec.replace(independence_level=spec.independence_level or 0.05)
    copulas = select(spec, progressbar=progressbar).copulas
    lags = [[name for pair, name in copulas.items() if pair.lag == lag] for lag in range(spec.order + 1)]
    counts = [(len(names), len(names) - names.count(INDEPENDENCE)) for names in lags]
    order = max((lag for lag, (_, dependent) in enumerate(counts) if dependent), default=0)
    table = pd.DataFrame(counts, columns=["pairs", "dependent"]).rename_axis("order")
    return OrderSelection(order, INDEPENDENCE, table)


def select_order(
    data: Table,
    max_order: int,
    *,
    criterion: str = "bic",
    method: str | None = None,
    executor: Executor | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    **options: Any,
) -> OrderSelection:
    r"""Choose among the orders 0 to `max_order`. Each selects its own families, and all score the same rows.

    With :math:`p` parameters, :math:`n` scored cells and a log-likelihood :math:`\ell`, the first three criteria are

    .. math::

        \text{AIC} = 2p - 2\ell, \qquad \text{BIC} = p \log n - 2\ell, \qquad \text{HQC} = 2p \log\log n - 2\ell

    Automatic transforms and moving states are chosen once, and all the orders share them.

    Parameters
    ----------
    data : DataFrame, Series, array, xarray object or Polars table
        As for `CoparModel`.
    max_order : int
        The longest lag to try.
    criterion : {"bic", "aic", "hqc", "loo", "independence"}
        With "independence", the order is the longest lag at which a test on Kendall's tau finds any pair dependent,
        at ``independence_level`` (0.05 unless given).
    method : str, optional
        "ml" (the default), "sequential" or "map" for the first three criteria. "loo" uses "nuts".
    executor : concurrent.futures.Executor, optional
        Where the candidates are fitted. Seeded results do not depend on it.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool
    **options
        The options of `CoparModel`, and those of `CoparModel.fit` for the method.

    Returns
    -------
    OrderSelection

    References
    ----------
    - Akaike (1974). A new look at the statistical model identification. *IEEE Transactions on Automatic Control* 19,
      716-723.
    - Schwarz (1978). Estimating the dimension of a model. *Annals of Statistics* 6, 461-464.
    - Hannan and Quinn (1979). The determination of the order of an autoregression. *Journal of the Royal Statistical
      Society B* 41, 190-195.

    Examples
    --------
    >>> cb.select_order(cb.datasets.us_macro()["gdp"], 4, margins="normal", copulas="gaussian").order
    1
    """
    errors.check_choice("criterion", criterion, (*_PENALISED, "loo", INDEPENDENCE))
    method = _method(criterion, method)
    max_order = errors.check_count("max_order", max_order)
    if isinstance(data, CoparModel | Ensemble | Stack):
        raise TypeError("select_order takes data and the model's options, not a model. Pass model.data.")
    model_options = {name: options.pop(name) for name in _MODEL_OPTIONS if name in options}
    for name in options if method != "nuts" else ():
        if name != "maxiter" or method == "sequential":
            raise TypeError(errors.unknown(f'option for criterion="{criterion}"', name, _MODEL_OPTIONS))
    spec = CoparModel(data, max_order, **model_options)._spec
    if criterion == INDEPENDENCE:
        return _by_independence(spec, progressbar)
    candidates = {f"order {order}": spec.with_order(order) for order in range(max_order + 1)}
    table = _score_all(candidates, method, options, executor=executor, random_seed=random_seed, progressbar=progressbar)
    return OrderSelection(int(_loss(table, criterion).argmin()), criterion, table.rename_axis("order"))


def rank_orderings(
    model: CoparModel,
    *,
    criterion: str = "bic",
    method: str | None = None,
    executor: Executor | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Fit a model with its series in every order, for up to six series (720 orderings).

    Margins, transforms, moving states, named copulas and priors follow their series. Other families are selected anew
    for each ordering, and so are an automatic order and automatic links.

    Parameters
    ----------
    model : CoparModel
    criterion : {"bic", "aic", "hqc", "loo"}
    method, executor, random_seed, progressbar
        As for `select_order`.
    **options
        The options of `CoparModel.fit` for the method.

    Returns
    -------
    pandas.DataFrame
        Best first, by ``ordering``, a tuple of columns: ``rank`` from 0, and the columns of `OrderSelection.summary`.

    Examples
    --------
    >>> model = cb.CoparModel(cb.datasets.us_macro()[["gdp", "inflation"]], margins="normal", copulas="gaussian")
    >>> sorted(cb.rank_orderings(model).index)
    [('gdp', 'inflation'), ('inflation', 'gdp')]
    """
    errors.check_choice("criterion", criterion, (*_PENALISED, "loo"))
    method = _method(criterion, method)
    spec = specification_of(model, "rank_orderings").with_open_links()
    remedy = "Rank at most six series, or fit the orderings that you doubt and compare them"
    limits.check_limit("orderings", math.factorial(len(spec.margins)), MAX_ORDERINGS, remedy)
    specs = [spec.with_series(positions) for positions in itertools.permutations(range(len(spec.margins)))]
    candidates = {f"the ordering {one.data.columns}": one for one in specs}
    table = _score_all(candidates, method, options, executor=executor, random_seed=random_seed, progressbar=progressbar)
    table.index = pd.Index([one.data.columns for one in specs], name="ordering", tupleize_cols=False)
    table = table.iloc[_loss(table, criterion).to_numpy().argsort(kind="stable")]
    table.insert(0, "rank", range(len(table)))
    return table
