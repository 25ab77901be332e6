"""Where on an axis the targets are met.

Targets whose order the model declares are bracketed and bisected. What is left of the range is then tried
point by point if any target, or the aim, has no declared order, or if the points tried break an assumed one.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby, pairwise

from qplan.errors import InputError, LimitError, NoAnswerError
from qplan.planning.trials import LOAD, Trial, Trials

MAX_ENUMERATED = 5000
FEW = 24  # a range this small is tried in full, so that nothing need be assumed

_GRID = 64
_SETTLED = 4  # this many neighbours that are alike end an enumeration that has no upper end

Test = Callable[[Trial], bool]
Span = tuple[float, float]  # of feasible values; an infinite end is no bound


@dataclass(frozen=True)
class Finding:
    spans: list[Span]
    search: str  # exhaustive, monotone or assumed-monotone
    order_broke: bool = False


class Search:
    def __init__(self, trials: Trials, wants_most: bool) -> None:
        self._trials, self._axis, self._wants_most = trials, trials.axis, wants_most
        # +1 for a target that a high value breaks, -1 for one that a low value breaks.
        self._sides = [
            None
            if (sign := self._axis.direction(t.metric.name)) is None
            else sign * (1 if t.is_ceiling else -1)
            for t in trials.targets
        ]
        can_overload = any(metric.needs_stability for metric in trials.catalog.declared.values())
        self._overload_side = self._axis.direction(LOAD) if can_overload else 0

    def run(self) -> Finding:
        aim_is_ordered = self._trials.aim is None or self._axis.direction(self._trials.aim) is not None
        ordered = None not in (*self._sides, self._overload_side) and aim_is_ordered
        low, high = self._bracket()
        if not self._order_holds():
            reach = max(self._trials.tried) if math.isinf(self._axis.high) else self._axis.high
            return self._try_each(self._axis.low, reach, order_broke=True)
        if low <= high and not ordered:
            return self._try_each(low, high)
        if self._is_proved():
            return Finding([(low, high)] if low <= high else [], "monotone")
        if self._axis.whole and not self._trials.simulated and (last := self._try_few()) is not None:
            return self._try_each(self._axis.low, last)
        return Finding([(low, high)] if low <= high else [], "assumed-monotone")

    def _is_proved(self) -> bool:
        names = [t.metric.name for t, side in zip(self._trials.targets, self._sides, strict=True) if side]
        names += [self._trials.aim] if self._trials.aim else []
        return all(self._axis.lever and self._axis.lever.is_proved(name) for name in names)

    def _is_past(self, side: int) -> Test:
        """Whether a point is too high (+1) or too low (-1)."""
        own = [index for index, each in enumerate(self._sides) if each == side]
        return lambda trial: (side == self._overload_side and not trial.stable) or any(map(trial.misses, own))

    def _bracket(self) -> Span:
        """The values that no ordered target rules out. It runs backwards if there are none."""
        # The side that overloads goes first, so that the other is searched among stable points.
        first = self._overload_side or 1
        ends = {first: self._last_good(first, self._axis.start)}
        inside = ends[first] if math.isfinite(ends[first]) else self._axis.start
        ends[-first] = self._last_good(-first, min(max(inside, self._axis.low), self._axis.high))
        if ends[-1] == math.inf or ends[1] == -math.inf:
            return math.inf, -math.inf
        if ends[-1] <= ends[1]:
            trial = (
                self._trials[ends[-1] if math.isfinite(ends[-1]) else inside] if 0 in self._sides else None
            )
            if trial and any(side == 0 and trial.misses(i) for i, side in enumerate(self._sides)):
                return math.inf, -math.inf
        if self._overload_side == 0 and not self._answered(self._axis.start).stable:
            return math.inf, -math.inf
        return ends[-1], ends[1]

    def _last_good(self, side: int, start: float) -> float:
        """The furthest value that is not past this side; infinite the other way if there is none."""
        axis, is_past = self._axis, self._is_past(side)
        end = axis.high if side > 0 else axis.low
        if side not in (*self._sides, self._overload_side):
            return end
        started_past = is_past(self._trials[start])
        if started_past and self._is_hopeless(side, self._trials[start]):
            return -side * math.inf
        previous = self._trials[start]
        for value in axis.walk(start, upwards=(side > 0) != started_past):
            if side not in self._sides and not started_past and self._trials.has_enough(previous):
                break
            trial = self._trials[value]
            if is_past(trial) != started_past:
                good, bad = (trial, previous) if started_past else (previous, trial)
                return self._bisect(good, bad, is_past)
            if trial.failure and previous.failure and value > previous.value:
                raise _stuck(self._trials, trial)
            if value > previous.value and self._has_levelled_off(previous, trial, side):
                break
            previous = trial
        if previous.failure:
            raise _stuck(self._trials, previous)
        return -side * math.inf if started_past else end

    def _is_hopeless(self, side: int, trial: Trial) -> bool:
        """On an endless axis, the very end of a metric's range is approached but never reached."""
        endless = math.isinf(self._axis.high) if side < 0 else self._axis.quantity.open_low
        return endless and any(
            own == side and target.demands_perfection and (trial.misses(index) or not trial.stable)
            for index, (target, own) in enumerate(zip(self._trials.targets, self._sides, strict=True))
        )

    def _has_levelled_off(self, before: Trial, after: Trial, side: int) -> bool:
        """Whether more is pointless, and the last stride hardly moved any metric towards its limit."""
        return self._trials.has_enough(before) and all(
            self._trials.alike(
                before, after, [name], absolute=1e-3 * abs(target.limit - (after.metric(name) or 0))
            )
            for target, own in zip(self._trials.targets, self._sides, strict=True)
            if own == side and (name := target.metric.name)
        )

    def _answered(self, value: float) -> Trial:
        if (trial := self._trials[value]).failure:
            raise _stuck(self._trials, trial)
        return trial

    def _bisect(self, good: Trial, bad: Trial, is_bad: Test) -> float:
        while (value := self._axis.between(good.value, bad.value, self._trials.tolerance)) is not None:
            trial = self._trials[value]
            good, bad = (good, trial) if is_bad(trial) else (trial, bad)
        if bad.failure or good.failure:
            raise _stuck(self._trials, bad if bad.failure else good)
        return good.value

    def _order_holds(self) -> bool:
        for target in self._trials.targets:
            name, sign = target.metric.name, self._axis.direction(target.metric.name)
            known = [trial for trial in self._trials.in_order() if trial.metric(name) is not None]
            for a, b in pairwise(known) if sign else ():
                backwards = (sign or 0) * ((b.metric(name) or 0.0) - (a.metric(name) or 0.0)) < 0
                if backwards and not self._trials.alike(a, b, [name]):
                    return False
        return True

    def _try_few(self) -> float | None:
        """Try every value up to the end of the range or of stability, if that is near. Returns the last."""
        low, high = int(self._axis.low), self._axis.high
        if high - low >= FEW and (self._overload_side != 1 or self._axis.start - low >= FEW):
            return None
        for value in range(low, low + FEW):
            trial = self._trials.exact_at(value)
            if trial is None or self._trials.has_enough(trial):
                return None
            if value == high or (self._overload_side == 1 and not trial.stable):
                return value
        return None

    def _try_each(self, low: float, high: float, order_broke: bool = False) -> Finding:
        values = self._enumerate(int(low), high) if self._axis.whole else self._grid(low, high)
        runs = groupby((self._answered(value) for value in values), key=lambda trial: trial.feasible)
        spans = [(run[0].value, run[-1].value) for feasible, each in runs if feasible and (run := list(each))]
        if spans and math.isinf(high) and spans[-1][1] == values[-1] and self._is_settled(values):
            spans[-1] = (spans[-1][0], math.inf)
        return Finding(spans, "exhaustive" if self._axis.whole else "assumed-monotone", order_broke)

    def _is_settled(self, values: list[float]) -> bool:
        """Whether the last few points tried are all alike, or the model says that more is pointless."""
        last = [self._trials[value] for value in values[-_SETTLED:]]
        names = [
            target.metric.name for target in self._trials.targets if target.metric.statistic != "percentile"
        ]
        names += [self._trials.aim] if self._trials.aim else []
        if self._trials.enough and not self._trials.aim:
            return self._trials.has_enough(last[0])
        return (
            bool(self._trials.aim) and len(last) == _SETTLED and self._trials.alike(last[0], last[-1], names)
        )

    def _enumerate(self, low: int, high: float) -> list[float]:
        """With no upper end, until the least feasible value is found, or nothing changes any more."""
        hint = "give a narrower --range LO..HI"
        if math.isfinite(high) and high - low >= MAX_ENUMERATED:
            message = f"{self._axis.path} must be tried value by value, and {high - low + 1:,} values"
            raise LimitError(f"{message} are past the limit of {MAX_ENUMERATED:,}", hint)
        values: list[float] = []
        for value in range(low, low + MAX_ENUMERATED):
            values.append(value)
            found = self._answered(value).feasible and not self._wants_most and not self._trials.aim
            if value == high or (math.isinf(high) and (found or self._is_settled(values))):
                return values
        raise LimitError(
            f"no answer within the limit of {MAX_ENUMERATED:,} values of {self._axis.path}", hint
        )

    def _grid(self, low: float, high: float) -> list[float]:
        """Even steps, and the edges between those that differ in being feasible."""
        if math.isinf(high) or math.isinf(low):
            raise InputError(f"nothing says how far to search {self._axis.path}", "give --range LO..HI")
        values = [low, *(float(f"{low + (high - low) * i / _GRID:.12g}") for i in range(1, _GRID)), high]
        for a, b in pairwise(self._trials[value] for value in values):
            if a.feasible != b.feasible:
                self._bisect(*((a, b) if a.feasible else (b, a)), lambda trial: not trial.feasible)
        return [t.value for t in self._trials.in_order() if low <= t.value <= high and t.result]


def _stuck(trials: Trials, trial: Trial) -> NoAnswerError:
    assert trial.failure
    fault = trial.failure.faults[0]
    feasible = [each.value for each in trials.tried.values() if each.feasible]
    nearest = min(feasible, key=lambda value: abs(value - trial.value), default=None)
    known = "" if nearest is None else f"; the targets are met at {trials.axis.text(nearest)}"
    message = f"the search needs {trials.axis.text(trial.value)}, where {fault.message}{known}"
    return type(trial.failure)(message, fault.hint or "narrow the search with --range", fault.path)
