"""The one bisection: where, along an axis, something stops being met.

A value is met, missed or undecided. The edge lies between the last that is met and the first that is missed.
Undecided values between them get more effort, until the edge is narrow enough or no effort would help.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from qplan.core.result import Verdict
from qplan.planning.axis import Span
from qplan.planning.evaluator import EFFORT_GROWTH
from qplan.planning.single.trials import Trials
from qplan.planning.trial import Demand, Trial

# An edge is wide, and no close call, if its ends differ by over this share and over this many whole steps.
_WIDE, _FEW_STEPS = 0.2, 4


class Edge(NamedTuple):
    met: float | None  # the last value that is met
    missed: float | None  # the first value that is missed
    undecided: list[float]  # those that were tried between the two, from the met side on


@dataclass
class EdgeSearch:
    """`side` is +1 if high values miss the `demands`, and -1 if low ones do. Effort is a number of events."""

    trials: Trials
    side: int
    demands: Sequence[Demand]
    stability: bool = True  # whether overload is a miss too
    within: Span = (-math.inf, math.inf)
    thorough: bool = True  # if not, the effort is raised only for as long as no value is met
    most_effort: float = math.inf  # on one value, once some value is met
    exact_only: bool = False
    ends_walk: Callable[[list[Trial]], bool] = lambda _path: True  # upwards, given the trials so far
    is_pointless: Callable[[Edge], bool] = lambda _edge: False  # to narrow any further

    def __post_init__(self) -> None:
        self._evaluator, self._axis = self.trials.evaluator, self.trials.axis
        self._effort = self._evaluator.first_effort
        self._spent: set[tuple[float, float]] = set()  # the (value, effort) pairs already tried
        self._verdicts = {
            value: trial.verdict(self.demands, self.stability)
            for value, trial in self.trials.tried.items()
            if self.within[0] <= value <= self.within[1]
        }
        self.ended_walk: list[Trial] = []  # the last that `ends_walk` stopped

    @property
    def edge(self) -> Edge:
        ordered = sorted(self._verdicts, reverse=self.side < 0)
        missed = next((value for value in ordered if self._verdicts[value] is Verdict.MISSED), None)
        before = ordered[: None if missed is None else ordered.index(missed)]
        met = next((value for value in reversed(before) if self._verdicts[value] is Verdict.MET), None)
        return Edge(met, missed, before[0 if met is None else before.index(met) + 1 :])

    def run(self, start: float) -> Edge:
        first_effort = self._effort
        while True:
            if not self._verdicts:
                self.judge(start)
            if self.edge.met is None:
                self._walk(start, self.side < 0, Verdict.MET)
            if self.edge.missed is None:
                self._walk(start, self.side > 0, Verdict.MISSED)
            while not self._is_narrow() and (self._effort == first_effort or self._insists()):
                if (value := self._next_value()) is None:
                    break
                self.judge(value)
            if self._is_narrow() or not (self._insists() and self._would_effort_help()):
                return self.edge
            self._effort *= EFFORT_GROWTH

    def judge(self, value: float, effort: float | None = None) -> Verdict:
        self._spent.add((value, self._effort))
        if self.exact_only:
            trial = self.trials.exact_at(value)
        else:
            trial = self._evaluator.judge((value,), self.demands, effort or self._effort)
        self._verdicts[value] = trial.verdict(self.demands, self.stability) if trial else Verdict.UNDECIDED
        return self._verdicts[value]

    def _walk(self, start: float, upwards: bool, wanted: Verdict) -> None:
        path = [start]
        if self.judge(start) is wanted:
            return
        for value in self._axis.walk(start, upwards):
            if not self.within[0] <= value <= self.within[1] or (upwards and self._stops_after(path)):
                return
            path.append(value)
            if self.judge(value) is wanted:
                return

    def _stops_after(self, values: list[float]) -> bool:
        tried = self.trials.tried
        if values[-1] not in tried:  # it has no exact answer
            return True
        path = [tried[value] for value in values]
        self.ended_walk = path if self.ends_walk(path) else []
        return bool(self.ended_walk) or self.trials.is_failing(path)

    def _insists(self) -> bool:
        """Whether the values that are still open are worth more effort."""
        met, missed, _ = edge = self.edge
        if met is None:
            return True
        if not self.thorough or self._effort > self.most_effort or self.is_pointless(edge):
            return False
        close_call = max(_WIDE * abs(met), _FEW_STEPS if self._axis.whole else 0)
        return self._evaluator.may_insist() or (missed is not None and abs(met - missed) > close_call)

    def _can_learn(self, value: float, effort: float) -> bool:
        return not self.exact_only and self._evaluator.can_learn((value,), self.demands, effort)

    def _would_effort_help(self) -> bool:
        return any(self._can_learn(value, math.inf) for value in self.edge.undecided)

    def _is_narrow(self) -> bool:
        met, missed, _ = self.edge
        return met is not None and missed is not None and self._middle(met, missed) is None

    def _middle(self, first: float, second: float, share: float = 1.0) -> float | None:
        """None if the two are within this share of the resolution."""
        return self._axis.between(first, second, share * self.trials.resolution(self.thorough))

    def _next_value(self) -> float | None:
        """The value to try at the present effort, if any."""
        met, missed, inner = self.edge
        fresh = [value for value in inner if (value, self._effort) not in self._spent]
        if unfinished := [value for value in fresh if self._can_learn(value, self._effort)]:
            # The easiest go first, since they may narrow the edge enough to spare the close calls.
            return max(unfinished, key=lambda value: self.trials.tried[value].clearance)
        pairs = [(met, inner[0]), (inner[-1], missed)] if inner else [(met, missed)]
        gaps = [(a, b) for a, b in pairs if a is not None and b is not None]
        # A value in a gap that is narrower than the undecided stretch would probably be undecided too.
        is_last_round = self._insists() and not self._would_effort_help()
        least = abs(inner[-1] - inner[0]) if inner and not is_last_round else 0.0
        for first, second in sorted(gaps, key=lambda gap: -abs(gap[0] - gap[1])):
            if abs(first - second) > least and (middle := self._middle(first, second, 0.5)) is not None:
                return middle
        return None
