"""A sample from a few long runs, each cut into batches. Lengthening it wastes nothing that was run.

This is the method of batch means (Schmeiser, "Batch Size Effects in the Analysis of Simulation Output",
1982). Each run needs a warm-up, so the longer that is, the fewer runs there are. As the runs grow,
neighbouring batches are merged: there are never more than 32, and they become more nearly independent.
"""

from __future__ import annotations

import math
from functools import reduce

import numpy as np

from qplan.simulation.memory import MEMORIES
from qplan.simulation.options import Sampling
from qplan.simulation.replications import side_by_side
from qplan.simulation.simulator import ContinuableRun, LongRunSimulator, Replication
from qplan.simulation.statistics import Sample, Tallies, added
from qplan.simulation.window import check_resolution

MOST_BATCHES, FEWEST_BATCHES = 32, 8

_WARM_UP_SHARE = 0.1  # of the expected events, if that leaves two runs or more
_LEAST_EVENTS = 256  # in a warm-up, and in a batch


class Batches:
    """`expected` is about how many events all runs will come to."""

    def __init__(self, simulator: LongRunSimulator, sampling: Sampling, expected: float) -> None:
        self._simulator, self._sampling = simulator, sampling
        self._warm_up = max(simulator.warm_up, _LEAST_EVENTS / simulator.event_rate)
        affordable = _WARM_UP_SHARE * min(expected, sampling.budget) / (self._warm_up * simulator.event_rate)
        doublings = int(np.clip(math.log2(max(affordable, 1)), 1, math.log2(MOST_BATCHES)))
        self.replications = 2 if sampling.is_lean else 1 << doublings
        self._most_batches = 2 * FEWEST_BATCHES if sampling.is_lean else MOST_BATCHES
        self._length = self._whole_cycles(max(self._warm_up / 2, _LEAST_EVENTS / simulator.event_rate))
        # the events of the shortest run
        self.least = self._events_with(math.ceil(FEWEST_BATCHES / self.replications) * self._length)
        self.requests = 0.0  # warm-up included
        self._measured = 0.0  # the time of each run since its warm-up
        self._called_off = np.zeros(1, dtype=bool)
        self._runs: list[ContinuableRun] = []
        self._batches: list[list[Tallies]] = [[] for _ in range(self.replications)]

    def _whole_cycles(self, time: float, rounding: float = 1.0) -> float:
        """The time as one or more whole cycles of the load: rounded up, or down if `rounding` is 0."""
        period = self._simulator.period
        return max(1, math.floor(time / period + rounding * (1 - 1e-9) + 1e-10)) * period if period else time

    def _events_with(self, measured: float) -> float:
        return self.replications * (self._warm_up + measured) * self._simulator.event_rate

    @property
    def events(self) -> int:
        return round(self._events_with(self._measured)) if self._runs else 0

    def sample(self, events: float) -> Sample:
        wanted = max(events, self.least) / self.replications / self._simulator.event_rate - self._warm_up
        self._lengthen(max(self._whole_cycles(wanted, rounding=0), self._measured))
        is_last_short = self._measured / self._length - len(self._batches[0]) + 1 < 0.5
        batches = [
            batch
            for own in self._batches
            for batch in ([*own[:-2], reduce(added, own[-2:])] if is_last_short else own)
        ]
        controls = np.array([self._simulator.controls(batch) for batch in batches])
        return Sample(batches, controls, self._widening(len(batches)), self._simulator.clump)

    def _widening(self, batches: int) -> float:
        """The factor on intervals that makes up for the correlation between neighbouring batches."""
        memories = self._length / (self._simulator.warm_up / MEMORIES or 1e-300)
        hidden = -math.expm1(-memories) / memories * (1 - self.replications / batches)
        return 1 / math.sqrt(1 - hidden)

    def _lengthen(self, measured: float) -> None:
        check_resolution(self._warm_up + measured, self._simulator.shortest_time)
        while measured > self._length * (self._most_batches // self.replications) * (1 + 1e-9):
            self._length *= 2
            self._batches = [
                [reduce(added, own[i : i + 2]) for i in range(0, len(own), 2)] for own in self._batches
            ]
        first = int(self._measured / self._length + 1e-9)  # the batch that is topped up, or begun
        ends = np.minimum(
            np.arange(first + 1, math.ceil(measured / self._length - 1e-9) + 1) * self._length, measured
        )
        is_new = not self._runs
        if is_new:
            numbers = range(self.replications)
            self._runs = [
                self._simulator.start(Replication(self._sampling.seed, n, 0, self._called_off))
                for n in numbers
            ]
            ends = np.append(0.0, ends)  # the warm-up is a stretch of its own
        times = (self._warm_up + ends).tolist()
        done = side_by_side(_measure, [(run, times) for run in self._runs], self._sampling, self._called_off)
        self._runs, self._measured = [run for run, _ in done], measured
        for own, (_, tallies) in zip(self._batches, done, strict=True):
            self.requests += sum(map(self._simulator.requests_in, tallies))
            more = tallies[1:] if is_new else tallies
            own[first:] = [reduce(added, own[first:] + more[:1]), *more[1:]] if more else own[first:]


def _measure(job: tuple[ContinuableRun, list[float]]) -> tuple[ContinuableRun, list[Tallies]]:
    """Returns the run with its tallies, since a worker on a cluster advances only a copy of it."""
    run, times = job
    return run, [run.measure_until(time) for time in times]
