"""What the fit of traces found. Times are in seconds, and an error of 0.1 is 10% too high."""

from __future__ import annotations

from typing import NamedTuple

from qplan.core.findings import Caveat, Finding


class Place(NamedTuple):
    """Of a figure in the report."""

    metric: str
    owner: str = ""  # a flow or a station
    scale: float | None = None  # where there are several loads


class Written(Finding):
    traces: int
    rate: float
    stations: int
    flows: int


class GivesBack(Finding):
    errors: dict[str, float | None]  # by metric; None if the scenario is overloaded


class Misses(Finding):
    count: int
    tolerance: float
    worst: Place
    error: float | None


class WaitUnseen(Finding):
    station: str
    wait: float


class HolesLeftOut(Finding):
    length: float


class SeveralLoads(Finding):
    scales: list[float]
    up_to: float  # the highest that gave the laws


class Busiest(Finding):
    scale: float


class UnsureWork(Finding):
    margins: dict[str, float]  # by station


class CapacityUnknown(Finding):
    stations: list[str]  # the first is the one to measure first
    of_the_first: list[str]  # what is unknown


class TooDeep(Caveat):
    code = "deep-traces"
    traces: int
