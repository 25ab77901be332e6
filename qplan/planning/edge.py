"""The one bisection: where, along an axis, something stops being met.

A value is met, missed or undecided. The edge lies between the last that is met and the first that is missed.
Undecided values between them get more effort, until the edge is narrow enough or no effort would help.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from qplan.core.result import Verdict
from qplan.planning.axis import Axis, Span

EFFORT_GROWTH = 4  # four times the events halve an interval

# An edge is wide, and no close call, if its ends differ by over this share and over this many whole steps.
_WIDE, _FEW_STEPS = 0.2, 4


class Edge(NamedTuple):
    met: float | None  # the last value that is met
    missed: float | None  # the first value that is missed
    undecided: list[float]  # those that were tried between the two, from the met side on


@dataclass
class EdgeSearch:
    """`side` is +1 if high values are missed, and -1 if low ones are. Effort is a number of events."""

    axis: Axis
    side: int
    judge: Callable[[float, float], Verdict]  # the verdict on a value, with at most this effort
    resolution: Callable[[], float]  # the relative width to which the edge is worth finding
    # Whether this much effort could tell more about a value.
    can_learn: Callable[[float, float], bool] = lambda _value, _effort: False
    # Whether to end a walk upwards, given the values that it has tried.
    should_stop: Callable[[list[float]], bool] = lambda _path: False
    effort: float = math.inf
    # whether a close call is worth more effort, once a value is met
    may_insist: Callable[[], bool] = lambda: True
    is_pointless: Callable[[], bool] = lambda: False  # whether more effort is useless, even on a wide edge
    within: Span = (-math.inf, math.inf)
    verdicts: dict[float, Verdict] = field(default_factory=dict)
    _spent: set[tuple[float, float]] = field(default_factory=set)  # the (value, effort) pairs already tried

    def _try(self, value: float) -> Verdict:
        self._spent.add((value, self.effort))
        self.verdicts[value] = self.judge(value, self.effort)
        return self.verdicts[value]

    @property
    def edge(self) -> Edge:
        ordered = sorted(self.verdicts, reverse=self.side < 0)
        missed = next((value for value in ordered if self.verdicts[value] is Verdict.MISSED), None)
        before = ordered[: None if missed is None else ordered.index(missed)]
        met = next((value for value in reversed(before) if self.verdicts[value] is Verdict.MET), None)
        return Edge(met, missed, before[0 if met is None else before.index(met) + 1 :])

    def run(self, start: float, *, thorough: bool = True) -> Edge:
        """Unless `thorough`, the effort is raised only for as long as no value is met."""

        def insists() -> bool:
            return self.edge.met is None or (
                thorough and not self.is_pointless() and (self.may_insist() or self._is_wide(self.edge))
            )

        def goes_on() -> bool:
            return not self._is_narrow(self.edge) and (self.effort == first_effort or insists())

        first_effort = self.effort
        while True:
            self._bracket(start)
            while goes_on() and self._narrow(self.edge, insists()):
                pass
            edge = self.edge
            if self._is_narrow(edge) or not (insists() and self._would_effort_help(edge)):
                return edge
            self.effort *= EFFORT_GROWTH

    def _would_effort_help(self, edge: Edge) -> bool:
        return self.effort < math.inf and any(self.can_learn(value, math.inf) for value in edge.undecided)

    def _bracket(self, start: float) -> None:
        if not self.verdicts:
            self._try(start)
        if self.edge.met is None:
            self._walk(start, self.side < 0, Verdict.MET)
        if self.edge.missed is None:
            self._walk(start, self.side > 0, Verdict.MISSED)

    def _walk(self, start: float, upwards: bool, wanted: Verdict) -> None:
        path = [start]
        if self._try(start) is wanted:
            return
        for value in self.axis.walk(start, upwards):
            if not self.within[0] <= value <= self.within[1] or (upwards and self.should_stop(path)):
                return
            path.append(value)
            if self._try(value) is wanted:
                return

    def _is_narrow(self, edge: Edge) -> bool:
        return (
            edge.met is not None and edge.missed is not None and self._middle(edge.met, edge.missed) is None
        )

    def _is_wide(self, edge: Edge) -> bool:
        """Whether the values that are still open are more than a close call."""
        if edge.met is None or edge.missed is None:
            return False
        return abs(edge.met - edge.missed) > max(_WIDE * abs(edge.met), _FEW_STEPS * self.axis.whole)

    def _middle(self, first: float, second: float, share: float = 1.0) -> float | None:
        """None if the two are within this share of the resolution."""
        tolerance = share * self.resolution()
        is_close = self.axis.whole and abs(first - second) <= tolerance * max(abs(first), abs(second))
        return None if is_close else self.axis.between(first, second, tolerance)

    def _narrow(self, edge: Edge, may_insist: bool) -> bool:
        """Take one step at the present effort. False if there is none to take."""
        inner = edge.undecided
        fresh = [value for value in inner if (value, self.effort) not in self._spent]
        if unfinished := [value for value in fresh if self.can_learn(value, self.effort)]:
            self._try(unfinished[len(unfinished) // 2])
            return True
        pairs = [(edge.met, inner[0]), (inner[-1], edge.missed)] if inner else [(edge.met, edge.missed)]
        gaps = [(a, b) for a, b in pairs if a is not None and b is not None]
        # A value in a gap that is narrower than the undecided stretch would probably be undecided too.
        is_last_round = may_insist and not self._would_effort_help(edge)
        least = abs(inner[-1] - inner[0]) if inner and not is_last_round else 0.0
        for first, second in sorted(gaps, key=lambda gap: -abs(gap[0] - gap[1])):
            if abs(first - second) > least and (middle := self._middle(first, second, 0.5)) is not None:
                self._try(middle)
                return True
        return False


def last_that_holds(
    axis: Axis, holds: Callable[[float], bool], good: float, bad: float, resolution: float = 0.0
) -> float:
    """Bisects between a `good` value and a `bad` one, and returns the last for which `holds` is true."""

    def judge(value: float, _effort: float) -> Verdict:
        return Verdict.MET if holds(value) else Verdict.MISSED

    known = {good: Verdict.MET, bad: Verdict.MISSED}
    found = EdgeSearch(axis, 1 if bad > good else -1, judge, lambda: resolution, verdicts=known).run(good).met
    assert found is not None
    return found
