"""Pilot runs, which show how long a warm-up must be, and which segments can be shortened."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from qplan.core.errors import AccuracyError, LimitError
from qplan.core.metrics.estimate import Estimate
from qplan.engine.timetable import Timetable
from qplan.simulation.arrivals import longest_burst
from qplan.simulation.days import stages as staging
from qplan.simulation.days.day import Day
from qplan.simulation.days.stages import DayStages, Shortening, Stage
from qplan.simulation.memory import MEMORIES
from qplan.simulation.monitor import LEAST_BACKLOG, MOST_SNAPSHOTS, Monitor, spacing_for
from qplan.simulation.options import DEFAULT_BUDGET
from qplan.simulation.program import Hazards
from qplan.simulation.runner import Run
from qplan.simulation.simulator import side_replication
from qplan.simulation.sources import Feed

MAX_PRESENT = 2_000_000
_LEAST_SAMPLE = 4096  # events, in the sample that stands for the rest of a segment
_MOST_EVENTS, _USUAL_EVENTS = 1 << 23, 1 << 19
_FEWEST_CYCLES, _MOST_CYCLES = 4, 64
_AS_COSTLY_AS_A_RUN = 250  # the fixed cost of starting a run, in events
_BATCHES = 16  # of runs, whose spread gives the error of a mean
_EFFORT_IN_DOUBT = 4  # times the usual
_LARGE_LEVEL = 50
_DEVIATIONS = 8  # by which a backlog may outlast the pilot's


class Overloaded(Exception):
    """The system that a day is to start from is overloaded."""


class _BacklogSpell:
    """Follows a large backlog from segment to segment, to tell how much later it may end in another run."""

    def __init__(self) -> None:
        self._length = self._events = self._largest = self._margin = 0.0

    def margin_after(self, length: float, settling: float | None, backlog: int, rate: float) -> float:
        """For a segment that began with this backlog: how long to run on after it has settled."""
        lasted = length if settling is None else settling
        if backlog >= LEAST_BACKLOG:
            self._length, self._events = self._length + lasted, self._events + rate * lasted
            self._largest = max(self._largest, backlog)
            # Chance moves the backlog by about the root of the arrivals and departures.
            doubt = _DEVIATIONS * math.sqrt(2 * self._events + self._largest) / self._largest
            self._margin = self._length * min(doubt, 1.0)
            margin, self._margin = self._margin, self._margin - (length - lasted)
            return margin
        self._length = self._events = self._largest = 0.0
        margin, self._margin = max(self._margin, 0.0), self._margin - length
        return margin


class Pilot:
    def __init__(self, day: Day) -> None:
        self._day, self._timeline, self._rates = day, day.timeline, day.event_rates()
        self._warm_up = MEMORIES * max(day.program.memory, longest_burst(day.program.arrivals))
        self._warm_up += day.program.autoscaler_memory
        self.events = 0.0
        self._share_run = 1.0  # of the events, where quiet stretches are sampled
        self._check_budget(day.backlog_events)

    def try_sampling(self) -> None:
        """Runs an autoscaled day once, to see how much of it is skipped."""
        stages = staging.day(self._timeline, {}, is_measured=True)
        run, nominal = self._run(stages), 0.0
        if run.program.cells is None:
            return
        for stage in stages:
            run.run_until(stage.true_start + stage.length * (1 - 1e-12))
            nominal += self._rates[stage.segment] * stage.length
            if nominal - run.events_skipped > 2 * _MOST_EVENTS:
                break
        self.events += nominal - run.events_skipped
        self._share_run = 1 - run.events_skipped / nominal

    def _run(self, stages: list[Stage]) -> Run:
        """A deadlock is no reason to refuse a day: those who are in one count as never served."""
        staged = DayStages(self._timeline, stages)
        program = self._day.staged(staged)
        program = replace(program, hazards=replace(program.hazards, deadlock=None))
        return Run(program, staged.timetable, side_replication(0), MAX_PRESENT)

    def _settling(self, run: Run, rate: float, longest: float) -> float | None:
        """Runs on until the run has settled, and returns how long that took. None if over `longest`."""
        monitor, start = Monitor(run, spacing_for(self._warm_up, rate)), run.now
        if (least := monitor.spacing * MOST_SNAPSHOTS / 2) > longest:
            return None
        settling = monitor.settle(least, longest)
        self.events += (run.now - start) * rate * self._share_run
        if monitor.has_broken_down:
            raise Overloaded
        return None if settling is None else max(settling, self._warm_up)

    def steady_warm_up(self) -> list[Stage]:
        """Two stages at the settings of time 0: one to settle, and a shorter one in the steady state."""
        if not (rate := float(self._day.event_rates(with_incidents=False)[0])):
            return []
        longest = max(_MOST_EVENTS / rate, 20 * self._warm_up)
        self._check_budget(4 * self._warm_up * rate * self._share_run)
        if (found := self._settling(self._run([staging.steady(2 * longest)]), rate, longest)) is None:
            message = "at the settings of time 0 the load is too near its limit to find the steady state"
            raise AccuracyError(message, "use `start: empty`", ("start",))
        return [staging.steady(found), staging.steady(found / 2)]

    def cycles_of_warm_up(self, cycle: list[Stage]) -> int:
        """How many times a repeating day must run before it has forgotten its empty start."""
        events, length = self.events_in(cycle), sum(stage.length for stage in cycle)
        self._check_budget(_FEWEST_CYCLES * events)
        count = int(np.clip(4 * _USUAL_EVENTS / events, 2 * _FEWEST_CYCLES, _MOST_CYCLES))
        monitor = Monitor(self._run(cycle * count), length * (1 - 1e-12))  # just before each cycle ends
        monitor.run_until(count * monitor.spacing)
        self.events += count * events
        least = math.ceil(self._warm_up / length)
        if monitor.has_broken_down or (count > 4 * least and monitor.is_rising):
            raise Overloaded
        if count <= 4 * _FEWEST_CYCLES:
            return max(least, 1)
        if monitor.memories().max() > count / 8:
            message = "the backlog at the end of a cycle had not settled after many cycles"
            raise AccuracyError(message, "use `start: empty`, or add capacity", ("start",))
        return max(least, 1, math.ceil(monitor.steps_to_settle() - MEMORIES / 2))

    def events_in(self, stages: list[Stage]) -> float:
        rates = self._rates * self._share_run + self._day.program.tick_cost
        return float(sum(rates[stage.segment] * stage.length for stage in stages if stage.is_open))

    def _check_budget(self, events: float) -> None:
        if self.events + events > DEFAULT_BUDGET:
            message = f"planning the simulation takes more than the limit of {DEFAULT_BUDGET:.0e} events"
            raise LimitError(message, "shorten the horizon, or add capacity where the load is near its limit")

    def shortenings(self, before: list[Stage], passes: int) -> dict[int, Shortening]:
        """One run goes through the segments in order, and leaves each as soon as it has settled there.

        So a backlog that carries over counts towards the time that the next segment takes to settle.
        A large one may last longer in other runs, so nothing is shortened until it is surely gone.
        """
        # An overloaded segment is no breakdown, since it ends.
        program = self._day.program
        program = replace(
            program, sources={}, hazards=Hazards(), controllers=(*program.controllers, program.backlog)
        )
        run = Run(program, Timetable.frozen_at(0.0), side_replication(0), MAX_PRESENT)
        found: dict[int, Shortening] = {}
        spell = _BacklogSpell()
        for number, stage in enumerate(
            [*before, *staging.day(self._timeline, {}, is_measured=True) * passes]
        ):
            start, rate = run.now, self._rates[stage.segment]
            self._switch_to(run, stage, number)
            backlog = int(run.engine.census.backlogs.sum())
            settling = self._settling(run, rate, stage.length / 3) if rate and stage.is_measured else None
            sample = max(2 * (settling or 0.0), _LEAST_SAMPLE / rate) if rate else math.inf
            margin = spell.margin_after(stage.length, settling, backlog, rate)
            found.pop(stage.segment, None)
            if settling is not None and 2 * (settling + margin + sample) < stage.length:
                found[stage.segment] = Shortening(settling + margin, sample)
            else:
                self._check_budget(rate * stage.length)
                self.events += rate * stage.length
                run.run_until(start + stage.length)
        return found

    def _switch_to(self, run: Run, stage: Stage, number: int) -> None:
        """From now on, the run has the settings and the highest rates of this stage."""
        sources = self._day.frozen(stage.segment, with_incidents=stage.is_measured).sources
        run.feed = Feed(sources, () if run.now else run.program.opening, side_replication(1 + number))
        run.feed.restart(run.now)
        run.engine.freeze_at(self._timeline.middles[stage.segment])
        run.engine.plan(self._day.changes(run.now, stage.segment, with_incidents=stage.is_measured))

    def mean_in_system(self, stages: list[Stage], over: slice) -> Estimate:
        """The mean number in the system during `stages[over]`, from many runs through all the stages.

        Recovery is judged against its whole part. So the runs go on longer while that is in doubt.
        """
        run, end = self._run(stages), sum(stage.length for stage in stages)
        events = max(self.events_in(stages), _AS_COSTLY_AS_A_RUN)
        runs_in_a_batch = math.ceil(_USUAL_EVENTS / events / _BATCHES)
        lengths = np.array([stage.length for stage in stages])[over]
        true_lengths = np.array([stage.true_length or stage.length for stage in stages])[over]
        sums = [0.0]  # of the batches' means, so far
        while True:
            for _ in range(runs_in_a_batch):
                run.run_until(end * (1 - 1e-12))
                run.restart()
            self.events += runs_in_a_batch * events
            means = run.engine.total("in_system_time")[over] / runs_in_a_batch / lengths
            sums.append(float(np.average(means, weights=true_lengths)))
            count = len(sums) - 1
            error = 3 * float(np.std(np.diff(sums), ddof=1)) / math.sqrt(count) if count > 1 else 0.0
            mean, effort = Estimate(sums[-1] / count, error), count * runs_in_a_batch * events / _USUAL_EVENTS
            if effort >= (_EFFORT_IN_DOUBT if is_level_in_doubt(mean) else 1):
                return mean


def is_level_in_doubt(usual: Estimate) -> bool:
    """Whether the whole part of this mean is unsure, and so small that one more or fewer matters."""
    straddles = math.floor(max(usual.value - usual.error, 0)) != math.floor(usual.value + usual.error)
    return straddles and usual.value < _LARGE_LEVEL
