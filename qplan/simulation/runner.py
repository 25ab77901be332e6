"""The one runner: it feeds the engine its arrivals, and stops it at the ticks of the controllers."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from copy import copy
from dataclasses import replace

import numpy as np

from qplan.core.arrays import Floats, Integers
from qplan.engine.engine import Engine
from qplan.engine.space import MAX_AT_ONCE
from qplan.engine.timetable import Timetable
from qplan.simulation.autoscaling.controller import Autoscaler
from qplan.simulation.autoscaling.quiet import QuietWatch
from qplan.simulation.autoscaling.record import Record
from qplan.simulation.program import Program
from qplan.simulation.read_ahead import ReadAhead
from qplan.simulation.simulator import Replication
from qplan.simulation.sources import Feed, Phase
from qplan.simulation.statistics import Tallies

_AHEAD = 8  # memories of an autoscaler, for which arrivals are drawn at a time


class Run:
    """One sample path of a program, from time 0."""

    def __init__(
        self, program: Program, timetable: Timetable, replication: Replication, most_tasks: int = MAX_AT_ONCE
    ) -> None:
        self.program, self._replication = program, replication
        profiles = {flow: profile for flow, profile in program.work_profiles.items() if profile}
        timetable = replace(timetable, can_be_sampled=program.cells is not None)
        self.engine = Engine(program.layout, timetable, profiles, replication.rng("tasks"), most_tasks)
        self.feed = Feed(program.sources, program.opening, replication, timetable.closing)
        self._closing, self._record = timetable.closing, Record(timetable, len(program.layout.stations))
        self._rngs = [replication.rng(f"autoscaler {each.door}") for each in program.autoscaled]
        self.events_skipped = 0.0  # by sampling quiet stretches
        self._start_controllers()

    def _start_controllers(self) -> None:
        program = self.program
        self._autoscalers = [
            Autoscaler(each, self._record, rng)
            for each, rng in zip(program.autoscaled, self._rngs, strict=True)
        ]
        self._ahead = ReadAhead(self.feed) if program.autoscaled else None
        self._quiet = QuietWatch(program.cells) if program.cells else None
        self._controllers = [*map(copy, program.controllers), *self._autoscalers]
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
            if tick > self._closing and self.next_due is None:
                self._ticks = [math.inf] * len(self._ticks)
        yield from self._advance(end)

    @property
    def next_due(self) -> float | None:
        """Once the sources are spent: a time up to which something will happen. None if nothing will."""
        last = self.engine.last_due
        if last is None and any(each.is_awaited(self.engine) for each in self._autoscalers):
            return min(self._ticks)
        return last

    def _advance(self, end: float) -> Iterator[None]:
        if self._ahead is None:
            return self._run_through(self.feed.until(end))
        if self._quiet is None:
            return self._run_through(self._ahead.until(end, end + _AHEAD * self.program.autoscaler_memory))
        return self._sample_through(end, self._ahead, self._quiet)

    def _sample_through(self, end: float, ahead: ReadAhead, quiet: QuietWatch) -> Iterator[None]:
        """Stretch by stretch, of which each quiet one is only sampled."""
        while (start := self.now) < end:
            stretch = quiet.next_stretch(self.engine, end)
            if stretch.pace == 1:
                yield from self._run_through(ahead.until(stretch.end, stretch.steady_until))
                continue
            length = stretch.end - start
            stop, reach = (
                start + (time - start) / stretch.pace for time in (stretch.end, stretch.steady_until)
            )
            self.engine.begin_sample(stretch.pace)
            yield from self._run_through(ahead.until(stop, reach))
            self.engine.end_sample(stretch.end, length, stretch.pace, stretch.visit_rates, stretch.cores)
            ahead.jump(stretch.end - stop, stretch.steady_until)
            self.events_skipped += stretch.events_skipped

    def _run_through(self, arrivals: Iterator[tuple[Floats, Integers, float]]) -> Iterator[None]:
        for times, flows, stop in arrivals:
            for _ in self.engine.advance(times, flows, stop):
                self._replication.checkpoint()
                yield

    def run_until(self, end: float) -> None:
        deque(self.stretches(end), maxlen=0)

    def finish(self) -> None:
        """Runs on until nothing is left to happen. The sources must have no more arrivals."""
        while (last := self.next_due) is not None:
            self.run_until(max(2 * last, 1e-30))

    def tallies(self) -> Tallies:
        return {**self.engine.tallies(), **self._record.tallies(), "gaps": self.feed.gap_sums.copy()}

    def measure_until(self, end: float) -> Tallies:
        self.run_until(end)
        return self.take_tallies()

    def take_tallies(self) -> Tallies:
        """The tallies of the time since the last call."""
        gaps, self.feed.gap_sums = self.feed.gap_sums, np.zeros_like(self.feed.gap_sums)
        tallies = {**self.engine.take_tallies(), **self._record.tallies(), "gaps": gaps}
        self._record.clear()
        return tallies

    def restart(self) -> None:
        """Goes back to time 0 and an empty system, with other random numbers. The tallies are kept."""
        self.engine.restart()
        self.feed.restart()
        self._start_controllers()

    def fork(self, rng: np.random.Generator, phase: Phase | None = None) -> Run:
        """A run that goes on from this state with other random numbers. Its tallies mean nothing."""
        assert not self._autoscalers
        other = copy(self)
        other.feed, other.engine = self.feed.fork(rng, phase), self.engine.fork(rng)
        other._controllers, other._ticks = [copy(each) for each in self._controllers], list(self._ticks)
        return other


def requests_in(tallies: Tallies) -> float:
    """How many requests were sent: those of the flows, or else those that came to the first station."""
    return float(tallies["begun"].sum() or (tallies["admitted"] + tallies["refused"])[:, 0].sum())
