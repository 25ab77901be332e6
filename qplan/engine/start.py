"""The state of a run at time 0."""

from __future__ import annotations

import numpy as np

from qplan.core.arrays import Array
from qplan.engine import histogram, state as records
from qplan.engine.layout import MOST_SAVED, Layout
from qplan.engine.requests import BANDS
from qplan.engine.rules import LEAST_REQUESTS, NONE, UNLIMITED
from qplan.engine.state import State
from qplan.simulation.simulator import Replication
from qplan.simulation.sources import Traffic

_AS_IN_THE_RULES = (
    *("patience", "waits", "good_wait", "replicas", "owner", "balancer"),
    *("pace_counts_line", "sharing", "preemptive", "counts_in_system"),
)


def empty_state(
    layout: Layout, traffic: Traffic, replication: Replication, log_rows: int, timing_rows: int
) -> State:
    """A state with no rows yet for tasks or for levels. A run adds those as it needs them."""
    head = np.zeros(1, records.HEAD)
    head["free"] = head["ready"] = head["watched_level"] = head["forced_step"] = NONE
    head["closing"] = traffic.closing
    flows, (stations, replicas) = _flows(layout, traffic, replication), _stations(layout)
    timing = traffic.intervals()
    rows = int(timing["row"].max()) + 1
    intervals, columns = len(timing), int((flows["parts"] + 1).sum())
    lines = np.zeros((len(replicas), flows["priority"].max() + 1), records.LINE)
    lines["first"] = lines["last"] = NONE
    return State(
        head,
        flows,
        layout.steps(),
        *layout.laws.arrays(),
        intervals=timing,
        shifts=_shifts(layout, intervals),
        service_factors=np.column_stack([traffic.service_factors(flow) for flow in range(len(flows))]),
        stations=stations,
        replicas=replicas,
        lines=lines,
        serving=lines.copy(),
        budgets=np.full(layout.budgets, MOST_SAVED),
        tasks=np.zeros(0, records.TASK),
        ledgers=np.zeros((0, flows["parts"].max())),
        calendar=np.zeros(0, records.EVENT),
        totals=np.zeros((intervals, len(stations)), records.TOTALS),
        flow_totals=np.zeros((intervals, len(flows)), records.FLOW_TOTALS),
        in_system_time=np.zeros(intervals),
        time_spent=np.zeros((BANDS, columns)),
        levels=np.zeros((len(stations), 0), records.LEVEL),
        timers=np.zeros((len(layout.timers), histogram.SIZE)),
        row_timers=np.zeros((len(layout.timers), rows, histogram.COARSE_SIZE)),
        row_counts=np.zeros((records.COUNTS_PER_STATION * len(stations), rows, histogram.COARSE_SIZE)),
        log=np.zeros(log_rows, records.LOG_ROW),
        timings=np.zeros(timing_rows, records.TIMING),
    )


def _flows(layout: Layout, traffic: Traffic, replication: Replication) -> Array:
    flows = np.zeros(len(layout.flows), records.FLOW)
    for name in ("first_step", "priority", "parts"):
        flows[name] = [getattr(flow, name) for flow in layout.flows]
    flows["first_column"] = np.cumsum(flows["parts"] + 1) - (flows["parts"] + 1)
    flows["key"] = replication.rng("tasks").integers(2**64, size=len(flows), dtype=np.uint64)
    for number, flow in enumerate(flows):
        if wave := traffic.service_wave(number):
            flow["service_amplitude"], flow["service_period"] = wave.service_amplitude, wave.period
    return flows


def _stations(layout: Layout) -> tuple[Array, Array]:
    """The records of the stations, and of their replicas. An owner comes before the stations inside it."""
    stations = np.zeros(len(layout.stations), records.STATION)
    sizes: list[int] = []
    set_starts = []
    for station, rules in zip(stations, layout.stations, strict=True):
        station["slots"], station["capacity"], station["servers"] = (
            min(count, UNLIMITED) for count in (rules.slots, rules.capacity, rules.count)
        )
        for name in _AS_IN_THE_RULES:
            station[name] = getattr(rules, name)
        station["paced"], station["first"] = rules.is_paced, sum(sizes)
        station["is_ranked"] = rules.balancer == LEAST_REQUESTS and rules.replicas > 1
        sets = 1 if rules.owner == NONE else sizes[rules.owner]
        set_starts.append(sum(sizes) + np.repeat(np.arange(sets) * rules.replicas, rules.replicas))
        sizes.append(sets * rules.replicas)
        station["open"], station["copies"], station["speed"] = rules.replicas, sizes[-1], 1.0
        station["staffed"] = sizes[-1] * float(station["servers"])
        station["overtime"] = bool(rules.rota and rules.rota.overtime and not rules.sharing)
    stations["wait_timer"] = layout.wait_timers
    replicas = np.zeros(sum(sizes), records.REPLICA)
    replicas["soonest"], replicas["turn"] = NONE, -1
    replicas["rank"] = replicas["ranked"] = np.arange(len(replicas))
    replicas["set_start"] = np.concatenate([np.empty(0), *set_starts])
    replicas["staffed"], replicas["is_open"] = np.repeat(stations["servers"], sizes), True
    return stations, replicas


def _shifts(layout: Layout, intervals: int) -> Array:
    stations = layout.stations if any(rules.rota for rules in layout.stations) else []
    shifts = np.zeros((intervals, len(stations)), records.SHIFT)
    for own, rules in zip(shifts.T, stations, strict=True):
        counts = rules.rota.counts if rules.rota else np.full(intervals, rules.count)
        own["servers"], own["capacity"] = (
            np.minimum(each, UNLIMITED) for each in (counts, counts + rules.waiting_room)
        )
        own["slots"] = own["capacity"] if rules.sharing else own["servers"]
        own["open"], own["speed"] = (
            (rules.rota.replicas, rules.rota.speeds) if rules.rota else (rules.replicas, 1.0)
        )
    return shifts
