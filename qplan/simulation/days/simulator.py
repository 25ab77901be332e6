"""The simulator of a stretch of time."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import LimitError
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.over_time import NO_STEADY_STATE
from qplan.engine import histogram
from qplan.engine.layout import WORK
from qplan.engine.rules import NONE
from qplan.engine.run import Run
from qplan.engine.state import ENDED, IN_LINE, IN_SERVICE
from qplan.simulation.days import stages as staging
from qplan.simulation.days.pilot import MAX_PRESENT, NoSteadyState, Pilot
from qplan.simulation.days.setup import DaySetup
from qplan.simulation.days.solution import BrokenDays, SimulatedDays
from qplan.simulation.days.stages import DayStages, Stage
from qplan.simulation.days.traffic import StagedTraffic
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

    def __init__(self, setup: DaySetup) -> None:
        self._setup, timeline, pilot = setup, setup.timeline, Pilot(setup)
        self.breakdown, self.shortened, self._usual = "", 0, Estimate(0.0)
        histograms = (len(setup.layout.timers) + 2 * len(setup.layout.stations)) * len(timeline.edges)
        if histograms > MAX_HISTOGRAMS:
            message = f"the series needs {histograms:,} histograms, past the limit of {MAX_HISTOGRAMS:,}"
            raise LimitError(message, "use longer intervals")
        try:
            before, day = self._plan(pilot)
            self._usual = self._usual_in_system(pilot, before, day)
        except NoSteadyState:
            before, day = [], staging.day(timeline, {}, is_measured=True)
            self.breakdown = NO_STEADY_STATE[timeline.start]
        self.events_to_plan = pilot.events
        self._stages = DayStages(timeline, [*before, *day, *staging.afterwards(timeline)])
        self._layout, self._traffic = self._stages.layout(setup), StagedTraffic(setup, self._stages)
        self._events = 0.0 if self.breakdown else pilot.events_in([*before, *day])
        self._days = math.ceil(_EVENTS_IN_A_RUN / (self._events + _AS_COSTLY_AS_A_DAY))

    def _plan(self, pilot: Pilot) -> tuple[list[Stage], list[Stage]]:
        """The stages of the warm-up, and those of the day."""
        timeline, shortenings = self._setup.timeline, {}
        before = pilot.steady_warm_up() if timeline.start == "steady" else []
        has_log = any(each.source.logged_times is not None for each in self._setup.inflows.values())
        if pilot.events_in(staging.day(timeline, {}, is_measured=True)) > LONG_DAY and not has_log:
            shortenings = pilot.shortenings(before, passes=1 + (timeline.start == "periodic"))
        self.shortened = len(shortenings)
        if timeline.start == "periodic":
            cycle = staging.day(timeline, shortenings, is_measured=False)
            before = cycle * pilot.cycles_of_warm_up(cycle)
        return before, staging.day(timeline, shortenings, is_measured=True)

    def _usual_in_system(self, pilot: Pilot, before: list[Stage], day: list[Stage]) -> Estimate:
        """The mean before the first incident; or at the end of the warm-up, if that incident is at time 0."""
        if not (incidents := self._setup.timeline.incidents):
            return Estimate(0.0)
        calm = [stage for stage in day if stage.true_start + stage.true_length / 2 < incidents[0]]
        over = slice(len(before), None) if calm else slice(-1, None)
        return pilot.mean_in_system([*before, *calm], over) if before or calm else Estimate(0.0)

    @property
    def events_in_one(self) -> float:
        return self._days * (self._events + _AS_COSTLY_AS_A_DAY)

    def replicate(self, replication: Replication) -> Tallies:
        run = Run(self._layout, self._traffic, replication, most_at_once=MAX_PRESENT)
        recoveries, left = np.zeros((1, histogram.SIZE)), np.zeros((2, len(self._layout.stations)))
        for number in range(0 if self.breakdown else self._days):
            if number:
                run.begin_again()
            self._one_day(run, recoveries, left)
        own = {"days": self._days, "recovery": histogram.Packed.of(recoveries[0]), "left": left}
        return {**run.tallies(), **own}

    def _one_day(self, run: Run, recoveries: Floats, left: Floats) -> None:
        stages, incidents = self._stages, self._setup.timeline.incidents
        if incidents:
            run.run_until(stages.run_time(incidents[1]))
            head, level = run.state.head[0], math.floor(self._usual.value)
            is_back = head["in_system"] <= level
            head["watched_level"], head["level_reached"] = (
                (NONE, head["now"]) if is_back else (level, math.inf)
            )
        run.run_until(stages.closing)
        left += _left_waiting(run)
        head = run.state.head[0]
        self._drain(run)
        if incidents and head["level_reached"] <= stages.closing:
            time = max(stages.true_time(head["level_reached"]) - incidents[1], 0.0)
            histogram.record_each(recoveries, 0, np.array([time if time > 1e-12 * incidents[1] else 0.0]))
        if head["in_system"] or run.state.stations["present"].any():
            _count_stranded(run)

    def _drain(self, run: Run) -> None:
        """Runs until all have left, or until those who remain are seen to retry without end."""
        head, closing, span = run.state.head[0], self._stages.closing, self._setup.timeline.horizon
        most_events = head["sequence"] + _EVENTS_TO_DRAIN + 30 * self._events
        progress_before, events_before = None, 0
        while span < _LONG_AFTER * self._setup.timeline.horizon:
            for _ in run.stretches(closing + span):
                if head["sequence"] > most_events and head["now"] > closing:
                    return
            if not head["scheduled"] and head["interval"] == len(self._stages.stages) - 1:
                return
            state, events, in_system = run.state, int(head["sequence"]), int(head["in_system"])
            progress = in_system, state.totals["served"].sum()
            is_idle = not (state.tasks["state"] == IN_SERVICE).any()
            is_stuck = is_idle and progress == progress_before
            if is_stuck and events - events_before > _TRIES_IN_VAIN * in_system:
                return
            progress_before, events_before, span = progress, events, 2 * span

    def requests_in(self, tallies: Tallies) -> float:
        return float(tallies["begun"].sum() or (tallies["admitted"] + tallies["refused"])[:, 0].sum())

    def run_details(self, details: dict[str, Any], solution: SimulatedSolution) -> dict[str, Any]:
        days = 0 if self.breakdown else details["replications"] * self._days
        details = details | {"replications": days, "events": round(days * self._events + self.events_to_plan)}
        return details if solution.stable else details | {"stopped_by": "breakdown"}

    def solution(self, sample: Sample) -> SimulatedSolution:
        setup = self._setup
        if self.breakdown:
            return BrokenDays(sample, setup.facts, self.breakdown)
        usual = self._usual if setup.timeline.incidents else None
        return SimulatedDays(
            sample, setup.reader, self._stages.intervals(), setup.facts, usual, self.shortened
        )


def _left_waiting(run: Run) -> Floats:
    """For each station: how many wait, and their work. At shared servers, those past the count wait."""
    state = run.state
    stations, tasks = state.stations, state.tasks
    waiting = stations["present"] - np.where(stations["sharing"], stations["busy"], stations["held"])
    if not waiting.any():
        return np.zeros((2, len(stations)))
    steps = state.steps[tasks["step"]]
    is_shared = stations["sharing"][steps["station"]]
    counts = (steps["action"] == WORK) & (tasks["state"] == np.where(is_shared, IN_SERVICE, IN_LINE))
    left = np.where(
        is_shared, tasks["done_at"] - state.replicas["reading"][tasks["replica"]], tasks["work_left"]
    )
    number, work = (
        np.bincount(steps["station"][counts], each, len(stations)) for each in (None, left[counts])
    )
    return np.array([waiting, waiting * work / np.maximum(number, 1)])


def _count_stranded(run: Run) -> None:
    """Those who are left when nothing more can happen wait for ever, and their requests fail."""
    state = run.state
    for doing, totals in ((IN_LINE, ("stranded", "admitted", "waited")), (IN_SERVICE, ("stranded",))):
        tasks = state.tasks[state.tasks["state"] == doing]
        for name in totals:
            np.add.at(state.totals[name], (tasks["interval"], state.steps["station"][tasks["step"]]), 1)
    tasks = state.tasks
    requests = tasks[(tasks["state"] != ENDED) & tasks["is_counted"] & ~tasks["is_abandoned"]]
    if state.flow_totals["begun"].any():
        np.add.at(state.flow_totals["failed"], (requests["began_in"], requests["flow"]), 1)
        np.add.at(
            state.flow_totals["attempts"], (requests["began_in"], requests["flow"]), requests["round"] + 1
        )
