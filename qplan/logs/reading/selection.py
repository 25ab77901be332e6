"""`--from`, `--to`, `--busiest` and `--ties`: the part of a log that is wanted, and its equal times."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
import polars as pl

from qplan.arrays import Floats
from qplan.errors import InputError, quote
from qplan.fields.quantities import parse_number, parse_time
from qplan.logs.log import Clock, Reading, RequestLog
from qplan.logs.reading.stamps import SECOND, read_stamps


def time_in_log(value: str | float, clock: Clock, first: float, date_order: str | None) -> float:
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
        stamps = read_stamps(pl.Series([spelling]), date_order, clock.zone, Reading("", ""))
        if stamps.dated == clock.dated and stamps.micros[0] is not None:
            if stamps.zone and not clock.zone:
                raise InputError(f"{quote(text)} names a zone, but the log's times do not", "add --zone")
            return float(stamps.micros[0] / SECOND - clock.origin)
    raise InputError(
        f"{quote(text)} is not a time in this log",
        f"write it like '{clock.label(first)}', or as a time from the start, like 10min",
    )


def busiest(times: Floats, length: float) -> slice:
    """The stretch of this length that holds the most requests, among sorted times."""
    ends = np.searchsorted(times, times + length)
    start = int(np.argmax(ends - np.arange(len(times))))
    return slice(start, max(int(ends[start]), start + 1))


def spread_ties(log: RequestLog) -> RequestLog:
    """Requests with the same time, spaced evenly over that tick of the clock in the order of the file."""
    starts = np.flatnonzero(np.diff(log.times, prepend=-1.0))
    sizes = np.diff(starts, append=len(log.times))
    ticks = np.minimum(np.diff(log.times[starts], append=np.inf), log.resolution)
    place = np.arange(len(log.times)) - np.repeat(starts, sizes)
    return replace(log, times=log.times + place * np.repeat(ticks / sizes, sizes))
