"""Traces as measurements of a network, for `calibrate`."""

from __future__ import annotations

from pathlib import Path

from qplan.core.errors import InputError
from qplan.core.fields.spec import fold
from qplan.inference.fitting.laws import rounded
from qplan.inference.trace_fitting.comparison import demand_of, mean_of, response_times, visits_at
from qplan.inference.trace_fitting.laws import as_time
from qplan.inference.trace_fitting.loads import Load, loads_of
from qplan.io.logs.options import Need, in_a_scenario
from qplan.io.traces.reader import Traces, read_log_or_traces
from qplan.models.network.demand import OfferedWork
from qplan.models.network.system import Node
from qplan.scenario.scenario import Scenario

_FEWEST_CALLS = 30


def measured_in(path: Path, sampled: float | None, system: Scenario) -> list[tuple[float, dict[str, str]]]:
    """For each load of these traces: the `scale` at which the network has their rate, and the metrics."""
    if system.model != "network" or (demand := demand_of(system.with_settings({"scale": 1}))).system.logs:
        raise InputError(
            "traces can measure only a `network` whose arrivals are no log", "give `metrics`", ("traces",)
        )
    if any(flow.users for flow in demand.system.flows):
        raise InputError("traces show a rate, and not a number of users", "give `metrics`", ("traces",))
    try:
        traces = read_log_or_traces(path, {"sampled": sampled}, need=Need.ALWAYS)
    except InputError as error:
        raise in_a_scenario(error, "traces") from None
    if not isinstance(traces, Traces):
        raise InputError("these are not traces of several services", "give `metrics`", ("traces",))
    rate = sum(demand.rates.values()) / demand.system.seconds
    return [(rounded(load.rate / rate), metrics_at(traces, load, demand)) for load in loads_of(traces)]


def metrics_at(traces: Traces, load: Load, demand: OfferedWork) -> dict[str, str]:
    """A station's visit is what its callers saw, less the scenario's own transit to it.

    So it includes the wait for a worker, whether or not the traces could tell that from the transit.
    """
    calls, nodes = traces.calls, {fold(node.name): node for node in demand.system.nodes}
    found = {metric: each.value for metric, each in response_times(traces, load.requests).items()}
    for station, rows in visits_at(traces, load).items():
        node = nodes.get(fold(calls.services[station].name))
        is_seen = calls.is_timed_by_caller[rows] & ~calls.in_background[rows]
        if node and demand.visits(node) and len(rows) >= _FEWEST_CALLS and is_seen.mean() > 0.9:
            seen = mean_of(calls.seen[rows], traces.call_weights[rows]).value
            found[f"{node.name}.sojourn_mean"] = seen - _mean_transit(demand, node)
    return {metric: as_time(value) for metric, value in found.items() if value > 0}


def _mean_transit(demand: OfferedWork, node: Node) -> float:
    """In seconds."""
    on_the_way = sum(
        demand.rates[call.flow] * call.times * call.step.delay.mean
        for call in demand.calls
        if call.step.delay and call.step.on_the_way_to is node
    )
    return on_the_way / (demand.visit_rate(node) or 1.0) * demand.system.seconds
