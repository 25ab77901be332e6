"""A system that keeps the settings of one segment of its timeline for ever."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qplan.core.arrays import Floats
from qplan.engine.census import Census
from qplan.engine.timetable import Timetable
from qplan.processes.arrivals import Arrivals
from qplan.simulation.days.day import Day
from qplan.simulation.days.pilot import MAX_PRESENT
from qplan.simulation.program import DeadlockRisk, Program
from qplan.simulation.runner import Run
from qplan.simulation.simulator import side_replication

PRESSURE, IN_SYSTEM = -2, -1  # the last two of a subject's counts


@dataclass(frozen=True, eq=False)
class Subject:
    program: Program  # with a steady load
    true_time: float = 0.0  # at which the work of its requests is read from their profiles

    @classmethod
    def of(cls, day: Day, segment: int) -> Subject:
        """Without the incidents."""
        return cls(day.frozen(segment, with_incidents=False), day.timeline.middles[segment])

    @cached_property
    def event_rate(self) -> float:
        return self.program.event_rate

    @property
    def patience(self) -> float:
        return self.program.hazards.patience

    @property
    def deadlock(self) -> DeadlockRisk | None:
        risk = self.program.hazards.deadlock
        return risk if risk and risk.tokens else None

    def start(self, number: int) -> Run:
        """Any backlog may be the one that grows. A deadlock is left to show as such a backlog."""
        layout, hazards = self.program.layout, self.program.hazards
        singles = [
            replace(layout.flows[flow], first_step=step) for flow, step in hazards.request_steps.items()
        ]
        program = replace(
            self.program,
            layout=replace(layout, flows=[*layout.flows, *singles]),
            hazards=replace(hazards, unbounded=range(len(layout.stations)), deadlock=None),
        )
        return Run(program, Timetable.frozen_at(self.true_time), side_replication(number), MAX_PRESENT)

    def single_request(self, flow: int) -> int:
        """The engine's flow that is one request of this one. In a flow of users, a task is a whole user."""
        of_users = list(self.program.hazards.request_steps)
        return len(self.program.layout.flows) + of_users.index(flow) if flow in of_users else flow

    def busier(self, factors: Floats) -> Subject:
        """With the arrivals, or the users, of each flow multiplied by its factor."""
        program, sources = self.program, {}
        for flow, source in program.sources.items():
            streams = tuple(stream.scaled(factors[flow]) for stream in source.arrivals.streams)
            sources[flow] = replace(source, arrivals=Arrivals(streams))
        busier = replace(
            program,
            sources=sources,
            opening=tuple(round(count * factors[flow]) for flow, count in enumerate(program.opening)),
            opening_event_rate=program.opening_event_rate * float(factors.min()),
        )
        return replace(self, program=busier)

    def counts(self, census: Census) -> Floats:
        """Those present at each station, then at each one's fullest replica, then PRESSURE and IN_SYSTEM."""
        last = [self._pressure(census), census.in_system]
        return np.concatenate([census.present, census.at_fullest_replica, last], dtype=float)

    def _pressure(self, census: Census) -> float:
        """How near a deadlock is: the visits that still need a further token, in the worst replicas.

        Those in line for their first token count too. Most deadlocks begin when a full pool lets them in
        ahead of the holders that wait for a second.
        """
        if (risk := self.deadlock) is None:
            return 0.0
        served = census.holders(risk.inner) // risk.copies
        return float(max(census.claimants(risk.outer).sum() - served, 0))
