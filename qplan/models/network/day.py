"""A network over a stretch of time, for the simulator."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from qplan.core.metrics.over_time import TimeFacts
from qplan.models.network.demand import OfferedWork
from qplan.models.network.replay import logged_sources
from qplan.models.network.simulation import plan
from qplan.models.network.simulation.chart import Chart
from qplan.models.network.simulation.deadlock import Deadlocks
from qplan.models.network.simulation.solution import SimulatedNetwork
from qplan.models.network.system import Node
from qplan.processes.timeline import Timeline
from qplan.simulation.days.setup import DaySetup, DeadlockRisk, Inflow, Staffing


def day_setup(
    demand: OfferedWork, timeline: Timeline, facts: TimeFacts, overtime: Mapping[Node, bool]
) -> DaySetup:
    """`overtime` says whether each station's servers work overtime, in the order of the file."""
    chart, sources, flows = Chart(demand), logged_sources(demand), demand.system.flows
    staffing: dict[int, Staffing] = {}
    for position, (node, works_on) in enumerate(overtime.items()):
        tokens, replicas = (
            timeline.courses.get(("stations", position, name)) for name in ("tokens", "replicas")
        )
        servers = Staffing.of_servers(timeline, works_on, ("stations", position))
        if node in chart.gates:
            staffing |= {chart.gates[node]: Staffing(tokens, replicas), chart.servers[node]: servers}
        else:
            staffing[chart.servers[node]] = replace(servers, replicas=replicas)
    inflows = {
        number: Inflow(
            source, timeline.course(("flows", number, "arrivals"), 1), plan.events_of(demand, flows[number])
        )
        for number, source in sources.by_flow.items()
    }
    deadlocks = Deadlocks(chart)
    at_risk = deadlocks.possible
    leave_work = {call.flow for call in demand.calls if call.flow.users and not call.is_capped}
    return DaySetup(
        timeline,
        facts,
        chart.layout,
        partial(_InADay, chart),
        inflows,
        staffing,
        plan.own_memory(demand),
        demand.can_overload,
        sources.opening,
        sum(demand.rates[flow] * plan.events_of(demand, flow) for flow in flows if flow.users),
        patience=plan.patience(demand),
        request_steps={
            number: chart.requests[flow] for number, flow in enumerate(flows) if flow in leave_work
        },
        deadlock=DeadlockRisk(deadlocks.pressure, sum(node.tokens for node in at_risk)) if at_risk else None,
    )


class _InADay(SimulatedNetwork):
    """A stretch of time has an answer at any load. Those in a deadlock count as never served."""

    breakdown = None
