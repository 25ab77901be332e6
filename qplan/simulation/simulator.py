"""The contract of a model's simulator."""

from __future__ import annotations

import math
import zlib
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from qplan.core.arrays import Array, Floats
from qplan.core.errors import InputError, NoAnswerError
from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import Law
from qplan.core.metrics.solution import Solution
from qplan.simulation.autoscaling import effort
from qplan.simulation.blind_spots import BlindSpot, widened
from qplan.simulation.statistics import Sample, Tallies


class Stopped(Exception):
    """The run was called off, so this replication ends early."""


@dataclass(frozen=True)
class Replication:
    """One independent run. If it cannot be continued, it has about `events` events, warm-up included."""

    seed: int
    number: int
    events: int
    # One flag that all replications share. It is set to stop them.
    called_off: Array = field(default_factory=lambda: np.zeros(1, dtype=bool))

    def rng(self, purpose: str) -> np.random.Generator:
        """A stream for one purpose, so that scenarios that differ elsewhere share its random numbers."""
        return np.random.default_rng([self.seed, self.number, zlib.crc32(purpose.encode())])

    def checkpoint(self) -> None:
        """Call between stretches of work of a fraction of a second, so that Ctrl-C is prompt."""
        if self.called_off[0]:
            raise Stopped


def side_replication(number: int) -> Replication:
    """For a run that is no part of the sample."""
    return Replication(0, 1_000_000 + number, 0)


class SimulatedSolution(Solution):
    """Metrics read from the tallies of all replications."""

    exact = False

    def __init__(self, sample: Sample) -> None:
        self.sample, self.exact = sample, sample.is_exact

    @property
    def method(self) -> str:
        return "simulation"

    @property
    def blind_spots(self) -> list[BlindSpot]:
        """The input laws whose rare values could move the metrics."""
        return []

    @cached_property
    def _blind_spots(self) -> list[BlindSpot]:
        return [spot.thinned(self.sample.stands_for) for spot in self.blind_spots]

    def measured(self, metric: Metric) -> Estimate:
        """The estimate from the tallies alone, before it is widened for blind spots."""
        return super().estimate(metric)

    def estimate(self, metric: Metric) -> Estimate:
        law = self.law(metric.law) if metric.share else None
        return self.with_unseen(self.measured(metric), metric, law)

    def with_unseen(self, estimate: Estimate, metric: Metric, law: Law | None = None) -> Estimate:
        return widened(estimate, metric, self._blind_spots, law)

    def joint(self, first: str, second: str) -> Floats:
        raise NoAnswerError("a simulation gives no joint law", "use a scenario that has an exact solution")

    def states(self, axes: tuple[str, ...]) -> None:
        if {"phase", "remaining_units"} & set(axes):
            raise NoAnswerError(
                "a simulation gives no such joint law", "use a scenario that has an exact solution"
            )

    @property
    @abstractmethod
    def main(self) -> list[str]:
        """The metrics that must reach `--precision` for the run to end."""

    @property
    def minor(self) -> list[str]:
        """Further metrics that must reach `--precision`, but only if the user names any metric."""
        return []


class Simulator(ABC):
    """A model subclasses one of the three kinds below. It must pickle, since it may be sent to a cluster."""

    events_to_plan = 0.0  # the events of pilot runs, which showed how long a run must be
    has_autoscalers = False

    @property
    def usual_effort(self) -> float:
        """The most events that are spent on the default precision."""
        return effort.USUAL_EFFORT if self.has_autoscalers else math.inf

    def events_to_trust(self, solution: SimulatedSolution) -> float:
        """The fewest on which a target may be called met, however narrow its interval."""
        return 0.0

    @abstractmethod
    def solution(self, sample: Sample) -> SimulatedSolution: ...

    def requests_in(self, tallies: Tallies) -> float:
        """How many requests were generated, in a model that has requests."""
        return 0.0

    def run_details(self, details: dict[str, Any], solution: SimulatedSolution) -> dict[str, Any]:
        """The JSON of how the run went, with whatever only the simulator knows."""
        return details

    def write_log(self, replication: Replication, path: Path, seconds: float) -> int:
        """Write one replication's requests as CSV, and count them. A unit of time is `seconds` long."""
        raise InputError("this model has no requests to log", "--log works for tokens and queue")


class RestartingSimulator(Simulator):
    """For a more precise answer, it makes longer replications from the start."""

    @property
    @abstractmethod
    def shortest(self) -> float:
        """The fewest events with which a replication forgets how it started."""

    @abstractmethod
    def replicate(self, replication: Replication) -> Tallies:
        """Sums that add up across replications, taken after the warm-up."""


class HorizonSimulator(Simulator):
    """Each replication is the whole of a stretch of time. A more precise answer takes more of them."""

    @property
    @abstractmethod
    def events_in_one(self) -> float: ...

    def events_to_trust(self, solution: SimulatedSolution) -> float:
        return effort.events_to_trust(solution.sample, self.events_in_one) if self.has_autoscalers else 0.0

    @abstractmethod
    def replicate(self, replication: Replication) -> Tallies:
        """Sums that add up across replications."""


class ContinuableRun(Protocol):
    def measure_until(self, end: float) -> Tallies:
        """Run on, and give the tallies of the time since the last call."""


class LongRunSimulator(Simulator):
    """Its runs can be continued, so that a more precise answer needs no new warm-up."""

    event_rate: float  # requests, and changes of phase that bring none, per unit of time
    warm_up: float  # the time in which the system forgets how it started
    shortest_time: (
        float  # the shortest typical duration, which the clock must still resolve at the end of a run
    )
    clump: float  # about how many requests share one rare spell of congestion

    @property
    @abstractmethod
    def period(self) -> float | None:
        """The length of the load's cycle; None if the load does not repeat."""

    @abstractmethod
    def start(self, replication: Replication) -> ContinuableRun: ...

    @abstractmethod
    def controls(self, batch: Tallies) -> list[float]:
        """Sums whose true mean is known to be zero."""
