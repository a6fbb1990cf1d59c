"""Conditional value at risk."""

import numpy as np
from numpy.typing import ArrayLike


def cvar(loss: ArrayLike, weights: ArrayLike | None = None, level: float = 0.95) -> float:
    """The mean of the worst `1 - level` of the weight, counting the boundary event in part.

    This is the minimum over v of v + E[max(0, loss - v)] / (1 - level). Weights need not sum to one.
    """
    values = np.asarray(loss, dtype=np.float64)
    weight = np.ones(values.size) if weights is None else np.asarray(weights, dtype=np.float64)
    if not 0 <= level < 1:
        raise ValueError(f"the CVaR level must be at least 0 and under 1, not {level}")
    if weight.shape != values.shape or not weight.sum() > 0:
        raise ValueError("CVaR needs one weight for each loss, and some weight above zero")
    order = np.argsort(values)[::-1]
    held = np.cumsum(weight[order])
    tail = (1 - level) * held[-1]
    # The slack keeps an event that only rounding puts in the tail out of it.
    boundary = values[order[np.searchsorted(held, tail * (1 - 1e-12))]]
    # Summing the excess, not the losses, keeps a flat tail exact: censored times must tie.
    return float(boundary + (weight * np.maximum(values - boundary, 0)).sum() / tail)


def cvar_of_gain(gain: ArrayLike, weights: ArrayLike | None = None, level: float = 0.95) -> float:
    """The mean of the lowest `1 - level` of the weight."""
    return 0.0 - cvar(-np.asarray(gain, dtype=np.float64), weights, level)
