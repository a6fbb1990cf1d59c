"""A conflict as a value. A state is written with one letter an option, Y or N, and held as bits: option 1 is bit 0."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

MAX_OPTIONS = 20


@dataclass(frozen=True)
class Party:
    name: str
    options: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Conflict:
    """Everywhere else a state is an index into `states`."""

    parties: tuple[Party, ...]
    states: NDArray[np.int64]  # the feasible ones, ascending
    payoff: NDArray[np.int64]  # (parties, states): higher is better, equal is a tie
    status_quo: int
    irreversible: int = 0  # the bits of options that cannot go from Y back to N

    @cached_property
    def options(self) -> tuple[str, ...]:
        return tuple(option for party in self.parties for option in party.options)

    def controls(self, members: Iterable[int]) -> int:
        """The bits of these parties' options."""
        sizes = [len(party.options) for party in self.parties]
        return sum(((1 << sizes[member]) - 1) << sum(sizes[:member]) for member in set(members))

    def label(self, state: int) -> str:
        return label(int(self.states[state]), len(self.options))

    def find(self, letters: str) -> int | None:
        """The state with these letters, if it is feasible."""
        found = np.flatnonzero(matches(self.states, letters))
        return int(found[0]) if found.size else None


_LETTERS = str.maketrans("01", "NY")


def label(bits: int, options: int) -> str:
    return f"{bits:0{options}b}"[::-1].translate(_LETTERS)


def matches(states: NDArray[np.int64], pattern: str) -> NDArray[np.bool_]:
    """Mark the states that fit a pattern such as "Y-N-", where a dash is either."""
    fixed = sum(1 << place for place, letter in enumerate(pattern) if letter != "-")
    taken = sum(1 << place for place, letter in enumerate(pattern) if letter == "Y")
    return states & fixed == taken


def feasible_states(options: int, infeasible: Sequence[str]) -> NDArray[np.int64]:
    states = np.arange(1 << options, dtype=np.int64)
    for pattern in infeasible:
        states = states[~matches(states, pattern)]
    return states
