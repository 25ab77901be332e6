"""Faults of a log itself, which would mislead whatever is made of it."""

from __future__ import annotations

import numpy as np

from qplan.io.logs.clock import DAY, HOUR
from qplan.io.logs.log import NO_CLIENT, RequestLog

_YEAR, _YEARS = 365.2425 * DAY, (1985, 2060)  # a date outside those years was probably misread
_SAMPLE = 200_000  # requests, evenly spaced, that stand for a longer log


def warn_of_faults(log: RequestLog) -> None:
    for check in (_odd_year, _hole, _stuck_clock, _dominant_client):
        check(log)


def _odd_year(log: RequestLog) -> None:
    first, last = (1970 + (log.clock.origin + time) / _YEAR for time in (0, log.span))
    if log.clock.dated and log.reading.names_year and not _YEARS[0] <= first <= last < _YEARS[1]:
        year = int(first if first < _YEARS[0] else last)
        log.reading.warn("odd-year", f"some times are in the year {year}; check --date-order and --time-unit")


def _hole(log: RequestLog) -> None:
    """One stray time, years from the rest, would make every rate and load look tiny."""
    before = max(int(np.searchsorted(log.times, log.span / 2)) - 1, 0)
    if len(log.times) >= 20 and (hole := log.times[before + 1] - log.times[before]) > log.span / 2:
        start, end = map(log.clock.label, log.times[before : before + 2])
        log.reading.warn(
            "hole",
            f"no request comes for {hole / log.span:.0%} of the log, from {start} to {end}, which lowers"
            " every mean rate and load; choose a part with --from or --to",
        )


def _stuck_clock(log: RequestLog) -> None:
    """A format such as %H:%m:%S puts the month where the minute belongs."""
    if log.clock.dated and log.span > 3 * HOUR and len(log.times) >= 100:
        times = log.times[:: 1 + len(log.times) // _SAMPLE]
        minutes = np.bincount((log.clock.on_the_wall(times + 1e-3) // 60 % 60).astype(int))
        # Where the times mark ends, some of the arrivals fall in the minute before.
        if (minutes + np.roll(minutes, 1)).max() > 0.9 * len(times):
            log.reading.warn(
                "stuck-clock",
                "nearly every request falls in the same minute of its hour; unless a job runs hourly, the"
                " times are faulty and the bursts are not real",
            )


def _dominant_client(log: RequestLog) -> None:
    if log.clients is None or any(notice.code == "placeholder-client" for notice in log.reading.notices):
        return
    clients = log.clients[:: 1 + len(log.times) // _SAMPLE]
    counts = np.unique(clients[clients != NO_CLIENT], return_counts=True)[1]
    share = counts.max(initial=0) / len(clients)
    if len(clients) >= 50 and share >= 0.1 and (share >= 0.5 or counts.max() > 5 * np.median(counts)):
        log.reading.warn(
            "dominant-client",
            f"one client sends {share:.0%} of the requests; if it is a proxy or a robot, its sessions are not"
            " real ones",
        )
