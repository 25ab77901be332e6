"""The state that a system settles into from empty."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import CrowdedError
from qplan.simulation.collapse.subject import Subject
from qplan.simulation.memory import MEMORIES
from qplan.simulation.monitor import MOST_SNAPSHOTS, Monitor, spacing_for
from qplan.simulation.runner import Run

_LEAST_SPACING = 16  # events between two snapshots
_MOST_EVENTS = 1 << 22  # after which a run that is not growing counts as settled
_TRIES = 3  # runs, since one may collapse before it has settled
_REQUESTS_TO_LAST, _MEMORIES_TO_LAST, _PATIENCES_TO_LAST = 200, 50, 10


@dataclass(frozen=True, eq=False)
class Healthy:
    """A run that has settled, and snapshots of its counts at even steps of time."""

    subject: Subject
    run: Run
    snapshots: Floats
    spacing: float
    memory: float  # the longest time for which a count remembers its past
    rates: Floats  # of each flow's requests
    draw_rates: Floats  # at which each step draws from its law
    load: float  # the highest occupancy
    request_time: float  # the mean time in the system

    @classmethod
    def of(cls, subject: Subject, monitor: Monitor) -> Healthy:
        """The tallies are read now, since forks of the run will add to them."""
        run, layout = monitor.run, subject.program.layout
        begun, arrived, busy, staffed, in_system = (
            run.engine.total(name)[0]
            for name in ("begun", "arrived", "busy_time", "server_time", "in_system_time")
        )
        requests = (begun if begun.any() else arrived)[: len(layout.flows)]
        return cls(
            subject,
            run,
            monitor.snapshots[:, len(layout.stations) + 1 :],
            monitor.spacing,
            memory=monitor.spacing * min(float(monitor.memories().max()), MOST_SNAPSHOTS),
            rates=requests / run.now,
            draw_rates=run.engine.draws / run.now,
            load=float((busy / np.maximum(staffed, 1e-300)).max()),
            request_time=float(in_system / max(requests.sum(), 1)),
        )

    @property
    def duration(self) -> float:
        return self.run.now

    @property
    def settled(self) -> Floats:
        return self.snapshots[len(self.snapshots) // 2 :]

    @cached_property
    def lasting(self) -> float:
        """For how long a congested state must last, to count as one that the system does not leave."""
        return max(
            _REQUESTS_TO_LAST * self.request_time,
            _PATIENCES_TO_LAST * self.subject.patience,
            _MEMORIES_TO_LAST * self.memory,
        )

    @property
    def has_jumped(self) -> bool:
        """Whether it ended far above where it first came to rest, as after a collapse that is bounded."""
        early = self.snapshots[len(self.snapshots) // 16 : len(self.snapshots) // 4]
        return bool((self.settled.mean(axis=0) > early.mean(axis=0) + 3 * early.std(axis=0) + 2).any())


def healthy_state(subject: Subject) -> Healthy | float:
    """Or, if a backlog grows on every run, the mean time that it took to see that."""
    settled, grown = [], []
    for number in range(_TRIES):
        if isinstance(outcome := _settle(subject, number), Healthy):
            settled.append(outcome)
            if not outcome.has_jumped:
                break
        else:
            grown.append(outcome)
    return (
        min(settled, key=lambda each: each.settled.sum(axis=1).mean()) if settled else float(np.mean(grown))
    )


def _settle(subject: Subject, number: int) -> Healthy | float:
    run, rate = subject.start(number), subject.event_rate
    monitor = Monitor(
        run, spacing_for(MEMORIES * subject.program.memory, rate, _LEAST_SPACING), subject.counts
    )
    least = MOST_SNAPSHOTS * monitor.spacing
    try:
        monitor.settle(least, longest=max(least, 2 * _MOST_EVENTS / rate))
    except CrowdedError:
        return run.now
    return run.now if monitor.has_broken_down else Healthy.of(subject, monitor)
