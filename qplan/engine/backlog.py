"""Requests that wait without a task: a backlog at time 0, and those who arrive behind a long line.

A backlog is only a count, and of an arrival only its time and its flow are stored. A request gets its task
when it comes to the head of its line. It then takes the steps up to that line as of the time that it came.
That changes nothing if nobody can leave the line or pass another in it, which the model must make sure of.
"""

import math

from qplan.core.compiled import helper, inlined
from qplan.engine.draws import derived_key
from qplan.engine.rules import NONE
from qplan.engine.state import State
from qplan.engine.tallies import COMES, change_in_system, pass_time, pass_time_in_system
from qplan.engine.tasks import make_ready, new_request, new_task

_LONG_LINE = 1024  # from this length on, a line's newcomers are stored
_OF_BACKLOG = 1 << 40  # sets the random numbers of a backlog apart from those of the arrivals


@inlined
def _waiting_with_a_task(state: State, store: int) -> int:
    line = state.replicas[state.stores[store].line]
    return int(line.present - line.in_slots)


@inlined
def must_store(state: State, store: int) -> bool:
    if store == NONE or state.interval >= state.own_intervals:  # in a sample, a request needs its weight
        return False
    is_behind_others = state.stations[state.stores[store].station].stored > 0
    return bool(is_behind_others or _waiting_with_a_task(state, store) >= _LONG_LINE)


@helper
def store_arrival(state: State, flow: int) -> None:
    index = state.flows[flow].store
    store = state.stores[index]
    station, row = state.stations[store.station], state.stored[index, store.end]
    row.time, row.flow = state.now, flow
    if store.first == store.end:
        store.first_came_in = state.interval
    store.end += 1
    if store.end == state.stored.shape[1]:
        state.needs_space = True
    pass_time(state, station)
    station.stored += 1
    station.visits += 1
    state.unreleased, state.has_stored = state.unreleased + 1, True
    change_in_system(state, COMES)


@inlined
def is_at_hand(state: State) -> bool:
    return state.unreleased > 0 or state.drained_at == math.inf


@helper
def release_or_watch(state: State) -> bool:
    """Gives a task to a request that has come to the head of its line, and returns whether there was one."""
    flow = _flow_of_next_in_backlog(state)
    if flow != NONE:
        _release_from_backlog(state, flow)
        return True
    for store in range(state.stores.shape[0]):
        if state.stores[store].first < state.stores[store].end and not _waiting_with_a_task(state, store):
            _release_arrival(state, store)
            return True
    if state.drained_at == math.inf and _has_drained(state):
        state.drained_at = state.now
    return False


@inlined
def _flow_of_next_in_backlog(state: State) -> int:
    """The backlogs of several flows are mixed evenly."""
    chosen, most_left = NONE, 0.0
    for index in range(state.flows.shape[0]):
        flow = state.flows[index]
        is_due = flow.backlog and (flow.store == NONE or not _waiting_with_a_task(state, flow.store))
        if is_due and flow.backlog / flow.whole_backlog > most_left:
            chosen, most_left = index, flow.backlog / flow.whole_backlog
    return chosen


@inlined
def _release_from_backlog(state: State, index: int) -> None:
    flow = state.flows[index]
    _take_out(state, flow.store, 0.0, 0)
    state.is_of_backlog = True
    task = new_task(
        state, flow.first_step, derived_key(flow.key, _OF_BACKLOG + flow.backlog), index, flow.backlog
    )
    flow.backlog -= 1
    make_ready(state, task, task.step)


@inlined
def _release_arrival(state: State, index: int) -> None:
    store = state.stores[index]
    row = state.stored[index, store.first]
    store.first += 1
    while state.intervals[store.first_came_in].end <= row.time:
        store.first_came_in += 1
    _take_out(state, index, row.time, store.first_came_in)
    task = new_request(state, int(row.flow))
    make_ready(state, task, task.step)


@inlined
def _take_out(state: State, store: int, came: float, came_in: int) -> None:
    """Takes a request out of the counts, to which its task will add it again in the same instant."""
    state.lag, state.lag_in_intervals = state.now - came, state.interval - came_in
    state.unreleased -= 1
    pass_time_in_system(state)
    state.in_system -= 1
    if store != NONE:
        station = state.stations[state.stores[store].station]
        pass_time(state, station)
        station.stored -= 1
        station.visits -= 1


@inlined
def _has_drained(state: State) -> bool:
    """At shared servers, those beyond the number of servers count as waiting."""
    for index in range(state.stations.shape[0]):
        station = state.stations[index]
        if station.is_watched and station.present > (station.busy if station.sharing else station.held):
            return False
    return True
