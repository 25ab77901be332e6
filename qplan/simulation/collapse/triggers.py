"""The events that are too rare for a short run to see, and whose rates the scenario states."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qplan.engine import layout
from qplan.processes.arrivals import MarkovStream
from qplan.processes.counts import Count, constant
from qplan.processes.durations import Duration
from qplan.simulation.blind_spots import tail_of
from qplan.simulation.collapse.healthy import Healthy
from qplan.simulation.runner import Run
from qplan.simulation.sources import Phase

_SEEN = 30  # an event that the healthy run should have had this often needs no forcing
_RARER = 4.0  # each rung of a law's tail is this many times rarer than the last
_MOST_STEPS_TO_A_DRAW = 4096  # some 50 times the usual wait; a run that deadlocks on the way never draws


@dataclass(frozen=True)
class Trigger:
    """Something that happens at this `rate`, and bears on the system for this `length` of time."""

    rate: float
    length: float
    draw: tuple[int, float] | None = None  # a step, and the value that it draws
    arrivals: tuple[int, int] | None = None  # a flow, and how many of it come at once
    phase: Phase | None = None

    def applied_to(self, run: Run, rng: np.random.Generator, step: float) -> Run:
        """A fork of the run, within this `step` of time after the event."""
        run = run.fork(rng, self.phase)
        if self.arrivals:
            run.feed.add_at_once(np.full(self.arrivals[1], self.arrivals[0]))
            run.run_until(run.now)
        if self.draw:
            run.engine.force(*self.draw)
        for _ in range(_MOST_STEPS_TO_A_DRAW):
            if not run.engine.is_forcing:
                break
            run.run_until(run.now + step)
        return run


def rare_triggers(healthy: Healthy, least_rate: float) -> Iterator[list[Trigger]]:
    """Each list has one kind of event, from the largest and rarest to the smallest."""
    steps, laws = healthy.subject.program.layout.steps(), healthy.subject.program.layout.laws.laws
    rates, seen, length = healthy.draw_rates, _SEEN / healthy.duration, _length_of_rare_work(healthy)
    for number in np.flatnonzero(rates).tolist():
        action, chance, rate = steps["action"][number], steps["share"][number], rates[number]
        if action == layout.CHANCE:
            sides = [(rate * chance, 0.0), (rate * (1 - chance), 1.0)]
            yield from (
                [Trigger(own, length, (number, coin))] for own, coin in sides if least_rate < own < seen
            )
        elif action in (layout.WORK, layout.DELAY, layout.COUNT):
            each = healthy.request_time if action == layout.COUNT else 1.0
            rungs = _rungs(laws[steps["law"][number]], rate, least_rate, seen)
            yield [Trigger(own, value * each, (number, value)) for value, own in rungs]
    for flow, source in healthy.subject.program.sources.items():
        for number, stream in enumerate(source.arrivals.streams):
            batches: list[tuple[Count, float]] = [(constant(1), stream.base_rate)]
            if isinstance(stream, MarkovStream):
                bmap = stream.bmap
                batches = [(each.size, bmap.rate_of(each)) for each in bmap.batches]
                for phase in np.flatnonzero(bmap.is_burst).tolist():
                    if least_rate < (rate := bmap.stationary[phase] * bmap.leaving_rates[phase]) < seen:
                        yield [Trigger(rate, 1 / bmap.leaving_rates[phase], phase=Phase(flow, number, phase))]
            for size, rate in batches:
                rungs = _rungs(size, rate, least_rate, seen)
                yield [Trigger(own, length, arrivals=(flow, int(count))) for count, own in rungs]


def _rungs(
    law: Duration | Count, rate: float, least_rate: float, most_rate: float
) -> list[tuple[float, float]]:
    """Ever smaller values of a law that is drawn at this `rate`, each with how often it is reached."""
    values, above = tail_of(law)
    rates = rate * above
    wanted = np.minimum(least_rate * _RARER ** np.arange(64), rate * (1 - 1e-9))
    indices = np.unique([np.flatnonzero(rates >= each).max() for each in wanted])[::-1]
    values = np.floor(values) + 1 if isinstance(law, Count) else values
    return [(float(values[at]), float(rates[at])) for at in indices if least_rate <= rates[at] < most_rate]


def _length_of_rare_work(healthy: Healthy) -> float:
    """A bound on how long a rare step or flow goes on: all the steps that the healthy run seldom took."""
    steps, laws = healthy.subject.program.layout.steps(), healthy.subject.program.layout.laws.laws
    seldom = steps[(healthy.draw_rates * healthy.duration < _SEEN) & (steps["law"] >= 0)]
    time = sum(laws[each["law"]].mean for each in seldom if each["action"] in (layout.WORK, layout.DELAY))
    repeats = [laws[each["law"]].mean for each in seldom if each["action"] == layout.COUNT]
    return float(time * max(repeats, default=1.0))
