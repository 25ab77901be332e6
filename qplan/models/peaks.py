"""The busiest interval of a load that varies. An average over the whole time hides it."""

from __future__ import annotations

from qplan.core.findings.stations import Peak
from qplan.core.result import Result

_STANDS_OUT = 1.1  # times the average


def peak_of(result: Result, name: str) -> Peak | None:
    """Of a load. None if there is no series of it, or no interval is well above the average."""
    series = result.series or {}
    known = [
        (value, time)
        for value, time in zip(series.get(name, ()), series.get("time", ()), strict=False)
        if value and value > 0
    ]
    value, time = max(known, key=lambda pair: round(pair[0], 3), default=(0.0, 0.0))
    mean = result.metrics.get(name) or value
    return Peak(value, time or 0.0, result.clock, mean) if value > _STANDS_OUT * mean else None
