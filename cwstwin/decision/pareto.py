"""Pareto fronts. Every objective is minimised."""

from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import ArrayLike, NDArray


def nondominated(points: ArrayLike) -> NDArray[np.bool_]:
    """Mark the rows that no other row beats. Equal rows do not beat each other."""
    values = np.asarray(points, dtype=np.float64)
    keep = np.zeros(len(values), dtype=bool)
    if not len(values):
        return keep
    waiting = np.lexsort(values.T[::-1])
    while waiting.size:
        best, rest = values[waiting[0]], values[waiting]
        keep[waiting[(rest == best).all(axis=1)]] = True
        waiting = waiting[(rest < best).any(axis=1)]
    return keep


def rescale(points: ArrayLike) -> NDArray[np.float64]:
    """Each column from 0 at its least to 1 at its greatest. A constant column is all 0."""
    values = np.asarray(points, dtype=np.float64)
    span = np.ptp(values, axis=0)
    return (values - values.min(axis=0)) / np.where(span > 0, span, 1)


def knee(x: ArrayLike, y: ArrayLike) -> int:
    """The index of the point of a falling curve that lies farthest below the chord between its ends.

    With no bend, every step is worth as much as the first, so this is the first of the lowest points.
    """
    scaled = rescale(np.column_stack([x, y]))
    depth = 1 - scaled.sum(axis=1)
    return int(depth.argmax() if depth.max() > 1e-9 else scaled[:, 1].argmin())


def diverse(points: ArrayLike, divisions: int = 6) -> NDArray[np.intp]:
    """The rows nearest to the Das-Dennis reference directions: 28 of them for three objectives and six divisions.

    Each direction takes a different row, closest pairs first, so a front with fewer rows is kept whole.
    """
    scaled = rescale(points)
    axes = scaled.shape[1]
    picks = combinations_with_replacement(range(axes), divisions)
    directions = np.array([np.bincount(pick, minlength=axes) for pick in picks], dtype=np.float64)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    distance = (scaled**2).sum(axis=1, keepdims=True) - (scaled @ directions.T) ** 2
    distance = distance.round(12)
    kept = []
    for _ in range(min(distance.shape)):
        row, direction = np.unravel_index(distance.argmin(), distance.shape)
        kept.append(row)
        distance[row, :] = distance[:, direction] = np.inf
    return np.sort(np.array(kept, dtype=np.intp))
