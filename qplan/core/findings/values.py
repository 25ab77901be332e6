"""Caveats on a single value. An `Estimate` carries one, and an answer names the metrics that have it."""

from __future__ import annotations

from dataclasses import field
from typing import ClassVar

from qplan.core.findings import Caveat


class OfMetrics(Caveat):
    metrics: list[str]
    caveat: Caveat

    @property
    def code(self) -> str:  # type: ignore[override]
        return self.caveat.code


class Infinite(Caveat):
    code = "infinite"
    reason: str


class Undefined(Caveat):
    code = "undefined"
    reason: str


class NoLongRun(Caveat):
    code = "unstable"


class ReducedAccuracy(Caveat):
    code = "reduced-accuracy"


class Negligible(Caveat):
    code = "negligible"


class NeverSeen(Caveat):
    """Two that differ only in their trials are the same caveat."""

    code = "never-seen"
    trials: float = field(compare=False)


class EventNeverSeen(NeverSeen):
    pass


class ExceptionNeverSeen(NeverSeen):
    pass


class AlwaysInGoodTime(NeverSeen):
    pass


class AlwaysZero(NeverSeen):
    pass


class PercentileOutOfReach(Caveat):
    code = "too-few-samples"


class FewRequestsAbove(Caveat):
    code = "few-samples"
    fewer_than: int


class HeavyTail(Caveat):
    code = "heavy-tail"


class RareValues(Caveat):
    code = "rare-input"
    setting: str


class RarePart(Caveat):
    code = "rare-input"


class CollapseTime(Caveat):
    code = "collapse"
    low: float
    high: float


class Unknowable(Caveat):
    """The inputs leave the value open, so no longer run would narrow it."""

    hint: ClassVar[str]  # for the error of a search that can decide nothing


class NotDrained(Unknowable):
    code = "not-drained"
    hint = "the backlog may outlast the horizon; lengthen `horizon`"
    share: float  # of the cases


class Unconfirmed(Unknowable):
    code = "unconfirmed"
    hint = "the load test does not bear out the fitted law here; test at a higher concurrency"


class Contradicted(Unknowable):
    """At this concurrency, a column of the load test is so many times what exponential service gives."""

    code = "contradicted"
    hint = "the load test's times contradict exponential service; give `service` and `usl` in its place"
    concurrency: float
    column: str
    ratio: float
