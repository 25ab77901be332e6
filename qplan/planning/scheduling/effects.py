"""A linear model of a day: what one more in each interval adds to the slacks of the intervals near it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from qplan.core.arrays import Floats, Integers

# For a schedule of n intervals: r × n, with a row for each target. It is at least 0 where that is met.
Slack = Callable[[Integers], Floats]

_FEW = 12  # intervals. So few are changed one by one, unless they hardly bear on each other at all.
_SPACINGS = (8, 16)  # between the counts that one run changes; the second is for effects that reach further
_NEGLIGIBLE = 0.1  # of a count's effect on its own interval
_CHANGES = np.arange(-2, 3)  # that the model may make to a count
_BEAM = 64  # partial schedules that are kept, of which no two end in the same three changes
_ENDINGS = len(_CHANGES) ** 3
_MOST_SURPLUS = 4.0  # servers, past which a surplus is worth no more
_MISS_PRICE = 1e3  # in hours, for a unit of slack


@dataclass(frozen=True, eq=False)
class Effects:
    """`bands[j, :, k]` is the effect of count j on the slacks of interval j - back + k."""

    bands: Floats  # n × r × width
    back: int
    reach: int  # counts this far apart hardly bear on each other's intervals

    def _padded(self, slack: Floats, beyond: float) -> Floats:
        """So that the intervals on which count j bears start at j."""
        return np.pad(
            slack, [(0, 0), (self.back, self.bands.shape[2] - 1 - self.back)], constant_values=beyond
        )

    def _of(self, changes: Integers) -> Floats:
        """What they add to the slacks, padded."""
        count, rows, width = self.bands.shape
        added = np.zeros((rows, count + width - 1))
        for offset in range(width):
            added[:, offset : offset + count] += self.bands[:, :, offset].T * changes
        return added

    @cached_property
    def _totals(self) -> Floats:
        return self._of(np.ones(len(self.bands), dtype=int))

    def surplus(self, slack: Floats) -> Floats:
        """For each interval, how many fewer in all intervals would take it to its edge."""
        totals = self._totals[:, self.back :][:, : slack.shape[1]]
        return np.asarray((slack / np.maximum(totals, 1e-6)).min(axis=0))

    def corrected(self, changes: Integers, real: Floats) -> Effects:
        """After a real run of these changes. Each takes the error in its own interval as its own."""
        errors = real - self._of(changes)[:, self.back :][:, : len(changes)]
        bands, changed = self.bands.copy(), np.flatnonzero(changes)
        own = bands[changed, :, self.back]
        bands[changed, :, self.back] = np.maximum(own + errors.T[changed] / changes[changed, None], own / 2)
        return replace(self, bands=bands)

    def best_changes(
        self, slack: Floats, least: Integers, most: Integers, lengths: Floats, price: float
    ) -> Integers:
        """The changes that save most while every slack stays at least 0, by a beam search through the day.

        A partial schedule is ranked by its hours, less the worth of the surplus that it leaves to later ones.
        """
        _, rows, width = self.bands.shape
        lengths = lengths / lengths.max()
        slack, worth = self._padded(slack, np.inf), self._padded(lengths[None], 0.0)[0]
        totals = np.maximum(self._totals, 1e-6)
        # What one more, or one fewer, in all the intervals that are still to come could add.
        to_come = replace(self, bands=np.abs(self.bands))._totals
        hours, added, steps = np.zeros(1), np.zeros((1, rows, width)), []
        recent = np.zeros(1, dtype=int)  # the last changes of each partial schedule, as digits
        for interval, band in enumerate(self.bands):
            near = slice(interval, interval + width)
            to_come[:, near] -= np.abs(band)
            changes = _CHANGES[(least[interval] <= _CHANGES) & (most[interval] >= _CHANGES)]
            hours = (hours[:, None] + lengths[interval] * (changes + price * np.abs(changes))).ravel()
            added = (added[:, None] + changes[:, None, None] * band).reshape(-1, rows, width)
            then = slack[:, near] + added
            surplus = np.clip((then / totals[:, near]).min(axis=1), -_MOST_SURPLUS, _MOST_SURPLUS)
            misses = _MISS_PRICE * np.maximum(-then - _CHANGES[-1] * to_come[:, near], 0.0).sum(axis=1)
            ahead = surplus[:, self.back + 1 :] @ worth[near][self.back + 1 :]
            scores = hours + misses.sum(axis=1) - ahead
            recent = (recent[:, None] * len(_CHANGES) + changes - _CHANGES[0]).ravel() % _ENDINGS
            order = np.argsort(scores, kind="stable")
            kept = order[np.sort(np.unique(recent[order], return_index=True)[1])][:_BEAM]
            recent = recent[kept]
            steps.append((kept // len(changes), changes[kept % len(changes)]))
            hours, added = hours[kept] + misses[kept, 0], np.roll(added[kept], -1, axis=2)
            added[:, :, -1] = 0.0
        best, chosen = 0, []
        for parents, changes in reversed(steps):
            chosen.append(changes[best])
            best = parents[best]
        return np.array(chosen[::-1])


def measure_effects(
    slack: Slack, counts: Integers, low: Integers, high: Integers, in_full: bool = False
) -> Effects:
    """One run changes counts that are far apart. Unless `in_full`, the effects between are interpolated."""
    size, movable = len(counts), np.flatnonzero(low < high)
    changes, is_short = np.where(counts > low, -1, 1), len(movable) <= _FEW

    def probe(intervals: Integers, back: int, width: int) -> Floats:
        difference = slack(counts + changes * np.isin(np.arange(size), intervals)) - slack(counts)
        padded = np.pad(difference, [(0, 0), (back, width)])
        return np.array([changes[each] * padded[:, each : each + width] for each in intervals])

    spacings = [each for each in ((3,) if is_short else _SPACINGS) if 1.5 * each < len(movable)]
    for spacing in spacings:
        probed = movable[spacing // 2 :: spacing]
        bands = probe(probed, 1, spacing)
        typical = np.abs(np.median(bands, axis=0)).max(axis=0)
        matter = np.flatnonzero(typical >= _NEGLIGIBLE * typical[1])
        if matter[-1] < spacing - 1 or (spacing == spacings[-1] and not is_short):
            bands = np.apply_along_axis(partial(np.interp, range(size), probed), 0, bands)
            for first in range(spacing) if in_full else ():
                bands[movable[first::spacing]] = probe(movable[first::spacing], 1, spacing)
            return Effects(bands, 1, 2 if len(matter) == 1 else min(int(matter[-1]) + 2, _FEW))
    bands = np.zeros((size, len(slack(counts)), 2 * size - 1))
    for interval in movable:
        bands[interval] = probe(np.array([interval]), size - 1, 2 * size - 1)[0]
    return Effects(bands, size - 1, max(size, 3))
