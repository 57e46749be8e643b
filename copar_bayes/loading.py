"""`load`: a saved fit or stack."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from copar_bayes.ensembles.each import DistinctWarnings
from copar_bayes.ensembles.stack import Stack
from copar_bayes.fit import Fit
from copar_bayes.io.atomic import as_path
from copar_bayes.io.fits.container import Saved, opened
from copar_bayes.io.fits.reading import read
from copar_bayes.io.fits.stacks import holds_stack, read_stack


def load(
    path: str | os.PathLike[str],
    *,
    priors: Mapping[Any, object] | None = None,
    margins: Mapping[Any, object] | None = None,
) -> Fit | Stack:
    """Read what `Fit.save` or `Stack.save` wrote. Loading runs no code from the file.

    Parameters
    ----------
    path : str or path
    priors, margins : dict, optional
        The custom priors (by parameter name) and PyMC margins (by column) that could not be stored. Every member of a
        stack gets them. For one member alone, put such a dict under its name.

    Returns
    -------
    Fit or Stack
        Whichever was saved.

    Examples
    --------
    >>> cb.CoparModel(cb.datasets.us_macro(), margins="normal", copulas="gaussian").fit("map").save("macro.nc")
    >>> cb.load("macro.nc").method
    'map'
    """
    file = as_path(path)
    for name, given in (("priors", priors), ("margins", margins)):
        if given is not None and not isinstance(given, Mapping):
            raise TypeError(f"{name} must be a dict of what Fit.save could not store, not {given!r:.80}.")
    with opened(file) as contents:
        if not holds_stack(contents):
            return _fit(read(contents, priors=priors, margins=margins))
        with DistinctWarnings():
            fits, weights, of_ensemble = read_stack(contents, priors=priors or {}, margins=margins or {})
    return Stack._of({name: _fit(saved) for name, saved in fits.items()}, weights, of_ensemble)


def _fit(saved: Saved) -> Fit:
    return Fit(saved.estimate)._set(_later=saved.later)
