"""The simulator of a stretch of time."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from qplan.core.errors import LimitError
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.over_time import TimeFacts
from qplan.engine.histogram import Packed
from qplan.simulation.controllers import RecoveryWatch
from qplan.simulation.days import stages as staging
from qplan.simulation.days.day import Day
from qplan.simulation.days.pilot import MAX_PRESENT, Overloaded, Pilot
from qplan.simulation.days.solution import BrokenDays, SimulatedDays
from qplan.simulation.days.stages import DayStages, Stage
from qplan.simulation.memory import batch_clump
from qplan.simulation.program import Program
from qplan.simulation.runner import Run, requests_in
from qplan.simulation.simulator import HorizonSimulator, Replication, SimulatedSolution
from qplan.simulation.statistics import Sample, Tallies

LONG_DAY = 1 << 22  # events; a day with more has its long segments shortened
MAX_HISTOGRAMS = 50_000  # of all rows of the series together

_AS_COSTLY_AS_A_DAY = 1000  # the fixed cost of starting a day, in events
_EVENTS_IN_A_RUN = 1 << 15  # a replication has enough days to reach this
_LONG_AFTER = 1e6  # horizons, by which all who will ever leave have left
_EVENTS_TO_DRAIN = 1 << 19  # allowed after closing, plus 30 times the events of the day
_TRIES_IN_VAIN = 20  # events for each task left, with nobody served, that show endless retrying


class DaySimulator(HorizonSimulator):
    """Each replication is several days, if days are short."""

    def __init__(self, day: Day, facts: TimeFacts) -> None:
        self._timeline, self._facts, pilot = day.timeline, facts, Pilot(day)
        self.has_autoscalers = bool(day.program.autoscaled)
        self._is_overloaded, self._shortened, self._usual = False, 0, Estimate(0.0)
        layout, timeline, self._batch_clump = (
            day.program.layout,
            day.timeline,
            batch_clump(day.program.arrivals),
        )
        histograms = (len(layout.timers) + 2 * len(layout.stations)) * len(timeline.edges)
        if histograms > MAX_HISTOGRAMS:
            message = f"the series needs {histograms:,} histograms, past the limit of {MAX_HISTOGRAMS:,}"
            raise LimitError(message, "use longer intervals")
        try:
            before, measured = self._plan(pilot, day.program)
            self._usual = self._usual_in_system(pilot, before, measured)
        except Overloaded:
            before, measured = [], staging.day(timeline, {}, is_measured=True)
            self._is_overloaded = True
        self.events_to_plan = pilot.events
        self._stages = DayStages(timeline, [*before, *measured, *staging.afterwards(timeline)])
        self._program = day.staged(self._stages)
        if timeline.incidents:
            watch = RecoveryWatch(self._stages.run_time(timeline.incidents[1]), math.floor(self._usual.value))
            self._program = replace(self._program, controllers=(*self._program.controllers, watch))
        self._events = (
            0.0 if self._is_overloaded else pilot.events_in([*before, *measured]) + day.backlog_events
        )
        self._days = math.ceil(_EVENTS_IN_A_RUN / (self._events + _AS_COSTLY_AS_A_DAY))

    def _plan(self, pilot: Pilot, program: Program) -> tuple[list[Stage], list[Stage]]:
        """The stages of the warm-up, and those of the day."""
        timeline, shortenings = self._timeline, {}
        if program.autoscaled:
            pilot.try_sampling()
        before = pilot.steady_warm_up() if timeline.start == "steady" else []
        is_long = pilot.events_in(staging.day(timeline, {}, is_measured=True)) > LONG_DAY
        if is_long and not (program.has_log or program.autoscaled):
            shortenings = pilot.shortenings(before, passes=1 + (timeline.start == "periodic"))
        self._shortened = len(shortenings)
        if timeline.start == "periodic":
            cycle = staging.day(timeline, shortenings, is_measured=False)
            before = cycle * pilot.cycles_of_warm_up(cycle)
        return before, staging.day(timeline, shortenings, is_measured=True)

    def _usual_in_system(self, pilot: Pilot, before: list[Stage], day: list[Stage]) -> Estimate:
        """The mean before the first incident; or at the end of the warm-up, if that incident is at time 0."""
        if not (incidents := self._timeline.incidents):
            return Estimate(0.0)
        calm = [stage for stage in day if stage.true_start + stage.true_length / 2 < incidents[0]]
        over = slice(len(before), None) if calm else slice(-1, None)
        return pilot.mean_in_system([*before, *calm], over) if before or calm else Estimate(0.0)

    @property
    def events_in_one(self) -> float:
        return self._days * (self._events + _AS_COSTLY_AS_A_DAY)

    def replicate(self, replication: Replication) -> Tallies:
        run = Run(self._program, self._stages.timetable, replication, MAX_PRESENT)
        stations = len(self._program.layout.stations)
        recoveries, drain_times, left, peaks = [], [], np.zeros((2, stations)), np.zeros(stations)
        for number in range(0 if self._is_overloaded else self._days):
            if number:
                run.restart()
            run.run_until(self._stages.closing)
            left += run.engine.census.waiting_work()
            peaks += run.engine.census.peaks
            drain_times.append(run.engine.drained_at)
            if (recovery := self._recovery_time(run)) is not None:
                recoveries.append(recovery)
            self._drain(run)
            if not run.engine.census.is_empty:
                run.engine.count_stranded()
        return {
            **run.tallies(),
            "days": self._days,
            "recovery": Packed.of_values(recoveries),
            # One that outlasts the horizon counts as that long.
            "drain": Packed.of_values([*map(self._stages.true_time, drain_times)]),
            "undrained": drain_times.count(math.inf),
            "left": left,
            "peaks": peaks,
        }

    def _recovery_time(self, run: Run) -> float | None:
        """Call at closing. None if there was no incident, or no recovery."""
        incidents = self._timeline.incidents
        if not incidents or run.engine.level_reached > self._stages.closing:
            return None
        time = self._stages.true_time(run.engine.level_reached) - incidents[1]
        return time if time > 1e-12 * incidents[1] else 0.0

    def _drain(self, run: Run) -> None:
        """Runs until all have left, or until those who remain are seen to retry without end."""
        engine, closing, span = run.engine, self._stages.closing, self._timeline.horizon
        most_events = engine.events + _EVENTS_TO_DRAIN + 30 * self._events
        progress_before, events_before = None, 0
        while span < _LONG_AFTER * self._timeline.horizon:
            for _ in run.stretches(closing + span):
                if engine.events > most_events and engine.now > closing:
                    return
            if run.next_due is None:
                return
            census = engine.census
            progress = census.in_system, engine.total("served").sum()
            is_stuck = not census.is_any_in_service and progress == progress_before
            if is_stuck and engine.events - events_before > _TRIES_IN_VAIN * census.in_system:
                return
            progress_before, events_before, span = progress, engine.events, 2 * span

    def requests_in(self, tallies: Tallies) -> float:
        return requests_in(tallies)

    def run_details(self, details: dict[str, Any], solution: SimulatedSolution) -> dict[str, Any]:
        days = 0 if self._is_overloaded else details["replications"] * self._days
        details = details | {"replications": days, "events": round(days * self._events + self.events_to_plan)}
        return details if solution.stable else details | {"stopped_by": "breakdown"}

    def solution(self, sample: Sample) -> SimulatedSolution:
        if self._is_overloaded:
            return BrokenDays(sample, self._facts, self._timeline.start)
        usual = self._usual if self._timeline.incidents else None
        sample = sample.with_clump(self._batch_clump)
        return SimulatedDays(
            sample, self._program.reader, self._stages.timetable, self._facts, usual, self._shortened
        )
