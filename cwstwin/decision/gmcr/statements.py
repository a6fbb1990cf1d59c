"""Ordered preference statements, such as "limited scale if not rigorous flushing" or "2 IF -5"."""

import difflib
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cwstwin.decision.gmcr.model import matches

Truth = NDArray[np.bool_]

_SIGNS = {"-": "not", "&": "and", "|": "or"}
_LOOSEST_FIRST = (
    ("iff", np.equal),
    ("if", lambda then, condition: then | ~condition),
    ("or", np.logical_or),
    ("and", np.logical_and),
)


class StatementError(ValueError):
    """A statement that cannot be read."""


def payoff_from_statements(
    statements: Sequence[str], options: Sequence[str], states: NDArray[np.int64]
) -> NDArray[np.int64]:
    """Rank states by the first statement on which they differ: the one where it is true is better."""
    payoff = np.zeros(len(states), dtype=np.int64)
    for statement in statements:
        doubled = 2 * payoff + _Reader(statement, options, states).read()
        payoff = (np.cumsum(np.bincount(doubled) > 0) - 1)[doubled]
    return payoff


class _Reader:
    def __init__(self, statement: str, options: Sequence[str], states: NDArray[np.int64]) -> None:
        self.statement, self.states = statement, states
        self.options = [option.casefold() for option in options]
        names = "|".join(map(re.escape, sorted(self.options, key=len, reverse=True)))
        token = rf"(?:{names})(?!\w)|(?=-*[yn])[yn-]{{{len(options)}}}(?![\w-])|\w+|\S"
        self.tokens = [_SIGNS.get(found, found) for found in re.findall(token, statement.casefold())][::-1]

    def read(self) -> Truth:
        truth = self._joined(0)
        if self.tokens:
            raise self._error(f"expected and, or, if or iff before {self.tokens[-1]!r}")
        return truth

    def _joined(self, level: int) -> Truth:
        if level == len(_LOOSEST_FIRST):
            return self._term()
        word, join = _LOOSEST_FIRST[level]
        truth = self._joined(level + 1)
        while self._take(word):
            truth = join(truth, self._joined(level + 1))
        return truth

    def _term(self) -> Truth:
        if self._take("not"):
            return ~self._term()
        if self._take("("):
            truth = self._joined(0)
            if not self._take(")"):
                raise self._error("a bracket is not closed")
            return truth
        if not self.tokens:
            raise self._error("it ends where an option should follow")
        return self._option(self.tokens.pop())

    def _option(self, token: str) -> Truth:
        count = len(self.options)
        if self.options.count(token) > 1:
            raise self._error(f"more than one party has an option {token!r}, so use its number")
        if token in self.options:
            return self.states >> self.options.index(token) & 1 == 1
        if token.isdecimal() and 1 <= int(token) <= count:
            return self.states >> (int(token) - 1) & 1 == 1
        if len(token) == count and set(token) <= set("yn-"):
            return matches(self.states, token.upper())
        alike = difflib.get_close_matches(" ".join([token, *self.tokens[-1:]]), self.options, 1)
        cure = f"Did you mean {alike[0]!r}?" if alike else f"Use an option's name, or its number from 1 to {count}."
        raise StatementError(f"{self.statement!r} cannot be read: {token!r} is not an option. {cure}")

    def _take(self, word: str) -> bool:
        if self.tokens[-1:] != [word]:
            return False
        self.tokens.pop()
        return True

    def _error(self, problem: str) -> StatementError:
        return StatementError(f"{self.statement!r} cannot be read: {problem}.")
