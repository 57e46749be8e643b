"""Coordinates in which the posterior is close to a standard normal: unbounded, whitened, then straightened."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from copar_bayes.inference.density import Density
from copar_bayes.inference.optimise import hessian, maximise_over, unbounded
from copar_bayes.inference.reparameterisation.bounds import SoftBounds
from copar_bayes.inference.reparameterisation.ridges import bend, inverse_root, straighten
from copar_bayes.inference.reparameterisation.transport import Transport
from copar_bayes.process.process import Process

_MOST_DENSE = 400  # with more coordinates than this, imputed cells are scaled but not whitened, and no ridge is traced
_MOST_RIDGES = 3
_RUNAWAY = 0.5  # a change in artanh(tau), from the sequential estimates to the mode
_BENT = 6.0  # the departure from a standard normal, as `bend` measures it, beyond what the refinement can mend


def _soft_bounds(density: Density, start: np.ndarray, dense: int) -> SoftBounds:
    """The map that removes the bounds, with each coordinate's softness set to the posterior's width along it."""
    space = density.space
    target = functools.partial(density, target="nuts")
    guess = np.where(np.arange(len(space)) < density.process.size, 1 / math.sqrt(len(density.y)), 0.5)
    peak = maximise_over(np.arange(dense), target, space.inside(start), space.bounds, tolerance=1e-2)
    if not np.isfinite(peak.value):
        raise ValueError(
            "The posterior density is zero at the sequential estimates. Check the priors, margins and added terms."
        )
    curvature = np.abs(np.diag(hessian(target, peak.point, 0.3 * guess, space.bounds, dense)))
    width = np.r_[1 / np.sqrt(np.maximum(curvature, 1.0)), guess[dense:]]
    width = np.minimum(width, 0.1 * (space.bounds[1] - space.bounds[0]))
    return SoftBounds(space, width, peak.point)


def _whitened(density: Density, bounds: SoftBounds, dense: int) -> Transport:
    """The linear map that centres the posterior on its mode, and whitens it by the Laplace approximation."""
    size = len(bounds.start)
    found = Transport(density, bounds, bounds.start, np.diag(bounds.softness[:dense]))
    found = dataclasses.replace(found, root=found.root @ inverse_root(found, np.zeros(size), dense, 1e-3))
    # The bounds' Jacobian moves the mode, so it is found again, and the curvature is measured again there.
    options: dict[str, Any] = {"information": np.eye(dense), "tolerance": 1e-3}
    peak = maximise_over(np.arange(dense), found, np.zeros(size), unbounded(size), **options).point
    root = found.root @ inverse_root(found, peak, dense, 0.25)
    mode = bounds.start + np.r_[found.root @ peak[:dense], np.zeros(size - dense)]
    return dataclasses.replace(found, mode=mode, root=root)


def _with_gaps_whitened(found: Transport) -> Transport:
    """A map of the parameters alone, widened to the empty cells at their mode given the parameters."""
    size, dense = len(found.mode), len(found.root)
    root = np.diag(found.bounds.softness)
    root[:dense, :dense] = found.root
    found = dataclasses.replace(found, root=root)
    peak = maximise_over(np.arange(dense, size), found, np.zeros(size), unbounded(size), tolerance=1e-2).point
    return dataclasses.replace(found, mode=found.mode + root @ peak, root=root @ inverse_root(found, peak, size, 0.25))


@np.errstate(all="ignore")
def reparameterise(density: Density, start: np.ndarray) -> Transport:
    """The posterior in the sampler's coordinates."""
    size = len(start)
    # Positions stay where they start: at their joint mode with the parameters, the copulas would be far too strong.
    own = density.process.size
    dense = size if size <= _MOST_DENSE and not density.hidden.any() else own
    found = _whitened(density, _soft_bounds(density, start, dense), dense)
    taus = [one.group == "tau" for one in density.space.parameters]
    moved = np.arctanh(found.coordinates(np.zeros(size))[taus]) - np.arctanh(start[taus])
    if dense > own and np.abs(moved).max(initial=0) > _RUNAWAY:  # a long run of empty cells can do the same
        return _with_gaps_whitened(_whitened(density, _soft_bounds(density, start, own), own))
    suspects = {place: j for j in range(len(density.process.margins)) for place in _suspects(density.process, j)}
    held: list[int] = []  # each earlier ridge's own coordinate, which stays at zero while the next is traced
    while suspects and len(held) + 1 < size == dense <= _MOST_DENSE and len(held) < _MOST_RIDGES:
        directions = np.transpose([found.standardised(0.01 * e) - found.standardised(-0.01 * e) for e in np.eye(size)])
        bends = {place: bend(found, directions[place], held) for place in suspects}
        worst = max(bends, key=bends.__getitem__)
        if bends[worst] < _BENT:
            break
        found = dataclasses.replace(found, ridges=(*found.ridges, straighten(found, directions[worst], held)))
        held = [0, *range(size - len(held), size)]
        suspects = {p: j for p, j in suspects.items() if j != suspects[worst] and bends[p] > _BENT / 2}
    return found


def _suspects(process: Process, series: int) -> list[int]:
    """The coordinates along which a series' ridge may run: its margin, its volatility and its first own lag.

    A series with a moving level has a different ridge. The level and the first lag make an ARMA(2, 1). If an AR(1)
    would do, an autoregressive root cancels the moving-average root, and the level's gain and decay can move the two
    together with little change in the likelihood.
    """
    slices = process.slices
    if ("level", series) in slices:
        return [slices["level", series].start, slices["level", series].start + 1]
    own = slices.get((series, series, 1))
    return [*np.r_[slices["margin", series], slices["garch", series]], *([own.start] if own else [])]
