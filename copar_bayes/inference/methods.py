"""The four ways to fit a problem."""

from __future__ import annotations

import functools
import inspect
from typing import TYPE_CHECKING, Any

import numpy as np

from copar_bayes import errors
from copar_bayes._kernels.callbacks import exceptions_kept
from copar_bayes._utils import limits
from copar_bayes._utils.types import Seed
from copar_bayes.inference import latent, sampling
from copar_bayes.inference.density import Target
from copar_bayes.inference.draws import Settings
from copar_bayes.inference.estimate import Estimate
from copar_bayes.inference.optimise import MAX_ITERATIONS, Bounds, Maximum, guessed_information, maximise, maximise_over
from copar_bayes.inference.problem import Problem
from copar_bayes.specification.options import Options
from copar_bayes.specification.priors import MAX_TAU

if TYPE_CHECKING:
    import pymc as pm

NUTS_DEFAULTS = Settings()._asdict()
ADDED_LP = "added_lp"  # the name of the sampler statistic that holds the log density of any added terms
_THROUGH_PYMC = {"tune": 1000}  # pm.sample needs more tuning, since it starts without the reparameterisation
_NOT_PASSED_ON = ("kwargs", "model", "return_inferencedata", "var_names", "trace", "discard_tuned_samples")
_PERSISTENT = 0.35  # a series is persistent if Kendall's tau at its first lag is larger than this in size
_DEFAULTS: dict[str, dict[str, Any]] = {
    "nuts": NUTS_DEFAULTS,
    "map": {"maxiter": MAX_ITERATIONS},
    "ml": {"maxiter": MAX_ITERATIONS},
    "sequential": {},
}
METHODS = tuple(_DEFAULTS)


def check_method(spec: Options, method: str, options: dict[str, Any]) -> dict[str, Any]:
    """Refuse a method or an option that cannot work, before any work. Returns the options with their defaults."""
    if isinstance(method, int) or options.keys() & {"maxlags", "ic", "order"}:  # as for statsmodels' VAR
        error = ValueError if isinstance(method, int) else TypeError
        raise error('The lags belong to the model, not to its fit. Use CoparModel(data, order=2), or order="auto".')
    errors.check_choice("method", method, METHODS)
    valid = list(_DEFAULTS[method])
    if method == "nuts" and options.keys() - valid:
        import pymc as pm

        valid += [name for name in inspect.signature(pm.sample).parameters if name not in _NOT_PASSED_ON]
        valid += ["nuts", "nuts_sampler_kwargs"]
        if options.get("step") and options.keys() & {"target_accept", "max_treedepth", "nuts", "nuts_sampler_kwargs"}:
            raise TypeError("With step=, give the sampler's settings to that step, as in pm.NUTS(target_accept=0.9).")
    for name in options.keys() - valid:
        raise TypeError(errors.unknown(f'option for method="{method}"', name, [*valid, "random_seed", "progressbar"]))
    options = _DEFAULTS[method] | (_THROUGH_PYMC if options.keys() - _DEFAULTS[method].keys() else {}) | options
    for name in ("draws", "tune", "chains", "cores", "max_treedepth", "maxiter"):
        if name in options and (name != "cores" or options[name] is not None):
            options[name] = errors.check_count(name, options[name])
    if method == "nuts":
        if options["target_accept"] is not None:
            errors.check_probability("target_accept", options["target_accept"])
        unknowns = len(spec.linkable) + 2 * len(spec.margins) + np.isnan(spec.data.values).sum()
        limits.check_posterior_size(options["draws"] * options["chains"], unknowns)
    return options


def estimate(
    problem: Problem,
    method: str,
    *,
    random_seed: Seed = None,
    progressbar: bool = False,
    pymc_model: pm.Model | None = None,
    earlier: np.ndarray | None = None,
    **options: Any,
) -> Estimate:
    """Fit a problem. NUTS follows whatever has been added to its `pymc_model`, if that is given.

    It tunes faster with `earlier` draws of a similar posterior, by (draw, parameter).
    A point fit warns if it did not converge; for NUTS, see `diagnostics.convergence_failure`.
    """
    options = check_method(problem.spec, method, options)
    if method == "sequential":
        with exceptions_kept():
            return Estimate(problem, method, _sequential(problem)[None, None])
    if method != "nuts":
        with exceptions_kept():
            return _optimise(problem, "ml" if method == "ml" else "map", options["maxiter"])

    rng = errors.generator(random_seed)
    if not len(problem.start):
        raise ValueError('This model has no parameters to sample. Use method="sequential", or add a lag.')
    density = problem.augmented
    if pymc_model is not None:  # the kernels evaluate the problem's own part of it, and PyTensor any added terms
        from copar_bayes.inference.added_terms import AddedTerms

        if (added := AddedTerms(problem, pymc_model)).terms:
            density = density.adding(added.log_density())
    if options.keys() <= NUTS_DEFAULTS.keys():
        with exceptions_kept():
            start = problem.start
            if problem.hidden.any():  # earlier draws lack the positions
                limits.check_posterior_size(options["draws"] * options["chains"], len(density.space))
                chain, earlier = latent.Chain(problem, start), None
                chain.climb("nuts")
                start = chain.values
            elif len(problem.gaps):
                start = latent.Chain(problem, start).move(latent.BURN_IN).values
            values, stats = sampling.sample(
                density, start, Settings(**options), rng, progressbar=progressbar, earlier=earlier
            )
    else:
        from copar_bayes.inference import through_pymc

        options = options | {"random_seed": int(rng.integers(2**31)), "progressbar": progressbar}
        values, stats = through_pymc.sample(problem, pymc_model, **options)
    for term in density.added:
        stats[ADDED_LP] = np.array([[term(draw)[0] for draw in chain] for chain in values])
    return Estimate(problem, "nuts", values, stats)


