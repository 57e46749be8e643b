"""`CoparModel`: data and a specification, ready to fit."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import pickle
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from copar_bayes import errors
from copar_bayes._utils.display import Immutable
from copar_bayes._utils.types import Seed, Table
from copar_bayes.automatic.choice import choose
from copar_bayes.fit import Fit
from copar_bayes.inference.methods import check_method, estimate
from copar_bayes.inference.problem import Problem
from copar_bayes.inference.selection import select
from copar_bayes.specification.choices import Specification
from copar_bayes.specification.description import describe
from copar_bayes.specification.options import AUTO, FLAT, Options
from copar_bayes.specification.parsing import specify
from copar_bayes.specification.request import Trial

if TYPE_CHECKING:
    import pymc as pm
    from pytensor.tensor import TensorVariable

    from copar_bayes.checks.dependence import DependenceCheck
    from copar_bayes.inference.added_terms import AddedTerms

Names: TypeAlias = str | Sequence[str]
Ends: TypeAlias = tuple[float | None, float | None]
Seasons: TypeAlias = str | float | Sequence[str | float] | Mapping[str | float, int | None]


class CoparModel(Immutable):
    r"""A copula autoregression of order k for one or more series.

    Each series has a margin :math:`F_j`, and a vine of pair copulas joins :math:`F_j(z_{t,j})` over time and between
    series. By default :math:`z` is the data, which must then be stationary: that is the model of Brechmann and Czado.
    With `transform` and `dynamic`,

    .. math:: z_{t,j} = c_j + (x_{t,j} - c_j - \text{level}_{t,j} - \text{season}_{t,j}) / \text{scale}_{t,j},

    where :math:`x` is the transformed series less its regressors, :math:`c_j` is the margin's centre, and the states
    follow the series' own past. `CoparModel.auto` makes all of these choices from raw data.

    The data are checked here. Families are chosen, by AIC and one after another, when first needed.

    Parameters
    ----------
    data : DataFrame, Series, array, xarray object or Polars table
        One row per time, one column per series. The order of the columns is part of the model.
    order : int or "auto"
        The longest lag with a pair copula. "auto" searches up to 12 lags, and keeps only the links that the data
        support. It also tries the lags around one and two cycles of each season, and adds those that `copulas` names.
    transform : {None, "log", "diff", "log_diff", "auto"} or dict
        For all series, or by column. Data, forecasts and scores stay in the data's own units. With a difference, the
        first row is only conditioned on.
    dynamic : None, "auto", str, list or dict
        The states that move, for all series or by column. A "level" follows exponential smoothing with decay and
        momentum, and the first row is then only conditioned on. A "mean" follows slowly, for the level to revert to. A
        "season" adapts the pattern of each season in `seasonality`, and a "seasonal_scale" that of the scale. A "scale"
        is a component GARCH with leverage, which also learns from the errors of the other series whose scales move. A
        persistent series needs a moving level or a difference beside it. With "outliers", the data decide how much of
        a large error the other states keep, and none of them takes it for a trend.
    margins : str, list, dict or PyMC distribution
        "auto" (the five families on the real line), a name, a list of candidates, or a dict of these by column. The
        names are normal, student_t, skew_normal, skew_t, hyperbolic, lognormal, gamma and empirical, and for counts
        poisson and negative_binomial, whose mean the regressors and states multiply. In a PyMC distribution,
        parameters that are distributions are estimated, with those as their priors.
    copulas : str, list or dict
        "auto" (the paper's nine families), a name, a list of candidates, or a dict of these by
        ``(source, target, lag)``, in which keys left out are "auto". The names are independence, gaussian, student_t,
        frank, clayton, gumbel, joe, bb1 and bb7, the last five also with _90, _180 or _270.
    bounds : (lower, upper) or dict, optional
        For all series or by column, with None for no bound, as in ``{"rate": (0, None), "share": (0, 1)}``. No
        forecast passes a bound. A value on one is censored, so the series can rest there and leave again.
    priors : None, "flat" or dict
        A dict overrides the defaults for a group, such as "tau", or for one row of `Fit.summary`, with "flat" or a
        PyMC distribution made with ``.dist()``.
    exog : DataFrame or dict, optional
        Covariates in each margin's location. A dict of DataFrames by column gives those series their own, and the
        others none.
    trend : bool or int
        A linear trend in each margin's location, or the degree of a polynomial one.
    seasonality : str, number, list or dict, optional
        "weekly", "annual", "daily" or a period in rows; several of these; or a dict of them to numbers of harmonics.
        "auto" finds the seasons from the calendar and the data, and none if there are none.
    vary_scale : bool or "auto"
        Whether covariates, trend and seasons move each margin's log scale too.
    volatility : None or "garch"
        With "garch", each series' one-step normal scores follow a GARCH(1, 1).
    dependence : {"fixed", "moving", "auto"}
        With "moving", the Kendall's tau of each pair copula within a row follows that pair's own past, in any family.
        "auto" decides pair by pair. Links across rows stay fixed. See `Fit.dependence`.
    error_correction : bool, "auto" or list of pairs of columns
        Keep the gap between series that wander together, such as two yields. True ties each column to the next, and
        "auto" those pairs that pass a test of cointegration. Each such series needs a difference or a moving level.
    missing : {"raise", "impute"}
        With "impute", empty cells are unknowns, under every method. Series may start late, have gaps and end early.
    independence_level : float, optional
        Give a pair the independence copula unless a test on Kendall's tau rejects it at this level, such as 0.05.
        A key of `copulas` with one family is not tested, nor is a pair whose dependence moves.

    References
    ----------
    - Brechmann, E. C. and Czado, C. (2012). COPAR: Multivariate time series modeling using the COPula AutoRegressive
      model. arXiv:1203.3328.
    - Engle, R. F. and Granger, C. W. J. (1987). Co-integration and error correction. *Econometrica* 55, 251-276.
    - Engle, R. F. (2002). Dynamic conditional correlation. *Journal of Business & Economic Statistics* 20, 339-350.

    Examples
    --------
    >>> model = cb.CoparModel(cb.datasets.us_macro(), order=2, margins="skew_normal")
    >>> fit = model.fit("map", progressbar=False)
    >>> fit.forecast(8, random_seed=1, progressbar=False).draws.shape
    (4000, 8, 3)
    """

    _spec: Specification

    def __init__(
        self,
        data: Table,
        order: int | str = 1,
        *,
        transform: str | Mapping[Hashable, str | None] | None = None,
        dynamic: Names | Mapping[Hashable, Names | None] | None = None,
        margins: Names | TensorVariable | Mapping[Hashable, Names | TensorVariable] = "auto",
        copulas: Names | Mapping[tuple[Hashable, Hashable, int], Names] = "auto",
        bounds: Ends | Mapping[Hashable, Ends | None] | None = None,
        priors: str | Mapping[str, str | TensorVariable] | None = None,
        exog: Table | None = None,
        trend: bool | int | str = False,
        seasonality: Seasons | None = None,
        vary_scale: bool | str = False,
        volatility: str | None = None,
        dependence: str = "fixed",
        error_correction: bool | str | Sequence[tuple[Hashable, Hashable]] = False,
        missing: str = "raise",
        independence_level: float | None = None,
        **misspelt: Any,
    ) -> None:
        options = {name: value for name, value in locals().items() if name not in ("self", "misspelt")}
        for name in misspelt:
            raise TypeError(errors.unknown("option of CoparModel", name, options))
        self._set(_spec=choose(specify(**options)))

    @classmethod
    def auto(
        cls, data: Table, *, seasonality: Seasons | None = None, exog: Table | None = None, **options: Any
    ) -> CoparModel:
        """A model of raw series, with its transforms, moving states, margins, order and copulas chosen from their rows.

        Each series gets the transform, states and margin with the best penalised likelihood, which may be a margin of
        counts. One that rests on zero gets a floor there. Series that wander together get error correction. Then each
        pair up to 12 lags or about one or two seasons apart gets a copula if that adds enough, which is Gaussian unless
        the data clearly ask for another, and the dependence within a row moves if the data show that it does. The repr
        says what was chosen, and `summary` what else was tried. A backtest chooses again from each origin's past.
        `Ensemble` keeps the runners-up too, and forecasts better.

        Parameters
        ----------
        data, seasonality, exog
            As for `CoparModel`. Seasons are looked for only with ``seasonality="auto"``. A season that has two
            harmonics by default gets up to 12 if its pattern is sharp.
        **options
            Any other option of `CoparModel`, which is then used as given. Columns left out of a dict are still chosen.

        Returns
        -------
        CoparModel

        Examples
        --------
        >>> model = cb.CoparModel.auto(cb.datasets.us_macro(levels=True))
        >>> model.summary().query("chosen and choice == 'transform' and subject == 'gdp'")["candidate"].item()
        'log_diff'
        """
        asked = automatic_request("CoparModel.auto", data, seasonality=seasonality, exog=exog, **options)
        return cls._of(choose(asked))

    @classmethod
    def _of(cls, spec: Specification) -> CoparModel:
        return cls.__new__(cls)._set(_spec=spec)

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name in ("_spec", "_selected")}
        return state | ({"pymc_model": self._added.pickled()} if self._added else {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**state)
        if "pymc_model" in state:
            self._set(pymc_model=pickle.loads(state["pymc_model"]))

    @property
    def data(self) -> pd.DataFrame:
        """The checked data, in time order."""
        return self._spec.data.to_frame()

    @property
    def order(self) -> int:
        """The longest lag with a pair copula."""
        return self._spec.order

    def summary(self) -> pd.DataFrame:
        """What was tried in making the automatic choices, and by how much each candidate lost.

        Returns
        -------
        pandas.DataFrame
            One row for each candidate, with the ``choice`` that it was for, its ``subject`` (a series or a pair), the
            ``candidate``, whether it was ``chosen``, and its ``loss``: by how much its penalised log-likelihood fell
            short of the best. A loss under 2 is a near tie. Pairs that were plainly independent are left out. A model
            with no automatic choice has no rows.

        Examples
        --------
        >>> gdp = cb.datasets.us_macro(levels=True)["gdp"]
        >>> cb.CoparModel(gdp, transform="auto", margins="normal").summary()["candidate"].tolist()
        ['none', 'log', 'diff', 'log_diff']
        """
        table = pd.DataFrame(list(self._spec.search.trials if self._spec.search else ()), columns=list(Trial._fields))
        return table.assign(chosen=table["loss"] == 0)[["choice", "subject", "candidate", "chosen", "loss"]]

    def _problem(self, progressbar: bool = False) -> Problem:
        """The model with its families chosen."""
        if "_selected" not in vars(self):
            problem = select(self._spec, progressbar=progressbar)
            used = {name for one in problem.parameters for name in (one.group, one.name)}
            for name in self._spec.priors.keys() - used:
                errors.warn(
                    f"The prior of {name} is not used: no selected family has it. Name the families to keep it."
                )
            self._set(_selected=problem)
        return vars(self)["_selected"]

    @functools.cached_property
    def pymc_model(self) -> pm.Model:
        """The PyMC model: its priors, and the observed variable ``y``.

        `fit` samples this model, with any potentials, observed variables and deterministics that you add to it. For
        new unknowns, pass it to ``pm.sample``.
        """
        from copar_bayes.inference.pymc_model import build

        return build(self._problem())

    @property
    def _added(self) -> AddedTerms | None:
        """What the user has added to `pymc_model`, if anything."""
        if "pymc_model" not in vars(self):
            return None
        from copar_bayes.inference.added_terms import AddedTerms

        return AddedTerms(self._problem(), self.pymc_model) or None

    @property
    def _changed(self) -> bool:
        """Whether those additions change the posterior."""
        return self._added is not None and bool(self._added.terms or self._added.unknowns)

    def fit(self, method: str = "nuts", *, random_seed: Seed = None, progressbar: bool = True, **options: Any) -> Fit:
        """Estimate the model. A fit that did not converge warns, and says what to try.

        Parameters
        ----------
        method : {"nuts", "map", "ml", "sequential"}
            Sample margins and copulas jointly; maximise the posterior density or the likelihood jointly; or fit one
            margin and pair copula after another.
        random_seed : int or numpy.random.Generator, optional
        progressbar : bool
        **options
            For "nuts": ``draws=1000``, ``tune=200``, ``chains=4``, ``cores``, ``max_treedepth=10`` and
            ``target_accept``, which by default is raised for a second run if the first fails. Unless one of the last
            two is set, a nearly normal posterior is sampled by split Hamiltonian Monte Carlo, which is faster than
            NUTS. Any other argument of ``pm.sample`` that steers the sampler, such as ``nuts_sampler="pymc"``,
            ``nuts={...}`` or a ``step`` made in `pymc_model`, samples through that function. Those that choose the
            model or the form of the result are refused. For "map" and "ml": ``maxiter``.

        Returns
        -------
        Fit

        References
        ----------
        Hoffman, M. D. and Gelman, A. (2014). The No-U-Turn Sampler: Adaptively setting path lengths in Hamiltonian
        Monte Carlo. *Journal of Machine Learning Research* 15, 1593-1623.

        Examples
        --------
        >>> cb.CoparModel(cb.datasets.us_macro(), margins="normal").fit("map", progressbar=False).converged
        True
        """
        check_method(self._spec, method, options)
        if method in ("ml", "sequential") and any(prior != FLAT for prior in self._spec.priors.values()):
            errors.warn(f'The method "{method}" does not weigh the priors that were given. To use them, fit by "map".')
        rng = errors.generator(random_seed)
        added = self._added
        if added and (added.unknowns or (added.terms and method != "nuts")):
            raise ValueError(
                'pymc_model has been changed, which only method="nuts" follows, and only without new unknowns. '
                "Pass it to pm.sample or pm.find_MAP, or make a new CoparModel."
            )
        own_model = self.pymc_model if added or options.get("step") else None  # a step belongs to its model
        options |= {"random_seed": rng, "progressbar": progressbar, "pymc_model": own_model}
        found = estimate(self._problem(progressbar), method, **options)
        if added and added.deterministics and method == "nuts":
            try:
                found = dataclasses.replace(found, deterministics=added.evaluate(found.values))
            except Exception as error:  # whatever the user's graph raises, the draws are worth keeping
                errors.warn(f"The fit lacks the added deterministics, which failed ({error}). Compute them from idata.")
        fit = Fit(found, self)
        if method == "nuts" and fit._failure:
            errors.warn(fit._failure, errors.ConvergenceWarning)
        fit._estimate.problem.process.prepare_simulation()
        return fit

    def check_priors(
        self, lags: int | None = None, *, draws: int = 200, random_seed: Seed = None, progressbar: bool = True
    ) -> DependenceCheck:
        """Compare the data's Kendall's tau and tail dependence with those of data simulated from the priors.

        The arguments are those of `Fit.check_dependence`.

        Examples
        --------
        >>> model = cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian")
        >>> check = model.check_priors(draws=20, random_seed=1, progressbar=False)
        """
        from copar_bayes.checks.dependence import prior_check

        if self._changed:
            raise ValueError("pymc_model has been changed, which draws from the priors cannot follow. Use priors=.")
        rng = errors.generator(random_seed)
        return prior_check(self._problem(progressbar), lags, draws=draws, rng=rng, progressbar=progressbar)

    def _parts(self) -> list[str | pd.DataFrame]:
        return describe(self._spec)


def automatic_request(caller: str, data: Table, /, **options: Any) -> Options:
    """The options of `CoparModel`, checked, with those that are not given left open. `caller` is named in errors."""
    defaults = {name: one.default for name, one in inspect.signature(CoparModel).parameters.items()}
    del defaults["data"], defaults["misspelt"]
    for name in options.keys() - defaults.keys():
        raise TypeError(errors.unknown(f"option of {caller}", name, defaults))
    left_open = dict.fromkeys(("order", "transform", "dynamic", "vary_scale", "dependence", "error_correction"), AUTO)
    return specify(data, **defaults | left_open | options, automatic=True)


def specification_of(model: Any, caller: str) -> Specification:
    """The specification of a user's model, for a function that fits it itself. `caller` names that in errors."""
    if one := getattr(type(model), "_one_model", None):  # an ensemble or a stack says how to get one of its own
        raise TypeError(f"{caller} takes one CoparModel, not several. Pass {one}, or CoparModel.auto(data).")
    if not isinstance(model, CoparModel):
        raise TypeError(f"{caller} takes a CoparModel, which it fits itself, not a {type(model).__name__}.")
    if model._changed:
        raise ValueError(f"pymc_model has been changed, which the refits of {caller} cannot follow. Use priors=.")
    return model._spec
