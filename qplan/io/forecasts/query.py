"""A forecast from Prometheus' answer to a range query."""

from __future__ import annotations

import re
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from qplan.core.arrays import first_true
from qplan.core.errors import InputError, quote, shorten
from qplan.core.fields.spec import Context
from qplan.core.result import Notice
from qplan.io.forecasts.counters import QUERY_HINT, refuse_a_likely_counter
from qplan.io.forecasts.plain_times import usual_step
from qplan.io.forecasts.rows import read_rows
from qplan.io.forecasts.terms import FileOptions, ForecastValues
from qplan.io.tables.names import plain_name
from qplan.io.tables.prometheus import QueryAnswer, TimeSeries
from qplan.io.tables.table import Table

# A recording rule such as `job:requests_total:rate5m` ends otherwise.
_NAME_OF_A_COUNTER = re.compile(r"(?!.*:(i?rate|increase)).*[_.](total|count|bucket)")


def read_query(answer: QueryAnswer, options: FileOptions, context: Context) -> ForecastValues:
    """Each value covers the step before its stamp. It is a rate per second, or a counter's total."""
    if not answer.is_range:
        message = f"{answer.file} answers an instant query, which has only one moment"
        raise InputError(message, "save the answer of /api/v1/query_range")
    context.notices += answer.notices
    series = _chosen(answer, next(iter(options.count or options.rate), None))
    _refuse_holes(series, answer.file, options.length)
    table = _as_table(answer, series, options)
    is_counter = options.counter
    if is_counter is None:
        is_counter = _NAME_OF_A_COUNTER.fullmatch(series.metric) is not None
        if not is_counter:
            refuse_a_likely_counter(table, series.name, from_query=True, context=context)
    if not (is_counter or options.count or options.rate or options.rate_unit):
        message = (
            f"{Path(answer.file).name} is taken as rates per second, as rate() gives them; confirm that with"
            " `rate_unit: /s`, or give increase() its window, as in `rate_unit: per 5min`"
        )
        context.notices.append(Notice("plain-number", message))
    settled = replace(
        options,
        time=(table.columns[0],),
        count=(series.name,) if options.count else (),
        rate=() if options.count else (series.name,),
        service_mean=tuple(table.columns[2:]),
        stamp=options.stamp or "end",
        counter=is_counter,
        rate_unit=options.rate_unit or "s",
    )
    return read_rows(table, settled, context)


def _chosen(answer: QueryAnswer, wanted: str | None) -> TimeSeries:
    """A series is named by the values of its labels, or by enough of them."""
    found = answer.series
    if wanted is not None:
        found = [each for each in found if plain_name(each.name) == plain_name(wanted)] or [
            each for each in found if set(wanted.split()) <= set(each.labels.values())
        ]
    if len(found) == 1:
        return found[0]
    names = shorten(", ".join(each.name for each in found or answer.series), 400)
    if not found:
        raise InputError(f"{answer.file} has no series {quote(wanted)}", f"choose from {names}")
    message = f"{answer.file} has {len(found)} series: {names}"
    raise InputError(message, f"name one in `rate`; to add them up, {QUERY_HINT}")


def _refuse_holes(series: TimeSeries, file: str, length: float | None) -> None:
    """Prometheus leaves out a step at which it has no data, which is not the same as no traffic."""
    hint = "choose a range without holes; if nothing arrived then, add `or vector(0)` to the query"
    times = np.array(sorted(series.values))
    for time, value in series.values.items():
        if value.lower().lstrip("+-") in ("nan", "inf"):
            raise InputError(f"{file} has {value} at {_shown(time)}", "choose a range without it")
    step = length or usual_step(times)
    if (index := first_true(np.diff(times) > 1.5 * step)) is not None:
        hole = f"between {_shown(times[index])} and {_shown(times[index + 1])}"
        raise InputError(f"{file} has steps missing {hole}", hint)


def _shown(time: float) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S} UTC"


def _as_table(answer: QueryAnswer, series: TimeSeries, options: FileOptions) -> Table:
    """The times, the arrivals, and any series of mean service times."""
    columns = [series, *(_chosen(answer, name) for name in options.service_mean)]
    rows = [[repr(time), *(each.values.get(time, "") for each in columns)] for time in sorted(series.values)]
    return Table(answer.file, ["time (s)", *(each.name for each in columns)], rows, [0] * len(rows))
