"""A network as boxes and arrows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from qplan.core.fields.display import counted, show, show_roughly
from qplan.core.result import Box, Diagram, Result, Unit
from qplan.models.network.solution import NetworkSolution
from qplan.models.network.system import Flow, Node, Step


def diagram_of(result: Result, solution: NetworkSolution, standing_out: Sequence[Node]) -> Diagram:
    """An arrow leads from a flow or a station to each station that it calls."""
    system = solution.demand.system
    boxes = [_flow_box(result, flow) for flow in system.flows]
    boxes += [_station_box(result, solution, node, node in standing_out) for node in system.nodes]
    arrows = [arrow for flow in system.flows for arrow in _arrows(flow.name, flow.request)]
    return Diagram(boxes, list(dict.fromkeys(arrows)))


def _arrows(caller: str, step: Step) -> Iterator[tuple[str, str]]:
    if step.starts:
        yield from _arrows(caller, step.starts)
    if step.at:
        yield caller, step.at.name
    for inner in step.steps:
        yield from _arrows(step.at.name if step.at else caller, inner)


def _lines(result: Result, name: str, wordings: dict[str, str]) -> list[str]:
    """A line of text for each of these metrics of a flow or a station, unless it is unknown or zero."""
    names = {f"{name}.{metric}": wording for metric, wording in wordings.items()}
    return [
        wording.format(show_roughly(value, result.labels[metric].unit, result.time_unit))
        for metric, wording in names.items()
        if (value := result.metrics.get(metric)) and metric not in result.upper_bounds
    ]


def _flow_box(result: Result, flow: Flow) -> Box:
    sent = (
        show(flow.arrivals.rate, Unit.RATE, result.time_unit, 3)
        if flow.arrivals
        else counted(flow.users, "user")
    )
    wordings = {"sojourn_mean": "mean {}", "sojourn_p99": "p99 {}", "failure": "{} fail"}
    return Box(flow.name, [sent, *_lines(result, flow.name, wordings)], is_source=True)


def _station_box(result: Result, solution: NetworkSolution, node: Node, stands_out: bool) -> Box:
    loads = [load for load in solution.loads if load.node is node]
    lines = [f"in each {node.owner.name}"] if node.owner else []
    if own := node.autoscale:
        lines.append(f"{0 if own.scales_to_zero else own.min} to {counted(own.max, 'replica')}")
    elif node.replicas > 1:
        lines.append(counted(node.replicas, "replica"))
    for load in loads:
        count = solution.demand.count(load)
        what = counted(count, load.resource[:-1]) if count < float("inf") else "work"
        lines.append(
            f"{what}: {show(load.value, Unit.SHARE, digits=2)}{'' if solution.stable else ' offered'}"
        )
    lines += _lines(
        result, node.name, {"wait_mean": "wait {}", "loss": "{} refused", "abandonment": "{} give up"}
    )
    return Box(node.name, lines, loads[0].value if loads else None, stands_out=stands_out)
