"""What the exact and the simulated solutions of a network have in common."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

from qplan.core.errors import InputError
from qplan.core.findings import Finding
from qplan.core.findings.autoscalers import Cause
from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import Law
from qplan.core.metrics.solution import Solution
from qplan.models.network.demand import Load, OfferedWork
from qplan.models.network.system import Flow, Node, Part, Step


@dataclass(frozen=True)
class TimeSpent:
    """One part of the response time of a flow, such as the wait at one station."""

    part: str
    mean: float
    slowest: float | None = None  # the mean among the slowest 1%


@dataclass(frozen=True)
class Breakdown:
    """Why a network has no long run."""

    nodes: tuple[Node, ...]  # that are responsible
    reason: Finding


@dataclass(frozen=True)
class Scaling:
    """What an autoscaler did."""

    shortages: dict[Cause, float]  # the share of the time for which each left it short of replicas
    swing_rate: float  # in a unit of time
    low: float  # of a swing, on average
    high: float


def service_parts(node: Node) -> tuple[str, str, str]:
    return f"waiting at {node.name}", f"work at {node.name}", f"slowed down at {node.name}"


def delay_part(step: Step) -> str:
    if step.on_the_way_to:
        return f"transit to {step.on_the_way_to.name}"
    return step.name or (f"delay in {step.within.name}" if step.within else "delay")


def _over(estimate: Estimate, whole: float) -> Estimate:
    low, high = estimate.bounds
    return replace(estimate / whole, interval=estimate.interval and (low / whole, high / whole))


class NetworkSolution(Solution):
    """A metric is read from the object that `of` gives for its flows, its station or its step."""

    demand: OfferedWork

    @abstractmethod
    def of(self, part: Part) -> object:
        """With an attribute for each metric of that kind of part."""

    @abstractmethod
    def time_spent(self, flow: Flow) -> list[TimeSpent]: ...

    @property
    @abstractmethod
    def breakdown(self) -> Breakdown | None: ...

    def scaling(self, node: Node) -> Scaling:
        """For a station that has an autoscaler, and so is simulated."""
        raise NotImplementedError

    @property
    def stable(self) -> bool:
        return self.breakdown is None

    @property
    def instability(self) -> Finding | None:
        return self.breakdown.reason if self.breakdown else None

    def part_of(self, name: str) -> Part:
        """That a metric or a law belongs to."""
        system = self.demand.system
        if "." not in name:
            return system.flows
        part = system.by_name[name.partition(".")[0]]
        return (part,) if isinstance(part, Flow) else part

    @cached_property
    def _readers(self) -> dict[object, object]:
        return {}

    def _read(self, name: str) -> object:
        if (part := self.part_of(name)) not in self._readers:
            self._readers[part] = self.of(part)
        return getattr(self._readers[part], name.rpartition(".")[2])

    def scalar(self, name: str) -> Estimate:
        if name == "utilization":
            return self._utilization
        if name.endswith("service_level") and not self.has_deadline(name):
            hint = "add `answer_within: 1s` to " + ("the flow" if "." in name else "a flow")
            raise InputError(f"{name} needs a time to answer within", hint, ("flows",))
        estimate = self._read(name)
        assert isinstance(estimate, Estimate)
        return estimate

    def law(self, name: str) -> Law:
        law = self._read(name)
        assert isinstance(law, Law)
        return law

    def has_deadline(self, name: str) -> bool:
        part = self.part_of(name)
        return isinstance(part, tuple) and any(flow.answer_within is not None for flow in part)

    def is_cheap(self, metric: Metric) -> bool:
        """A metric that means nothing for its flow or its station is left out, unless it is asked for."""
        if not self.stable:
            return "." not in metric.name and not metric.name.endswith("service_level")
        part, kind = self.part_of(metric.law or metric.name), metric.name.rpartition(".")[2]
        if isinstance(part, Node):
            means_something = {
                "occupancy": part.has_servers,
                "token_occupancy": part.has_tokens,
                "cpu": part.reports_cpu,
                "throttled": part.has_cpu_limit,
            }
            return part.reports_replicas if kind.startswith("replica") else means_something.get(kind, True)
        return kind != "service_level" or self.has_deadline(metric.name)

    @cached_property
    def _occupancies(self) -> list[tuple[Load, Estimate]]:
        found = []
        for node in self.demand.system.nodes:
            kinds = {"servers": "occupancy"} if node.has_servers else {}
            kinds |= {"tokens": "token_occupancy"} if node.has_tokens else {}
            for resource, name in kinds.items():
                estimate = self.scalar(f"{node.name}.{name}")
                found.append((Load(node, resource, estimate.value), estimate))
            if math.isfinite(cores := self.demand.cores(node)):
                estimate = _over(self.scalar(f"{node.name}.cpu"), cores)
                found.append((Load(node, "cores", estimate.value), estimate))
        return sorted((each for each in found if each[1].exists), key=lambda each: -each[0].value)

    @property
    def loads(self) -> list[Load]:
        """The highest first. In a breakdown they are what first attempts offer."""
        return [load for load, _ in self._occupancies] if self.stable else self.demand.loads()

    @property
    def _utilization(self) -> Estimate:
        if self.stable:
            return self._occupancies[0][1] if self._occupancies else Estimate(0.0)
        if not (overloads := self.demand.overloads):
            return Estimate.undefined("the network has no steady state")
        if overloads[0].value == float("inf"):
            return Estimate.infinite("the servers slow down without end as the backlog grows")
        return Estimate.within(overloads[0].value)
