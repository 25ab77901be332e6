"""The search for a count in each interval, with the fewest hours in all.

Each run of a day is costly, and tells about every interval at once. So each run changes many counts:

1. If the start is far off, all counts move towards their own edges.
2. A linear model trades counts between neighbouring intervals, and real runs correct it.
3. Counts are raised until every target is met.
4. Each count is lowered by one in a real run, until no such saving is left.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qplan.core.arrays import Array, Floats, Integers
from qplan.planning.scheduling.effects import Effects, Slack, measure_effects

_ROUGH_ROUNDS = 10  # in which all counts move at once
_NEAR, _MOSTLY = 6, 0.8  # those rounds are left out if this share of the counts is so near to its edge
# What the model is charged for each change, in servers, round by round. The last rounds only mend its errors.
_CHANGE_PRICES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.8)
_MEASURINGS = 3  # times that the effect of every count is measured, where runs are cheap
_NONE, _PERHAPS, _SURE = range(3)  # the blame that a count has for a miss
_WIDENING = 4  # intervals, in which more servers are first tried where the missed ones can have no more


@dataclass(frozen=True, eq=False)
class ScheduleSearch:
    slack: Slack
    rough_slack: Slack  # quicker, and perhaps less sure
    is_cheap: Callable[[], bool]  # whether the runs so far have been
    is_local: Array  # for each row of a slack: whether its target is on each interval, and not on the whole
    low: Integers
    high: Integers
    lengths: Floats

    def run(self, start: Integers) -> tuple[Integers, bool]:
        """The best schedule, and whether it meets every target.

        If it does not, the intervals that miss have their highest counts.
        """
        counts = np.clip(start, self.low, self.high)
        effects = measure_effects(self.rough_slack, counts, self.low, self.high)
        if not self._is_near(counts, effects):
            counts = self._roughly(counts)
            effects = measure_effects(self.rough_slack, counts, self.low, self.high)
        counts, is_met = self._traded(counts, effects)
        for _ in range(_MEASURINGS if is_met and self.is_cheap() else 0):
            effects = measure_effects(self.slack, counts, self.low, self.high, in_full=True)
            counts, _ = self._traded(counts, effects)  # once it stays, the same runs are only looked up
        return self._trimmed(counts, effects.reach) if is_met else counts, is_met

    def _is_near(self, counts: Integers, effects: Effects) -> bool:
        surplus = effects.surplus(self.rough_slack(counts))
        return bool(np.mean(np.abs(np.minimum(surplus, counts - self.low)) < _NEAR) >= _MOSTLY)

    def _roughly(self, counts: Integers) -> Integers:
        """Moves all counts at once. A step doubles until it first turns, and halves at each turn."""
        steps = np.maximum(np.sqrt(counts) // 5, 1).astype(int)
        last, has_turned = np.zeros(len(counts)), np.zeros(len(counts), dtype=bool)
        for _ in range(_ROUGH_ROUNDS):
            direction = np.where(self.rough_slack(counts).min(axis=0) < 0, 1, -1)
            has_turned |= direction == -last
            steps = np.where((direction == last) & ~has_turned, 2 * steps, steps)
            steps = np.where(direction == -last, (steps + 1) // 2, steps)
            moved = np.clip(counts + direction * steps, self.low, self.high)
            if ((has_turned & (steps == 1)) | (moved == counts)).all():
                return np.asarray(np.maximum(counts, moved))
            counts, last = moved, direction
        return counts

    def _traded(self, counts: Integers, effects: Effects) -> tuple[Integers, bool]:
        """The best of the schedules that the model leads to, and whether that meets every target."""
        met = []
        for price in _CHANGE_PRICES:
            slack = self.slack(counts)
            if slack.min() >= 0:
                met.append(counts)
            changes = effects.best_changes(slack, self.low - counts, self.high - counts, self.lengths, price)
            if not changes.any():
                break
            counts = counts + changes
            effects = effects.corrected(changes, self.slack(counts) - slack)
        counts, is_met = self._repaired(counts)
        if is_met:
            met.append(counts)
        return min(met, key=self.lengths.dot, default=counts), bool(met)

    def _repaired(self, counts: Integers) -> tuple[Integers, bool]:
        """Raises the counts of intervals that miss. Returns them, and whether all targets are then met."""
        misses = np.zeros(len(counts), dtype=int)
        while (is_missed := self.slack(counts).min(axis=0) < 0).any():
            while (counts[is_missed] == self.high[is_missed]).all():
                if is_missed.all():
                    return counts, False
                # A backlog from before, or too few servers just after, may be the cause.
                reach = max(_WIDENING, 2 * int(is_missed.sum()))
                is_missed = np.convolve(is_missed, np.ones(reach + 1))[reach // 2 :][: len(counts)] > 0
            misses += is_missed
            counts = np.minimum(counts + is_missed * 2 ** np.clip(misses - 2, 0, 30), self.high)
        return counts, True

    def _trimmed(self, counts: Integers, reach: int) -> Integers:
        """Lowers single counts while every target is met. Fewer never helps, so one miss settles a count."""
        # A promising count met the targets near it, in a run that missed others.
        is_open, is_promising = counts > self.low, np.zeros(len(counts), dtype=bool)
        spacings = np.full(len(counts), reach)  # that each needs from the other counts that a run lowers
        while is_open.any():
            is_last = not (is_open & ~is_promising).any()
            batch = _spaced(np.flatnonzero(is_open if is_last else is_open & ~is_promising), spacings)
            fewer = counts - np.isin(np.arange(len(counts)), batch)
            before, after = self.slack(counts), self.slack(fewer)
            if after.min() >= 0:
                counts, is_open, is_promising[batch] = fewer, is_open & (fewer > self.low), False
            else:
                blames = self._blames(batch, spacings, before, after)
                is_open[batch], is_promising[batch] = blames != _SURE, blames == _NONE
                spacings[batch] *= np.where((blames == _PERHAPS) | (is_last and _SURE not in blames), 2, 1)
        return counts

    def _blames(self, batch: list[int], spacings: Integers, before: Floats, after: Floats) -> Integers:
        """For each lowered count, whether it causes a miss by itself.

        A miss near it is its own, if the slack just before it has hardly moved.
        """
        if len(batch) == 1:
            return np.array([_SURE])
        moved, after, blames = np.abs(after - before)[self.is_local], after[self.is_local], []
        for interval in batch:
            first = max(interval - 1, 0) if spacings[interval] > 2 else interval
            worst = after[:, first : interval + spacings[interval] - 1].min(axis=1)
            inherited = moved[:, max(interval - 2, 0) : interval].min(axis=1) if interval else 0.0
            if worst.min() >= 0:
                blames.append(_NONE)
            else:
                blames.append(_SURE if (worst + 2 * inherited < 0).any() else _PERHAPS)
        return np.array(blames)


def _spaced(intervals: Integers, spacings: Integers) -> list[int]:
    """As many of the intervals as can be far enough apart."""
    batch = [int(intervals[0])]
    for interval in intervals[1:].tolist():
        if interval - batch[-1] >= max(spacings[interval], spacings[batch[-1]]):
            batch.append(interval)
    return batch
