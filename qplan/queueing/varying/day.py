"""The law of a queue through the segments of a stretch of time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import SolverLimitError
from qplan.numerics.birth_death import birth_death_law
from qplan.numerics.log_laws import significant_ratios
from qplan.queueing.varying.memory import Memory
from qplan.queueing.varying.states import NEGLIGIBLE, Propagator, SegmentChain, Settings, StateWeights

_MOST_CYCLES = 60  # repetitions of a day, within which its starting law must settle
_SAME_LAW = 1e-9  # the change from one cycle to the next, summed over the states, that counts as settled


class Piece(NamedTuple):
    """A part of a segment: the law at its start, and the time spent in each state."""

    start: float
    end: float
    law: StateWeights
    spent: list[StateWeights]
    fates: dict[Any, Any]  # of its arrivals, as far as they are known


class Backlog(NamedTuple):
    """What lies ahead of those who are in line at some moment."""

    wait: float  # the mean of their remaining waits, added up
    never_served: float  # the mean number for whom no server ever comes


class Shifts(NamedTuple):
    """The stretches in which the servers and their speed stay the same."""

    times: Floats  # at which each starts, and then infinity
    settings: list[Settings]  # with no arrivals


class _DayWalk(NamedTuple):
    pieces: list[list[Piece]]  # by segment
    laws: list[StateWeights]  # just before each cut


@dataclass(frozen=True, eq=False)
class Day:
    """A queue through the segments between `cuts`, each of which has its own `settings`.

    `afterwards` has the length and the settings of each segment after the last cut, for those still in line.
    The last of these goes on for ever. `usual_wait` is the longest wait that a service level counts as good.
    """

    cuts: Floats
    settings: Sequence[Settings]
    afterwards: Sequence[tuple[float, Settings]]
    overtime: bool
    first_law: StateWeights
    usual_wait: float
    passage: Propagator
    memory: Memory | None = None

    @cached_property
    def shifts(self) -> Shifts:
        later = self.cuts[-1] + np.cumsum([0.0, *(length for length, _ in self.afterwards[:-1])])
        times, settings = (
            np.append(self.cuts[:-1], later),
            [*self.settings, *(each for _, each in self.afterwards)],
        )
        changes = [
            0,
            *(at for at in range(1, len(settings)) if not settings[at].serves_like(settings[at - 1])),
        ]
        without_arrivals = [replace(settings[at], arrival_rate=0.0) for at in changes]
        return Shifts(np.append(times[changes], math.inf), without_arrivals)

    def shift_at(self, time: float) -> int:
        return int(self.shifts.times.searchsorted(time, side="right")) - 1

    def _pieces(self, segment: int, law: StateWeights, wait: float) -> tuple[list[Piece], StateWeights]:
        """Cuts a segment into pieces, given the law just before it. Returns them, and the law at the end.

        All waits of length `wait` that start within one piece cross the same changes of staff.
        """
        (start, end), settings = self.cuts[segment : segment + 2], self.settings[segment]
        times, margin = self.shifts.times - wait, 1e-12 * end
        cuts = (start, *times[(times > start + margin) & (times < end - margin)], end)

        def solve() -> tuple[list[Piece], StateWeights]:
            pieces, now = [], law.under(settings.servers, self.overtime)
            for first, last in pairwise(cuts):
                after, spent = self.passage.after(now, settings, last - first)
                pieces.append(Piece(first, last, now, spent, {}))
                now = after
            return pieces, now

        if self.memory is None:
            return solve()
        (law, _, solved), error = self.memory.start(segment, law)
        self.passage.error += error
        return self.passage.once(solved, (settings, cuts, self.overtime), solve)

    @cached_property
    def _walk(self) -> _DayWalk:
        pieces, laws = [], [self.first_law]
        for segment in range(len(self.settings)):
            own, last = self._pieces(segment, laws[-1], self.usual_wait)
            pieces.append(own)
            laws.append(last)
        return _DayWalk(pieces, laws)

    def pieces_of(self, segment: int, wait: float | None = None) -> list[Piece]:
        usual, (start, end) = self._walk.pieces[segment], self.cuts[segment : segment + 2]
        if wait is None or wait == self.usual_wait:
            return usual
        if len(usual) == 1 and self.shift_at(start) == self.shift_at(end + wait):
            return usual
        return self._pieces(segment, self.law_before(segment), wait)[0]

    def law_before(self, cut: int) -> StateWeights:
        """The law just before the settings change at this cut."""
        return self._walk.laws[cut]

    def time_spent(self, segment: int) -> StateWeights:
        parts = [part for piece in self.pieces_of(segment) for part in piece.spent]
        return StateWeights.joined(parts)

    def overtime_spent(self, at_first: float = 0.0) -> tuple[Floats, float]:
        """The service time given in overtime in each segment, and the number still in overtime at the end.

        `at_first` is the number in overtime at the start.
        """
        spent, serving = np.zeros(len(self.settings)), at_first
        for segment, (own, length) in enumerate(zip(self.settings, np.diff(self.cuts), strict=True)):
            law = self.law_before(segment)
            serving += float(law.weights @ np.maximum(law.busy - own.servers, 0)) if self.overtime else 0.0
            spent[segment] = serving * -math.expm1(-own.service_rate * length) / own.service_rate
            serving *= math.exp(-own.service_rate * length)
        return spent, serving

    def backlog(self, cut: int) -> Backlog:
        """The backlog at this cut. Later arrivals cannot delay it, so it is followed with no arrivals."""
        law, now, wait = self.law_before(cut), float(self.cuts[cut]), 0.0
        times, settings = self.shifts
        while True:
            shift = self.shift_at(now)
            own, left = settings[shift], times[shift + 1] - now
            law = law.under(own.servers, self.overtime)
            if (law := law.where(law.waiting > 0)).weights.sum() < NEGLIGIBLE:
                return Backlog(wait, 0.0)
            law = law.trimmed()
            if not (own.servers or own.impatience):
                if math.isinf(left):
                    return Backlog(wait, float(law.weights @ law.waiting))
            elif _surely_clears(law, own, left):
                return Backlog(wait + _wait_until_clear(law, own), 0.0)
            law, spent, taken = self.passage.stride(law, own, left)
            wait += float(spent.weights @ spent.waiting)
            now = float(times[shift + 1]) if taken >= left * (1 - 1e-14) else now + taken


def _surely_clears(law: StateWeights, settings: Settings, time: float) -> bool:
    """Whether the line is practically certain to be empty within this time.

    Emptying it takes at most a sum of exponential times: one for each request in line, and one for each busy
    server past the count.
    """
    past = np.arange(settings.servers + 1, law.busy.max() + 1) * settings.service_rate
    means = 1 / np.append(settings.leaving(np.arange(1, law.waiting.max() + 1)), past)
    return bool(means.sum() + 9 * math.sqrt(means @ means) + 40 * means.max() < time)


def _wait_until_clear(law: StateWeights, settings: Settings) -> float:
    """The mean of the remaining waits, added up, if the settings never change.

    With no arrivals the chain never returns to a state. So the time in each state is solved block by block.
    """
    from scipy.linalg import solve_banded

    chain = SegmentChain.around(law, settings)
    blocks = chain.weights_of(law)[settings.servers :].reshape(-1, chain.longest_line + 1)[:, 1:]
    waiting, inflow, wait = np.arange(1, chain.longest_line + 1), 0.0, 0.0
    for past in range(len(blocks) - 1, -1, -1):
        ending = (settings.servers + past) * settings.service_rate
        down = settings.impatience * waiting + ending * (past == 0)
        spent = solve_banded((0, 1), np.array([-down, down + ending * (past > 0)]), blocks[past] + inflow)
        inflow, wait = spent * ending, wait + float(spent @ waiting)
    return wait


def steady_law(settings: Settings) -> StateWeights:
    """The stationary law under these settings. The queue must be stable."""
    if not settings.arrival_rate or not (settings.servers or settings.room):
        return StateWeights.empty()

    def log_ratio(present: Floats) -> Floats:
        waiting = np.maximum(present - settings.servers, 0)
        leaving = (present - waiting) * settings.service_rate + waiting * settings.impatience
        return np.asarray(np.log(settings.arrival_rate / np.maximum(leaving, 1e-300)))

    log_ratios = significant_ratios(log_ratio, settings.servers + settings.room, 1, tail_from=1)
    chances, _ = birth_death_law(log_ratios)
    busy = np.minimum(np.arange(len(chances)), settings.servers)
    return StateWeights(busy, np.arange(len(chances)) - busy, chances)


def periodic_law(day: Day) -> tuple[StateWeights, float]:
    """The law at the start of a day that repeats, and the mean number who are then served in overtime."""
    last, serving = len(day.settings), 0.0
    for _ in range(_MOST_CYCLES):
        before, after = day.first_law, day.law_before(last).trimmed()
        serving_before = serving
        _, serving = day.overtime_spent(serving)
        change = after.distance(before) + abs(serving - serving_before)
        if change < _SAME_LAW:
            day.passage.error += 10 * change
            return after, serving
        day = replace(day, first_law=after)
    raise SolverLimitError(
        f"the day had not settled after the limit of {_MOST_CYCLES} cycles", "use --method simulate"
    )
