"""A forecast with a row for each interval."""

from __future__ import annotations

import re
from dataclasses import replace

from qplan.core.arrays import Floats
from qplan.core.errors import InputError, quote
from qplan.core.fields.quantities import SECONDS, is_plain
from qplan.core.fields.spec import Context, fold
from qplan.core.result import Notice
from qplan.io.forecasts.amounts import has_rate_cells, named_rate_unit, rates_from_counts, read_rates
from qplan.io.forecasts.counters import read_increases, refuse_a_likely_counter
from qplan.io.forecasts.days import is_day
from qplan.io.forecasts.intervals import check_gaps, read_intervals, refuse_gaps, stamp_of
from qplan.io.forecasts.row_times import RowTimes, read_row_times
from qplan.io.forecasts.service_means import read_service_means
from qplan.io.forecasts.terms import FileOptions, ForecastValues
from qplan.io.tables.table import Table

_NAME_OF_DAYS = re.compile(r"(?i)date|day")
_NAME_OF_TIMES = re.compile(r"(?i)time|hour|interval|period|slot|start|^hr$")
_DASHBOARD_TIME = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d.*|\d{10,}(\.\d+)?")
_WHICH_END = Notice(
    "stamp",
    "the forecast's times are taken as the starts of its intervals, but a Prometheus query's mark the ends,"
    " in Grafana too; say which with `stamp: start` or `stamp: end`",
)


def read_rows(table: Table, options: FileOptions, context: Context) -> ForecastValues:
    time, day = _time_columns(table, options)
    name, is_rate = _amount_column(table, options, [time, day or time, *options.service_mean])
    row_times = read_row_times(table, time, day, options.length, context)
    if options.counter:
        return _from_a_counter(row_times, name, options, context)
    if options.counter is None and not named_rate_unit(table.full_name(name)):
        refuse_a_likely_counter(table, name, from_query=False, context=context)
    stamp = stamp_of(row_times, options.stamp, context)
    if stamp is None and _may_be_a_dashboard_export(table, time):
        context.notices.append(_WHICH_END)
    intervals = read_intervals(row_times, options.length, stamp or "start", context.time_unit)
    check_gaps(row_times, intervals, context)
    if is_rate:
        rates = read_rates(table, name, options.rate_unit, context)
    else:
        rates = rates_from_counts(table, name, intervals.length, context)
    return intervals.demand(rates, _service_means(table, rates, options, context), context.time_unit)


def _may_be_a_dashboard_export(table: Table, time: str) -> bool:
    first = table.column(time, str)[0]
    return fold(time) in ("time", "timestamp") and _DASHBOARD_TIME.fullmatch(first) is not None


def _from_a_counter(row_times: RowTimes, name: str, options: FileOptions, context: Context) -> ForecastValues:
    """Each row is a reading at its time, so the intervals lie between the rows."""
    table = row_times.table
    if options.stamp == "start":
        message = "a counter's reading ends the interval in which it rose"
        raise InputError(message, "leave `stamp` out", ("stamp",))
    if len(table.rows) < 2:
        raise InputError(f"{table.file} has one reading of the counter", "give at least two")
    intervals = read_intervals(row_times, options.length, "start", context.time_unit)
    refuse_gaps(row_times, intervals, "a counter needs a reading at every step")
    rates = read_increases(table, name, intervals, context) * SECONDS[context.time_unit] / intervals.length
    later_rows = replace(table, rows=table.rows[1:], lines=table.lines[1:])
    means = _service_means(later_rows, rates, options, context)
    return intervals._replace(indices=intervals.indices[:-1]).demand(rates, means, context.time_unit)


def _service_means(table: Table, rates: Floats, options: FileOptions, context: Context) -> Floats | None:
    if not options.service_mean:
        return None
    if len(options.service_mean) > 1:
        raise InputError("only a grid has several columns of these", "name one column", ("service_mean",))
    return read_service_means(table, options.service_mean[0], rates, options.service_unit, context)


def _time_columns(table: Table, options: FileOptions) -> tuple[str, str | None]:
    """The column of times, and that of their days if they stand apart."""
    if len(options.time) == 2:
        first, second = options.time
        return (first, second) if _holds_days(table, second) else (second, first)
    taken = [table.full_name(name) for name in (*options.count, *options.rate, *options.service_mean)]
    free = [name for name in table.columns if name not in taken]
    time = table.full_name(options.time[0]) if options.time else next(iter(free), table.columns[0])
    days = [name for name in free if _holds_days(table, name)]
    if time in days:
        cells = table.column(time, str)
        if len(set(cells) - {""}) == len(cells):
            return time, None  # each day is one interval
        others = [name for name in free if name not in days and fold(name) not in ("count", "rate")]
        times = [name for name in others if len(others) == 1 or _holds_times(table, name)]
        if not times or len(table.columns) < 3:
            message = (
                f"{quote(time)} has the same day in several rows, and no column seems to have their times"
            )
            raise InputError(message, f"give each day one row, or add `time: [{time}, COLUMN]`")
        time = times[0]
    # A date says more than a weekday does.
    dates = [name for name in days if re.search(r"\d", table.column(name, str)[0])]
    return time, next(iter(dates or days), None)


def _holds_days(table: Table, name: str) -> bool:
    cells = [cell for cell in table.column(name, str) if cell]
    if not cells or (is_plain(cells[0]) and not _NAME_OF_DAYS.search(name)):
        return False
    return all(map(is_day, cells[:2]))


def _holds_times(table: Table, name: str) -> bool:
    return bool(_NAME_OF_TIMES.search(name) or re.match(r"\d?\d:\d\d", table.column(name, str)[0]))


def _amount_column(table: Table, options: FileOptions, taken: list[str]) -> tuple[str, bool]:
    """The column of arrivals, and whether it holds rates. It need not be named if it is the only one."""
    if options.count or options.rate:
        return (options.count or options.rate)[0], bool(options.rate)
    others = [name for name in table.columns if name not in map(table.full_name, taken)]
    others = [name for name in others if fold(name) in ("count", "rate")] or others
    if len(days := [name for name in others if is_day(name)]) > 1:
        raise InputError(f"{table.file} has a column for each day", f"add `count: [{', '.join(days)}]`")
    if len(others) != 1:
        hint = f"set `count` or `rate` to one of {', '.join(others or table.columns)}"
        raise InputError(f"which column of {table.file} has the arrivals?", hint)
    (name,) = others
    is_rate = (
        bool(options.rate_unit or named_rate_unit(name))
        or fold(name) == "rate"
        or has_rate_cells(table, name)
    )
    if not (is_rate or options.counter or fold(name) == "count"):
        message = f"does {quote(name)} hold counts or rates?"
        raise InputError(message, f"add `count: {name}` or `rate: {name}`; for a counter, `counter: true`")
    return name, is_rate
