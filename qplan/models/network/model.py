"""The fields of a `network` scenario."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

from pydantic import Field

from qplan.core.arrays import Floats
from qplan.core.errors import FieldPath, InputError, NoExactMethodError
from qplan.core.fields.spec import Context
from qplan.core.fields.types import Positive
from qplan.core.findings.days import ReplayedFlow
from qplan.core.findings.networks import Overload, OverloadedByLog
from qplan.core.findings.stations import Assumed
from qplan.core.metrics.catalog import Catalog, Metric
from qplan.core.metrics.over_time import with_time
from qplan.core.metrics.solution import Solution
from qplan.core.result import Result, Status
from qplan.models.failures import Failure, many_failures
from qplan.models.fields.logs import logs_on
from qplan.models.levers import Lever
from qplan.models.network.account import add_account
from qplan.models.network.building import Builder
from qplan.models.network.demand import OfferedWork
from qplan.models.network.failures import failures_of
from qplan.models.network.fields import Flows, StationSpec
from qplan.models.network.levers import levers_of
from qplan.models.network.metrics import METRICS, network_catalog
from qplan.models.network.overload import Overloaded
from qplan.models.network.solution import NetworkSolution
from qplan.models.network.system import Node, System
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


class Network(TimedModel):
    stations: list[StationSpec] = Field(min_length=1, description="What requests visit.")
    flows: Flows = Field(description="The kinds of request.")
    scale: Positive = Field(1.0, description="Multiplies the arrivals, or the users, of every flow.")

    metrics: ClassVar[Catalog] = with_time(METRICS, has_staff=False, has_incidents=True)
    metric_names_vary: ClassVar[bool] = True

    @property
    def growth(self) -> str:
        return "scale"

    def check(self, context: Context) -> None:
        context.notices += self._built.notices
        for change in self.incidents or ():
            if change.setting.path == ("scale",) and self.has_users:
                hint = "change the `arrivals.scale` of each open flow"
                raise InputError("an incident cannot change the number of users", hint, change.place)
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
            own = planned(node, "replicas", node.replicas)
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
        from qplan.models.network.simulation.program import network_program

        return network_program(self._chart, self._positions)

    def long_run(self) -> Simulator:
        from qplan.models.network.simulation.long_run import network_long_run

        return network_long_run(self._chart, self.program())

    def annotate(self, result: Result, solution: Solution, complete: bool) -> None:
        if isinstance(whole := solution.whole, NetworkSolution):
            add_account(result, whole, complete)
        if complete:
            result.findings += many_failures(result, self.failures())
        if self.system.logs:
            self._add_logs(result, complete)

    def _add_logs(self, result: Result, complete: bool) -> None:
        from qplan.models.replays import add_reading

        if not self.timeline and (loads := [load.offered for load in self.demand.overloads]):
            result.findings.append(OverloadedByLog(loads))
            if result.targets:  # an overloaded network meets no target, however short the log
                result.status, result.instability = Status.UNSTABLE, Overload(loads)
        for flow in self.system.flows if complete else ():
            if flow.log:
                laws = [step.service or step.delay for step in flow.request.all_steps()]
                recording = flow.log.recording
                result.findings.append(ReplayedFlow(flow.name, len(recording.times), recording.span))
                add_reading(result, flow.log, any(isinstance(law, Logged) for law in laws))

    def steady_levers(self) -> Mapping[str, Lever]:
        return levers_of(self.demand, [station.name for station in self.stations])

    def assumed(self) -> list[Assumed]:
        return [Assumed.INDEPENDENT_STEPS, Assumed.INSTANT_CALLS, Assumed.WORK_OUTLASTS_TIMEOUT]


MODEL = Network
