"""`hour()` and `weekday()` in `--where`. The hours that are left out are cut from the log's time too."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import groupby

import numpy as np
import polars as pl

from qplan.core.arrays import Array, Floats
from qplan.core.errors import InputError
from qplan.io.logs.clock import DAY, HOUR, QUARTER_HOUR, Cuts, LogClock
from qplan.io.logs.log import RequestLog
from qplan.io.logs.reading.dates import WEEKDAYS
from qplan.io.logs.reading.formulas import possible_at

_THURSDAY = 3  # days after a Monday: the first day of 1970
_LONGEST = 20 * 366 * DAY  # since every quarter of an hour in the span is listed


def clock_columns(times: Floats, clock: LogClock) -> dict[str, pl.Series]:
    if not clock.dated:
        raise InputError("--where: hour() and weekday() need times with dates", "use --from and --to")
    wall = clock.on_the_wall(times + 1e-4)  # the origin is rounded, and may be a hair before a whole hour
    columns = {"hour": wall % DAY // HOUR, "weekday": (wall // DAY + _THURSDAY) % 7 + 1}
    return {name: pl.Series(values, nan_to_null=True) for name, values in columns.items()}


def without_other_hours(log: RequestLog, where: str) -> RequestLog:
    """Cuts the hours that `where` excludes out of the log's time, so that rates are over the time kept."""
    if log.span > _LONGEST:
        raise InputError("--where: the log spans over 20 years", "leave stray times out with --from and --to")
    starts = np.arange(-(log.clock.origin % QUARTER_HOUR), log.span, QUARTER_HOUR)
    quarters = pl.DataFrame(clock_columns(starts + 1, log.clock))
    kept = quarters.with_columns(kept=possible_at(where))["kept"].to_numpy()
    chosen = quarters.filter(kept)
    days = _runs(chosen["weekday"].to_numpy(), _days)
    hours = _runs(chosen["hour"].to_numpy(), lambda first, last: f"{first:02}:00 to {last + 1:02}:00")
    zone = f" ({log.clock.zone})" if log.clock.zone else ""
    log.reading.concluded.append(f"Kept {days}; {hours}{zone}. Rates are over that time.")
    changes = np.diff((~kept).astype(int), prepend=0, append=0)
    edges = np.append(starts, starts[-1] + QUARTER_HOUR).clip(0, log.span)
    begins, lengths = edges[changes == 1], edges[changes == -1] - edges[changes == 1]
    clock = replace(log.clock, cuts=Cuts(begins - (np.cumsum(lengths) - lengths), lengths))
    return replace(log, times=np.maximum.accumulate(clock.cut(log.times)), clock=clock)


def _days(first: int, last: int) -> str:
    return WEEKDAYS[first - 1] + f" to {WEEKDAYS[last - 1]}" * (last > first)


def _runs(values: Array, text: Callable[[int, int], str]) -> str:
    """Each run of successive whole numbers, in words."""
    ordered = np.unique(values).astype(int).tolist()
    runs = (
        [value for _, value in run] for _, run in groupby(enumerate(ordered), lambda pair: pair[1] - pair[0])
    )
    return ", ".join(text(run[0], run[-1]) for run in runs)
