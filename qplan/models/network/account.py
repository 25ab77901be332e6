"""What an answer says of a network: its bottleneck, where the time goes, and a row for each part."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, replace

from qplan.core.fields.display import joined, show
from qplan.core.result import Label, Listing, Notice, Result, Unit
from qplan.models.network.demand import Load
from qplan.models.network.drawing import diagram_of
from qplan.models.network.overload import remedies
from qplan.models.network.solution import NetworkSolution, TimeSpent
from qplan.models.network.system import Flow
from qplan.models.peaks import peak_of

_MANY_FAILURES = 0.01  # from this share on, the answer warns that the times leave the failures out
_NEARLY_AS_FULL = 0.9  # of the highest load: a station this full may be what fills the tokens around it
_MOST_PARTS_NAMED, _LEAST_SHARE_NAMED = 3, 0.05  # in the sentence on where a flow's time goes
_MOST_FLOWS_TOLD = 3  # flows that get such a sentence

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
        result.instability = breakdown.reason
        result.details["bottleneck"] = breakdown.nodes[0].name
        result.summary += remedies(solution.demand)
        result.diagram = diagram_of(result, solution, breakdown.nodes) if complete else None
        if breakdown.is_deadlock:
            advice = "give the line a `patience`, let fewer in at once, or take the tokens in one order"
            result.warnings.append(Notice("deadlock", f"the run ended in {breakdown.reason}; {advice}"))
        return
    if not complete:
        return
    bottleneck, spent = (
        _bottleneck(solution, result),
        {flow: solution.time_spent(flow) for flow in system.flows},
    )
    spent = {flow: sorted(parts, key=lambda each: -each.mean) for flow, parts in spent.items() if parts}
    result.summary += [_bottleneck_remark(bottleneck, result)] if bottleneck else []
    for flow, parts in list(spent.items())[:_MOST_FLOWS_TOLD]:
        result.summary += _time_remarks(flow, parts, result.time_unit)
    if any(parts[0].slowest is None for parts in spent.values()):
        result.summary.append(
            "For percentiles and the slowest 1%, use `qplan simulate` or set a target on one."
        )
    result.warnings += _failure_notices(result, system.flows)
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


def _metric_of(load: Load) -> str:
    return f"{load.node.name}.{'occupancy' if load.resource == 'servers' else 'token_occupancy'}"


def _at_its_peak(load: Load, result: Result) -> Load:
    return replace(load, value=peak.value) if (peak := peak_of(result, _metric_of(load))) else load


def _bottleneck(solution: NetworkSolution, result: Result) -> Load | None:
    """The highest load in any interval, or else its cause.

    Tokens fill up when the stations that their holders visit are full. So a load inside them that is nearly
    as high is taken as the bottleneck.
    """
    loads = sorted(
        (_at_its_peak(load, result) for load in solution.loads if load.value), key=lambda load: -load.value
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


def _bottleneck_remark(load: Load, result: Result) -> str:
    doing = "busy" if load.resource == "servers" else "held"
    share = show(load.value, Unit.SHARE, digits=3)
    remark = f"The bottleneck is {load.node.name}: its {load.resource} are {doing} {share} of the time"
    if peak := peak_of(result, _metric_of(load)):
        mean = show(result.metrics[_metric_of(load)], Unit.SHARE, digits=3)
        return f"{remark} in the interval from {peak.when}, and {mean} on average."
    return f"{remark}."


def _time_remarks(flow: Flow, parts: list[TimeSpent], time_unit: str) -> list[str]:
    def told(times: dict[str, float]) -> str:
        whole, largest = sum(times.values()), sorted(times, key=lambda part: -times[part])[:_MOST_PARTS_NAMED]
        shares = [
            f"{times[part] / whole:.0%} {part}"
            for part in largest
            if times[part] >= _LEAST_SHARE_NAMED * whole
        ]
        return ": ".join(filter(None, [show(whole, Unit.TIME, time_unit, 3), joined(shares)]))

    remarks = [f"On average, {flow.name} takes {told({each.part: each.mean for each in parts})}."]
    if slowest := {each.part: each.slowest for each in parts if each.slowest}:
        remarks.append(f"Its slowest 1% take {told(slowest)}.")
    return remarks


def _failure_notices(result: Result, flows: Sequence[Flow]) -> list[Notice]:
    shares = {flow.name: result.metrics.get(f"{flow.name}.failure") or 0.0 for flow in flows}
    return [
        Notice(
            "many-failures",
            f"{show(share, Unit.SHARE, digits=3)} of the requests of {name} fail, and its response times and"
            " percentiles describe only the rest",
        )
        for name, share in shares.items()
        if share >= _MANY_FAILURES and f"{name}.failure" not in result.upper_bounds
    ]


def _time_listing(flow: Flow, parts: list[TimeSpent]) -> Listing:
    columns = [Label("Average", Unit.TIME), Label("Slowest 1%", Unit.TIME)][
        : 1 + (parts[0].slowest is not None)
    ]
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
