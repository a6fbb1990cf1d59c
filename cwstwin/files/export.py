"""CSV output that a spreadsheet shows as text and never runs."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO

from cwstwin.files.atomic import replacing_file

_FORMULA = re.compile(r"'*\s*[=+\-@]")
_NUMBER = re.compile(r"-\d+(\.\d+)?([eE][+-]?\d+)?")
_SUSPECT = re.compile(r"[=@\r]|[+\-](?<![\w.].)")  # a sign inside a word, as in J-12 or a date, starts no formula
_ROWS_AT_ONCE = 10_000


def write_csv(target: Path | str | IO[str], header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write UTF-8. A file appears whole or not at all. None becomes an empty cell."""
    if isinstance(target, Path | str):
        with replacing_file(target) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
            write_csv(file, header, rows)
        return
    remaining = itertools.chain([header], rows)
    while batch := list(itertools.islice(remaining, _ROWS_AT_ONCE)):
        text = _as_csv(batch)
        if _SUSPECT.search(text):
            text = _as_csv([_guard(cell) if isinstance(cell, str) else cell for cell in row] for row in batch)
        target.write(text)


def unguard(cell: str) -> str:
    """Take off the apostrophe that `write_csv` puts before a would-be formula."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _guard(cell: str) -> str:
    cell = cell.replace("\r", "\n")  # the writer would leave a lone carriage return unquoted, starting a new row
    return f"'{cell}" if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell


def _as_csv(rows: Iterable[Sequence[object]]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(rows)
    return buffer.getvalue()
