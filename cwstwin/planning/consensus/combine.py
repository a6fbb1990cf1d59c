"""The exact front over one option for each cluster, by dynamic programming on the hydrants used so far.

A partial strategy is dropped when another gains as much and ends with no more hydrants whatever is added to both.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import NDArray

Masks = NDArray[np.uint64]  # (..., words): one bit a hydrant
Floats = NDArray[np.float64]
Indices = NDArray[np.int64]

MOST_PARTIALS = 40_000


@dataclass(frozen=True, eq=False)
class Front:
    """In rising order of hydrants."""

    hydrants: Indices
    gains: Floats  # (strategies, 3): the two objectives, and the tie-break
    choices: Indices  # (strategies, clusters)
    exact: bool  # false if there were too many partial strategies to keep them all


def combine(sets: Sequence[Sequence[Sequence[str]]], gains: Sequence[Floats], most: int = MOST_PARTIALS) -> Front:
    """`sets[c][o]` are the hydrants of cluster c's option o, and `gains[c][o]` its three gains, which add up."""
    masks = _masks(sets)
    reach = np.array([np.bitwise_or.reduce(options) for options in masks])
    order = _order(reach)
    used, total = np.zeros_like(reach[:1]), np.zeros((1, 3))
    choices, exact = np.zeros((1, len(sets)), dtype=np.int64), True
    for place, cluster in enumerate(order):
        options = len(masks[cluster])
        used = (used[:, None] | masks[cluster]).reshape(-1, used.shape[1])
        total = (total[:, None] + gains[cluster]).reshape(-1, 3)
        future = np.bitwise_or.reduce(reach[order[place + 1 :]], axis=0)
        kept = _undominated(used, total, future)
        if len(kept) > most:
            kept, exact = _most_promising(kept, _count(used[kept]), total[kept], most), False
        used, total, choices = used[kept], total[kept], choices[kept // options]
        choices[:, cluster] = kept % options
    count = _count(used)
    # The tie-break must not keep a strategy that needs more hydrants for the same two gains.
    rows = np.lexsort((-total[:, 2], count, -total[:, 1], -total[:, 0]))
    rows = rows[_scan(np.zeros_like(used[rows]), count[rows], total[rows, 1])]
    rows = rows[np.argsort(count[rows], kind="stable")]
    return Front(count[rows], total[rows], choices[rows], exact)


def _masks(sets: Sequence[Sequence[Sequence[str]]]) -> list[Masks]:
    names = sorted({hydrant for options in sets for option in options for hydrant in option})
    width = 64 * (len(names) // 64 + 1)
    flags = [np.array([[name in option for name in names] for option in options], dtype=bool) for options in sets]
    return [np.packbits(np.pad(rows, ((0, 0), (0, width - len(names)))), axis=1).view(np.uint64) for rows in flags]


def _count(masks: Masks) -> Indices:
    return np.bitwise_count(masks).sum(axis=-1, dtype=np.int64)


def _order(reach: Masks) -> list[int]:
    """Take next the cluster that leaves the fewest hydrants shared between those done and those to come."""
    order: list[int] = []
    waiting = list(range(len(reach)))

    def shared(cluster: int) -> int:
        done, rest = reach[[*order, cluster]], reach[[other for other in waiting if other != cluster]]
        return int(_count(np.bitwise_or.reduce(done) & np.bitwise_or.reduce(rest)))

    while waiting:
        order.append(min(waiting, key=shared))
        waiting.remove(order[-1])
    return order


def _undominated(used: Masks, total: Floats, future: Masks) -> Indices:
    count = _count(used)
    rows = np.lexsort((count, -total[:, 2], -total[:, 1], -total[:, 0]))
    return rows[_scan(used[rows] & future, count[rows], total[rows, 1])]


def _most_promising(rows: Indices, count: Indices, total: Floats, most: int) -> Indices:
    """The best few for each number of hydrants, under a spread of weights on the two gains."""
    scaled = total[:, :2] / np.maximum(np.ptp(total[:, :2], axis=0), 1e-12)
    rank = np.full(len(rows), len(rows))
    for share in np.linspace(0, 1, 9):
        order = np.lexsort((-(scaled @ [share, 1 - share]), count))
        rank[order] = np.minimum(rank[order], np.arange(len(rows)) - np.searchsorted(count[order], count[order]))
    return rows[np.sort(np.argsort(rank, kind="stable")[:most])]


@njit(cache=True)
def _scan(live: Masks, count: Indices, second: Floats) -> NDArray[np.bool_]:
    """Rows come in falling order of the first gain, so only an earlier row can dominate."""
    keep = np.zeros(len(count), dtype=np.bool_)
    kept = np.empty(len(count), dtype=np.int64)
    size = 0
    for row in range(len(count)):
        for place in range(size - 1, -1, -1):
            other = kept[place]
            spare = count[row] - count[other]
            if spare < 0 or second[other] < second[row]:
                continue
            for word in range(live.shape[1]):
                lacking = live[row, word] & ~live[other, word]
                while lacking and spare >= 0:
                    lacking &= lacking - np.uint64(1)
                    spare -= 1
            if spare >= 0:
                break
        else:
            keep[row], kept[size] = True, row
            size += 1
    return keep
