"""How an ensemble's members share the draws of one NUTS fit, and when such short chains have converged."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import Any

from copar_bayes import errors
from copar_bayes.fit import Fit
from copar_bayes.inference import diagnostics
from copar_bayes.inference.methods import NUTS_DEFAULTS

_LEAST_SHARE = 0.2  # of the draws. With the default number, shorter chains could not show whether they have mixed
_USUAL_DRAWS = NUTS_DEFAULTS["chains"] * NUTS_DEFAULTS["draws"]


def with_share_of_draws(options: Mapping[str, Any], weight: float) -> dict[str, Any]:
    """The sampler's options for a member of this weight."""
    if options.get("step"):
        raise TypeError("A step belongs to one PyMC model, and each member has its own. Leave step= out.")
    draws = errors.check_count("draws", options.get("draws", NUTS_DEFAULTS["draws"]))
    tune = NUTS_DEFAULTS["tune"] // (2 if weight <= _LEAST_SHARE else 1)  # or five light members would mostly tune
    return {"tune": tune, **options, "draws": math.ceil(round(draws * max(weight, _LEAST_SHARE), 6))}


def shared_failures(fits: Mapping[Hashable, Fit]) -> dict[Hashable, str]:
    """Why each member that did not converge failed, where the members share their draws.

    Short chains have a low ESS and a noisy R-hat, however well they mix. So a member with a part of the draws needs
    that part of the ESS, and its R-hat may exceed 1 by as many times more. Together they need as much as one fit.
    """
    whole = min(sum(len(fit._estimate.draws) for fit in fits.values()), _USUAL_DRAWS)
    return {
        name: fit._failure
        for name, fit in fits.items()
        if fit._failure and not (fit.method == "nuts" and _passes(fit, min(len(fit._estimate.draws) / whole, 1.0)))
    }


def _passes(fit: Fit, part: float) -> bool:
    found = diagnostics.mixing(fit._estimate.values)
    diverging = fit._estimate.stats.get("diverging")
    return bool(
        (found["r_hat"] <= 1 + (diagnostics.MAX_RHAT - 1) / part).all()
        and (found["ess_bulk"] >= diagnostics.MIN_ESS * part).all()
        and (diverging is None or diverging.mean() <= diagnostics.MAX_DIVERGENT)
    )
