"""`granger`: whether one series' past helps to forecast another."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from copar_bayes import errors
from copar_bayes._utils.display import Immutable
from copar_bayes._utils.types import Seed
from copar_bayes.causality import nested
from copar_bayes.causality.equation import equation
from copar_bayes.families.copulas import COPULAS, INDEPENDENCE
from copar_bayes.inference import diagnostics, methods
from copar_bayes.inference.estimate import Estimate
from copar_bayes.inference.problem import Problem
from copar_bayes.inference.selection import select
from copar_bayes.model import CoparModel, specification_of
from copar_bayes.specification.checks import check_room
from copar_bayes.specification.choices import Specification
from copar_bayes.specification.options import FIXED
from copar_bayes.vine.pairs import Pair, pairs

_MOST_KEYS = 12  # in a message
_TITLES = {
    "directional": "Directional likelihood-ratio test",
    "joint": "Whole-model likelihood-ratio test",
    "independence": "Likelihood-ratio test",
    "vuong": "Vuong's test",
    "bayes": "Bayes factor",
}


class _Evidence(NamedTuple):
    """What one test found, and the fit that has the tested copulas."""

    fit: Estimate
    statistic: float
    pvalue: float | None = None
    probability: float | None = None


class GrangerResult(Immutable):
    """The answer of `granger`. Its repr states the hypothesis in words.

    Attributes
    ----------
    cause, effect : column
    test : str
    statistic : float
        Twice the log-likelihood ratio; for "vuong" a standard normal score; for "bayes" the natural logarithm of the
        Bayes factor. Larger values speak for causality. With an automatic order the ratio has Bartlett's correction.
    df : int
        How many parameters the null hypothesis removes.
    pvalue : float or None
        None for "bayes".
    probability : float or None
        For "bayes", the posterior probability of causality, from even prior odds. Otherwise None.

    Examples
    --------
    >>> model = cb.CoparModel(cb.datasets.us_macro()[["gdp", "unemployment"]], margins="normal", copulas="gaussian")
    >>> result = cb.granger(model, "gdp", "unemployment")
    >>> result.df, result.copulas.index.tolist()
    (1, [('gdp', 'unemployment', 1)])
    """

    cause: Hashable
    effect: Hashable
    test: str
    statistic: float
    df: int
    pvalue: float | None
    probability: float | None
    _copulas: pd.DataFrame
    _others: tuple[Hashable, ...]

    def __init__(self, **attributes: object) -> None:
        self._set(**attributes)

    @property
    def copulas(self) -> pd.DataFrame:
        """The ``family`` and estimated ``tau`` of each tested pair, by ``(source, target, lag)``."""
        return self._copulas.copy()

    def _parts(self) -> list[str | pd.DataFrame]:
        given = f", given the past of {', '.join(map(repr, self._others))}" if self._others else ""
        null = f"{self.cause!r} does not Granger-cause {self.effect!r}{given}"
        if self.test == INDEPENDENCE:
            null = f"{self.cause!r} and {self.effect!r} are independent at every lag, which has no direction"
        if self.pvalue is None:
            answer = f"log Bayes factor {self.statistic:.2f}, probability of causality {self.probability:.3g}"
        else:
            answer = f"statistic {self.statistic:.2f}, df {self.df}, p-value {self.pvalue:.3g}"
        tested = self._copulas if self.df else "Selection made every tested pair independent."
        return [f"{_TITLES[self.test]} against the hypothesis that {null}", answer, tested]


def _arrange(spec: Specification, cause: int, effect: int, test: str) -> tuple[Specification, list[Pair]]:
    """The model in which the null hypothesis is that some pairs are independent, and those pairs.

    The effect goes first and the cause last. In any other order, the cause's past also reaches the effect through
    copulas that are not tested.
    """
    lags = sorted({*range(spec.order + 1), *(pair.lag for pair in spec.copulas)})
    if test == INDEPENDENCE:
        return spec.with_series(sorted((cause, effect))), [one for one in pairs(2, lags) if one.source != one.target]
    if spec.longest_lag == 0:
        raise ValueError('A model of order 0 has no past to test. Raise the order, or use test="independence".')
    others = [j for j in range(len(spec.margins)) if j not in (cause, effect)]
    return spec.with_series([effect, *others, cause]), [Pair(len(others) + 1, 0, lag) for lag in lags[1:]]


def _with_families(spec: Specification, tested: Sequence[Pair], family: str | None, test: str) -> Specification:
    """Fix the tested families before seeing the data, since choosing them on the data would overstate the evidence."""
    if family is not None:
        spec = spec.with_copulas(dict.fromkeys(tested, [family]))
        check_room(spec, spec.skip)
        return spec
    candidates = {pair: spec.candidates(pair) for pair in tested}
    if all(names == (INDEPENDENCE,) for names in candidates.values()):
        keys = [str(spec.key(pair)) for pair in tested]
        shown = keys if len(keys) <= _MOST_KEYS else [keys[0], "...", keys[-1]]
        raise ValueError(
            f"The model fixes {', '.join(shown)} as independence, so there is nothing "
            'to test. Pass family="gaussian", or give those pairs a family.'
        )
    if test == "vuong":
        return spec
    return spec.with_copulas({pair: names if len(names) == 1 else ["gaussian"] for pair, names in candidates.items()})


def _bayes(problem: Problem, tested: Sequence[Pair], options: dict[str, Any]) -> _Evidence:
    fit = methods.estimate(problem, "nuts", **options)
    log_factor = nested.log_bayes_factor(fit, tested)
    if failure := diagnostics.convergence_failure(fit):
        errors.warn(failure, errors.ConvergenceWarning)
    return _Evidence(fit, log_factor, probability=math.exp(-np.logaddexp(0.0, -log_factor)))


def _vuong(problem: Problem, tested: Sequence[Pair], df: int, options: dict[str, Any]) -> _Evidence:
    """Vuong's statistic and one-sided p-value for the effect's density. The null model selects its own families."""
    full = methods.estimate(problem, "ml", **options)
    restricted = select(problem.spec.with_copulas(dict.fromkeys(tested, [INDEPENDENCE])))
    null = methods.estimate(restricted, "ml", **options)
    gains = np.subtract(*(fit.evaluate(fit.thetas[0]).logp[problem.spec.skip :, 0] for fit in (full, null)))
    spread = math.sqrt(len(gains) * gains.var())
    score = float(gains.sum() - df / 2 * math.log(len(gains))) / spread if df and spread > 1e-6 else -math.inf
    return _Evidence(full, score, math.erfc(score / math.sqrt(2)) / 2)


def _check(test: str, family: str | None, options: dict[str, Any]) -> None:
    errors.check_choice("test", test, _TITLES)
    if family is not None:
        errors.check_choice("family", family, [name for name in COPULAS if name != INDEPENDENCE])
    valid = list(methods.NUTS_DEFAULTS) if test == "bayes" else ["maxiter"]
    for name in options.keys() - valid:
        raise TypeError(errors.unknown(f'option for test="{test}"', name, ["test", "family", *valid]))


def granger(
    model: CoparModel,
    cause: Hashable,
    effect: Hashable,
    *,
    test: str = "directional",
    family: str | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    **options: Any,
) -> GrangerResult:
    r"""Test whether the past of `cause` helps to forecast `effect`, given its own past and that of all other series.

    The series may stand anywhere in the model. It is refitted with the effect first and the cause last, where the
    hypothesis is that every copula ``(cause, effect, lag)`` with a lag from 1 is independence. Dependence within one
    row is not causality. For an effect :math:`y`, a cause :math:`x` and other series :math:`z`, the default test sets

    .. math::

        2 \max \sum_t \log p(y_t \mid y_{<t}, z_{<t}, x_{<t}) - 2 \max \sum_t \log p(y_t \mid y_{<t}, z_{<t})

    against a chi-squared distribution, or a mixture of them if independence lies on the boundary of the family.

    The series keep their transforms and moving states, which are estimated under both hypotheses. Each scale then
    follows its own series alone, and the dependence is fixed, so that only the tested copulas carry the cause's past.
    An automatic order and automatic links are set aside, since they were chosen for the very dependence that is tested.
    Every lag that the search considered is then modelled and tested, and Bartlett's correction shrinks a likelihood
    ratio for the many parameters that this takes. Give the model an `order` for a test of fewer lags.

    Counts and values on a bound keep random positions in their intervals, which weakens their links. The test then
    has less power, and its level is approximate.

    Parameters
    ----------
    model : CoparModel
    cause, effect : column
    test : {"directional", "joint", "independence", "vuong", "bayes"}
        "directional" is the likelihood ratio of the effect's one-step density, maximised jointly over its margin and
        all its copulas. "joint" is that of the whole model, which a misfit of the cause can make reject far too often.
        "independence" is the test of Brechmann and Czado, of any dependence between the two in either direction.
        "vuong" compares models whose families are selected separately, and is conservative. "bayes" gives a Bayes
        factor from the posterior of the effect's density, and alone allows empty cells.
    family : str, optional
        The family of the tested copulas. By default it is the model's where that has one candidate, and otherwise
        Gaussian, except that "vuong" selects it.
    random_seed : int or numpy.random.Generator, optional
        Only "bayes" is random.
    progressbar : bool
    **options
        For "bayes", the sampler's ``draws``, ``tune``, ``chains``, ``cores``, ``target_accept`` and
        ``max_treedepth``, with at least 20 draws per parameter in all. For the others, ``maxiter``.

    Returns
    -------
    GrangerResult

    References
    ----------
    - Granger (1969). Investigating causal relations by econometric models and cross-spectral methods. *Econometrica*
      37, 424-438.
    - Vuong (1989). Likelihood ratio tests for model selection and non-nested hypotheses. *Econometrica* 57, 307-333.
    - Brechmann and Czado. COPAR: Multivariate time series modeling using the COPula AutoRegressive model.

    Examples
    --------
    >>> model = cb.CoparModel(cb.datasets.us_macro()[["gdp", "unemployment"]], margins="normal", copulas="gaussian")
    >>> cb.granger(model, "unemployment", "gdp").pvalue < 0.05
    True
    """
    spec = specification_of(model, "granger")
    _check(test, family, options)
    data = spec.data
    rng = errors.generator(random_seed)
    source = data.position(cause)
    target = data.position(effect)
    if source == target:
        raise ValueError(f"cause and effect are both {cause!r}. Name two different series.")
    open_order = spec.as_asked().leaves_open("order")
    # With its links left unchosen, an automatic model has a copula at every lag that its search considers.
    spec, null = _arrange(
        spec.with_asked_links().replace(dependence=FIXED, spillover=False, corrections=(), jittered=True),
        source,
        target,
        test,
    )
    spec = _with_families(spec, null, family, test)
    if test != "bayes":
        if np.isnan(spec.data.values).any():
            raise ValueError(f'test="{test}" cannot impute the empty cells. Use test="bayes", or fill them in.')
        spec = spec.replace(priors={})  # a prior's support would constrain the maxima
    methods.check_method(spec, "nuts" if test == "bayes" else "ml", options)

    problem = select(spec, progressbar=progressbar)
    places = {pair: pair for pair in null if pair in problem.process.copulas}
    families = [problem.copulas[pair] for pair in places]
    df = sum(COPULAS[name].size for name in families)
    if test in ("directional", "bayes"):
        problem = equation(problem)
        places = {origin: pair for pair, origin in problem.origins.items() if origin in places}
    tested = list(places.values())
    if test == "bayes":
        evidence = _bayes(problem, tested, options | {"random_seed": rng, "progressbar": progressbar})
    elif test == "vuong":
        evidence = _vuong(problem, null, df, options)
    else:
        series = slice(1 if test == "directional" else None)
        statistic, fit = nested.likelihood_ratio(problem, tested, series, **options)
        if open_order:
            statistic *= nested.bartlett_factor(fit, df, series)
        evidence = _Evidence(fit, statistic, nested.chi_bar_pvalue(statistic, families))

    taus = [evidence.fit.draws[:, problem.process.slices[pair].start].mean() for pair in tested]
    index = pd.MultiIndex.from_tuples([spec.key(pair) for pair in places], names=["source", "target", "lag"])
    return GrangerResult(
        cause=data.columns[source],
        effect=data.columns[target],
        test=test,
        df=df,
        statistic=evidence.statistic,
        pvalue=evidence.pvalue,
        probability=evidence.probability,
        _copulas=pd.DataFrame({"family": families, "tau": taus}, index),
        _others=spec.data.columns[1:-1],
    )
