"""The Nash bargaining product."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray


def nash_product(losses: Sequence[ArrayLike], scales: Sequence[float], powers: Sequence[float]) -> NDArray[np.float64]:
    """The product over parties of (1 - loss / scale) ** power, element by element.

    A party's scale is its loss with no agreement. A party with a scale of zero has nothing at stake.
    """
    product = np.ones(np.shape(losses[0]))
    for loss, scale, power in zip(losses, scales, powers, strict=True):
        if scale > 0:
            product = product * np.maximum(1 - np.asarray(loss) / scale, 0) ** power
    return product
