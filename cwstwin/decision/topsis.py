"""TOPSIS, with vector normalisation and equal weights."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray


def topsis(table: ArrayLike, benefit: Sequence[bool]) -> NDArray[np.float64]:
    """Each row's closeness to the ideal, from 0 to 1. A column is a cost unless `benefit` marks it.

    A constant column has no say. Rows that are all alike all score 1.
    """
    values = np.asarray(table, dtype=np.float64)
    norm = np.linalg.norm(values, axis=0)
    gain = values / np.where(norm > 0, norm, 1) * np.where(benefit, 1, -1)
    to_best = np.linalg.norm(gain - gain.max(axis=0), axis=1)
    to_worst = np.linalg.norm(gain - gain.min(axis=0), axis=1)
    total = to_best + to_worst
    return np.divide(to_worst, total, out=np.ones(len(values)), where=total > 0)
