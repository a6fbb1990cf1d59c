"""Value of information and transinformation entropy, from counts. Leading axes are broadcast."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import entr


def value_of_information(prior: ArrayLike, evidence: ArrayLike, utility: ArrayLike) -> NDArray[np.float64]:
    """The gain in expected utility from choosing an action after a message instead of before it.

    `prior` is (state,), `evidence` is (state, message) and `utility` is (state, action). P(message) divides the
    posterior and then weights it, so it cancels. A state that the evidence never shows tells nothing.
    """
    belief = _shares(np.asarray(prior, dtype=np.float64), -1)
    counts = np.asarray(evidence, dtype=np.float64)
    payoff = np.asarray(utility, dtype=np.float64)
    seen = counts.sum(axis=-1, keepdims=True) > 0
    likelihood = _shares(np.where(seen, counts, counts.sum(axis=-2, keepdims=True)), -1)
    joint = np.swapaxes(likelihood * belief[..., None], -1, -2)
    informed = (joint @ payoff).max(axis=-1).sum(axis=-1)
    return np.maximum(informed - (belief @ payoff).max(axis=-1), 0)


def transinformation(counts: ArrayLike) -> NDArray[np.float64]:
    """The mutual information, in bits, of the two variables that the last two axes count."""
    joint = _shares(np.asarray(counts, dtype=np.float64), (-2, -1))
    apart = entr(joint.sum(axis=-1)).sum(axis=-1) + entr(joint.sum(axis=-2)).sum(axis=-1)
    return np.maximum(apart - entr(joint).sum(axis=(-2, -1)), 0) / np.log(2)


def _shares(counts: NDArray[np.float64], axis: int | tuple[int, int]) -> NDArray[np.float64]:
    return counts / counts.sum(axis=axis, keepdims=True)
