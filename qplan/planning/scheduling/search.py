"""The search for a count in each interval, with the fewest hours in all.

The counts first move all at once, each towards its own edge. From a schedule that meets every target, the
effect of one more and one fewer in each interval is then measured. An integer program picks the changes that
save most if those effects add up, and the real day is run to check them. Last, each count is
lowered by one in the real day, until no such saving is left.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from qplan.core.arrays import Floats, Integers

# For a schedule of n intervals: r × n, with a row for each target. It is at least 0 where that is met.
Slack = Callable[[Integers], Floats]

_ROUGH_ROUNDS = 10  # in which all counts move at once
_MEASURINGS = 3  # times that the effects are measured
_CORRECTIONS = 4  # tries of the integer program, when the real day does not bear it out
_ALL_APART = 12  # intervals, up to which each is changed alone
_REACH = 4  # intervals that one count bears on: the one before it, its own, and the two after
_FAR_APART = 12  # intervals, between two counts that are lowered in one run
_MOST_NODES = 200  # of the integer program: a limit on work, and not on time, gives the same answer anywhere


@dataclass(frozen=True, eq=False)
class ScheduleSearch:
    slack: Slack
    rough_slack: Slack  # quicker, and perhaps less sure
    low: Integers
    high: Integers
    lengths: Floats

    def run(self, start: Integers) -> tuple[Integers, bool]:
        """The best schedule, and whether it meets every target.

        If it does not, the intervals that miss have their highest counts.
        """
        counts, is_met = self._repaired(self._roughly(np.clip(start, self.low, self.high)))
        for _ in range(_MEASURINGS if is_met else 0):
            effects, before = self._effects(counts), counts
            while (better := self._improved(counts, effects)) is not None:
                counts = better
            if counts is before:
                break
        return self._trimmed(counts) if is_met else counts, is_met

    def _trimmed(self, counts: Integers) -> Integers:
        """Lowers single counts while every target is met. Fewer never helps, so one pass finds all."""
        groups = min(len(counts), _FAR_APART)
        for group in range(groups):
            own = np.arange(group, len(counts), groups)
            while len(own := self._worth_trying(counts, own[counts[own] > self.low[own]])):
                saved = []
                for interval in own.tolist():
                    fewer = counts - (np.arange(len(counts)) == interval)
                    if (self.slack(fewer) >= 0).all():
                        counts = fewer
                        saved.append(interval)
                own = np.array(saved, dtype=int)
        return counts

    def _worth_trying(self, counts: Integers, intervals: Integers) -> Integers:
        """Lowers all these counts in one run, and leaves out those that plainly cause a miss by themselves.

        A miss near an interval is its own, if the slack just before it has hardly moved.
        """
        if len(intervals) < 2:
            return intervals
        before, after = self.slack(counts), self.slack(counts - np.isin(np.arange(len(counts)), intervals))
        inherited = np.abs(after - before)[:, np.maximum(intervals - 2, 0)] * (intervals > 1)
        # The last interval also holds the targets on the time as a whole, which every count bears on.
        near = [after[:, max(each - 1, 0) : min(each + _REACH - 1, len(counts) - 1)] for each in intervals]
        worst = np.column_stack([each.min(axis=1, initial=np.inf) for each in near])
        return np.asarray(intervals[(worst + 2 * inherited >= 0).all(axis=0)])

    def _roughly(self, counts: Integers) -> Integers:
        """Moves all counts at once. A step doubles until it first turns, and halves at each turn."""
        steps = np.maximum(np.sqrt(counts) // 5, 1).astype(int)
        last, has_turned = np.zeros(len(counts)), np.zeros(len(counts), dtype=bool)
        for _ in range(_ROUGH_ROUNDS):
            direction = np.where(self.rough_slack(counts).min(axis=0) < 0, 1, -1)
            has_turned |= direction == -last
            steps = np.where(
                direction == -last,
                (steps + 1) // 2,
                np.where((direction == last) & ~has_turned, 2 * steps, steps),
            )
            moved = np.clip(counts + direction * steps, self.low, self.high)
            if ((has_turned & (steps == 1)) | (moved == counts)).all():
                return np.asarray(np.maximum(counts, moved))
            counts, last = moved, direction
        return counts

    def _repaired(self, counts: Integers) -> tuple[Integers, bool]:
        """Raises the counts of intervals that miss. Returns them, and whether all targets are then met."""
        misses = np.zeros(len(counts), dtype=int)
        while (is_missed := self.slack(counts).min(axis=0) < 0).any():
            while (counts[is_missed] == self.high[is_missed]).all():
                if is_missed.all():
                    return counts, False
                # A backlog from before, or too few servers just after, may be the cause.
                reach = max(_REACH, 2 * int(is_missed.sum()))
                is_missed = np.convolve(is_missed, np.ones(reach + 1))[reach // 2 :][: len(counts)] > 0
            misses += is_missed
            counts = np.minimum(counts + is_missed * 2 ** np.clip(misses - 2, 0, 30), self.high)
        return counts, True

    def _effects(self, counts: Integers) -> sparse.csr_array:
        """The change in the slack from one more, or one fewer, in each interval.

        The matrix is (r × n) × 2n: a row for each entry of the slack, n columns for one more, and then n for
        one fewer. Intervals that are far enough apart are changed in the same run.
        """
        size, base = len(counts), self.rough_slack(counts)
        groups, intervals = size if size <= _ALL_APART else _REACH, np.arange(size)
        values, rows, columns = [], [], []
        for half, change in enumerate((1, -1)):
            for group in range(groups):
                changed = np.clip(counts + change * (intervals % groups == group), self.low, self.high)
                causes = (
                    np.full(size, group)
                    if groups == size
                    else intervals + 1 - (intervals + 1 - group) % _REACH
                )
                has_cause = np.broadcast_to((causes >= 0) & (causes < size), base.shape)
                values.append((self.rough_slack(changed) - base)[has_cause])
                rows.append(np.flatnonzero(has_cause))
                columns.append(np.broadcast_to(half * size + causes, base.shape)[has_cause])
        places = np.concatenate(rows), np.concatenate(columns)
        return sparse.csr_array((np.concatenate(values), places), shape=(base.size, 2 * size))

    def _improved(self, counts: Integers, effects: sparse.csr_array) -> Integers | None:
        """A schedule with fewer hours that meets every target, if the effects lead to one."""
        size, slack = len(counts), self.slack(counts).ravel()
        is_allowed = np.append(counts < self.high, counts > self.low)
        one_way = LinearConstraint(sparse.hstack([sparse.eye_array(size)] * 2), 0, 1)
        hours, least = np.append(self.lengths, -self.lengths) / self.lengths.max(), -slack
        for _ in range(_CORRECTIONS):
            found = milp(
                hours + 1e-4,  # so that nothing is changed for no gain
                constraints=[LinearConstraint(effects, least, np.inf), one_way],
                integrality=1,
                bounds=Bounds(0, is_allowed),
                options={"node_limit": _MOST_NODES},
            )
            if found.x is None or hours @ (chosen := found.x.round()) > -1e-9:
                return None
            changed = counts + (chosen[:size] - chosen[size:]).astype(int)
            real = self.slack(changed).ravel()
            if (real >= 0).all():
                return np.asarray(changed)
            # Where the effects did not add up, ask for as much more as was missing.
            least = np.where(real < 0, np.minimum(effects @ chosen - real + 1e-6, 0.0), least)
        return None
