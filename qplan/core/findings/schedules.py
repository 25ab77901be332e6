"""What the search for a schedule finds. A `noun` is what is scheduled, such as `server`."""

from __future__ import annotations

from qplan.core.findings import Finding
from qplan.core.findings.answers import Measured
from qplan.core.result import TargetCheck


class Staffing(Finding):
    noun: str
    fewest: int
    most: int
    totals: dict[str, float]  # of hours and cost, by metric


class MetThroughout(Finding):
    pass


class BySteadyStates(Finding):
    noun: str
    totals: dict[str, float]
    missed: int  # intervals
    busy: int  # intervals that have arrivals
    worst: Measured | None


class NoSchedule(Finding):
    setting: str


class MostTried(Finding):
    noun: str
    most: int
    missed: list[TargetCheck]


class Closed(Finding):
    intervals: int
