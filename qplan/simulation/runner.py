"""The one runner: it feeds the engine its arrivals, and stops it at the ticks of the controllers."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from copy import copy

import numpy as np

from qplan.engine.engine import MAX_AT_ONCE, Engine
from qplan.engine.timetable import Timetable
from qplan.simulation.program import Program
from qplan.simulation.simulator import Replication
from qplan.simulation.sources import Feed, Phase
from qplan.simulation.statistics import Tallies


class Run:
    """One sample path of a program, from time 0."""

    def __init__(
        self, program: Program, timetable: Timetable, replication: Replication, most_tasks: int = MAX_AT_ONCE
    ) -> None:
        self.program, self._replication = program, replication
        profiles = {flow: profile for flow, profile in program.work_profiles.items() if profile}
        self.engine = Engine(program.layout, timetable, profiles, replication.rng("tasks"), most_tasks)
        self.feed = Feed(program.sources, program.opening, replication, timetable.closing)
        self._start_controllers()

    def _start_controllers(self) -> None:
        self._controllers = [copy(each) for each in self.program.controllers]
        self._ticks = [each.tick(self.engine) for each in self._controllers]

    @property
    def now(self) -> float:
        return self.engine.now

    def stretches(self, end: float) -> Iterator[None]:
        """Runs on to `end`. It yields after each short stretch, so that the caller can stop."""
        while (tick := min(self._ticks, default=math.inf)) <= end:
            yield from self._advance(tick)
            due = self._ticks.index(tick)
            self._ticks[due] = self._controllers[due].tick(self.engine)
        yield from self._advance(end)

    def _advance(self, end: float) -> Iterator[None]:
        for times, flows, stop in self.feed.until(end):
            for _ in self.engine.advance(times, flows, stop):
                self._replication.checkpoint()
                yield

    def run_until(self, end: float) -> None:
        deque(self.stretches(end), maxlen=0)

    def finish(self) -> None:
        """Runs on until nothing is left to happen. The sources must have no more arrivals."""
        while (last := self.engine.last_due) is not None:
            self.run_until(max(2 * last, 1e-30))

    def tallies(self) -> Tallies:
        return {**self.engine.tallies(), "gaps": self.feed.gap_sums.copy()}

    def measure_until(self, end: float) -> Tallies:
        self.run_until(end)
        return self.take_tallies()

    def take_tallies(self) -> Tallies:
        """The tallies of the time since the last call."""
        gaps, self.feed.gap_sums = self.feed.gap_sums, np.zeros_like(self.feed.gap_sums)
        return {**self.engine.take_tallies(), "gaps": gaps}

    def restart(self) -> None:
        """Goes back to time 0 and an empty system, with other random numbers. The tallies are kept."""
        self.engine.restart()
        self.feed.restart()
        self._start_controllers()

    def fork(self, rng: np.random.Generator, phase: Phase | None = None) -> Run:
        """A run that goes on from this state with other random numbers. Its tallies mean nothing."""
        other = copy(self)
        other.feed, other.engine = self.feed.fork(rng, phase), self.engine.fork(rng)
        other._controllers, other._ticks = [copy(each) for each in self._controllers], list(self._ticks)
        return other


def requests_in(tallies: Tallies) -> float:
    """How many requests were sent: those of the flows, or else those that came to the first station."""
    return float(tallies["begun"].sum() or (tallies["admitted"] + tallies["refused"])[:, 0].sum())
