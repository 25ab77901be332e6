"""What a model hands to the runner. The same program serves for the long run, a day and a replay."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from qplan.core.errors import FieldPath
from qplan.engine.layout import Layout
from qplan.processes.arrivals import Arrivals
from qplan.processes.profiles import Profile
from qplan.simulation.autoscaling.controller import TICK_IN_EVENTS, ScaledStation
from qplan.simulation.autoscaling.quiet import Cells, Usage
from qplan.simulation.controllers import Backlog, Controller
from qplan.simulation.simulator import SimulatedSolution
from qplan.simulation.sources import Source
from qplan.simulation.statistics import Sample

Reader = Callable[[Sample], SimulatedSolution]


@dataclass(frozen=True)
class Settings:
    """The paths of the settings by which a schedule or an incident can change a station of the layout."""

    count: FieldPath | None = None
    replicas: FieldPath | None = None
    speed: FieldPath | None = None

    @classmethod
    def of_servers(cls, under: FieldPath = ()) -> Settings:
        return cls(count=(*under, "servers"), speed=(*under, "speed"))


@dataclass(frozen=True)
class DeadlockRisk:
    """Steps that take a token, where the holders of tokens may come to wait for each other."""

    endless_waits: Sequence[int]  # at which a task may wait for ever
    outer: Sequence[int]  # whose token is held while a further one is asked for
    inner: Sequence[int]  # that ask for such a further token
    copies: int  # the most replicas of any of their stations
    tokens: float  # the fewest that are held in a deadlock; 0 if limits further out rule one out


@dataclass(frozen=True)
class Hazards:
    """How a run can break down or collapse."""

    unbounded: Sequence[int] = ()  # the stations whose backlog can grow without end
    endless_retries: Sequence[int] = ()  # the steps at which ever more can be retrying
    deadlock: DeadlockRisk | None = None
    patience: float = 0.0  # the timeouts, backoffs and patience in lines, added up
    # By flow of users whose timeouts leave work behind: the step at which a request begins.
    request_steps: Mapping[int, int] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Program:
    """It must pickle, since it may be sent to a cluster."""

    layout: Layout  # stations and steps
    sources: Mapping[int, Source]  # by flow
    reader: Reader  # gives the model's metrics
    memory: float  # for how long the system remembers its past, when nobody waits
    opening: tuple[int, ...] = ()  # for each flow, the tasks that start at time 0, such as users
    opening_event_rate: float = 0.0  # of those that never end
    work_profiles: Mapping[int, Profile | None] = field(default_factory=dict)  # by flow
    settings: Mapping[int, Settings] = field(default_factory=dict)  # by station
    controllers: tuple[Controller, ...] = ()
    hazards: Hazards = Hazards()
    backlog: Backlog = field(default_factory=Backlog)  # which only a day makes use of
    autoscaled: tuple[ScaledStation, ...] = ()
    usage: Usage | None = None  # where a formula gives it
    cells: Cells | None = None  # if a sample may stand for a quiet stretch

    @property
    def arrivals(self) -> Arrivals:
        """Of all flows together."""
        return Arrivals(tuple(stream for each in self.sources.values() for stream in each.arrivals.streams))

    @property
    def event_rate(self) -> float:
        return self.opening_event_rate + sum(source.event_rate for source in self.sources.values())

    @property
    def tick_cost(self) -> float:
        """Of the autoscalers, as events in a unit of time."""
        return TICK_IN_EVENTS * sum(each.settings.tick_rate for each in self.autoscaled)

    @property
    def autoscaler_memory(self) -> float:
        return max((each.settings.memory for each in self.autoscaled), default=0.0)

    @property
    def has_log(self) -> bool:
        return any(source.logged_times is not None for source in self.sources.values())
