"""Samples of independent replications, each of which starts afresh."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from qplan.core.arrays import Array
from qplan.simulation.options import Sampling
from qplan.simulation.simulator import HorizonSimulator, Replication, RestartingSimulator
from qplan.simulation.statistics import Sample, Tallies, added

Item = TypeVar("Item")
Answer = TypeVar("Answer")

REPLICATIONS = 32

_FEWEST_REPEATS = 8  # whole runs, from which an interval can be had
_AT_A_TIME = 256  # runs whose tallies are held in memory before they are added up
_AS_COSTLY_AS_A_START = 2000  # the fixed cost of starting a run, in events


def side_by_side(
    job: Callable[[Item], Answer], items: Sequence[Item], sampling: Sampling, called_off: Array
) -> list[Answer]:
    """`called_off` is the flag that the replications watch, so that an interruption ends them all."""
    answers = []
    try:
        for answer in sampling.workers.map(job, items, threads=True):
            answers.append(answer)
            if sampling.progress:
                sampling.progress(len(answers), len(items))
    except BaseException:
        called_off[0] = True
        raise
    return answers


class Replications:
    def __init__(self, simulator: RestartingSimulator, sampling: Sampling) -> None:
        self._simulator, self._sampling = simulator, sampling
        self.replications, self.events, self.requests = REPLICATIONS, 0, 0.0
        self.least = REPLICATIONS * max(simulator.shortest, 256)

    def sample(self, events: float) -> Sample:
        # Lengths are powers of 2, so that similar scenarios mostly get the same length and random numbers.
        each = min(1 << math.ceil(math.log2(events / REPLICATIONS)), self._sampling.budget // REPLICATIONS)
        called_off = np.zeros(1, dtype=bool)
        replications = [Replication(self._sampling.seed, n, each, called_off) for n in range(REPLICATIONS)]
        self.events = each * REPLICATIONS
        return Sample(side_by_side(self._simulator.replicate, replications, self._sampling, called_off))


class Repeats:
    """Whole runs, which are added up into at most 32 batches."""

    def __init__(self, simulator: HorizonSimulator, sampling: Sampling) -> None:
        self._simulator, self._sampling = simulator, sampling
        self._each = max(simulator.events_in_one, _AS_COSTLY_AS_A_START)
        self.least = _FEWEST_REPEATS * self._each
        self.replications, self.requests = 0, 0.0
        self._batches: list[Tallies] = []

    @property
    def events(self) -> int:
        return round(self.replications * self._each)

    def sample(self, events: float) -> Sample:
        wanted = max(int(events / self._each), _FEWEST_REPEATS)
        wanted -= wanted % REPLICATIONS if wanted > REPLICATIONS else 0
        called_off = np.zeros(1, dtype=bool)
        for first in range(self.replications, wanted, _AT_A_TIME):
            numbers = range(first, min(first + _AT_A_TIME, wanted))
            runs = [Replication(self._sampling.seed, number, 0, called_off) for number in numbers]
            done = side_by_side(self._simulator.replicate, runs, self._sampling, called_off)
            for number, tallies in zip(numbers, done, strict=True):
                self.requests += self._simulator.requests_in(tallies)
                if (batch := number % REPLICATIONS) < len(self._batches):
                    self._batches[batch] = added(self._batches[batch], tallies)
                else:
                    self._batches.append(tallies)
        self.replications = max(wanted, self.replications)
        return Sample(list(self._batches))
