"""The busiest interval of a load that varies. An average over the whole time hides it."""

from __future__ import annotations

from typing import NamedTuple

from qplan.core.fields.display import show, show_moment
from qplan.core.result import Result, Unit

_STANDS_OUT = 1.1  # times the average


class Peak(NamedTuple):
    value: float
    when: str


def peak_of(result: Result, name: str) -> Peak | None:
    """Of a load. None if there is no series of it, or no interval is well above the average."""
    series = result.series or {}
    known = [
        (value, time)
        for value, time in zip(series.get(name, ()), series.get("time", ()), strict=False)
        if value and value > 0
    ]
    value, time = max(known, key=lambda pair: round(pair[0], 3), default=(0.0, 0.0))
    if value <= _STANDS_OUT * (result.metrics.get(name) or value):
        return None
    return Peak(value, show_moment(time or 0.0, result.clock, result.time_unit))


def peak_remarks(result: Result) -> list[str]:
    if (peak := peak_of(result, "utilization")) is None:
        return []
    highest, mean = (show(each, Unit.SHARE, digits=3) for each in (peak.value, result.metrics["utilization"]))
    return [f"The server load peaks at {highest} in the interval from {peak.when}, and is {mean} on average."]
