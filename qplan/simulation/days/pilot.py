"""Pilot runs, which show how long a warm-up must be, and which segments can be shortened.

A note is a snapshot of a run: the number present at each station, and the number in the system.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import AccuracyError, CrowdedError, LimitError
from qplan.core.metrics.estimate import Estimate
from qplan.engine.run import Run
from qplan.processes.arrivals import Arrivals, ScheduledStream, Stream, poisson_arrivals
from qplan.processes.profiles import Sinusoid
from qplan.simulation.arrivals import longest_burst
from qplan.simulation.days import stages as staging
from qplan.simulation.days.setup import DaySetup
from qplan.simulation.days.stages import DayStages, Shortening, Stage
from qplan.simulation.days.traffic import StagedTraffic
from qplan.simulation.memory import MEMORIES
from qplan.simulation.options import DEFAULT_BUDGET
from qplan.simulation.settling import (
    LEAST_BACKLOG,
    MOST_NOTES,
    SURE_RISE,
    has_settled,
    memories,
    rise,
    steps_to_settle,
)
from qplan.simulation.simulator import side_replication
from qplan.simulation.sources import Feed, TaskSource

MAX_PRESENT = 2_000_000

_LEAST_SPACING = 64  # events between two notes
_LEAST_SAMPLE = 4096  # events, in the sample that stands for the rest of a segment
_MOST_EVENTS, _USUAL_EVENTS = 1 << 23, 1 << 19
_BURSTS = 12  # a burst very rarely lasts this many times its mean length
_FEWEST_CYCLES, _MOST_CYCLES = 4, 64
_AS_COSTLY_AS_A_RUN = 250  # the fixed cost of starting a run, in events
_BATCHES = 16  # of runs, whose spread gives the error of a mean
_EFFORT_IN_DOUBT = 4  # times the usual
_LARGE_LEVEL = 50


class NoSteadyState(Exception):
    """The system that a day is to start from is overloaded."""


class Pilot:
    def __init__(self, setup: DaySetup) -> None:
        self._setup, self._timeline, self._rates = setup, setup.timeline, setup.event_rates()
        bursts = [longest_burst(each.source.arrivals) for each in setup.inflows.values()]
        self._memory, self._burst = max([setup.memory, *bursts]), max(bursts, default=0.0)
        self.events = 0.0

    def _run(self, stages: list[Stage]) -> Run:
        staged = DayStages(self._timeline, stages)
        traffic = StagedTraffic(self._setup, staged)
        return Run(staged.layout(self._setup), traffic, side_replication(0), most_at_once=MAX_PRESENT)

    def _settling(
        self, run: Run, rate: float, longest: float, stops_at_overload: bool = False
    ) -> float | None:
        """Runs on until the path has settled, and returns how long that took. None if over `longest`."""
        start, notes = float(run.state.head[0]["now"]), [_note(run)]
        spacing, time = max(_LEAST_SPACING / rate, 4 * MEMORIES * self._memory / MOST_NOTES), 0.0
        while time + spacing <= longest:
            time, self.events = time + spacing, self.events + spacing * rate
            run.run_until(start + time)
            notes.append(_note(run))
            if len(notes) - 1 in (MOST_NOTES // 2, MOST_NOTES):
                table = np.array(notes)
                if has_settled(table).all():
                    return max(spacing * steps_to_settle(table), MEMORIES * self._memory)
                grows = (table[-1] >= LEAST_BACKLOG) & (rise(table, len(notes) // 2) > SURE_RISE)
                if stops_at_overload and grows.any() and time > 2 * _BURSTS * self._burst:
                    raise NoSteadyState
            if len(notes) > MOST_NOTES:
                notes, spacing = notes[::2], 2 * spacing
        return None

    def steady_warm_up(self) -> list[Stage]:
        """Two stages at the settings of time 0: one to settle, and a shorter one in the steady state."""
        if not (rate := self._rate_at_start()):
            return []
        longest = max(_MOST_EVENTS / rate, 20 * MEMORIES * self._memory)
        self._check_budget(4 * MEMORIES * self._memory * rate)
        found = self._settling(
            self._run([staging.steady(2 * longest)]), rate, longest, self._setup.can_overload
        )
        if found is None:
            message = "at the settings of time 0 the load is too near its limit to find the steady state"
            raise AccuracyError(message, "use `start: empty`", ("start",))
        return [staging.steady(found), staging.steady(found / 2)]

    def _rate_at_start(self) -> float:
        inflows = self._setup.inflows.values()
        own = sum(self._timeline.arrival_rates(each.source.arrivals)[0] * each.events for each in inflows)
        return float(own + self._setup.users_event_rate)

    def cycles_of_warm_up(self, cycle: list[Stage]) -> int:
        """How many times a repeating day must run before it has forgotten its empty start."""
        events = self.events_in(cycle)
        self._check_budget(_FEWEST_CYCLES * events)
        count = int(np.clip(4 * _USUAL_EVENTS / events, 2 * _FEWEST_CYCLES, _MOST_CYCLES))
        run, length = self._run(cycle * count), sum(stage.length for stage in cycle)
        notes = [_note(run)]
        try:
            for number in range(1, count + 1):
                run.run_until(number * length * (1 - 1e-12))
                notes.append(_note(run))
        except CrowdedError:
            # A backlog that has grown with every cycle is an overload. Any other is only too large to follow.
            carried = np.diff(notes, axis=0)
            if self._setup.can_overload and len(carried) > 1 and (carried > LEAST_BACKLOG).all(axis=0).any():
                raise NoSteadyState from None
            raise
        self.events += count * events
        table, least = np.array(notes), math.ceil(MEMORIES * self._memory / length)
        if count > 4 * least and (rise(table, count // 2) > SURE_RISE / 2).any() and self._setup.can_overload:
            raise NoSteadyState
        if count > 4 * _FEWEST_CYCLES and memories(table).max() > count / 8:
            message = "the backlog at the end of a cycle had not settled after many cycles"
            raise AccuracyError(message, "use `start: empty`, or add capacity", ("start",))
        return max(
            least, 1, math.ceil(steps_to_settle(table) - MEMORIES / 2) if count > 4 * _FEWEST_CYCLES else 0
        )

    def events_in(self, stages: list[Stage]) -> float:
        return float(sum(self._rates[stage.segment] * stage.length for stage in stages if stage.is_open))

    def _check_budget(self, events: float) -> None:
        if self.events + events > DEFAULT_BUDGET:
            message = f"planning the simulation takes more than the limit of {DEFAULT_BUDGET:.0e} events"
            raise LimitError(message, "shorten the horizon, or add capacity where the load is near its limit")

    def shortenings(self, before: list[Stage], passes: int) -> dict[int, Shortening]:
        """One path goes through the segments in order, and leaves each as soon as it has settled there.

        So a backlog that carries over counts towards the time that the next segment takes to settle.
        """
        whole = staging.day(self._timeline, {}, is_measured=True)
        run = self._run([*before, *whole * passes])
        found: dict[int, Shortening] = {}
        run.run_until(now := sum(stage.length for stage in before))
        ends = run.state.intervals["end"]
        ends[len(before) :] = math.inf  # each is set when the path is done with its segment
        for number, stage in enumerate(whole * passes, len(before)):
            rate = self._rates[stage.segment]
            run.feed = self._steady_feed(stage.segment, number, now)
            settling = self._settling(run, rate, stage.length / 3) if rate else None
            sample = max(2 * (settling or 0.0), _LEAST_SAMPLE / rate) if rate else math.inf
            found.pop(stage.segment, None)
            if settling is not None and 2 * (settling + sample) < stage.length:
                found[stage.segment] = Shortening(settling, sample)
            else:
                self._check_budget(rate * stage.length)
                self.events += rate * stage.length
                run.run_until(now + stage.length)
            ends[number] = now = float(run.state.head[0]["now"])
        return found

    def _steady_feed(self, segment: int, number: int, now: float) -> Feed:
        """Arrivals from `now` on, at the highest rates of this segment."""
        sources = steady_sources(self._setup, segment, with_incidents=True)
        feed = Feed(sources, () if now else self._setup.users, side_replication(1 + number))
        feed.begin_again(now)
        return feed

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
                run.begin_again()
            self.events += runs_in_a_batch * events
            means = run.state.in_system_time[over] / runs_in_a_batch / lengths
            sums.append(float(np.average(means, weights=true_lengths)))
            count = len(sums) - 1
            error = 3 * float(np.std(np.diff(sums), ddof=1)) / math.sqrt(count) if count > 1 else 0.0
            mean, effort = Estimate(sums[-1] / count, error), count * runs_in_a_batch * events / _USUAL_EVENTS
            if effort >= (_EFFORT_IN_DOUBT if is_level_in_doubt(mean) else 1):
                return mean


def steady_sources(setup: DaySetup, segment: int, *, with_incidents: bool) -> dict[int, TaskSource]:
    """By flow: arrivals that stay at the highest rates of this segment. A log becomes Poisson arrivals."""
    sources, cuts = {}, setup.timeline.cuts[segment : segment + 2]
    for flow, each in setup.inflows.items():
        if each.source.arrivals.logged:
            if rate := setup.timeline.arrival_rates(each.source.arrivals)[segment]:
                sources[flow] = TaskSource(poisson_arrivals(rate))
            continue
        factor = (each.factor.actual if with_incidents else each.factor.planned)[segment]
        streams = [
            own for stream in each.source.arrivals.streams if (own := _at_its_peak(stream, cuts, factor))
        ]
        if streams:
            sources[flow] = replace(each.source, arrivals=Arrivals(tuple(streams)))
    return sources


def is_level_in_doubt(usual: Estimate) -> bool:
    """Whether the whole part of this mean is unsure, and so small that one more or fewer matters."""
    straddles = math.floor(max(usual.value - usual.error, 0)) != math.floor(usual.value + usual.error)
    return straddles and usual.value < _LARGE_LEVEL


def _note(run: Run) -> Floats:
    return np.append(run.state.stations["present"], run.state.head[0]["in_system"]).astype(float)


def _at_its_peak(stream: Stream, cuts: Floats, factor: float) -> Stream | None:
    if isinstance(stream, ScheduledStream):
        stream = stream.pieces[int(stream.steps.index(cuts.mean()))]
    if isinstance(stream.profile, Sinusoid):
        factor *= float(stream.profile.factor(np.linspace(cuts[0], cuts[1], 17)).max())
    elif stream.profile:
        factor *= float(stream.profile.factor(cuts.mean()))
    return replace(stream, profile=None).scaled(factor) if factor else None
