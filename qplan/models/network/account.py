"""What an answer says of a network: its bottleneck, where the time goes, and a row for each part."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, replace

from qplan.core.findings import networks
from qplan.core.findings.stations import Peak
from qplan.core.result import Label, Listing, Result, Unit
from qplan.models.network.demand import Load
from qplan.models.network.drawing import diagram_of
from qplan.models.network.overload import remedies
from qplan.models.network.solution import NetworkSolution, TimeSpent
from qplan.models.network.system import Flow
from qplan.models.peaks import peak_of

_NEARLY_AS_FULL = 0.9  # of the highest load: a station this full may be what fills the tokens around it
_MOST_FLOWS_TOLD = 3  # whose time is broken down in the summary
_METRIC_OF = {"servers": "occupancy", "tokens": "token_occupancy", "cores": "cpu"}

_FLOW_COLUMNS = {
    "throughput": "Answered",
    "sojourn_mean": "Mean",
    "sojourn_p50": "p50",
    "sojourn_p95": "p95",
    "sojourn_p99": "p99",
    "failure": "Failed",
    "attempts_mean": "Attempts",
    "service_level": "In time",
}
_STATION_COLUMNS = {
    "occupancy": "Servers",
    "token_occupancy": "Tokens",
    "cpu": "Cores",
    "throttled": "Throttled",
    "throughput": "Visits",
    "wait_mean": "Wait",
    "sojourn_mean": "Visit",
    "requests_mean": "Present",
    "loss": "Refused",
    "abandonment": "Gave up",
    "wasted": "Wasted",
}
_STEP_COLUMNS = {
    "sojourn_mean": "Mean",
    "sojourn_p50": "p50",
    "sojourn_p95": "p95",
    "sojourn_p99": "p99",
    "elapsed_mean": "Elapsed",
    "elapsed_p50": "p50",
    "elapsed_p95": "p95",
    "elapsed_p99": "p99",
}
# A column that holds only its usual value is left out.
_USUALLY = {"loss": 0.0, "abandonment": 0.0, "wasted": 0.0, "failure": 0.0, "attempts_mean": 1.0}


def add_account(result: Result, solution: NetworkSolution, complete: bool) -> None:
    system = solution.demand.system
    if breakdown := solution.breakdown:
        result.details["bottleneck"] = breakdown.nodes[0].name
        result.findings += remedies(solution.demand)
        result.diagram = diagram_of(result, solution, breakdown.nodes) if complete else None
        if isinstance(breakdown.reason, networks.Deadlock):
            result.findings.append(networks.EndedInDeadlock(breakdown.reason))
        return
    if not complete:
        return
    bottleneck = _bottleneck(solution, result)
    spent = {flow: sorted(solution.time_spent(flow), key=lambda each: -each.mean) for flow in system.flows}
    spent = {flow: parts for flow, parts in spent.items() if parts}
    if bottleneck:
        result.findings.append(networks.Bottleneck(bottleneck.offered, _peak(bottleneck, solution, result)))
    for flow, parts in list(spent.items())[:_MOST_FLOWS_TOLD]:
        result.findings.append(networks.TimeOfFlow(flow.name, {each.part: each.mean for each in parts}))
        if slowest := {each.part: each.slowest for each in parts if each.slowest}:
            result.findings.append(networks.TimeOfSlowest(slowest))
    if any(parts[0].slowest is None for parts in spent.values()):
        result.findings.append(networks.NoPercentiles())
    result.details["bottleneck"] = bottleneck.node.name if bottleneck else None
    result.details["time_spent"] = {flow.name: list(map(asdict, parts)) for flow, parts in spent.items()}
    flows = _listing(result, "Flow", [flow.name for flow in system.flows], _FLOW_COLUMNS)
    listings = [
        *(_time_listing(flow, parts) for flow, parts in spent.items()),
        _with_all_flows(result, flows),
        _listing(result, "Station", [node.name for node in system.nodes], _STATION_COLUMNS),
        _listing(result, "Step", [step.name for step in system.steps if step.name], _STEP_COLUMNS),
    ]
    result.listings = [listing for listing in listings if listing.rows]
    result.diagram = diagram_of(result, solution, (bottleneck.node,) if bottleneck else ())


def _peak(load: Load, solution: NetworkSolution, result: Result) -> Peak | None:
    peak = peak_of(result, f"{load.node.name}.{_METRIC_OF[load.resource]}")
    if peak and load.resource == "cores":
        cores = solution.demand.cores(load.node)
        return peak._replace(load=peak.load / cores, mean=peak.mean / cores)
    return peak


def _at_its_peak(load: Load, solution: NetworkSolution, result: Result) -> Load:
    return replace(load, value=peak.load) if (peak := _peak(load, solution, result)) else load


def _bottleneck(solution: NetworkSolution, result: Result) -> Load | None:
    """The highest load in any interval, or else its cause.

    Tokens fill up when the stations that their holders visit are full. So a load inside them that is nearly
    as high is taken as the bottleneck.
    """
    loads = sorted(
        (_at_its_peak(load, solution, result) for load in solution.loads if load.value),
        key=lambda load: -load.value,
    )
    found = next(iter(loads), None)
    for load in loads[1:]:
        assert found
        inside = (found.node, *solution.demand.system.nodes_inside(found.node))
        if (
            found.resource == "tokens"
            and load.node in inside
            and load.value > _NEARLY_AS_FULL * loads[0].value
        ):
            found = load
    return found


def _time_listing(flow: Flow, parts: list[TimeSpent]) -> Listing:
    columns = [Label("Average", Unit.TIME)]
    if parts[0].slowest is not None:
        columns.append(Label("Slowest 1%", Unit.TIME))
    rows = {each.part: [each.mean, each.slowest][: len(columns)] for each in parts}
    return Listing(f"Time of {flow.name}", columns, rows, adds_up=True)


def _listing(result: Result, title: str, names: Sequence[str], columns: dict[str, str]) -> Listing:
    """A table with a row for each name, without the columns that are empty or usual throughout.

    An event that the run never saw is shown as 0, and not as its upper bound.
    """
    values = result.metrics | dict.fromkeys(result.upper_bounds, 0.0)
    kept = [
        metric
        for metric in columns
        if any(values.get(f"{name}.{metric}") not in (None, _USUALLY.get(metric)) for name in names)
    ]
    units = {name.rpartition(".")[2]: label.unit for name, label in result.labels.items()}
    return Listing(
        title,
        [Label(columns[metric], units[metric]) for metric in kept],
        {name: [values.get(f"{name}.{metric}") for metric in kept] for name in names},
        frozenset(f"{name}.{metric}" for name in names for metric in columns),
    )


def _with_all_flows(result: Result, flows: Listing) -> Listing:
    """The metrics of all flows together get a row, unless that would repeat the only one."""
    metric_of = {heading: metric for metric, heading in _FLOW_COLUMNS.items()}
    values = result.metrics | dict.fromkeys(result.upper_bounds, 0.0)
    together = {"(all)": [values.get(metric_of[column.text]) for column in flows.columns]}
    rows = flows.rows | together if len(flows.rows) > 1 else flows.rows
    return Listing(
        flows.title, flows.columns, rows, flows.covers | {*_FLOW_COLUMNS, "sojourn_std", "utilization"}
    )
