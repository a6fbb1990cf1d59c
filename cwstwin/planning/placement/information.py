"""Placement by value of information and transinformation entropy (Khorshidi, Nikoo and Sadegh, 2018)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cwstwin.decision.information import transinformation, value_of_information
from cwstwin.errors import InputError
from cwstwin.planning.placement.problem import PlacementProblem
from cwstwin.planning.placement.settings import InformationSettings
from cwstwin.planning.placement.table import Floats, Sites

_WRONG_ACTION = -500.0
_CELLS_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Information:
    value: NDArray[np.float32]  # (i, j): the worth of a sensor at i to decisions about j
    shared_bits: NDArray[np.float32]  # (i, j), and 0 where i is j

    def totals(self, sites: Sites) -> tuple[float, float]:
        """The sum over nodes of the best value among the layout's sensors, and the entropy that its pairs share."""
        rows = list(sites)
        value = self.value[rows].max(axis=0, initial=0).sum(dtype=np.float64)
        return float(value), float(self.shared_bits[np.ix_(rows, rows)].sum(dtype=np.float64) / 2)

    def greedy(self, start: Sites, count: int) -> list[int]:
        """Sites in the order that adds most value, then shares least."""
        order = list(start)
        while len(order) < min(count, len(self.value)):
            total = np.maximum(self.value, self.value[order].max(axis=0, initial=0)).sum(axis=1, dtype=np.float64)
            total[order] = -np.inf
            order.append(int(np.lexsort((self.shared_bits[order].sum(axis=0), -total))[0]))
        return order


def measure_information(
    problem: PlacementProblem, settings: InformationSettings, rng: np.random.Generator
) -> Information:
    """Bin arrival times into states, and split the events at random into a prior set and an evidence set."""
    events = rng.permutation(np.flatnonzero(problem.weights > 0))
    if len(events) < 2:
        raise InputError("Placement by information needs at least two events. Add events, or use another method.")
    split = int(np.clip(round(settings.evidence_share * len(events)), 1, len(events) - 1))
    states, nodes = len(settings.state_edges_min) + 1, len(problem.candidates)
    state = np.searchsorted(settings.state_edges_min, problem.arrival_min).astype(np.int8)
    weight = problem.weights / problem.weights.max()
    utility = np.array(settings.cost_matrix or _WRONG_ACTION * (1 - np.eye(states)))
    evidence, prior = (_Sample(state[rows], weight[rows], states) for rows in np.split(events, [split]))
    belief = prior.counts()
    value, shared = np.empty((2, nodes, nodes), dtype=np.float32)
    step = max(_CELLS_AT_ONCE // (nodes * states**2), 1)
    for first in range(0, nodes, step):
        rows = slice(first, first + step)
        seen = evidence.pairs(rows)
        value[rows] = value_of_information(belief, seen, utility)
        shared[rows] = transinformation(seen + prior.pairs(rows))
    np.fill_diagonal(shared, 0)
    return Information(value, shared)


class _Sample:
    def __init__(self, state: NDArray[np.int8], weight: Floats, states: int) -> None:
        self.weight = weight.astype(np.float32)
        self.flags = (state[:, :, None] == np.arange(states)).astype(np.float32)  # (events, nodes, states)

    def counts(self) -> Floats:
        return np.tensordot(self.weight, self.flags, 1).astype(np.float64)

    def pairs(self, sensors: slice) -> Floats:
        """Weighted counts as (sensor, node, node's state, sensor's message)."""
        messages = self.flags[:, sensors] * self.weight[:, None, None]
        return np.tensordot(messages, self.flags, (0, 0)).transpose(0, 2, 3, 1).astype(np.float64, order="C")
