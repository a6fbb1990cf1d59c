"""The trace's bookkeeping: queues of parcels, and the rows that it writes.

A parcel carries a slot in place of a concentration: the place where a sweep will hold the value of the (node, period)
that it left. A slot is used again once its last parcel is gone, which keeps a sweep in the cache. Slot 0 is clean
water, and parcel 0 is none.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cwstwin.compiled import inlined

Indices = NDArray[np.uint32]
ROWS, ENTRIES, ROW_START, PARCELS, FREE_PARCEL, SLOTS, FREE_SLOTS = range(7)


class Ledger(NamedTuple):
    tally: Indices  # by the names above
    survival: NDArray[np.float64]  # one value: the share that decay has left since the run began
    front: Indices  # by queue: the parcel that leaves next
    back: Indices
    behind: Indices  # by parcel
    volume: NDArray[np.float64]
    slot: Indices
    holders: Indices  # by slot
    born: NDArray[np.float64]  # by slot: 1 / survival when it was written
    free_slots: Indices
    row_slot: Indices
    row_place: Indices
    row_end: Indices
    entry_slot: Indices
    entry_weight: NDArray[np.float32]


def new_ledger(queues: int, parcels: int, rows: int, entries: int) -> Ledger:
    """Sized for the worst case. The pages that are never touched cost nothing."""

    def indices(size: int) -> Indices:
        return np.empty(size, dtype=np.uint32)

    ledger = Ledger(
        np.array([0, 0, 0, 1, 0, 1, 0], dtype=np.uint32),
        np.ones(1),
        np.zeros(queues, dtype=np.uint32),
        np.zeros(queues, dtype=np.uint32),
        indices(parcels + 1),
        np.empty(parcels + 1),
        indices(parcels + 1),
        indices(rows + 1),
        np.empty(rows + 1),
        indices(rows + 1),
        indices(rows),
        indices(rows),
        indices(rows),
        indices(entries),
        np.empty(entries, dtype=np.float32),
    )
    ledger.holders[0] = 0
    return ledger


@inlined
def release(ledger: Ledger, slot: int) -> None:
    if slot:
        ledger.holders[slot] -= 1
        if ledger.holders[slot] == 0:
            ledger.free_slots[ledger.tally[FREE_SLOTS]] = slot
            ledger.tally[FREE_SLOTS] += 1


@inlined
def _new_parcel(ledger: Ledger, volume: float, slot: int) -> int:
    parcel = ledger.tally[FREE_PARCEL]
    if parcel:
        ledger.tally[FREE_PARCEL] = ledger.behind[parcel]
    else:
        parcel = ledger.tally[PARCELS]
        ledger.tally[PARCELS] += 1
    ledger.volume[parcel], ledger.slot[parcel], ledger.behind[parcel] = volume, slot, 0
    ledger.holders[slot] += 1
    return parcel


@inlined
def push_back(ledger: Ledger, queue: int, volume: float, slot: int) -> None:
    last = ledger.back[queue]
    if last and slot == 0 and ledger.slot[last] == 0:
        ledger.volume[last] += volume
        return
    parcel = _new_parcel(ledger, volume, slot)
    if last:
        ledger.behind[last] = parcel
    else:
        ledger.front[queue] = parcel
    ledger.back[queue] = parcel


@inlined
def push_front(ledger: Ledger, queue: int, volume: float, slot: int) -> None:
    """For a queue that is never empty."""
    parcel = _new_parcel(ledger, volume, slot)
    ledger.behind[parcel] = ledger.front[queue]
    ledger.front[queue] = parcel


@inlined
def reverse(ledger: Ledger, queue: int) -> None:
    parcel, ahead = ledger.front[queue], np.uint32(0)
    ledger.front[queue], ledger.back[queue] = ledger.back[queue], parcel
    while parcel:
        following = ledger.behind[parcel]
        ledger.behind[parcel] = ahead
        ahead, parcel = parcel, following


@inlined
def mix_in(ledger: Ledger, slot: int, volume: float) -> None:
    """Add this much of a slot's water to the row being written."""
    if slot:
        entry = ledger.tally[ENTRIES]
        ledger.entry_slot[entry] = slot
        ledger.entry_weight[entry] = volume * ledger.survival[0] * ledger.born[slot]
        ledger.tally[ENTRIES] = entry + 1


@inlined
def draw(ledger: Ledger, queue: int, wanted: float, bottomless: bool) -> float:
    """Mix in water from a queue's front, and say how much there was. A tank's last parcel is bottomless."""
    left = wanted
    while left > 0.0:
        parcel = ledger.front[queue]
        if not parcel:
            break
        held, slot, following = ledger.volume[parcel], ledger.slot[parcel], ledger.behind[parcel]
        if held > left or (bottomless and not following):
            mix_in(ledger, slot, left)
            if held > left:
                ledger.volume[parcel] = held - left
            return wanted
        mix_in(ledger, slot, held)
        left -= held
        ledger.front[queue] = following
        if not following:
            ledger.back[queue] = 0
        ledger.behind[parcel] = ledger.tally[FREE_PARCEL]
        ledger.tally[FREE_PARCEL] = parcel
        release(ledger, slot)
    return wanted - left


@inlined
def discard_row(ledger: Ledger) -> None:
    ledger.tally[ENTRIES] = ledger.tally[ROW_START]


@inlined
def write_row(ledger: Ledger, place: int, volume: float, may_be_source: bool) -> Any:
    """Close the row as the mean over `volume`, and return its slot, which the caller must release."""
    start, end = ledger.tally[ROW_START], ledger.tally[ENTRIES]
    if start == end and not may_be_source:
        return np.uint32(0)
    scale = 1.0 / volume
    for entry in range(start, end):
        ledger.entry_weight[entry] *= scale
    if ledger.tally[FREE_SLOTS]:
        ledger.tally[FREE_SLOTS] -= 1
        slot = ledger.free_slots[ledger.tally[FREE_SLOTS]]
    else:
        slot = ledger.tally[SLOTS]
        ledger.tally[SLOTS] += 1
    ledger.holders[slot], ledger.born[slot] = 1, 1.0 / ledger.survival[0]
    row = ledger.tally[ROWS]
    ledger.row_slot[row], ledger.row_place[row], ledger.row_end[row] = slot, place, end
    ledger.tally[ROWS], ledger.tally[ROW_START] = row + 1, end
    return slot
