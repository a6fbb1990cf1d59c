"""The five stability concepts, for any number of parties."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cwstwin.decision.gmcr.model import Conflict
from cwstwin.decision.gmcr.moves import Mover, Values
from cwstwin.decision.gmcr.simultaneous import simultaneously_stable

CONCEPTS = ("nash", "gmr", "smr", "seq", "sim")


def stability(conflict: Conflict) -> dict[str, NDArray[np.bool_]]:
    """For each concept, (parties, states): whether the state is stable for the party."""
    movers = [Mover(conflict, [party]) for party in range(len(conflict.parties))]
    stable = {concept: np.empty(conflict.payoff.shape, dtype=bool) for concept in CONCEPTS}
    for party, mover in enumerate(movers):
        others = [other for other in movers if other is not mover]
        payoff = conflict.payoff[party]
        after_reply = -mover.lowest(-payoff)
        # What a move is sure to be worth, whatever sanction the concept lets the others answer with.
        assured = {
            "nash": payoff,
            "gmr": _worst_reachable(others, payoff),
            "smr": np.minimum(payoff, _worst_reachable(others, after_reply)),
            "seq": _worst_reachable(others, payoff, improving=True),
        }
        for concept, outcome in assured.items():
            stable[concept][party] = ~mover.can_gain(outcome[None])
    stable["sim"] = simultaneously_stable(conflict, movers)
    return stable


def coalition_equilibria(conflict: Conflict, members: Sequence[int]) -> NDArray[np.bool_]:
    """The Nash equilibria when these parties pool their options and move only where each of them gains."""
    alone = [[party] for party in range(len(conflict.parties)) if party not in members]
    movers = [Mover(conflict, side) for side in [members, *alone]]
    return ~np.any([mover.can_gain(mover.payoff) for mover in movers], axis=0)


def _worst_reachable(others: Sequence[Mover], values: Values, improving: bool = False) -> Values:
    """The least of `values` over every state that the others can reach.

    Two moves running by one party are one move or none, so forbidding them changes nothing that can be reached.
    """
    turn = settled = 0
    while settled < len(others):
        lower = others[turn % len(others)].lowest(values, improving)
        settled = settled + 1 if np.array_equal(lower, values) else 1
        values, turn = lower, turn + 1
    return values
