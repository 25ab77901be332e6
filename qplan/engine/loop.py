"""The main loop. It allocates nothing, and returns to Python when it needs more arrivals or more space."""

from __future__ import annotations

import math

from qplan.core.arrays import Floats, Integers
from qplan.core.compiled import inlined, routine
from qplan.engine.calendar import ARRIVAL, INTERVAL_ENDS, cancel, order_of
from qplan.engine.draws import derived_key
from qplan.engine.rules import NONE
from qplan.engine.shifts import begin_next_interval
from qplan.engine.state import RUNNING, State
from qplan.engine.steps import take_step, wake
from qplan.engine.tallies import interval_end, pass_all_time
from qplan.engine.tasks import make_ready, new_task, take_ready

STEPS_AT_A_TIME = 1 << 21  # a fraction of a second, so that Ctrl-C is prompt


@inlined
def next_arrival(state: State, times: Floats, flows: Integers) -> int:
    """Make the next of these arrivals a task."""
    head = state.head[0]
    number = flows[head.arrived]
    flow = state.flows[number]
    head.now = times[head.arrived]
    head.arrived += 1
    flow.arrivals += 1
    return new_task(state, flow.first_step, derived_key(flow.key, flow.arrivals), number, flow.arrivals)


@inlined
def stop_at(state: State, end: float) -> None:
    state.head[0].now = end
    pass_all_time(state)


@routine
def advance(state: State, times: Floats, flows: Integers, end: float) -> bool:
    """Run on through arrivals at these times, of these flows. Returns whether `end` was reached."""
    head, running = state.head[0], NONE
    for _ in range(STEPS_AT_A_TIME):
        if head.needs_space:
            break
        if running != NONE:
            step = take_step(state, running)
            if step == NONE:
                running = NONE
            else:
                state.tasks[running].step = step
            continue
        if head.ready != NONE:
            running = take_ready(state)
            continue
        event = state.calendar[0].order if head.scheduled else math.inf
        edge = order_of(interval_end(state), INTERVAL_ENDS)
        arrival = order_of(times[head.arrived] if head.arrived < len(times) else end, ARRIVAL)
        if event <= min(edge, arrival):
            running = state.calendar[0].task
            task = state.tasks[running]
            head.now = task.wakes
            cancel(state, running)
            task.step, task.state = wake(state, running), RUNNING
        elif edge <= arrival:
            head.now = interval_end(state)
            begin_next_interval(state)
        elif head.arrived < len(times):
            running = next_arrival(state, times, flows)
        else:
            stop_at(state, end)
            return True
    if running != NONE:
        make_ready(state, running, state.tasks[running].step)
    return False
