"""A run that is lengthened for as long as its answer is not good enough."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qplan.core.errors import LimitError
from qplan.core.metrics.catalog import Metric
from qplan.simulation.batches import Batches
from qplan.simulation.options import Sampling
from qplan.simulation.replications import Repeats, Replications
from qplan.simulation.simulator import (
    HorizonSimulator,
    LongRunSimulator,
    RestartingSimulator,
    SimulatedSolution,
    Simulator,
)

# A run is looked at many times, so each look must be wrong far less often than once in twenty.
DECIDING_CONFIDENCE = 0.995

FULL_EVENTS = 2**19  # the first length of a run that is asked for its metrics
GLANCE_EVENTS = 2**14  # and of one that is asked only for a verdict

_RUN_OVER_PLANNING = 8  # a run is worth starting if it costs at most this many times its planning
_LEAST_GROWTH, _LARGEST_GROWTH = 1.5, 8  # a short run's spread is too uncertain to plan further ahead on


class Experiment:
    """`solution` has 95% intervals, and `cautious` has those that are safe to stop on."""

    solution: SimulatedSolution
    cautious: SimulatedSolution

    def __init__(self, simulator: Simulator, sampling: Sampling, first_events: int = FULL_EVENTS) -> None:
        self._simulator, self._budget, self._first_events = simulator, sampling.budget, first_events
        self._sampler: Batches | Replications | Repeats
        if isinstance(simulator, LongRunSimulator):
            self._sampler = Batches(simulator, sampling, expected=8 * first_events)
        elif isinstance(simulator, HorizonSimulator):
            self._sampler = Repeats(simulator, sampling)
        else:
            assert isinstance(simulator, RestartingSimulator)
            self._sampler = Replications(simulator, sampling)
        if self.least_events > sampling.budget:
            raise LimitError(
                f"a simulation needs {self.least_events:.2g} events at the least,"
                f" past the limit of {sampling.budget:.2g} that --budget sets",
                "raise --budget",
            )
        self._asked = 0.0

    @property
    def least_events(self) -> float:
        return self._sampler.least

    def is_worth_starting(self, effort: float) -> bool:
        """Whether the shortest run fits in this effort, or costs little beside the planning already done."""
        return self.least_events <= max(effort, _RUN_OVER_PLANNING * self._simulator.events_to_plan)

    @property
    def events(self) -> int:
        return self._sampler.events

    @property
    def replications(self) -> int:
        return self._sampler.replications

    def details(self, **more: Any) -> dict[str, Any]:
        """How the run went, as JSON."""
        sampler, batches = self._sampler, self.solution.sample.size
        details = {"replications": sampler.replications, "batches": batches, "events": sampler.events}
        details |= {"requests": round(sampler.requests)} if sampler.requests else {}
        return self._simulator.run_details(details | more, self.solution)

    def can_grow(self, most: float) -> bool:
        return max(self._asked, self.events) * 1.01 < min(most, self._budget)

    def run_until(self, narrowing: Callable[[], float], most: float = np.inf) -> bool:
        """Lengthens the run, up to `most` events. Returns whether the intervals are then narrow enough.

        `narrowing` gives the factor by which they must still shrink.
        """
        if not self.events:
            self._lengthen(max(min(self._first_events, self._budget), self.least_events))
        while (factor := narrowing()) > 1 and self.can_grow(most):
            growth = np.clip(1.1 * min(factor, 1e3) ** 2, _LEAST_GROWTH, _LARGEST_GROWTH)
            self._lengthen(min(max(self._asked, self.events) * growth, most, self._budget))
        return factor <= 1

    def run_for(self, events: float) -> None:
        if not self.events or self.can_grow(events):
            self._lengthen(max(min(events, self._budget), self.least_events))

    def _lengthen(self, events: float) -> None:
        self._asked, sample = events, self._sampler.sample(events)
        self.solution = self._simulator.solution(sample)
        self.cautious = self._simulator.solution(sample.at_confidence(DECIDING_CONFIDENCE))

    def half_width(self, metrics: Sequence[Metric]) -> float:
        """The largest relative half-width among these metrics."""
        estimates = map(self.solution.estimate, metrics)
        return max((each.relative_error for each in estimates if not each.is_unknowable), default=0.0)
