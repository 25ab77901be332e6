"""The tables of a run at time 0."""

from collections.abc import Mapping

import numpy as np

from qplan.core.arrays import Array, Floats
from qplan.engine import histogram, state as records
from qplan.engine.layout import MOST_SAVED, Layout
from qplan.engine.requests import BANDS
from qplan.engine.rules import LEAST_REQUESTS, NONE, UNLIMITED
from qplan.engine.sampling import PACES
from qplan.engine.state import State
from qplan.engine.timetable import Timetable
from qplan.processes.profiles import Profile, Sinusoid

_AS_IN_THE_RULES = (
    *("patience", "waits", "good_wait", "replicas", "owner", "balancer"),
    *("is_paced", "pace_counts_line", "sharing", "preemptive", "counts_in_system"),
    *("cores", "cpu_quota", "cpu_period", "meters_cpu"),
)


def new_state(
    layout: Layout, timetable: Timetable, work_profiles: Mapping[int, Profile], rng: np.random.Generator
) -> State:
    """It has no rows yet for tasks or for levels. A run adds those as it needs them."""
    flows, (laws, numbers) = _flows(layout, work_profiles, rng), layout.laws.arrays()
    table = _with_copies_for_samples(timetable)
    intervals, rows = len(table), timetable.rows
    stations, timers = len(layout.stations), len(layout.timers)
    state = State(
        closing=timetable.closing,
        flows=flows,
        steps=layout.steps(),
        laws=laws,
        numbers=numbers,
        forced_step=NONE,
        arrival_times=np.zeros(0),
        arrival_flows=np.zeros(0, np.int64),
        intervals=table,
        own_intervals=len(timetable.intervals),
        work_factors=work_factors(table, work_profiles, len(flows)),
        series_rows=rows,
        totals=np.zeros((intervals, stations), records.TOTALS),
        flow_totals=np.zeros((intervals, len(flows)), records.FLOW_TOTALS),
        in_system_time=np.zeros(intervals),
        time_spent=np.zeros((BANDS, (flows["parts"] + 1).sum())),
        levels=np.zeros((stations, 0), records.LEVEL),
        timers=np.zeros((timers, histogram.SIZE)),
        timers_by_row=np.zeros((timers * rows, histogram.COARSE_SIZE)),
        present_by_row=np.zeros((stations * rows, histogram.COARSE_SIZE)),
        held_by_row=np.zeros((stations * rows, histogram.COARSE_SIZE)),
        log=np.zeros(0, records.LOG_ROW),
        timings=np.zeros(0, records.TIMING),
    )
    empty(state, layout)
    rewind(state, layout)
    return state


def _with_copies_for_samples(timetable: Timetable) -> Array:
    paces = (1, *PACES) if timetable.can_be_sampled else (1,)
    table = np.tile(timetable.intervals, len(paces))
    table["weight"] *= np.repeat(paces, len(timetable.intervals))
    return table


def empty(state: State, layout: Layout) -> None:
    """Takes all tasks out of the system."""
    state.stations, state.replicas = _stations(layout)
    lines = np.full((len(state.replicas), state.flows["priority"].max() + 1), NONE, records.LINE)
    state.lines, state.serving = lines, lines.copy()
    state.tasks, state.calendar = np.zeros(0, records.TASK), np.zeros(0, records.EVENT)
    state.ledgers = np.zeros((0, state.flows["parts"].max()))
    state.free = state.ready = NONE
    state.scheduled = state.in_system = state.unreleased = 0


