"""Historian exports: wide (a column for each parameter) or long (a row for each reading)."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from cwstwin.errors import InputError
from cwstwin.files.dates import parse_moment
from cwstwin.files.grid import read_grids
from cwstwin.files.numbers import is_number
from cwstwin.files.tables import Table, TableOptions, column_key, find_table
from cwstwin.files.times import read_times

_TIME = re.compile(
    r"(sample|reading|local|utc|event)?(time|date|zeit|datum|uhrzeit|fecha|hora|heure|horodat|epoch|ts$|t$).*"
)
_CLOCK = re.compile(r"\d{1,2}:\d\d.*")
_VALUE = re.compile(r"values?|reading|result|(mess)?wert|valeur|valor")
_PARAMETER = re.compile(r"(parameter|param|tag|variable|signal|metric|field|measurement|point|channel)(name|id)?|name")
_STATION = re.compile(r"(sensor|station|site|node|location|device)(name|id)?")
_QUALITY = re.compile(r"quality|status")
_BAD = re.compile(r"bad|uncertain|invalid|questionable", re.IGNORECASE)


@dataclass(frozen=True)
class Channel:
    """One parameter at one station, in time order."""

    station: str  # empty if the file names none
    parameter: str
    times_s: list[float]
    values: list[float]


@dataclass(frozen=True)
class Series:
    channels: list[Channel]
    unused: list[str]  # parameters that were not wanted, or that hold no numbers
    notes: list[str]  # what was left out


def read_series(path: Path | str, options: TableOptions, wanted: Callable[[str], bool] = lambda _: True) -> Series:
    """Read the parameters whose names are `wanted`. The cells of the others are never looked at."""
    path = Path(path)
    table = find_table(path, read_grids(path, options.encoding, options.sheet), _header, options)
    if table is None:
        raise InputError(
            f"{path} has no header with dates below it. It needs a time column, such as 2026-03-01 08:05, and either "
            "a column for each parameter or the columns parameter and value."
        )
    time_columns, texts = _time_texts(table)
    others = [key for key in table.cells if key not in time_columns]
    station, parameter, value = (_find(others, pattern) for pattern in (_STATION, _PARAMETER, _VALUE))
    if value and not parameter:
        station, parameter = None, station
    stations = table.cells[station] if station else [""] * len(table)
    if value and parameter:
        names = _one_spelling(table.cells[parameter])
        times = read_times(table, texts, list(zip(stations, names, strict=True)))
        sources = [(value, names)]
    else:
        times = read_times(table, texts, stations)
        sources = [(key, [_name(table, key)] * len(table)) for key in others if key != station and key]
    flags = table.cells[key] if (key := _find(others, _QUALITY)) else [""] * len(table)
    good = [row for row in times if not _BAD.match(flags[row])]

    notes = [f"Left out {len(times) - len(good)} rows flagged as bad."] if len(good) < len(times) else []
    if untimed := [row for row in range(len(table)) if row not in times]:
        notes.append(f"Left out {len(untimed)} rows with no time, the first at {table.where(untimed[0])}.")
    channels, unused = [], []
    for column, names in sources:
        chosen = {name: wanted(name) for name in dict.fromkeys(names[row] for row in good) if name}
        groups: dict[tuple[str, str], list[int]] = defaultdict(list)
        for row in good:
            if chosen.get(names[row]):
                groups[str(stations[row]), str(names[row])].append(row)
        numbers = table.numbers_or_none(column) if groups else []
        found = [_channel(table, column, key, rows, times, numbers, notes) for key, rows in groups.items()]
        channels += [channel for channel in found if channel.values]
        unused += [name for name in chosen if name not in {c.parameter for c in found if c.values}]
    return Series(channels, unused, notes)


def _find(keys: Iterable[str], pattern: re.Pattern[str]) -> str | None:
    return next((key for key in keys if pattern.fullmatch(key)), None)


def _one_spelling(names: Sequence[str]) -> list[str]:
    """`Chlorine` and `chlorine` are one parameter, under the spelling that comes first."""
    first: dict[str, str] = {}
    spellings = {n: first.setdefault(unicodedata.normalize("NFKC", n).casefold(), n) for n in dict.fromkeys(names)}
    return [spellings[name] for name in names]


def _name(table: Table, key: str) -> str:
    if "#" in key and key[0] != "#" and not _QUALITY.match(key):
        raise InputError(f"{table.path} has two columns named {table.headers[key]}. Rename or delete one.")
    return table.headers[key]


def _is_date(cell: str) -> bool:
    return bool(parse_moment(cell, True) or parse_moment(cell, False))


def _header(rows: Sequence[list[str]]) -> int | None:
    """A row of names with dates below it: under a name for time, or else in the first column."""
    names = [
        i for i, cells in enumerate(rows) if len(cells) > 1 and not any(_is_date(c) and not is_number(c) for c in cells)
    ]
    for index in names:
        for place, heading in enumerate(rows[index]):
            below = (cells[place] for cells in rows[index + 1 : index + 5] if len(cells) > place)
            if _TIME.fullmatch(column_key(heading)) and any(map(_is_date, below)):
                return index
    dated = next((i for i, cells in enumerate(rows) if len(cells) > 1 and _is_date(cells[0])), 0)
    return dated - 1 if dated - 1 in names else None


def _time_texts(table: Table) -> tuple[list[str], dict[int, str]]:
    """The time columns, and the text of each row that has a time. A date and a clock time are joined."""
    named = [key for key in table.cells if _TIME.fullmatch(key)]
    dated = [key for key in named if any(map(_is_date, table.cells[key][:5]))] or list(table.cells)[:1]
    if any("#" in key and table.cells[key] != table.cells[key.partition("#")[0]] for key in dated):
        raise InputError(f"{table.path} has a time column for each parameter. Export all with one time column.")
    clocks = [key for key in named if any(map(_CLOCK.fullmatch, table.cells[key][:5]))]
    # Beside a full time stamp, a date alone is the poorer column.
    full = [key for key in dated if any(re.search(r":(?!00(:00)?$)", cell) for cell in table.cells[key][:100])]
    texts = table.cells[(full or dated)[0]]
    if clocks and not full:
        days = (re.sub(r"[T ]00:00(:00)?$", "", day) for day in texts)
        texts = [f"{day} {clock}".strip() for day, clock in zip(days, table.cells[clocks[0]], strict=True)]
    timed = {row: text for row, text in enumerate(texts) if re.search(r"\d", text)}  # not units, not totals
    if not timed:
        raise InputError(f"{table.path} has no times. Write them as 2026-03-01 08:05.")
    return dated + clocks, timed


def _channel(
    table: Table,
    column: str,
    key: tuple[str, str],
    rows: list[int],
    times: dict[int, float],
    numbers: Sequence[float | None],
    notes: list[str],
) -> Channel:
    name = " ".join(key).strip()
    values: dict[float, float] = {}
    clashes, words = [], []
    for row in rows:
        number = numbers[row]
        if number is None:
            words += [row] if table.cells[column][row] else []
        elif values.setdefault(times[row], number) != number:
            clashes.append(row)
    if values and words:
        first = f'"{table.cells[column][words[0]][:40]}" at {table.where(words[0])}'
        notes.append(f"Left out {len(words)} cells of {name} that are not numbers, the first {first}.")
    if clashes:
        _refuse_hidden_clock_change(table, clashes, times)
        notes.append(
            f"{name} has {len(clashes)} more values at repeated times, from {table.where(clashes[0])}; the first count."
        )
    if table.has("unit") and len(units := {column_key(table.cells["unit"][row]) for row in rows} - {""}) > 1:
        raise InputError(f"{table.path}: {name} comes in several units ({', '.join(sorted(units))}). Convert to one.")
    ordered = sorted(values)
    return Channel(*key, ordered, [values[time_s] for time_s in ordered])


def _refuse_hidden_clock_change(table: Table, clashes: list[int], times: dict[int, float]) -> None:
    """Repeats confined to the small hours of Sundays mean local time that is being read as UTC."""
    moments = (datetime.fromtimestamp(times[row], UTC) for row in clashes)
    if "timezone" not in table.options.model_fields_set and all(m.weekday() == 6 and m.hour < 4 for m in moments):
        raise InputError(
            f"{table.where(clashes[0])}: this time comes twice with different values, as when clocks go back. "
            'Set timezone to the place where it was measured, such as "Europe/Berlin".'
        )
