"""Packing events into tiles so that those of one tile travel the same pipes."""

from collections.abc import Sequence
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from cwstwin.network.hydraulics import Hydraulics
from cwstwin.transport.events import Event
from cwstwin.transport.lanes import LANES
from cwstwin.transport.sweep import Tile
from cwstwin.transport.trace import source_places


def tiles_of(hydraulics: Hydraulics, events: Sequence[Event], start_min: NDArray[np.float64]) -> list[Tile]:
    network = hydraulics.network
    injections = [injection for event in events for injection in event.injections]
    owner = np.repeat(np.arange(len(events)), [len(event.injections) for event in events])
    node = network.node_indices(injection.node for injection in injections)
    begins, minutes, mass_kg = (
        np.fromiter(map(attrgetter(field), injections), float, len(injections))
        for field in ("start_min", "duration_min", "mass_kg")
    )

    order = np.arange(len(events))
    if len(events) > LANES:
        first_node = node[np.searchsorted(owner, order)]
        order = np.lexsort((start_min, _downstream_rank(hydraulics)[first_node]))
    position = np.argsort(order)[owner]
    packed = np.argsort(position, kind="stable")
    position = position[packed]
    lane, place = (position % LANES).astype(np.int32), source_places(network)[node[packed]]
    begins = begins[packed] - hydraulics.start_min
    ends, rate_mg_s = begins + minutes[packed], (mass_kg * 1e6 / (minutes * 60))[packed]

    tiles = []
    for first in range(0, len(events), LANES):
        rows = order[first : first + LANES]
        span = slice(*np.searchsorted(position, [first, first + LANES]))
        tiles.append(Tile(rows, start_min[rows], lane[span], place[span], begins[span], ends[span], rate_mg_s[span]))
    return tiles


def _downstream_rank(hydraulics: Hydraulics) -> NDArray[np.intp]:
    """Nodes in a depth-first walk of the tree that joins each node to its main supplier."""
    network = hydraulics.network
    mean = hydraulics.flow_m3s.mean(axis=0)
    ends = np.where(mean[:, None] >= 0, network.link_nodes, network.link_nodes[:, ::-1])
    supplier = {below: above for above, below in ends[np.argsort(np.abs(mean), kind="stable")].tolist()}
    supplied: dict[int, list[int]] = {}
    for below, above in supplier.items():
        supplied.setdefault(above, []).append(below)
    nodes = range(len(network.node_ids))
    rank: dict[int, int] = {}
    stack = [*nodes, *(node for node in nodes if node not in supplier)]  # circles have no root, and come last
    while stack:
        if (node := stack.pop()) not in rank:
            rank[node] = len(rank)
            stack += supplied.get(node, ())
    return np.array([rank[node] for node in nodes])
