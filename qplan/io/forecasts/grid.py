"""A forecast with a row for each time of day, and a column for each day."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from qplan.core.arrays import Floats, first_true
from qplan.core.errors import InputError, quote
from qplan.core.fields.display import joined
from qplan.core.fields.spec import Context, in_field
from qplan.core.result import Notice
from qplan.io.forecasts.amounts import rates_from_counts, read_rates
from qplan.io.forecasts.days import Calendar, as_written, is_day, read_days
from qplan.io.forecasts.intervals import note_gaps, read_intervals, stamp_of
from qplan.io.forecasts.plain_times import TimeOrigin
from qplan.io.forecasts.row_times import RowTimes, read_row_times
from qplan.io.forecasts.service_means import read_service_means
from qplan.io.forecasts.terms import DAY, Columns, FileOptions, ForecastValues
from qplan.io.tables.layout import TOTAL
from qplan.io.tables.names import time_unit_in
from qplan.io.tables.table import Table, read_table
from qplan.io.tables.workbook import split_sheet

_EMPTY = ("", "-", "–", "—")


def read_grid(path: Path, options: FileOptions, context: Context) -> ForecastValues:
    """The horizon runs from the first row of the first day to the last cell that is not empty."""
    names = options.count or options.rate
    if options.counter:
        raise InputError("a grid cannot hold a counter", "give the count of each interval", ("counter",))
    table = _read_days_table(path, names)
    times = _times_of_day(table, options, context)
    stamp = stamp_of(times, options.stamp, context) or "start"
    one_day = read_intervals(times, options.length, stamp, context.time_unit)
    if DAY % one_day.length or (one_day.indices[-1] + 1) * one_day.length > DAY:
        message = f"the rows of {table.file} do not fit evenly into one day"
        raise InputError(message, "give each time of day one row")
    note_gaps(times, one_day, context)
    rates = [_rates(table, name, one_day.length, options, context) for name in names]
    means = _service_means(times, rates, options, context) if options.service_mean else None
    days, calendar = _days(names, context)
    all_days = replace(
        times,
        cells=times.cells * len(days),
        seconds=np.add.outer(DAY * np.array(days), times.seconds).ravel(),
        origin=TimeOrigin.CALENDAR,
        calendar=calendar,
        offsets=0.0,
    )
    intervals = read_intervals(all_days, one_day.length, stamp, context.time_unit)
    demand = intervals.demand(np.concatenate(rates), means, context.time_unit)
    # Closed hours at the end would get no servers, and so strand those who still wait at closing time.
    cells = [cell for name in names for cell in table.column(name, str)]
    filled = [index for index, cell in zip(intervals.indices, cells, strict=True) if cell not in _EMPTY]
    return demand.first(max(filled, default=0) + 1)


def _read_days_table(path: Path, names: Columns) -> Table:
    table = read_table(path, names)
    for name in names:
        if table.find(name) is None and is_day(name) and re.search(r"\d", name):
            hint = "write each date as the header does; a workbook's dates are written like 2025-03-14"
            raise InputError(f"{table.file} has no column {quote(name)}", hint)
    return table


def _times_of_day(table: Table, options: FileOptions, context: Context) -> RowTimes:
    if len(options.time) > 1:
        raise InputError("a grid has its days in the header", "name only the column of times", ("time",))
    column = options.time[0] if options.time else table.columns[0]
    times = read_row_times(table, column, None, options.length, context)
    if times.origin is not TimeOrigin.MIDNIGHT:
        message = f"{quote(times.cells[0])} is not a time of day, which each row of a grid needs"
        raise times.fault(0, message, "write it like 08:30; several columns are days, and are not added up")
    return times


def _rates(table: Table, name: str, length: float, options: FileOptions, context: Context) -> Floats:
    table = table.with_cells(name, lambda _, cell: "0" if cell in _EMPTY else cell)
    if options.rate:
        return read_rates(table, name, options.rate_unit, context)
    return rates_from_counts(table, name, length, context)


def _days(names: Columns, context: Context) -> tuple[list[int], Calendar]:
    """The day of each column. Names that are neither dates nor weekdays are days that follow each other."""
    for name in names:
        if re.match(TOTAL, name) or names.count(name) > 1:
            raise InputError(f"{quote(name)} is not a day of its own", "list each day once, and no total")
    if not all(map(is_day, names)):
        message = f"{joined(names)} are taken as days that follow each other, and are not added up"
        context.notices.append(Notice("days", message))
        return list(range(len(names))), as_written(dict(enumerate(names)))
    days, calendar = read_days(names)
    if (index := first_true(np.diff(days) <= 0)) is not None:
        message = f"{quote(names[index + 1])} is not later than {quote(names[index])}"
        raise InputError(message, "list the days in their order")
    return days, calendar


def _service_means(times: RowTimes, rates: list[Floats], options: FileOptions, context: Context) -> Floats:
    """From one column for all days, from a column for each day, or from a second grid."""
    table, named = times.table, options.service_mean
    if len(named) == 1 and table.find(named[0]) is None:
        with in_field("service_mean"):
            return _from_second_grid(context.folder / named[0], times, rates, options, context)
    if len(named) not in (1, len(rates)):
        message = f"there are {len(named)} columns here, for {len(rates)} days"
        raise InputError(message, "name one for each day", ("service_mean",))
    columns = named * len(rates) if len(named) == 1 else named
    return _by_day(table, columns, rates, options.service_unit, context)


def _from_second_grid(
    path: Path, times: RowTimes, rates: list[Floats], options: FileOptions, context: Context
) -> Floats:
    """Its cells are matched by their day and their time, and not by position."""
    names = options.count or options.rate
    file, sheet = split_sheet(str(path))
    if not Path(file).exists():
        message = f"{quote(options.service_mean[0])} is neither a column of {times.table.file} nor a file"
        raise InputError(message, "name a second grid as in aht.csv, or week.xlsx#AHT")
    table = read_table(path, names)
    own_times = _times_of_day(table, options, context)
    read_intervals(own_times, options.length, "start", context.time_unit)  # refuses a row that comes twice
    row_at = {time % DAY: row for row, time in enumerate(own_times.seconds)}
    open_rows = np.flatnonzero(np.any(rates, axis=0))
    for row in open_rows:
        if times.seconds[row] % DAY not in row_at:
            raise InputError(f"{table.file} has no row for {quote(times.cells[row])}", "add that row")
    # Where nobody arrives, any row will do.
    rows = [row_at.get(time % DAY, 0) for time in times.seconds]
    aligned = replace(table, rows=[table.rows[row] for row in rows], lines=[table.lines[row] for row in rows])
    titled = {unit for title in (*table.titles, sheet or "") if (unit := time_unit_in(title))}
    unit = options.service_unit or (titled.pop() if len(titled) == 1 else None)
    return _by_day(aligned, names, rates, unit, context)


def _by_day(
    table: Table, columns: Columns, rates: list[Floats], unit: str | None, context: Context
) -> Floats:
    """A day that is closed needs no column."""
    means = [
        read_service_means(table, name, own, unit, context) if own.any() else np.full(len(own), np.nan)
        for name, own in zip(columns, rates, strict=True)
    ]
    return np.concatenate(means)
