"""Numbers as spreadsheets spell them: a decimal point or comma, with or without thousands separators."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache


class Stored(str):
    """A number that a workbook held as a number, so that its spelling is not in doubt."""

    __slots__ = ()


def _spelling(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{other} '’\xa0\u202f\u2009]\d{{3}})+|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    return re.compile(rf"[+\-−]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+\-−]?\d+)?")


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_PLAIN = {mark: str.maketrans({**dict.fromkeys(".,'’ \xa0\u202f\u2009"), mark: ".", "−": "-"}) for mark in _SPELLINGS}


@lru_cache(maxsize=4096, typed=True)  # instruments repeat a few values many times
def to_number(cell: str, decimal: str) -> float | None:
    """None unless the cell is a finite number when `decimal` is the decimal mark."""
    if isinstance(cell, Stored):
        decimal = "."
    cell = _narrow(cell)
    if not _SPELLINGS[decimal].fullmatch(cell):
        return None
    number = float(cell.translate(_PLAIN[decimal]))
    return number if math.isfinite(number) else None


def is_number(cell: str) -> bool:
    return any(spelling.fullmatch(_narrow(cell)) for spelling in _SPELLINGS.values())


def proven_decimal(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that can be read only one way: 1,5 proves a comma, 1,500 nothing."""
    for cell in map(_narrow, cells):
        if ("." in cell or "," in cell) and not isinstance(cell, Stored):
            marks = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(cell)]
            if len(marks) == 1:
                return marks[0]
    return None


def _narrow(cell: str) -> str:
    """Full-width digits and marks as plain ones. Other cells stay, so that 10² is not 102."""
    return cell if cell.isascii() or not re.search("[０-９]", cell) else unicodedata.normalize("NFKC", cell)
