"""The main loop. It allocates nothing, and returns to Python when it needs more arrivals or more space."""

import math

from qplan.core.compiled import compiled, expanded, inlined
from qplan.engine import backlog
from qplan.engine.calendar import ARRIVAL, INTERVAL_ENDS, close_vacancy, order_of, take_first
from qplan.engine.changes import make_due_changes, next_change_time
from qplan.engine.cores import begin_next_phase
from qplan.engine.rules import NONE
from qplan.engine.state import FINISHING, IN_SERVICE, RUNNING, State
from qplan.engine.steps import take_step, wake
from qplan.engine.tallies import pass_all_time
from qplan.engine.tasks import end_lag, make_ready, new_request

STEPS_AT_A_TIME = 1 << 21  # a fraction of a second, so that Ctrl-C is prompt


@compiled
def advance(state: State, end: float) -> bool:
    """Runs on through the arrivals that were handed in. Returns whether `end` was reached."""
    boundary, steps_left = _next_boundary(state), STEPS_AT_A_TIME
    while steps_left > 0 and not state.needs_space:
        if state.ready != NONE:
            task = state.tasks[state.ready]
            state.ready = task.behind
        else:
            end_lag(state)
            # The changes of this instant come first, as they do before any arrival.
            if backlog.is_at_hand(state) and boundary > state.now and backlog.release_or_watch(state):
                continue
            close_vacancy(state)
            event = state.calendar[0].order if state.scheduled else math.inf
            is_one_to_come = state.arrived < state.arrival_times.shape[0]
            arrival = order_of(state.arrival_times[state.arrived] if is_one_to_come else end, ARRIVAL)
            if event <= min(order_of(boundary, INTERVAL_ENDS), arrival):
                task = take_first(state)
                state.now = task.wakes
                if task.status == IN_SERVICE and task.phase != FINISHING:
                    begin_next_phase(state, task)
                    continue
                task.step, task.status = wake(state, task), RUNNING
            elif order_of(boundary, INTERVAL_ENDS) <= arrival:
                _cross_boundary(state, boundary)
                boundary, steps_left = _next_boundary(state), steps_left - 1
                continue
            elif is_one_to_come:
                flow = _next_arrival(state)
                if backlog.must_store(state, state.flows[flow].store):
                    backlog.store_arrival(state, flow)
                    continue
                task = new_request(state, flow)
            else:
                state.now = end
                pass_all_time(state)
                return True

        # The task goes on until it has to wait.
        while True:
            if steps_left == 0 or state.needs_space:
                make_ready(state, task, task.step)
                break
            step, steps_left = take_step(state, task), steps_left - 1
            if step == NONE:
                break
            task.step = step
    close_vacancy(state)
    return False


@inlined
def _next_arrival(state: State) -> int:
    """Moves on to it, and returns its flow."""
    flow: int = state.arrival_flows[state.arrived]
    state.now = state.arrival_times[state.arrived]
    state.arrived += 1
    state.flow_totals[state.interval, flow].arrived += 1
    return flow


@inlined
def _interval_end(state: State) -> float:
    return float(state.cycle_start + state.intervals[state.interval].end)


@inlined
def _next_boundary(state: State) -> float:
    """When the interval ends or a station changes, whichever is sooner."""
    return min(_interval_end(state), next_change_time(state))


@expanded
def _cross_boundary(state: State, boundary: float) -> None:
    state.now = boundary
    pass_all_time(state)
    if _interval_end(state) <= boundary:
        state.interval += 1
        if state.interval % state.own_intervals == 0:
            state.interval, state.cycle_start = state.interval - state.own_intervals, boundary
    if next_change_time(state) <= boundary:
        make_due_changes(state)
