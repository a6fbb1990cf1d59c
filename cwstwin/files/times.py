"""A column of dates and times as epoch seconds, with day order and clock changes settled or reported."""

import itertools
import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from datetime import date, datetime
from zoneinfo import ZoneInfo

from cwstwin.errors import InputError
from cwstwin.files.dates import Moment, parse_moment
from cwstwin.files.tables import Table

_YEARS = range(1900, 2200)


def read_times(table: Table, texts: dict[int, str], series: Sequence[Hashable]) -> dict[int, float]:
    """Epoch seconds for the text of each given row. `series[row]` tells which rows form one run of readings."""
    zone = ZoneInfo(table.options.timezone)
    moments = _moments(table, texts)
    times: dict[int, float] = {}
    repeated: dict[tuple[Hashable, date], list[int]] = defaultdict(list)
    for row, text in texts.items():
        time, label = moments[text].time, moments[text].zone_label
        if time.tzinfo is not None:
            times[row] = time.timestamp()
            continue
        first, second = time.replace(tzinfo=zone), time.replace(tzinfo=zone, fold=1)
        if label:
            first = second = _labelled(table, row, text, label, (first, second))
        times[row] = first.timestamp()
        if second.timestamp() < times[row]:
            raise InputError(
                f"{table.where(row)}: {text} never happened in {zone}, where the clocks went forward. If the logger "
                'ignores summer time, set timezone to a fixed offset, such as "Etc/GMT-1" for UTC+1.'
            )
        if second.timestamp() > times[row]:
            repeated[series[row], time.date()].append(row)
    newest_first = next(iter(times.values())) > next(reversed(times.values()))
    for rows in repeated.values():
        for row in _second_pass(table, rows[::-1] if newest_first else rows, times, texts):
            times[row] = moments[texts[row]].time.replace(tzinfo=zone, fold=1).timestamp()
    return times


def _moments(table: Table, texts: dict[int, str]) -> dict[str, Moment]:
    day_first = table.options.day_first
    if day_first is None:
        day_first = _proven_order(table, texts)
    moments: dict[str, Moment] = {}
    for row, text in texts.items():
        if text in moments:
            continue
        moment = parse_moment(text, day_first)
        if moment is None and parse_moment(text, not day_first):
            raise InputError(
                f"{table.where(row)}: {text} is no date with the {'day' if day_first else 'month'} first. "
                "Write all dates in one order, and check day_first."
            )
        if moment is None or moment.time.year not in _YEARS:
            raise InputError(f'{table.where(row)}: "{text[:40]}" is not a date and time. Write it as 2026-03-01 08:05.')
        moments[text] = moment
    return moments


def _proven_order(table: Table, texts: dict[int, str]) -> bool:
    doubtful = None
    for row, text in texts.items():
        if not re.search(r"(?<![\d/-])\d\d?\s?[/-]\s?\d\d?\s?[/-]", text):
            continue
        day_first, month_first = parse_moment(text, True), parse_moment(text, False)
        if (day_first is None) != (month_first is None):
            return month_first is None
        if day_first != month_first and doubtful is None:
            doubtful = row
    if doubtful is not None:
        raise InputError(
            f"{table.where(doubtful)}: {texts[doubtful]} could have the day or the month first, and no date in the "
            "file settles it. Set day_first to true or false."
        )
    return True


def _labelled(table: Table, row: int, text: str, label: str, readings: tuple[datetime, datetime]) -> datetime:
    for time in readings:
        if time.tzname() == label:
            return time
    raise InputError(
        f"{table.where(row)}: {text} is in {label}, a name that {table.options.timezone} does not use on that date. "
        'Set timezone to the place where it was measured, such as "Europe/Berlin".'
    )


def _second_pass(table: Table, rows: list[int], times: dict[int, float], texts: dict[int, str]) -> list[int]:
    """Which rows of the hour that comes twice belong to its second pass. The clock's one step back shows it."""
    back = [index for index, (a, b) in enumerate(itertools.pairwise(rows), 1) if times[b] <= times[a]]
    if len(back) == 1:
        return rows[back[0] :]
    if table.options.repeated_hour is None:
        raise InputError(
            f"{table.where(rows[0])}: {texts[rows[0]]} came twice in {table.options.timezone}, where the clocks went "
            'back, and the order of the rows does not say which is meant. Set repeated_hour to "first" or "second".'
        )
    return rows if table.options.repeated_hour == "second" else []
