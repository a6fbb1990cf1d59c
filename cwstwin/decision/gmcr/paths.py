"""Status quo analysis and inverse analysis."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cwstwin.decision.gmcr.model import Conflict
from cwstwin.decision.gmcr.moves import Mover


class Move(NamedTuple):
    party: int
    source: int
    target: int


def status_quo_tree(conflict: Conflict) -> dict[int, Move]:
    """Every other state that improving moves reach from the status quo, with the last move of a shortest way."""
    movers = [Mover(conflict, [party]) for party in range(len(conflict.parties))]
    seen = np.zeros(len(conflict.states), dtype=bool)
    seen[conflict.status_quo] = True
    # A state that a party could already move to offers that party nothing new.
    covered = np.zeros(conflict.payoff.shape, dtype=bool)
    tree: dict[int, Move] = {}
    queue = [conflict.status_quo]
    for state in queue:
        for party, mover in enumerate(movers):
            if covered[party, state]:
                continue
            targets = mover.improvements(state)
            covered[party, targets] = True
            for target in targets[~seen[targets]].tolist():
                tree[target] = Move(party, state, target)
                queue.append(target)
            seen[targets] = True
    return tree


def path_to(tree: dict[int, Move], state: int) -> list[Move]:
    """The moves from the status quo to a state of its tree."""
    path = []
    while state in tree:
        path.append(tree[state])
        state = tree[state].source
    return path[::-1]


def preference_changes(conflict: Conflict, states: Iterable[int]) -> dict[int, list[Move]]:
    """For each state, the fewest changes that make it an equilibrium under every concept.

    Each change is an improving move away from it: that party must come to like the state at least as much.
    """
    movers = [Mover(conflict, [party]) for party in range(len(conflict.parties))]
    return {
        state: [
            Move(party, state, target)
            for party, mover in enumerate(movers)
            for target in mover.improvements(state).tolist()
        ]
        for state in states
    }
