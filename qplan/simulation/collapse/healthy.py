"""The state that a system settles into from empty."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import CrowdedError
from qplan.engine.run import Run
from qplan.simulation.collapse.subject import Subject
from qplan.simulation.memory import MEMORIES
from qplan.simulation.settling import LEAST_BACKLOG, MOST_NOTES, SURE_RISE, has_settled, memories, rise

_LEAST_SPACING = 16  # events between two snapshots
_MOST_EVENTS = 1 << 22  # after which a path that is not growing counts as settled
_TRIES = 3  # paths, since one may collapse before it has settled
_REQUESTS_TO_LAST, _MEMORIES_TO_LAST, _PATIENCES_TO_LAST = 200, 50, 10


@dataclass(frozen=True, eq=False)
class Healthy:
    """A run that has settled, and snapshots of its counts at even steps of time."""

    subject: Subject
    run: Run
    snapshots: Floats
    spacing: float
    rates: Floats  # of each flow's requests
    draw_rates: Floats  # at which each step draws from its law
    load: float  # the highest occupancy
    request_time: float  # the mean time in the system

    @classmethod
    def of(cls, subject: Subject, run: Run, snapshots: Floats, spacing: float) -> Healthy:
        """The tallies are read now, since forks of the run will add to them."""
        state, flows = run.state, len(subject.layout.flows)
        begun, totals = state.flow_totals["begun"][0, :flows], state.totals[0]
        requests = begun if begun.any() else state.flows["arrivals"][:flows]
        return cls(
            subject,
            run,
            snapshots,
            spacing,
            rates=requests / run.now,
            draw_rates=state.steps["draws"] / run.now,
            load=float((totals["busy_time"] / np.maximum(totals["server_time"], 1e-300)).max()),
            request_time=float(state.in_system_time[0] / max(requests.sum(), 1)),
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
            _MEMORIES_TO_LAST * self.spacing * min(float(memories(self.snapshots).max()), MOST_NOTES),
        )

    @property
    def has_jumped(self) -> bool:
        """Whether it ended far above where it first came to rest, as after a collapse that is bounded."""
        early = self.snapshots[len(self.snapshots) // 16 : len(self.snapshots) // 4]
        return bool((self.settled.mean(axis=0) > early.mean(axis=0) + 3 * early.std(axis=0) + 2).any())


def healthy_state(subject: Subject) -> Healthy | float:
    """Or, if a backlog grows on every path, the mean time that it took to see that."""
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
    run = subject.start(number)
    spacing = max(_LEAST_SPACING / subject.event_rate, 4 * MEMORIES * subject.memory / MOST_NOTES)
    snapshots = [subject.counts(run)]
    while True:
        try:
            while len(snapshots) <= MOST_NOTES:
                run.run_until(spacing * len(snapshots))
                snapshots.append(subject.counts(run))
        except CrowdedError:
            return run.now
        table = np.array(snapshots)
        if ((table[-1] >= LEAST_BACKLOG) & (rise(table, MOST_NOTES // 4) > SURE_RISE)).any():
            return run.now
        if has_settled(table).all() or run.now * subject.event_rate > _MOST_EVENTS:
            return Healthy.of(subject, run, table, spacing)
        snapshots, spacing = snapshots[::2], 2 * spacing
