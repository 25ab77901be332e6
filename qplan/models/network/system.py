"""The network as its solver and its simulator see it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from qplan.processes.arrivals import Arrivals
from qplan.processes.autoscale import Autoscale
from qplan.processes.counts import Count
from qplan.processes.durations import Duration
from qplan.processes.logged import LoggedArrivals
from qplan.processes.retries import Retry
from qplan.processes.station import Station


@dataclass(frozen=True, eq=False)
class Node:
    """A station of the network. Counts are for one replica, and a limit that is absent is infinite."""

    name: str
    serving: Station  # its servers and their line. Each step brings its own service law.
    preemptive: bool = False
    tokens: float = math.inf
    token_room: float = math.inf
    token_patience: Duration | None = None
    replicas: int = 1  # under an autoscaler, the most
    balancer: str = "random"
    owner: Node | None = None  # each replica of the owner has its own replicas of this station
    can_vanish: bool = False  # whether a schedule or an incident may leave it with no replica
    cpu_limit: float = math.inf  # in cores
    cpu_period: float = 1.0
    reports_cpu: bool = False  # whether its CPU use is a usual metric
    autoscale: Autoscale | None = None  # None too if its `min` is its `max`
    first_replicas: int = 1  # at time 0
    reports_replicas: bool = False

    @property
    def pools_its_replicas(self) -> bool:
        """Whether they work off a backlog together."""
        return self.balancer in ("least-requests", "pull")

    @property
    def holds_visits_back(self) -> bool:
        """Whether visits wait in front of it while it has no replica for them."""
        return self.balancer == "pull" or bool(self.autoscale and self.autoscale.scales_to_zero)

    @property
    def copies(self) -> int:
        """The number of its replicas, over all replicas of its owners."""
        return self.replicas * (self.owner.copies if self.owner else 1)

    @property
    def has_tokens(self) -> bool:
        return math.isfinite(self.tokens)

    @property
    def has_servers(self) -> bool:
        return math.isfinite(self.serving.servers)

    @property
    def has_cpu_limit(self) -> bool:
        return math.isfinite(self.cpu_limit)

    @property
    def is_contended(self) -> bool:
        """Whether one request's work here can delay another's."""
        return self.has_servers or self.has_cpu_limit or bool(self.serving.slowdowns)

    @property
    def loses_at_tokens(self) -> bool:
        return math.isfinite(self.token_room) or self.token_patience is not None


@dataclass(frozen=True, eq=False)
class Step:
    """One step of a request.

    Its fields apply from the outside in: its chance, its repeats, its retries, its timeout, its visit, and
    what it does. A step that `starts` another in the background does nothing else, and takes no time.
    """

    place: str  # its dotted path in the scenario, with positions. One written step may become several.
    name: str = ""
    probability: float = 1.0
    repeat: Count | None = None
    fans_out: bool = False  # whether the repeats are all at once
    retry: Retry | None = None
    timeout: Duration | None = None
    cancel: bool = False
    at: Node | None = None
    limit: float = math.inf
    within: Node | None = None  # the station that it is at, or else inside
    service: Duration | None = None  # at the station's speed
    delay: Duration | None = None
    steps: tuple[Step, ...] = ()
    parallel: bool = False
    is_choice: bool = False  # whether at most one of the steps is done
    starts: Step | None = None
    on_the_way_to: Node | None = None  # for a delay that is a transit

    @property
    def times(self) -> float:
        """How often the step is done on average, each time that a request reaches it."""
        return self.probability * (self.repeat.mean if self.repeat else 1.0)

    @property
    def times_in_a_row(self) -> float:
        """The same, where all that is done at once counts as one."""
        if self.repeat and self.fans_out:
            return self.probability * float(self.repeat.survival(1)[0])
        return self.times

    @property
    def field_of_law(self) -> str:
        return f"{self.place}.{'service' if self.service else 'transit' if self.on_the_way_to else 'delay'}"

    @property
    def field_of_count(self) -> str:
        return f"{self.place}.{'fan_out' if self.fans_out else 'repeat'}"

    @property
    def forks(self) -> bool:
        """Whether it does several things at once."""
        return self.fans_out or (self.parallel and len(self.steps) > 1)

    @property
    def is_sequence(self) -> bool:
        """Whether each of its steps comes after those before it."""
        return not (self.parallel or self.is_choice)

    @property
    def can_be_kept_out(self) -> bool:
        """Whether its visit can fail before it has begun."""
        return self.at is not None and (
            math.isfinite(self.limit) or self.at.loses_at_tokens or self.at.can_vanish
        )

    @property
    def can_lose_service(self) -> bool:
        return bool(self.service and self.within and self.within.serving.loses_requests)

    @cached_property
    def can_fail(self) -> bool:
        own = self.timeout is not None or self.can_be_kept_out or self.can_lose_service
        return own or any(step.can_fail for step in self.steps)

    def all_steps(self, *, background: bool = False) -> Iterator[Step]:
        """Itself, and all that it waits for. With `background`, all that it starts too."""
        yield self
        for step in (self.starts,) if background and self.starts else self.steps:
            yield from step.all_steps(background=background)


@dataclass(frozen=True, eq=False)
class Flow:
    """It has `arrivals`, or else `users` who `think` between their requests."""

    name: str
    request: Step
    arrivals: Arrivals | None = None
    users: int = 0
    think: Duration | None = None
    answer_within: float | None = None
    priority: int = 1
    backlog: int = 0
    correlation: float = 0.0

    @property
    def way_in(self) -> list[Step]:
        """The steps that enclose its first action, from the outside in, as far as its first visit."""
        steps = [self.request]
        while steps[-1].at is None and steps[-1].steps:
            steps.append(steps[-1].steps[0])
        return steps

    @property
    def log(self) -> LoggedArrivals | None:
        return self.arrivals.logged if self.arrivals else None


Part = tuple[Flow, ...] | Node | Step  # what a metric can be of


@dataclass(frozen=True, eq=False)
class System:
    nodes: tuple[Node, ...]  # an owner comes before what it owns
    flows: tuple[Flow, ...]
    hour: float = 3600.0  # in its unit of time

    @property
    def seconds(self) -> float:
        """The length of its unit of time."""
        return 3600 / self.hour

    @property
    def autoscaled(self) -> list[Node]:
        return [node for node in self.nodes if node.autoscale]

    @cached_property
    def steps(self) -> list[Step]:
        return [step for flow in self.flows for step in flow.request.all_steps(background=True)]

    @cached_property
    def by_name(self) -> dict[str, Node | Flow | Step]:
        parts: list[Node | Flow | Step] = [*self.nodes, *self.flows, *self.steps]
        return {part.name: part for part in parts if part.name}

    @property
    def logs(self) -> list[LoggedArrivals]:
        return [flow.log for flow in self.flows if flow.log]

    @property
    def can_fail(self) -> bool:
        return any(flow.request.can_fail for flow in self.flows)

    def nodes_inside(self, node: Node) -> list[Node]:
        """The stations that are visited during a visit to this one, at any depth."""
        inner = {
            each.at for step in self.steps if step.at is node for each in step.all_steps() if each is not step
        }
        return [other for other in self.nodes if other in inner]
