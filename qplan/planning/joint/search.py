"""The search on several settings, for the point with the best aim among those that meet every target.

A descent first finds a point that no neighbour betters. Then every point that could still be better is tried,
unless a miss elsewhere rules it out by a declared order. If too many such points are left, the answer is only
claimed to be a local optimum.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from qplan.core.arrays import Array, Floats
from qplan.core.errors import InputError
from qplan.core.result import Verdict
from qplan.planning.axis import Axis
from qplan.planning.evaluator import EFFORT_GROWTH, Evaluator
from qplan.planning.trial import LOAD, Point, Trial

MOST_EXACT_TRIALS, MOST_SIMULATED_TRIALS = 3000, 400

_SECOND_LOOKS = 2  # times that a descent raises the effort on a point that looks feasible
_ALL_NEIGHBOURS_UP_TO = 4  # settings. With more, a neighbour differs in at most two.

Index = tuple[int, ...]
Sides = tuple[int | None, ...]  # for each axis: +1 if high values break a target, -1 if low ones, 0 or None


_FEASIBLE, _STABLE, _OVERLOADED = range(3)  # the tiers of points, the best first


class _Rank(NamedTuple):
    """Points are ordered by these fields, the best first."""

    tier: int
    value: float  # by tier: the aim, the shortfall, or the load
    tie_break: Index  # the index of a feasible point; empty for any other

    def beats(self, other: _Rank) -> bool:
        return (self.tier, self.value) < (other.tier, other.value)


def _from_here_on(place: int, side: int | None) -> slice:
    return {1: slice(place, None), -1: slice(place + 1), 0: slice(None), None: slice(place, place + 1)}[side]


class JointSearch:
    """`values` lists each axis's points. `prices` has the aim at each, if the settings alone give it.

    The aim is minimized after it is multiplied by `sign`.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        axes: Sequence[Axis],
        values: Sequence[Sequence[float]],
        aim: str,
        sign: int,
        prices: Floats | None,
    ) -> None:
        self._evaluator, self._axes, self._values, self._aim, self._sign = evaluator, axes, values, aim, sign
        self._shape = tuple(map(len, values))
        self._prices = np.full(self._shape, -np.inf) if prices is None else sign * prices
        self._is_priced = prices is not None
        # For each point of the grid: whether it is neither tried nor ruled out.
        self._open = np.isfinite(self._prices) if self._is_priced else np.ones(self._shape, dtype=bool)
        self._effort: float | None = None
        self.trials: dict[Index, Trial] = {}
        self.orders_used: set[tuple[int, str]] = set()  # of an axis and a metric
        self.order_broke = False

    def point(self, index: Index) -> Point:
        return tuple(values[place] for values, place in zip(self._values, index, strict=True))

    def aim_of(self, index: Index) -> float:
        value = self.trials[index].metric(self._aim) if index in self.trials else None
        return float(self._prices[index]) if self._is_priced or value is None else self._sign * value

    def _rank(self, index: Index) -> _Rank:
        trial = self.trials[index]
        if trial.feasible and math.isfinite(self.aim_of(index)):
            return _Rank(_FEASIBLE, float(f"{self.aim_of(index):.12g}"), index)
        if trial.stable:
            return _Rank(_STABLE, trial.shortfall, ())
        return _Rank(_OVERLOADED, trial.metric(LOAD) or math.inf, ())

    @property
    def leader(self) -> Index:
        """The best feasible point, or else the nearest."""
        return min(self.trials, key=self._rank)

    @property
    def _to_beat(self) -> float:
        if not self.trials or (rank := self._rank(self.leader)).tier != _FEASIBLE:
            return math.inf
        return rank.value - 1e-11 * abs(rank.value)

    def _sides(self, metric: str, sign: int) -> Sides:
        signs = (None if self.order_broke else axis.direction(metric) for axis in self._axes)
        return tuple(each and each * sign for each in signs)

    def _rule_out(self, index: Index, metric: str, sign: int) -> None:
        """Closes the points at which this metric, times `sign`, must be at least as high as at `index`."""
        sides = self._sides(metric, sign)
        self._open[tuple(map(_from_here_on, index, sides))] = False
        self.orders_used |= {(place, metric) for place, side in enumerate(sides) if side}

    def attempt(self, index: Index) -> Trial | None:
        """None for a point that is no valid scenario."""
        was_ruled_out = not self._open[index] and index not in self.trials
        self._open[index] = False
        try:
            trial = self.trials[index] = self._judge(self.point(index))
        except InputError:
            return None
        if trial.feasible and was_ruled_out and self._is_priced and not self.order_broke:
            self.order_broke, self._open = True, np.isfinite(self._prices)
            self._open[tuple(np.transpose(list(self.trials)))] = False
        if trial.overloaded:
            self._rule_out(index, LOAD, 1)
        for demand in trial.demands:
            if trial.verdict([demand], stability=False) is Verdict.MISSED:
                self._rule_out(index, demand.metric.name, 1 if demand.target.is_ceiling else -1)
        if trial.feasible and not self._is_priced:
            self._rule_out(index, self._aim, self._sign)
        return trial

    def _is_valid(self, index: Index) -> bool:
        return index in self.trials or self.attempt(index) is not None

    def _judge(self, point: Point) -> Trial:
        """Gives more effort to an undecided point that looks feasible, since a descent needs it to be met."""
        effort = self._effort or self._evaluator.first_effort
        trial = self._evaluator.judge(point, effort=effort)
        for _ in range(_SECOND_LOOKS if self._effort is None else 0):
            if trial.verdict() is Verdict.UNDECIDED and trial.looks_feasible:
                effort *= EFFORT_GROWTH
                trial = self._evaluator.judge(point, effort=effort)
        return trial

    @property
    def _common_sides(self) -> Sides:
        """For each axis, the side on which every target and stability break. None if they differ."""
        each = [self._sides(d.metric.name, 1 if d.target.is_ceiling else -1) for d in self._evaluator.demands]
        if self._evaluator.can_overload:
            each.append(self._sides(LOAD, 1))
        by_axis = [{sides[place] for sides in each} - {0} for place in range(len(self._axes))]
        return tuple(next(iter(sides)) if len(sides) == 1 else None for sides in by_axis)

    def _most_generous(self) -> Index:
        def place(axis: Axis, values: Sequence[float], side: int | None) -> int:
            if side is None and axis.lever and axis.lever.wants == "least" and not axis.lever.can_hurt:
                side = -1
            if side is not None:
                return 0 if side > 0 else len(values) - 1
            guess = axis.start * (1.5 if axis.lever and axis.lever.can_hurt else 1)
            return int(np.argmin(np.abs(np.subtract(values, guess))))

        return tuple(map(place, self._axes, self._values, self._common_sides))

    def _neighbours(self, index: Index, strides: Array) -> Iterator[Index]:
        units = np.eye(len(index), dtype=int)
        moves = [*units, *-units, *(a - b for a, b in permutations(units, 2))]
        if strides.max() == 1 and len(index) <= _ALL_NEIGHBOURS_UP_TO:
            moves = list(product((-1, 0, 1), repeat=len(index)))
        places = np.clip(np.add(index, np.array(moves) * strides), 0, np.subtract(self._shape, 1))
        yield from sorted(
            set(map(tuple, places.tolist())) - {index}, key=lambda each: (self._prices[each], each)
        )

    def descend(self, start: Index, fixed: int | None = None) -> Index | None:
        """Ever shorter moves, for as long as one is better. One axis may be held `fixed`."""
        here = start if self._is_valid(start) else None
        strides = np.maximum(np.array(self._shape) // (4 if fixed is None else 16), 1)
        strides[[] if fixed is None else fixed] = 0
        while here is not None and strides.any():
            rank = self._rank(here)
            for index in self._neighbours(here, strides):
                is_candidate = self._open[index] or index in self.trials
                could_be_better = is_candidate and (
                    rank.tier != _FEASIBLE or self._prices[index] < rank.value
                )
                if could_be_better and self._is_valid(index) and self._rank(index).beats(rank):
                    here = index
                    break
            else:
                strides = (strides + 1) // 2 if strides.max() > 1 else 0 * strides
        return here

    def _most_informative(self, left: Array, misses: int) -> Index:
        """The point among those `left` that is sure to rule out most others, whether it is missed or met."""
        if_missed = left.astype(np.int32)
        for place, side in enumerate(self._common_sides):
            if side:
                order = (*[slice(None)] * place, slice(None, None, -side))
                if_missed = np.cumsum(if_missed[order], axis=place)[order]
        places, prices = np.argwhere(left), self._prices[left]
        if_met = len(prices) - np.searchsorted(np.sort(prices), prices)
        worth = np.minimum(if_missed[left], if_met * 2.0 ** min(misses, 30))
        return tuple(places[np.lexsort((prices, -worth))[0]].tolist())

    def _try_the_rest(self) -> bool:
        """Tries the open points that could beat the leader. Returns whether it got through them all."""
        misses, ordered = 0, tuple(place for place, side in enumerate(self._common_sides) if side)
        while (left := self._open & (self._prices < self._to_beat)).any():
            most = MOST_SIMULATED_TRIALS if self._evaluator.simulated else MOST_EXACT_TRIALS
            allowed = most - len(self.trials)
            affordable = min(allowed, self._evaluator.trials_affordable())
            is_hopeless = self._evaluator.simulated and left.any(axis=ordered).sum() > affordable
            if allowed <= 0 or (is_hopeless and math.isfinite(self._to_beat)):
                return False
            trial = self.attempt(self._most_informative(left, misses))
            misses = 0 if trial and trial.feasible else misses + 1
        return True

    @property
    def undecided(self) -> list[Index]:
        """The undecided points that could be better than the leader, the best first."""
        to_beat = self._to_beat
        unsure = [index for index, trial in self.trials.items() if trial.verdict() is Verdict.UNDECIDED]
        return sorted(
            (i for i in unsure if self.aim_of(i) < to_beat and not self._is_implied_miss(i)), key=self.aim_of
        )

    def _is_implied_miss(self, index: Index) -> bool:
        sides = self._common_sides
        return any(
            all(
                there == here if side is None else side * (here - there) >= 0
                for side, here, there in zip(sides, index, other, strict=True)
            )
            for other, trial in self.trials.items()
            if trial.verdict() is Verdict.MISSED
        )

    def _insist(self) -> bool:
        """Give more effort to the undecided points that would save enough. Returns whether there were any."""
        evaluator, to_beat = self._evaluator, self._to_beat
        enough = to_beat - evaluator.precision * abs(to_beat) if math.isfinite(to_beat) else to_beat
        worthy = [
            i
            for i in self.undecided
            if self.aim_of(i) < enough and evaluator.can_learn(self.point(i), evaluator.demands, math.inf)
        ]
        self._effort = (self._effort or evaluator.first_effort) * EFFORT_GROWTH
        for index in reversed(worthy):  # a miss at the dearest may rule out the others
            if index in self.undecided and evaluator.trials_affordable() > 0:
                self.attempt(index)
        return bool(worthy) and evaluator.trials_affordable() > 0

    def run(self) -> bool:
        """Returns whether every point that could be better was tried or ruled out."""
        self.descend(self._most_generous())
        is_complete = self._try_the_rest()
        while self._evaluator.simulated and self._insist():
            pass
        self._effort = None
        if self.trials and not is_complete:
            self.descend(self.leader)
        return is_complete

    def steps_from(self, index: Index) -> list[Index]:
        """Tries one step down and one up on each axis, and returns those that are valid points."""
        steps = [
            (*index[:place], at + change, *index[place + 1 :])
            for place, at in enumerate(index)
            for change in (-1, 1)
        ]
        inside = [
            step for step in steps if all(0 <= at < size for at, size in zip(step, self._shape, strict=True))
        ]
        return [step for step in inside if self._is_valid(step)]

    def runners_up(self, best: Index) -> list[Index]:
        """The other feasible points, best first, without those that only add resources to a better one."""
        for step in self.steps_from(best):
            if self._evaluator.may_insist():
                self.descend(step, fixed=int(np.argmax(np.not_equal(step, best))))
        feasible = sorted((index for index, trial in self.trials.items() if trial.feasible), key=self._rank)
        kept = [best]
        generous = [-1 if axis.lever and axis.lever.wants == "most" else 1 for axis in self._axes]
        for index in feasible:
            if not any((np.subtract(index, other) * generous >= 0).all() for other in kept):
                kept.append(index)
        return kept[1:]
