"""A user's PyMC distribution as the prior of one parameter."""

from __future__ import annotations

import functools
import math
import threading
from collections.abc import Callable
from typing import Any

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.transforms import _default_transform
from pymc.pytensorf import compile as compile_function
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.variable import TensorVariable

from copar_bayes._kernels.callbacks import exceptions_kept


def is_random(variable: Any) -> bool:
    owner = getattr(variable, "owner", None)
    return (
        isinstance(variable, TensorVariable)
        and owner is not None
        and isinstance(owner.op, RandomVariable | SymbolicRandomVariable)
    )


def check_distribution(dist: Any, role: str) -> None:
    scalar = is_random(dist) and dist.ndim == 0
    if not (scalar and dist.dtype.startswith("float")) or isinstance(dist.owner.op, pm.Censored.rv_type):
        raise TypeError(
            f"{role} must be a scalar continuous PyMC distribution made with .dist(), such as "
            f"pm.Laplace.dist(0, 1), not {dist!r}."
            + " For counts, use the built-in Poisson or negative binomial margin."
            * ("margin" in role.lower())
        )


def arguments(dist: Any) -> list[Any]:
    """A distribution's tensor inputs. For a mixture, each component is replaced by that component's inputs."""
    given = [one for one in dist.owner.inputs if isinstance(one, TensorVariable)]
    if isinstance(dist.owner.op, pm.Mixture.rv_type):
        return given[:1] + [one for component in given[1:] for one in arguments(component)]
    return given


def random_inputs(dist: Any) -> list[Any]:
    return [variable for variable in ancestors(arguments(dist)) if is_random(variable)]


def support(dist: Any) -> tuple[float, float]:
    """The ends of a distribution's support, read from the transform that PyMC would sample it with."""
    transform = _default_transform(dist.owner.op, dist)
    if transform is None:
        return -math.inf, math.inf
    ends = [transform.backward(pt.constant(end), *dist.owner.inputs) for end in (-np.inf, np.inf)]
    with np.errstate(all="ignore"):
        low, high = sorted(float(pm.draw(end, mode="FAST_COMPILE", random_seed=0)) for end in ends)
    return low, high


def compiled(inputs: list[Any], outputs: list[Any]) -> Callable[..., Any]:
    """A PyTensor function behind a lock, since threads that called it at once would overwrite its buffers."""
    with exceptions_kept():
        function = compile_function(inputs, outputs, on_unused_input="ignore")
    lock = threading.Lock()

    def call(*values: np.ndarray) -> Any:
        with lock:
            return function(*values)

    return call


class CustomPrior:
    """The density, support and draws of a distribution, for a sampler that works outside PyTensor."""

    def __init__(self, dist: Any, name: str) -> None:
        check_distribution(dist, f"The prior of {name}")
        if random_inputs(dist):
            raise ValueError(
                f"The prior of {name} has random parameters. For priors with their own unknowns, "
                "write a PyMC model around copar_bayes.COPAR."
            )
        self.dist = dist
        self.name = name
        self.lower, self.upper = support(dist)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (cloudpickle.dumps(self.dist), self.name)

    def __repr__(self) -> str:
        from pymc.printing import str_for_dist

        return str_for_dist(self.dist).split("~")[-1].strip()

    @functools.cached_property
    def _density(self) -> Any:
        values = pt.dvector()
        total = pm.logp(self.dist, values).sum()
        return compiled([values], [total, pt.grad(total, values, disconnected_inputs="ignore")])

    def logp(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        """The summed log density of the values, and its gradient."""
        return self._density(values)

    def draw(self, count: int, lower: float, upper: float, rng: np.random.Generator) -> np.ndarray:
        """Draws from the prior truncated to the bounds, by rejection."""
        kept = np.empty(0)
        many = pm.distributions.shape_utils.change_dist_size(self.dist, (max(20 * count, 10_000),))
        for _ in range(20):
            draws = pm.draw(many, random_seed=rng, mode="FAST_COMPILE")
            kept = np.r_[kept, draws[(draws > lower) & (draws < upper)]]
            if len(kept) >= count:
                return kept[:count]
        raise ValueError(f"The prior of {self.name} has almost no mass between {lower:g} and {upper:g}, where it acts.")


def _restore(dist: bytes, name: str) -> CustomPrior:
    return CustomPrior(cloudpickle.loads(dist), name)
