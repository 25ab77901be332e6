"""What a model hands over, to have a stretch of time simulated."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import FieldPath
from qplan.core.metrics.over_time import TimeFacts
from qplan.engine.layout import Layout
from qplan.engine.state import State
from qplan.processes.timeline import Course, Timeline
from qplan.simulation.simulator import SimulatedSolution
from qplan.simulation.sources import TaskSource
from qplan.simulation.statistics import Sample


@dataclass(frozen=True, eq=False)
class Staffing:
    """How one of the engine's stations changes over time. A setting that is None keeps its usual value."""

    count: Course | None = None
    replicas: Course | None = None
    speed: Course | None = None
    overtime: bool = False

    @classmethod
    def of_servers(cls, timeline: Timeline, overtime: bool, under: FieldPath = ()) -> Staffing:
        """From the settings `servers` and `speed` under this path."""
        count, speed = (timeline.courses.get((*under, name)) for name in ("servers", "speed"))
        return cls(count, None, speed, overtime)


@dataclass(frozen=True, eq=False)
class Inflow:
    source: TaskSource
    factor: Course  # on its rate
    events: float = 1.0  # that one arrival brings


@dataclass(frozen=True, eq=False)
class DeadlockRisk:
    pressure: Callable[[State], float]  # a count that rises on the way to a deadlock
    tokens: float  # what that count is at the least in one


@dataclass(frozen=True, eq=False)
class DaySetup:
    timeline: Timeline
    facts: TimeFacts
    layout: Layout
    reader: Callable[[Sample], SimulatedSolution]
    inflows: Mapping[int, Inflow]  # by flow
    staffing: Mapping[int, Staffing]  # by station
    memory: float  # for how long the system remembers its past, when nobody waits
    can_overload: bool
    users: tuple[int, ...] = ()  # for each flow, the number of users who are there from the start
    users_event_rate: float = 0.0
    # For the time to a collapse:
    patience: float = 0.0  # the timeouts and the backoffs, added up
    # by flow of users whose timeouts leave work behind: the step at which a request begins
    request_steps: Mapping[int, int] = field(default_factory=dict)
    deadlock: DeadlockRisk | None = None

    def event_rates(self) -> Floats:
        """The events per unit of time, in each segment of the timeline."""
        rates = np.full(len(self.timeline.lengths), float(self.users_event_rate))
        for each in self.inflows.values():
            rates += self.timeline.arrival_rates(each.source.arrivals) * each.factor.actual * each.events
        return rates
