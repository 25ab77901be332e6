"""The time of each row of a forecast."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import InputError, quote
from qplan.core.fields.quantities import SECONDS, is_plain
from qplan.core.fields.spec import Context
from qplan.io.forecasts.days import DATES, Calendar, is_day, read_days, refuse_months
from qplan.io.forecasts.plain_times import TimeOrigin, read_plain_times, usual_step
from qplan.io.forecasts.terms import DAY
from qplan.io.logs.reading.dates import parse_offset
from qplan.io.tables.table import Table

# A day, a time of day, and then the end of a range or a zone.
_TIME = re.compile(
    r"(?:(?P<day>.*?\S),?[ T]+)??(?P<hour>\d{1,2})(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:\.\d+)?))?"
    r"|(?= ?[ap]\.?m\b))(?: ?(?P<half>[ap])\.?m\b\.?)?(?P<rest>.*)",
    re.IGNORECASE,
)
_END_OF_RANGE = re.compile(r"\s*(?:-|–|to)\s*\d{1,2}(?::\d\d){0,2}(?: ?[ap]\.?m\.?)?", re.IGNORECASE)
_LONGEST_CELL = 100


@dataclass(frozen=True, eq=False)
class RowTimes:
    """`seconds` are as the file's own clock shows them, so they jump where the `offsets` from UTC change."""

    table: Table
    column: str
    cells: list[str]
    seconds: Floats
    origin: TimeOrigin
    calendar: Calendar | None = None
    offsets: Floats | float = 0.0
    are_ranges: bool = False  # such as 08:00-08:30, of which `seconds` has the starts

    def fault(self, row: int, message: str, hint: str) -> InputError:
        return self.table.fault(row, f"{self.column}: {message}", hint)


class _Cell(NamedTuple):
    day: str  # empty if the cell names none
    time_of_day: float  # in seconds
    offset: float = 0.0
    is_range: bool = False


def read_row_times(
    table: Table, column: str, day_column: str | None, length: float | None, context: Context
) -> RowTimes:
    """`length` is that of an interval in seconds, if the scenario gives it."""
    row_times = _read_column(table, column, length, context)
    if row_times.calendar:
        return row_times
    if day_column:
        return _on_days(row_times, day_column, length)
    if row_times.origin is TimeOrigin.START:
        return row_times
    return replace(row_times, seconds=_past_midnight(row_times.seconds, np.zeros(len(table.rows)), length))


def _read_column(table: Table, column: str, length: float | None, context: Context) -> RowTimes:
    cells = table.column(column, str)
    if all(map(is_plain, cells)):
        seconds, origin = read_plain_times(cells, table.full_name(column), length, context)
        calendar = DATES if origin in (TimeOrigin.CALENDAR, TimeOrigin.UTC) else None
        return RowTimes(table, column, cells, seconds, origin, calendar)
    if is_plain(cells[0]) or not (is_day(cells[0]) or _TIME.fullmatch(cells[0][:_LONGEST_CELL])):
        return _from_the_start(table, column, context)
    parts = table.column(column, _read_cell)
    row_times = RowTimes(
        table,
        column,
        cells,
        np.array([part.time_of_day for part in parts]),
        TimeOrigin.MIDNIGHT,
        offsets=np.array([part.offset for part in parts]),
        are_ranges=all(part.is_range for part in parts),
    )
    for row, part in enumerate(parts):
        if bool(part.day) != bool(parts[0].day):
            message = f"only one of {quote(cells[0])} and {quote(cells[row])} names a day"
            raise row_times.fault(row, message, "write all the times in one way")
    if not parts[0].day:
        return row_times
    if not row_times.seconds.any():
        refuse_months([part.day for part in parts])
    days, calendar = read_days([part.day for part in parts])
    seconds = DAY * np.array(days) + row_times.seconds
    return replace(row_times, seconds=seconds, origin=TimeOrigin.CALENDAR, calendar=calendar)


def _from_the_start(table: Table, column: str, context: Context) -> RowTimes:
    """Times such as 0, 30min, 1h."""
    cells = table.column(column, str)
    times = table.times(column, None, context.time_unit)
    for row, cell in enumerate(cells):
        if times[row] and is_plain(cell) and not table.unit_of(column):
            message = f"{column}: {quote(cell)} has no unit, though other times have"
            raise table.fault(row, message, "write all the times in one way")
    return RowTimes(table, column, cells, np.array(times) * SECONDS[context.time_unit], TimeOrigin.START)


def _read_cell(cell: str) -> _Cell:
    parts = _TIME.fullmatch(cell) if len(cell) <= _LONGEST_CELL else None
    if parts is None and is_day(cell):
        return _Cell(cell, 0.0)
    if parts and (parts["day"] is None or is_day(parts["day"])):
        day, rest, hour = parts["day"] or "", parts["rest"], int(parts["hour"])
        if parts["half"]:
            hour = hour % 12 + (12 if parts["half"].lower() == "p" else 0)
        # After a date and its seconds, -05:00 is a zone.
        may_be_a_zone = bool(day) and " " not in rest and (parts["second"] or f"{day}T" in cell)
        is_range = not may_be_a_zone and _END_OF_RANGE.fullmatch(rest) is not None
        offset = 0 if is_range or not rest.strip() else parse_offset(rest)
        if offset is not None and hour <= 24:
            time = 3600 * hour + 60 * int(parts["minute"] or 0) + float(parts["second"] or 0)
            return _Cell(day, time, offset, is_range)
    raise InputError(f"{quote(cell)} is not a time", "write it like 08:30, or 2024-03-14 08:30")


def _on_days(row_times: RowTimes, column: str, length: float | None) -> RowTimes:
    """Times of day, with the days of another column. An empty cell there repeats the one above."""
    texts = row_times.table.column(column, _day_or_nothing)
    if not texts[0]:
        raise row_times.table.fault(0, f"{column}: the first row names no day", "write it like 2025-03-14")
    for row in range(1, len(texts)):
        texts[row] = texts[row] or texts[row - 1]
    if row_times.origin is TimeOrigin.START:
        if len(set(texts)) == 1 or (np.diff(row_times.seconds) > 0).all():
            return row_times
        message = f"{quote(row_times.cells[0])} is not a time of day, and so does not go with {quote(column)}"
        raise row_times.fault(0, message, "write it like 08:30")
    numbers, calendar = read_days(texts)
    days = np.array(numbers, dtype=float)
    return replace(
        row_times,
        cells=[f"{text} {cell}" for text, cell in zip(texts, row_times.cells, strict=True)],
        seconds=DAY * days + _past_midnight(row_times.seconds, days, length),
        origin=TimeOrigin.CALENDAR,
        calendar=calendar,
    )


def _day_or_nothing(cell: str) -> str:
    if cell and not is_day(cell):
        raise InputError(f"{quote(cell)} is not a date or a weekday", "write it like 2025-03-14, or Fri")
    return cell


def _past_midnight(times: Floats, days: Floats, length: float | None) -> Floats:
    """Where the rows of one day run through midnight, count on past 24:00."""
    step, counted = length or usual_step(times), times.copy()
    for row in range(1, len(times)):
        if days[row] == days[row - 1]:
            counted[row] += counted[row - 1] - times[row - 1]
            if times[row] < times[row - 1] and np.isclose(times[row] + DAY - times[row - 1], step):
                counted[row] += DAY
    return counted
