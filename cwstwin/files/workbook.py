"""The sheets of an xlsx workbook as rows of text."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import openpyxl

from cwstwin.errors import InputError
from cwstwin.files.limits import MAX_TABLE_BYTES, MAX_TABLE_COLUMNS
from cwstwin.files.numbers import Stored
from cwstwin.files.text import too_large

_EXCEL_ROWS = 1_048_576


def read_sheets(data: bytes, path: Path, only: str | None) -> list[tuple[str, Iterator[tuple[int, list[str]]]]]:
    """The sheet named `only`, or else all the visible ones."""
    with _explained(path), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        if sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_TABLE_BYTES:
            raise too_large(path, MAX_TABLE_BYTES)
        sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
    chosen = [s for s in sheets if (s.title.casefold() == only.casefold() if only else s.sheet_state == "visible")]
    if not chosen:
        raise InputError(f"{path} has no such sheet. Set sheet to one of: {', '.join(s.title for s in sheets)}.")
    return [(sheet.title, _rows(sheet, path)) for sheet in chosen]


def _rows(sheet: Any, path: Path) -> Iterator[tuple[int, list[str]]]:
    with _explained(path):
        sheet.reset_dimensions()  # some programs record a wrong size, which would cut the sheet short
        for number, cells in enumerate(sheet.iter_rows(), 1):
            if number > _EXCEL_ROWS:
                raise ValueError("more rows than a sheet can have")
            if any(cell.value is not None for cell in cells[MAX_TABLE_COLUMNS:]):
                raise InputError(f"{path}, row {number}: over the limit of {MAX_TABLE_COLUMNS:,} columns. Remove some.")
            yield number, [_text(cell) for cell in cells[:MAX_TABLE_COLUMNS]]


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if value != int(value):
        return Stored(f"{value:.15g}")
    padded = re.fullmatch("0+", cell.number_format or "")  # 7 shown as 007
    return Stored(str(int(value)).zfill(len(padded[0]) if padded else 0))


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"{path} is damaged or not an xlsx workbook. Save it again as .xlsx or CSV.") from error
