"""The fields of a `network` scenario."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import Field

from qplan.core.arrays import Floats
from qplan.core.errors import FieldPath, InputError, NoExactMethodError
from qplan.core.fields.spec import Context
from qplan.core.fields.types import Positive
from qplan.core.findings import Finding
from qplan.core.findings.days import ReplayedFlow
from qplan.core.findings.networks import Overload, OverloadedByLog
from qplan.core.findings.provisos import PastTheTraces, ShortOfTheTraces, Unmeasured
from qplan.core.findings.stations import Assumed
from qplan.core.metrics.catalog import Catalog, Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.over_time import with_time
from qplan.core.metrics.solution import Solution
from qplan.core.result import Result, Status, Verdict
from qplan.models.completion import Completion
from qplan.models.failures import Failure, many_failures
from qplan.models.fields.fitted import FittedToTraces
from qplan.models.fields.incidents import Change
from qplan.models.fields.logs import logs_on
from qplan.models.levers import Lever, Tunable
from qplan.models.network.account import add_account
from qplan.models.network.autoscalers import Autoscalers
from qplan.models.network.building import Builder
from qplan.models.network.demand import OfferedWork
from qplan.models.network.failures import failures_of
from qplan.models.network.fields import Flows, StationSpec
from qplan.models.network.levers import levers_of, tunable
from qplan.models.network.manifests import with_manifests
from qplan.models.network.metrics import METRICS, network_catalog
from qplan.models.network.overload import Overloaded
from qplan.models.network.scaling_account import add_scaling_account
from qplan.models.network.solution import NetworkSolution
from qplan.models.network.system import Node, System
from qplan.models.network.unmeasured import unmeasured
from qplan.models.network.work_alone import work_alone
from qplan.models.over_time import TimedModel
from qplan.processes.arrivals import Arrivals
from qplan.processes.logged import Logged
from qplan.processes.timeline import Timeline

if TYPE_CHECKING:
    from qplan.io.logs.source import LogSource
    from qplan.models.network.simulation.chart import Chart
    from qplan.simulation.program import Program
    from qplan.simulation.simulator import Simulator

_NOTABLY_SHORT = 0.9  # of the traces' response times


class Network(TimedModel):
    stations: list[StationSpec] = Field(min_length=1, description="What requests visit.")
    flows: Flows = Field(description="The kinds of request.")
    scale: Positive = Field(1.0, description="Multiplies the arrivals, or the users, of every flow.")
    fitted: FittedToTraces | None = Field(None, description="Written by `qplan fit`: how it met its traces.")

    metrics: ClassVar[Catalog] = with_time(METRICS, has_staff=False, has_incidents=True)
    metric_names_vary: ClassVar[bool] = True

    @classmethod
    def completed(cls, data: dict[str, Any], folder: Path) -> Completion:
        return with_manifests(data, folder)

    @property
    def growth(self) -> str:
        return "scale"

    def check(self, context: Context) -> None:
        context.notices += self._built.notices
        for change in self.incidents or ():
            if change.setting.path == ("scale",) and self.has_users:
                hint = "change the `arrivals.scale` of each open flow"
                raise InputError("an incident cannot change the number of users", hint, change.place)
        self._autoscalers.check_incidents()
        self.check_time(context)

    def loads(self) -> Mapping[FieldPath, Arrivals]:
        flows = enumerate(self.system.flows)
        return {("flows", position, "arrivals"): flow.arrivals for position, flow in flows if flow.arrivals}

    def counts(self) -> Mapping[FieldPath, int | None]:
        return {
            ("stations", position, name): getattr(station, name)
            for position, station in enumerate(self.stations)
            for name in ("replicas", "tokens", "servers")
        }

    @cached_property
    def _autoscalers(self) -> Autoscalers:
        return Autoscalers(self.stations, self.demand, self.incidents or [])

    @property
    def planned_incidents(self) -> list[Change]:
        return self._autoscalers.other_incidents()

    @property
    def backlog_size(self) -> int:
        return sum(flow.backlog for flow in self.flows)

    def metric_for(self, place: FieldPath) -> str | None:
        node = self._autoscalers.owner_of(place)
        return f"{node.name}.replicas_mean" if node else None

    def check_judgeable(self) -> None:
        is_steady = not (self.timeline or self.has_log or any(each.varies for each in self.loads().values()))
        self._autoscalers.check_startups(is_steady)

    def named(self, path: FieldPath) -> str:
        parts = self.stations if path[0] == "stations" else self.flows
        return f"{path[0]}.{parts[int(path[1])].name}.{path[2]}"

    @property
    def has_users(self) -> bool:
        return any(flow.users for flow in self.system.flows)

    def paid_for(self, timeline: Timeline) -> list[Floats]:
        """Each count is taken over all the replicas that have it."""
        positions = self._positions

        def planned(node: Node, name: str, otherwise: float) -> Floats:
            return timeline.course(("stations", positions[node.name], name), otherwise).planned

        def copies(node: Node) -> Floats:
            own = planned(node, "replicas", math.nan if node.autoscale else node.replicas)
            return own * copies(node.owner) if node.owner else own

        nodes = self.system.nodes
        if not self.schedules:
            return [node.serving.servers * copies(node) for node in nodes if node.has_servers]
        totals: list[Floats] = []
        for node in nodes:
            scheduled = {path[-1] for path in self.schedules if path[1] == positions[node.name]}
            inside: list[Floats] = [
                planned(node, name, 0) * copies(node) for name in ("servers", "tokens") if name in scheduled
            ]
            if not inside and "replicas" in scheduled:
                inside = [copies(node)]
            totals += inside
        return totals

    @cached_property
    def _built(self) -> Builder:
        hit = [each.setting.path for each in self.incidents or ()]
        return Builder(self.stations, self.flows, self.scale, hit, self.time_unit)

    @property
    def system(self) -> System:
        return self._built.system

    @cached_property
    def demand(self) -> OfferedWork:
        return OfferedWork(self.system)

    def steady_catalog(self) -> Catalog:
        system = self.system
        return network_catalog(
            [flow.name for flow in system.flows],
            [station.name for station in self.stations],
            [step.name for step in system.steps if step.name],
            has_span=bool(self.timeline or self.has_log),
        )

    @property
    def can_overload_in_the_long_run(self) -> bool:
        # A request that holds one station while it visits another may deadlock.
        holds_several = any(call.holding and call.step.at for call in self.demand.calls)
        return self.demand.can_overload or holds_several

    def failures(self) -> list[Failure]:
        return failures_of(self.system)

    @property
    def may_collapse(self) -> bool:
        return self.demand.may_collapse and not self.has_paced_log

    def logs_on_servers(self) -> list[LogSource]:
        work = [(call.flow.arrivals, call.step) for call in self.demand.calls]
        logs = [
            logs_on(step.within.serving, arrivals, step.service) for arrivals, step in work if step.within
        ]
        return list(dict.fromkeys(log for own in logs for log in own))

    @property
    def is_fitted(self) -> bool:
        return any(station.traced for station in self.stations)

    def unmeasured(self) -> list[Unmeasured]:
        return unmeasured(self.stations, self.demand, self._varying_load) if self.is_fitted else []

    @property
    def share_of_times(self) -> float:
        return min(1 + self.fitted.error[0], 1.0) if self.fitted else 1.0

    def work_alone(self, metric: Metric) -> float:
        varies = any(each.service_profile for each in self.loads().values())
        return 0.0 if varies or self.incidents or self.has_log else work_alone(self.demand, metric)

    def solve(self) -> Solution:
        if self.timeline:
            raise NoExactMethodError(
                "a network over a stretch of time has no exact method", "use --method simulate"
            )
        if self.has_log:
            return self.replay().exact_solution()
        if self.demand.overloads:
            return Overloaded(self.demand)
        from qplan.models.network.exact.solution import ExactNetwork

        return ExactNetwork(self.demand)

    @cached_property
    def _chart(self) -> Chart:
        from qplan.models.network.simulation.chart import Chart

        overtime = [
            each.name for each in self.stations if (self.overtime if each.overtime is None else each.overtime)
        ]
        return Chart(self.demand, overtime)

    @property
    def _positions(self) -> dict[str, int]:
        return {station.name: position for position, station in enumerate(self.stations)}

    def program(self) -> Program:
        from qplan.models.network.simulation.autoscalers import scaled_station
        from qplan.models.network.simulation.program import network_program

        autoscaled = tuple(
            scaled_station(
                self._chart, node, self._first_replicas(node), self._autoscalers.incidents_at(node)
            )
            for node in self.system.autoscaled
        )
        return network_program(self._chart, self._positions, autoscaled)

    def _first_replicas(self, node: Node) -> int:
        """A run that warms up starts near where its autoscaler will settle."""
        if self.has_log or (self.timeline and self.timeline.start == "empty"):
            return node.first_replicas
        return self._autoscalers.settled_replicas(node, self._varying_load)[0]

    @property
    def _varying_load(self) -> Timeline | None:
        return self.timeline or (self.cycle() if self._period else None)

    def is_long_cycle(self, rate: float, period: float) -> bool:
        return super().is_long_cycle(rate, period) or self._autoscalers.come_to_rest_in(period)

    def time_to_collapse(self, limit: float) -> Estimate:
        """A collapse must outlast all that the autoscalers add, but begins on the replicas that they keep."""
        if not (self.system.autoscaled and self.may_collapse):
            return super().time_to_collapse(limit)
        at_most = self._without_autoscalers(in_overload=True).time_to_collapse(limit)
        if not at_most.exists:
            return at_most
        as_kept = self._without_autoscalers(in_overload=False).time_to_collapse(limit)
        return min(at_most, as_kept, key=lambda time: time.bounds[0])

    def collapse_times(self, limit: float) -> list[tuple[list[int], Estimate]]:
        if self.system.autoscaled:
            return self._without_autoscalers(in_overload=False).collapse_times(limit)
        return super().collapse_times(limit)

    def _without_autoscalers(self, in_overload: bool) -> Network:
        fields = {name: getattr(self, name) for name in type(self).model_fields}
        fields["stations"] = self._autoscalers.as_fixed(self._varying_load, in_overload)
        return Network.model_construct(None, **fields)

    def long_run(self) -> Simulator:
        from qplan.models.network.simulation.long_run import network_long_run

        return network_long_run(self._chart, self.program())

    def annotate(self, result: Result, solution: Solution, complete: bool) -> None:
        if isinstance(whole := solution.whole, NetworkSolution):
            add_account(result, whole, complete)
        if complete and solution.stable:
            add_scaling_account(result, solution, self.system)
        if complete:
            self.add_drain_time(result)
            result.findings += many_failures(result, self.failures())
            result.findings += self._doubts(result)
        if self.system.logs:
            self._add_logs(result, complete)

    def _doubts(self, result: Result) -> Iterator[Finding]:
        """Of a scenario that was fitted to traces."""
        if stations := self.unmeasured():
            yield PastTheTraces(stations)
        is_in_doubt = any(check.verdict is Verdict.UNDECIDED for check in result.targets)
        if self.fitted and (
            self.share_of_times < _NOTABLY_SHORT or (is_in_doubt and self.share_of_times < 1)
        ):
            yield ShortOfTheTraces(1 - self.share_of_times)

    def _add_logs(self, result: Result, complete: bool) -> None:
        from qplan.models.replays import add_reading

        if not self.timeline and (loads := [load.offered for load in self.demand.overloads]):
            result.findings.append(OverloadedByLog(loads))
            if result.targets:  # an overloaded network meets no target, however short the log
                result.status, result.instability = Status.UNSTABLE, Overload(loads)
        for flow in self.system.flows if complete else ():
            if flow.log:
                laws = [step.service or step.delay for step in flow.request.all_steps(background=True)]
                recording = flow.log.recording
                result.findings.append(ReplayedFlow(flow.name, len(recording.times), recording.span))
                add_reading(result, flow.log, any(isinstance(law, Logged) for law in laws))

    def steady_levers(self) -> Mapping[str, Lever]:
        return levers_of(self.demand, [station.name for station in self.stations])

    def autoscalers(self) -> list[Tunable]:
        return [tunable(spec) for spec in self.stations if spec.autoscale]

    def assumed(self) -> list[Assumed]:
        is_correlated = any(flow.correlation for flow in self.flows)
        steps = Assumed.CORRELATED_STEPS if is_correlated else Assumed.INDEPENDENT_STEPS
        return [steps, Assumed.INSTANT_CALLS, Assumed.WORK_OUTLASTS_TIMEOUT]


MODEL = Network