def rewind(state: State, layout: Layout) -> None:
    """Sets an empty system back to time 0."""
    state.now = state.cycle_start = state.tallied_at = state.in_system_since = 0.0
    state.interval = state.next_change = 0
    state.watched_level = NONE
    state.changes = np.zeros(0, records.CHANGE)
    state.budgets = np.full(layout.budgets, MOST_SAVED)
    state.stations["since"] = state.replicas["read_at"] = 0.0
    state.replicas["period_end"] = _period_starts(state.stations)
    state.stations["peak"], state.drained_at = 0, 0.0
    state.stores, state.stored = np.zeros(0, records.STORE), np.zeros((0, 0), records.STORED)
    state.flows["store"], state.flows["backlog"] = NONE, 0
    state.replicas["turn"], state.flows["arrivals"] = -1, 0


def _period_starts(stations: Array) -> Floats:
    """The periods of a CPU limit are spread evenly over the replicas, since no two machines are in step."""
    starts = [-np.arange(_rows(each)) / each["copies"] * each["cpu_period"] for each in stations]
    return np.concatenate([np.empty(0), *starts])


def _rows(station: Array) -> int:
    """In the table of replicas."""
    return int(station["copies"] + (station["front"] != NONE))


def work_factors(intervals: Array, profiles: Mapping[int, Profile], flows: int) -> Floats:
    """Interval × flow. For a sinusoid it is 1, since the loop follows that by itself."""
    factors = np.ones((len(intervals), flows))
    for flow, profile in profiles.items():
        if not isinstance(profile, Sinusoid):
            factors[:, flow] = profile.service_factor(intervals["true_middle"])
    return factors


def _flows(layout: Layout, work_profiles: Mapping[int, Profile], rng: np.random.Generator) -> Array:
    flows = np.zeros(len(layout.flows), records.FLOW)
    for name in ("first_step", "priority", "parts"):
        flows[name] = [getattr(flow, name) for flow in layout.flows]
    flows["first_column"] = np.cumsum(flows["parts"] + 1) - (flows["parts"] + 1)
    flows["key"] = rng.integers(2**64, size=len(flows), dtype=np.uint64)
    for flow, profile in work_profiles.items():
        if isinstance(profile, Sinusoid):
            flows["work_amplitude"][flow], flows["work_period"][flow] = (
                profile.service_amplitude,
                profile.period,
            )
    return flows


def _stations(layout: Layout) -> tuple[Array, Array]:
    """The tables of the stations, and of their replicas. An owner comes before the stations inside it."""
    stations = np.zeros(len(layout.stations), records.STATION)
    first, set_starts = 0, []
    for station, rules in zip(stations, layout.stations, strict=True):
        station["slots"], station["capacity"], station["servers"], station["waiting_room"] = (
            min(count, UNLIMITED) for count in (rules.slots, rules.capacity, rules.count, rules.waiting_room)
        )
        for name in _AS_IN_THE_RULES:
            station[name] = getattr(rules, name)
        needs_the_least = rules.balancer == LEAST_REQUESTS or rules.has_front_line
        station["is_ranked"] = needs_the_least and rules.replicas > 1
        station["overtime"] = rules.overtime and not rules.sharing
        sets = 1 if rules.owner == NONE else int(stations["copies"][rules.owner])
        copies = sets * rules.replicas
        station["first"], station["front"] = first, first + copies if rules.has_front_line else NONE
        station["open"], station["copies"], station["speed"] = rules.replicas, copies, 1.0
        station["staffed"], station["open_copies"] = copies * float(station["servers"]), copies
        set_starts.append(first + np.arange(_rows(station)) % copies // rules.replicas * rules.replicas)
        first += _rows(station)
    stations["index"], stations["wait_timer"] = np.arange(len(stations)), layout.wait_timers

    replicas = np.zeros(first, records.REPLICA)
    replicas["index"] = replicas["rank"] = replicas["ranked"] = np.arange(len(replicas))
    replicas["soonest"], replicas["set_start"] = NONE, np.concatenate([np.empty(0), *set_starts])
    replicas["staffed"], replicas["is_open"] = np.repeat(stations["servers"], [*map(_rows, stations)]), True
    replicas["staffed"][stations["front"][stations["front"] != NONE]] = 0
    return stations, replicas
