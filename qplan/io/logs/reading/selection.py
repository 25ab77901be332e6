"""`--from`, `--to` and `--busiest`: the part of a log that is wanted."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import polars as pl

from qplan.core.arrays import Floats
from qplan.core.errors import InputError, blaming, quote
from qplan.core.fields.quantities import parse_number, parse_time
from qplan.io.logs.clock import LogClock
from qplan.io.logs.log import LogReading
from qplan.io.logs.options import LogOptions
from qplan.io.logs.reading.rows import Rows
from qplan.io.logs.reading.stamps import MICROS_IN_A_SECOND, read_stamps


def time_in_log(value: str | float, clock: LogClock, first: float, date_order: str | None) -> float:
    """`--from` or `--to` in seconds from the clock's origin, where the log starts at `first`."""
    text = str(value).strip()
    with suppress(InputError):
        return parse_number(text) * clock.unit - clock.origin
    if ":" not in text:
        with suppress(InputError):
            length = parse_time(text)
            return first + length if clock.dated else length - clock.origin
    today = f"{clock.moment(first):%Y-%m-%d} " if clock.dated else ""
    for spelling in (text, f"{text} 00:00", today + text):
        stamps = read_stamps(pl.Series([spelling]), date_order, clock.zone, LogReading())
        if stamps.dated == clock.dated and stamps.micros[0] is not None:
            if stamps.zone and not clock.zone:
                raise InputError(f"{quote(text)} names a zone, but the log's times do not", "add --zone")
            return float(stamps.micros[0] / MICROS_IN_A_SECOND - clock.origin)
    raise InputError(
        f"{quote(text)} is not a time in this log",
        f"write it like '{clock.label(first)}', or as a time from the start, like 10min",
    )


def busiest(times: Floats, length: float) -> slice:
    """The window of this length that holds the most requests, among sorted times."""
    ends = np.searchsorted(times, times + length)
    start = int(np.argmax(ends - np.arange(len(times))))
    return slice(start, max(int(ends[start]), start + 1))


def keep_window(rows: Rows, times: Floats, clock: LogClock, options: LogOptions) -> None:
    start, end = options.get("start"), options.get("end")
    if (start is None and end is None) or not rows.kept.any():
        return
    first, last = float(times[rows.kept].min()), float(times[rows.kept].max())
    slack = 1e-6 if clock.dated else 0.0  # the origin of a dated clock is rounded to about this
    for option, value in (("--from", start), ("--to", end)):
        if value is not None:
            with blaming(option):
                edge = time_in_log(value, clock, first, options.get("date_order")) - slack / 2
            rows.drop(times < edge if option == "--from" else times >= edge, f"left out by {option}")
    if not rows.kept.any():
        hint = f"the log runs from {clock.label(first)} to {clock.label(last)}"
        raise InputError("no request lies between --from and --to", hint)