def _sequential(problem: Problem) -> np.ndarray:
    """The sequential estimates, less the bias of their stand-ins for latent cells.

    Jittered positions have weakened the copulas, so those are fitted again. Interpolation has narrowed the margins.
    """
    process = problem.process
    if not problem.has_latent_cells:
        return problem.start
    free, moves = (np.arange(process.size), process.moves) if len(problem.gaps) else (problem.joining, process.movers)
    found = latent.expected_maximum(problem, problem.start, "map" if moves else "ml", free)
    return problem.density.space.restore(found.point)


def _other_starts(problem: Problem) -> list[tuple[np.ndarray, Bounds]]:
    """Further starting points, each with bounds that fix the first-lag tau of every persistent series.

    Such a series' likelihood runs along a ridge from a narrow margin with weak dependence to a wide one with strong
    dependence, and may peak more than once on the way.
    """
    space = problem.density.space
    slices = problem.process.slices
    own = [slices[j, j, 1].start for j, m in enumerate(problem.process.margins) if m.parameters and (j, j, 1) in slices]
    places = [place for place in own if abs(problem.start[place]) > _PERSISTENT]
    starts = []
    for factor in (1.0, 2.0) if places else ():
        values = problem.start.copy()
        values[places] = np.tanh(factor * np.arctanh(values[places]))
        lower, upper = np.array(space.bounds)
        start = np.clip(space.standardise(values), lower, upper)
        lower[places] = upper[places] = start[places]
        starts.append((start, (lower, upper)))
    return starts


def _maximum(problem: Problem, target: Target, maxiter: int) -> Maximum:
    """The best maximum found, in standardised coordinates.

    An automatic model gets one start only. So does one with moving states, since they absorb a series' persistence.
    Empty cells stay at one draw: those that maximise the density would leave no noise for the model to explain.
    """
    space = problem.density.space
    objective = functools.partial(problem.density, target=target)
    start = space.standardise(problem.start)
    if len(problem.gaps):
        start = latent.Chain(problem, problem.start).move(latent.BURN_IN).point[: len(start)]
        return maximise_over(np.arange(problem.process.size), objective, start, space.bounds, maxiter=maxiter)
    plain = not (problem.spec.automatic or problem.process.moves or problem.hidden.any())
    guess = guessed_information(objective, start, space.bounds, [one.group for one in space.parameters])
    climb = functools.partial(maximise, objective, maxiter=maxiter, information=guess)
    found = climb(start, space.bounds)
    if not plain:
        return found
    for held, bounds in _other_starts(problem) if found.failure is None else []:
        rough = climb(held, bounds, tolerance=1e-4)
        other = climb(rough.point, space.bounds)
        found = other if other.value > found.value + 1e-4 and other.failure is None else found
    return found


def _optimise(problem: Problem, method: Target, maxiter: int) -> Estimate:
    found = _maximum(problem, method, maxiter)
    if found.value == -np.inf:
        raise ValueError("The log density is not finite at the sequential estimates. Check the priors and margins.")
    restore = problem.density.space.restore
    if problem.has_latent_cells and not found.failure:
        found = latent.expected_maximum(problem, restore(found.point), method, np.arange(problem.process.size))
    values = restore(found.point)
    failure = found.failure
    remedy = "Raise maxiter, lower the order, or use simpler families"
    for one, value in zip(problem.parameters, values, strict=True):
        if one.group == "tau" and abs(value) > MAX_TAU - 1e-9:
            failure = f"{one.name} ran into its limit, so one series nearly determines another"
            remedy = "Leave one of them out, or difference a series that determines its own next value"
    if failure:
        errors.warn(f"The optimiser did not converge: {failure}. {remedy}.", errors.ConvergenceWarning)
    return Estimate(problem, method, values[None, None], failure=failure)
