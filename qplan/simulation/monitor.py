"""The one monitor: it tells whether a run has settled, grows without end, or is in a deadlock.

No formula says that of a system with tokens or retries. So the monitor takes a snapshot of each backlog at
even steps of time. In a stable system the changes from one snapshot to the next add up to little, however
long the run. In an unstable one they keep one sign.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from qplan.core.arrays import Array, Floats
from qplan.core.errors import CrowdedError, LimitError
from qplan.engine.census import Census
from qplan.engine.layout import DELAY, WORK
from qplan.simulation.arrivals import longest_burst
from qplan.simulation.memory import MEMORIES
from qplan.simulation.runner import Run
from qplan.simulation.statistics import Tallies

MOST_SNAPSHOTS = 128  # after which every second one is dropped
LEAST_BACKLOG = 500  # that counts as growing
_FEWEST_SNAPSHOTS = 8  # before the first test of whether a run has settled
_MEMORIES_SEEN = 30  # in the later half of the snapshots, for a run to count as settled
_EVENTS_TO_TRUST = 1 << 21  # after which a run with few snapshots counts as settled, unless it rises
_SLIGHT = 2.0  # a count that varies by less has nothing to settle
_SURE_RISE = 8.0  # standard errors of the mean change
_FEWEST_CHANGES = 4  # from which a trend is judged
_RECENT_CHANGES = 16  # these are tested apart, to catch a collapse late in a run
_BURSTS = 12  # a burst very rarely lasts this many times its mean length
_MOST_EVENTS_UNPLANNED = 1 << 27  # allowed on top of a thousand times the planned events


def spacing_for(warm_up: float, event_rate: float, least_events: int = 64) -> float:
    """A time between snapshots with which half of them span this planned warm-up twice."""
    return max(4 * warm_up / MOST_SNAPSHOTS, least_events / event_rate)


class Monitor:
    """Runs a run on from where it is, and stops at a breakdown that its program's `hazards` allow.

    A snapshot has the backlog of each station, then the number who are retrying, and then any `more_counts`.
    """

    def __init__(
        self, run: Run, spacing: float, more_counts: Callable[[Census], Floats] | None = None
    ) -> None:
        self.run, self.spacing, self._more_counts = run, spacing, more_counts
        self._hazards, self._start = run.program.hazards, run.now
        self._event_rate, self._burst = run.program.event_rate, longest_burst(run.program.arrivals)
        self._takes_time = np.isin(run.program.layout.steps()["action"], (WORK, DELAY))
        self._retrying = stations = len(run.program.layout.stations)  # the column of a snapshot
        self._snapshots = [self._snapshot()]
        self._can_grow = np.isin(range(len(self._snapshots[0])), self._hazards.unbounded)
        self._can_grow[self._retrying] = bool(self._hazards.endless_retries)
        # Where it broke down: a mark for each station, and in `growing` a last one for the retries.
        self.growing: Floats = np.zeros(stations + 1)
        self.deadlocked: Floats = np.zeros(stations)

    @property
    def has_broken_down(self) -> bool:
        return bool(self.growing.any() or self.deadlocked.any())

    @property
    def snapshots(self) -> Floats:
        return np.array(self._snapshots)

    @property
    def events(self) -> float:
        """The services and delays that the run has begun, and the visits that it has refused."""
        engine, ticks = self.run.engine, self.run.program.tick_cost * self.run.now
        return float(engine.draws[self._takes_time].sum() + engine.total("refused").sum() + ticks)

    def _snapshot(self) -> Floats:
        census, retries = self.run.engine.census, self._hazards.endless_retries
        more = self._more_counts(census) if self._more_counts else ()
        return np.array([*census.backlogs, census.retrying(retries) if retries else 0, *more], dtype=float)

    # Running

    def run_until(self, end: float) -> None:
        while self.run.now < end and not self.has_broken_down:
            if len(self._snapshots) > MOST_SNAPSHOTS:
                self._snapshots, self.spacing = self._snapshots[::2], 2 * self.spacing
            due = self._start + self.spacing * len(self._snapshots)
            self._advance(min(due, end))
            if due <= end and not self.has_broken_down:
                self._snapshots.append(self._snapshot())
                self._look_for_growth()

    def measure_until(self, end: float) -> Tallies:
        """As that of a run. After a breakdown, nothing more is tallied."""
        self.run_until(end)
        tallies = {**self.run.take_tallies(), "growing": self.growing, "deadlocked": self.deadlocked}
        if self.has_broken_down:
            self.run.restart()  # to give back the memory of the backlog
        return tallies

    def _advance(self, end: float) -> None:
        allowed = _MOST_EVENTS_UNPLANNED + 1000 * self._event_rate * end
        try:
            for _ in self.run.stretches(end):
                if self.run.engine.events > allowed:
                    message = "retries make over a thousand times as many events as the requests themselves"
                    raise LimitError(message, "use a longer `backoff`, or fewer `attempts`")
        except CrowdedError:
            self.look_for_deadlock()
            if not self.has_broken_down and not self._blame_for_crowding():
                raise
        else:
            self.look_for_deadlock()

    # Settling

    def settle(self, least: float, longest: float, most_events: float = 0.0) -> float | None:
        """Doubles the run's length until it has settled, and returns the time that settling took.

        The run lasts for at `least` this time. None if it breaks down, or if it would have to last past
        `longest` and has had `most_events` too.
        """
        length = _FEWEST_SNAPSHOTS * self.spacing
        while length <= longest or self.events < most_events:
            self.run_until(self._start + length)
            if self.has_broken_down:
                return None
            if length >= least * (1 - 1e-9) and self._has_settled():
                return self.spacing * self.steps_to_settle()
            length *= 2
        return None

    def _has_settled(self) -> bool:
        count = len(self._snapshots)
        if count <= MOST_SNAPSHOTS // 2:  # too few to tell a memory from, as with a few long cycles
            return bool((self._rise(count // 2) < 2).all()) and self.events > _EVENTS_TO_TRUST
        return bool((self.memories() * _MEMORIES_SEEN <= count - count // 2).all())

    def memories(self) -> Floats:
        """For each column, the steps in which the autocorrelation of its later half falls to 1/e."""
        later = self.snapshots[len(self._snapshots) // 2 :]
        off = later - later.mean(axis=0)
        correlation = (off[1:] * off[:-1]).sum(axis=0) / np.maximum((off**2).sum(axis=0), 1e-300)
        steps = -1 / np.log(np.clip(correlation, 1e-300, 1 - 1e-12))
        return np.where(np.ptp(later, axis=0) > _SLIGHT, steps, 0.0)

    def steps_to_settle(self) -> float:
        """The steps to get from the start to the level of the later half, plus several memories there."""
        snapshots, memories = self.snapshots, self.memories()
        later = snapshots[len(snapshots) // 2 :]
        towards = np.sign(later.mean(axis=0) - snapshots[0])
        arrived = (towards * (snapshots - later.mean(axis=0)) >= -later.std(axis=0) / 2).argmax(axis=0).max()
        return float(1.5 * arrived + MEMORIES * memories[memories * 3 < len(later)].max(initial=0))

    # Breakdowns

    @property
    def is_rising(self) -> bool:
        """Whether a backlog that can grow has risen steadily in the later half, however small it is."""
        return bool((self._can_grow & (self._rise(len(self._snapshots) // 2) > _SURE_RISE / 2)).any())

    def _rise(self, count: int) -> Floats:
        """The mean of the last so many changes of each column, in standard errors."""
        changes = np.diff(self._snapshots[-count - 1 :], axis=0)
        return np.asarray(
            changes.mean(axis=0) * math.sqrt(count) / np.maximum(changes.std(axis=0, ddof=1), 0.5)
        )

    def look_for_deadlock(self) -> None:
        if risk := self._hazards.deadlock:
            self.deadlocked = self.run.engine.census.deadlocked(risk.endless_waits).astype(float)

    def _look_for_growth(self) -> None:
        is_large: Array = self._can_grow & (self._snapshots[-1] >= LEAST_BACKLOG)
        half = len(self._snapshots) // 2
        for count in (half, _RECENT_CHANGES):
            if is_large.any() and _FEWEST_CHANGES <= count <= half:
                grows = is_large & (self._rise(count) > _SURE_RISE * max(1.0, _RECENT_CHANGES / 2 / count))
                if grows.any() and not self._could_pass(count * self.spacing):
                    self._blame(int(np.argmax(self._snapshots[-1] * grows)))
                    return

    def _could_pass(self, span: float) -> bool:
        """Whether a backlog could grow for this long only by a burst, a long draw or a slow autoscaler."""
        longest_draw = self.run.engine.longest_draws[self._takes_time].max(initial=0.0)
        return bool(
            span < max(_BURSTS * self._burst, 2 * longest_draw, 4 * self.run.program.autoscaler_memory)
        )

    def _blame_for_crowding(self) -> bool:
        """The engine is full. Marks the largest backlog, if it rose for longer than a stall explains."""
        snapshots = np.array([*self._snapshots, self._snapshot()])
        column = int(np.argmax(snapshots[-1] * self._can_grow))
        backlogs = snapshots[:, column]
        rises = len(backlogs) - 1 - np.flatnonzero(np.diff(backlogs, prepend=np.inf) < LEAST_BACKLOG).max()
        is_large = self._can_grow[column] and backlogs[-1] > self.run.engine.most_tasks / 20
        if is_large and rises > 1 and not self._could_pass((rises - 1) * self.spacing):
            self._blame(column)
        return self.has_broken_down

    def _blame(self, column: int) -> None:
        """For retries, it also marks the station that fails most visits, or else has the longest line."""
        self.growing[column] = 1
        if column == self._retrying:
            failed = (self.run.engine.total("refused") + self.run.engine.total("gave_up")).sum(axis=0)
            self.growing[np.argmax(failed if failed.any() else self.run.engine.census.backlogs)] = 1
