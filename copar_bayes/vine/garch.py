"""GARCH(1, 1) on a series' one-step normal scores, with a long-run variance of one."""

from __future__ import annotations

import numpy as np

from copar_bayes._kernels.jit import inner
from copar_bayes._kernels.kernel import Formula
from copar_bayes.families.parameter import MAX_SHARE, Parameter

TO_NATIVE = Formula.traced("garch_to_native", lambda alpha, memory: (alpha, memory * (1.0 - alpha)), 2)


def garch_parameters(label: str) -> list[Parameter]:
    """alpha, and beta as a share of 1 - alpha: any two such values make a stationary process."""
    return [
        Parameter("garch_alpha", label, 0.1, 0.15, 0.0, 0.99, start=0.08),
        Parameter("garch_memory", label, 0.85, 0.25, 0.0, MAX_SHARE, start=0.9),
    ]


@inner
def next_variance(score: float, variance: float, alpha: float, beta: float) -> float:
    return 1.0 - alpha - beta + alpha * score * score + beta * variance


@inner
def volatility_term(score: float, variance: float) -> float:
    """What the log density gains when a one-step normal score has this variance in place of one."""
    return 0.5 * (score * score * (1.0 - 1.0 / variance) - np.log(variance))


@inner
def add_volatility(
    theta: np.ndarray,
    scores: np.ndarray,
    weights: np.ndarray,
    logp: np.ndarray,
    variance: np.ndarray,
    d_logits: np.ndarray,
    d_theta: np.ndarray,
) -> None:
    """Add one series' terms, and with weights their gradient. `scores` has the normal scores, and d score / d logit."""
    alpha, beta = theta[0], theta[1]
    for t in range(len(variance) - 1):
        logp[t] += volatility_term(scores[0, t], variance[t])
        variance[t + 1] = next_variance(scores[0, t], variance[t], alpha, beta)
    d_next = 0.0
    for t in range(len(weights) - 1, -1, -1):
        score = scores[0, t]
        inverse = 1.0 / variance[t]
        d_theta[0] += d_next * (score * score - 1.0)
        d_theta[1] += d_next * (variance[t] - 1.0)
        d_logits[t] = score * (weights[t] * (1.0 - inverse) + 2.0 * alpha * d_next) * scores[1, t]
        d_next = beta * d_next + 0.5 * weights[t] * inverse * (score * score * inverse - 1.0)
