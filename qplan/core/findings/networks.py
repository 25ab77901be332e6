"""What `network` finds: its bottleneck, where its time goes, and why it has no long run."""

from __future__ import annotations

from typing import NamedTuple

from qplan.core.findings import Caveat, Finding
from qplan.core.findings.stations import Peak


class Offered(NamedTuple):
    station: str
    resource: str  # servers or tokens
    load: float  # infinite for servers that slow down without end


class Bottleneck(Finding):
    at: Offered
    peak: Peak | None


class TimeOfFlow(Finding):
    flow: str
    parts: dict[str, float]


class TimeOfSlowest(Finding):
    parts: dict[str, float]


class NoPercentiles(Finding):
    pass


class NeedsLimit(Finding):
    station: str


class NeedsCores(Finding):
    station: str
    more_than: float


class NeedsMore(Finding):
    station: str
    count: int
    noun: str  # replica, server or token


class Overload(Finding):
    loads: list[Offered]


class Deadlock(Finding):
    stations: list[str]


class GrowingBacklog(Finding):
    station: str
    of_retries: bool


class EndedInDeadlock(Caveat):
    code = "deadlock"
    deadlock: Deadlock


class CanDeadlock(Caveat):
    code = "deadlock"
    stations: list[str]


class OverloadedByLog(Caveat):
    code = "overloaded"
    loads: list[Offered]
