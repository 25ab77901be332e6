"""Times that a coarse clock made equal."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qplan.core.arrays import Floats
from qplan.io.logs.log import RequestLog, least_common_gap

_USUAL_TICKS = (60.0, 1.0, 0.1, 0.01, 1e-3, 1e-4)
_FINEST_TICK = 1e-6

_FINE_CLOCK = 0.25  # of the mean response: with a larger tolerance, the order of events is not known
_JITTER = 0.01  # of the mean response: how much later than its arrival a request may have joined the line


def tick_of(values: Floats) -> float:
    """The step of the clock that wrote these times or durations: the longest usual one that fits them."""
    sample = values[:2000][np.isfinite(values[:2000])]
    if not sample.any():
        return _FINEST_TICK
    for tick in _USUAL_TICKS:
        if np.mean(np.abs(sample - tick * np.round(sample / tick)) < _FINEST_TICK / 2) >= 0.95:
            return tick
    return _FINEST_TICK


def spread(times: Floats, *, centred: bool = False) -> Floats:
    """Sorted times, with equal ones spaced evenly over their tick: from its start, or `centred` in it."""
    starts = np.flatnonzero(np.diff(times, prepend=-np.inf))
    sizes = np.diff(starts, append=len(times))
    ticks = np.minimum(np.diff(times[starts], append=np.inf), least_common_gap(times))
    rank = np.arange(len(times)) - np.repeat(starts, sizes) + (0.5 if centred else 0.0)
    return np.asarray(times + rank * np.repeat(ticks / sizes, sizes))


def spread_ties(log: RequestLog) -> RequestLog:
    return replace(log, times=spread(log.times))


def tolerance_of(log: RequestLog) -> float:
    """By how much two moments must differ for their order to be sure."""
    return max(3 * log.reading.tick, 3 * tick_of(log.stays), _JITTER * float(log.stays.mean()))


def has_a_fine_clock(log: RequestLog) -> bool:
    return bool(tolerance_of(log) < _FINE_CLOCK * log.stays.mean())
