"""A system that keeps the settings of one segment of its timeline for ever."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from qplan.core.arrays import Floats
from qplan.engine.layout import Layout
from qplan.engine.run import Run
from qplan.simulation.days.pilot import MAX_PRESENT, steady_sources
from qplan.simulation.days.setup import DaySetup, DeadlockRisk
from qplan.simulation.days.stages import DayStages, Stage
from qplan.simulation.simulator import side_replication
from qplan.simulation.sources import Sources

PRESSURE, IN_SYSTEM = -2, -1  # the last two of a subject's counts


@dataclass(frozen=True, eq=False)
class _SteadySources(Sources):
    work_factors: Mapping[int, float] = field(default_factory=dict)  # by flow

    def service_factors(self, flow: int) -> Floats:
        return np.array([self.work_factors.get(flow, 1.0)])


@dataclass(frozen=True, eq=False)
class Subject:
    layout: Layout
    sources: Sources
    event_rate: float
    memory: float  # for how long it remembers its past, when nobody waits
    patience: float = 0.0  # its timeouts and backoffs, added up
    request_steps: Mapping[int, int] = field(default_factory=dict)  # as in `DaySetup`
    deadlock: DeadlockRisk | None = None

    @classmethod
    def of(cls, setup: DaySetup, segment: int) -> Subject:
        """Without the incidents."""
        middle = setup.timeline.middles[segment : segment + 1]
        profiles = {flow: each.source.arrivals.service_profile for flow, each in setup.inflows.items()}
        work_factors = {flow: float(own.service_factor(middle)[0]) for flow, own in profiles.items() if own}
        sources = steady_sources(setup, segment, with_incidents=False)
        arriving = sum(each.event_rate * setup.inflows[flow].events for flow, each in sources.items())
        return cls(
            DayStages(setup.timeline, [Stage(segment, math.inf, 0.0, 0.0)]).layout(setup),
            _SteadySources(sources, setup.users, work_factors=work_factors),
            arriving + setup.users_event_rate,
            setup.memory,
            setup.patience,
            setup.request_steps,
            setup.deadlock,
        )

    def start(self, number: int) -> Run:
        return Run(
            self._with_single_requests, self.sources, side_replication(number), most_at_once=MAX_PRESENT
        )

    @cached_property
    def _with_single_requests(self) -> Layout:
        flows = self.layout.flows
        singles = [replace(flows[flow], first_step=step) for flow, step in self.request_steps.items()]
        return replace(self.layout, flows=[*flows, *singles])

    def single_request(self, flow: int) -> int:
        """The engine's flow that is one request of this one. In a flow of users, a task is a whole user."""
        is_of_users = flow in self.request_steps
        return len(self.layout.flows) + list(self.request_steps).index(flow) if is_of_users else flow

    def busier(self, factors: Floats) -> Subject:
        """With the arrivals, or the users, of each flow multiplied by its factor."""
        by_flow = {
            flow: replace(
                source,
                arrivals=replace(
                    source.arrivals,
                    streams=tuple(each.scaled(factors[flow]) for each in source.arrivals.streams),
                ),
            )
            for flow, source in self.sources.by_flow.items()
        }
        users = tuple(round(count * factors[flow]) for flow, count in enumerate(self.sources.opening))
        sources = replace(self.sources, by_flow=by_flow, opening=users)
        return replace(self, sources=sources, event_rate=self.event_rate * float(factors.min()))

    def counts(self, run: Run) -> Floats:
        """Those present at each station, then at each one's fullest replica, then PRESSURE and IN_SYSTEM."""
        state = run.state
        fullest = np.maximum.reduceat(state.replicas["present"], state.stations["first"])
        last = [self.deadlock.pressure(state) if self.deadlock else 0.0, state.head[0]["in_system"]]
        return np.concatenate([state.stations["present"], fullest, last], dtype=float)
