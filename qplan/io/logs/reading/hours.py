"""`hour()` and `weekday()` in `--where`. The hours that are left out are cut from the log's time too."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import polars as pl

from qplan.core.arrays import Floats
from qplan.core.errors import InputError
from qplan.core.findings.logs import KeptHours
from qplan.io.logs.clock import DAY, HOUR, QUARTER_HOUR, Cuts, LogClock
from qplan.io.logs.log import RequestLog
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
    weekdays, hours = (sorted(set(map(int, quarters[name].filter(kept)))) for name in ("weekday", "hour"))
    log.reading.findings.append(KeptHours(weekdays, hours, str(log.clock.zone) if log.clock.zone else None))
    changes = np.diff((~kept).astype(int), prepend=0, append=0)
    edges = np.append(starts, starts[-1] + QUARTER_HOUR).clip(0, log.span)
    begins, lengths = edges[changes == 1], edges[changes == -1] - edges[changes == 1]
    clock = replace(log.clock, cuts=Cuts(begins - (np.cumsum(lengths) - lengths), lengths))
    return replace(log, times=np.maximum.accumulate(clock.cut(log.times)), clock=clock)
