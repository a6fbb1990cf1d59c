"""Positions for drawing a network, and distances along its pipes."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve

from cwstwin.network.model import Network

_PIVOTS = 50
_RELAXING_ROUNDS = 60


def link_graph(network: Network, weight: NDArray[np.float64]) -> sparse.csr_array:
    """Symmetric, with the lightest of any parallel links."""
    ends = np.sort(network.link_nodes, axis=1)
    order = np.argsort(weight, kind="stable")
    _, first = np.unique(ends[order], axis=0, return_index=True)
    kept, size = order[first], len(network.node_ids)
    graph = sparse.csr_array((weight[kept], (ends[kept, 0], ends[kept, 1])), shape=(size, size))
    return graph + graph.T


def pipe_distance_m(network: Network, origins: NDArray[np.int32]) -> NDArray[np.float64]:
    """(origins, nodes), along the links. Pumps and valves count as a metre."""
    return csgraph.dijkstra(link_graph(network, np.maximum(network.length_m, 1.0)), indices=origins)


@lru_cache(maxsize=4)
def map_positions(network: Network) -> NDArray[np.float64]:
    """A finite x and y for each node: the model's own where it has enough of them, or else a schematic."""
    graph = link_graph(network, np.ones(len(network.link_ids)))
    known = np.isfinite(network.xy[:, 0])
    if 2 * len(np.unique(network.xy[known], axis=0)) <= len(known):
        return _schematic(graph)
    xy = network.xy.copy()
    if not known.all():
        # Each unplaced node sits at the mean of its neighbours; a faint pull to the centre holds any island.
        laplacian = csgraph.laplacian(graph).tocsr()[~known]
        pull = 1e-9 * sparse.eye_array(int((~known).sum()))
        target = -laplacian[:, known] @ xy[known] + 1e-9 * xy[known].mean(axis=0)
        xy[~known] = spsolve((laplacian[:, ~known] + pull).tocsc(), target).reshape(-1, 2)
        xy[~known] += _scatter(int((~known).sum())) * 0.01 * np.ptp(xy[known], axis=0).max()
    return xy


def _scatter(count: int) -> NDArray[np.float64]:
    angle = np.arange(count) * np.pi * (3 - np.sqrt(5))
    return np.column_stack([np.cos(angle), np.sin(angle)])


def _schematic(graph: sparse.csr_array) -> NDArray[np.float64]:
    """Scaling of hop counts from a few far-apart pivots (Brandes and Pich, 2006), then evening out the links."""
    size = graph.shape[0]
    rows = [csgraph.dijkstra(graph, indices=0)]
    while len(rows) < min(_PIVOTS, size):
        rows.append(csgraph.dijkstra(graph, indices=int(np.argmax(np.min(rows, axis=0)))))
    hops = np.array(rows)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 2
    centred = hops**2 - (hops**2).mean(axis=0) - (hops**2).mean(axis=1, keepdims=True) + (hops**2).mean()
    xy = np.linalg.svd(centred, full_matrices=False)[2][:2].T
    xy = xy * hops.max() / np.ptp(xy, axis=0).max() + 0.3 * _scatter(size)
    a, b = graph.nonzero()
    degree = np.maximum(np.bincount(a, minlength=size), 1)[:, None]
    for _ in range(_RELAXING_ROUNDS):
        apart = xy[a] - xy[b]
        wanted = xy[b] + apart / np.maximum(np.hypot(*apart.T), 1e-9)[:, None]
        move = np.zeros_like(xy)
        np.add.at(move, a, wanted - xy[a])
        xy += 0.5 * move / degree
    return xy
