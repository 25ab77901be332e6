"""Bracketing and bisecting the targets whose order the model declares."""

from __future__ import annotations

import math

from qplan.planning.trials import LOAD, Span, Trial, Trials

NOTHING: Span = (math.inf, -math.inf)


class Bisection:
    """A side is +1 for what a high value breaks, -1 for a low value, 0 for neither, and None if unknown."""

    def __init__(self, trials: Trials) -> None:
        self._trials, self._axis = trials, trials.axis
        signs = [self._axis.direction(target.metric.name) for target in trials.targets]
        self.sides = [
            sign and sign * (1 if target.is_ceiling else -1)
            for sign, target in zip(signs, trials.targets, strict=True)
        ]
        self.overload_side = self._axis.direction(LOAD) if trials.can_overload else 0

    def bracket(self) -> Span:
        """The values that no ordered target rules out. It runs backwards if there are none."""
        # The side that overloads goes first, so that the other is searched among stable points.
        first, start = self.overload_side or 1, self._axis.start
        ends = {first: self._last_good(first, start)}
        is_near = math.isfinite(ends[first]) and ends[first] in self._trials.tried
        ends[-first] = self._last_good(-first, ends[first] if is_near else start)
        if ends[-1] == math.inf or ends[1] == -math.inf:
            return NOTHING
        if ends[-1] <= ends[1] and 0 in (*self.sides, self.overload_side):
            inside = self._trials.answered(min(max(start, ends[-1]), ends[1]))
            if not (inside.stable or self.overload_side != 0) or any(map(inside.misses, self._targets_of(0))):
                return NOTHING
        return ends[-1], ends[1]

    def _targets_of(self, side: int) -> list[int]:
        return [index for index, own in enumerate(self.sides) if own == side]

    def _last_good(self, side: int, start: float) -> float:
        """The furthest value that is not past this side; infinite the other way if there is none."""
        trials, own = self._trials, self._targets_of(side)
        end = self._axis.high if side > 0 else self._axis.low
        if not own and side != self.overload_side:
            return end

        def is_past(trial: Trial) -> bool:
            return (side == self.overload_side and not trial.stable) or any(map(trial.misses, own))

        path = [trials[start]]
        started_past = is_past(path[0])
        if started_past and self._is_hopeless(side, path[0]):
            return -side * math.inf
        upwards = (side > 0) != started_past
        for value in self._axis.walk(start, upwards):
            if upwards and self._has_levelled_off(path, own):
                break
            path.append(trials[value])
            if path[-1].failure and ((path[-2].failure and upwards) or side != self.overload_side):
                raise trials.stuck(path[-1])
            if is_past(path[-1]) != started_past:
                good, bad = (path[-1], path[-2]) if started_past else (path[-2], path[-1])
                return trials.bisect(good, bad, is_past)
        trials.answered(path[-1].value)
        return -side * math.inf if started_past else end

    def _is_hopeless(self, side: int, trial: Trial) -> bool:
        """On an endless axis, the very end of a metric's range is approached but never reached."""
        endless = math.isinf(self._axis.high) if side < 0 else self._axis.starts_near_zero
        return endless and any(
            self._trials.targets[index].demands_perfection and (trial.misses(index) or not trial.stable)
            for index in self._targets_of(side)
        )

    def _has_levelled_off(self, path: list[Trial], own: list[int]) -> bool:
        """Whether still longer strides would take no metric across its limit."""
        trials, targets = self._trials, [self._trials.targets[index] for index in own]
        if not trials.has_enough(path[max(len(path) - 1 - bool(own), 0)]) or len(path) <= bool(own):
            return len(path) > 3 and trials.have_settled(path[-3:], [target.metric for target in targets])
        margins = {t.metric.name: abs(t.limit - (path[-1].metric(t.metric.name) or 0.0)) for t in targets}
        return all(
            trials.alike(path[-2], path[-1], [name], absolute=gap / 1000) for name, gap in margins.items()
        )
