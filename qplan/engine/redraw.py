"""New random numbers for a run in progress, so that its forks part ways at once.

A service or a delay is drawn whole when it begins. All that has shown of it so far is that it is longer than
its age. So it can be drawn again, among the values that are that long.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qplan.core.compiled import inlined, routine
from qplan.engine import work_clock
from qplan.engine.calendar import DELAY_ENDS, SERVICE_ENDS, cancel, schedule
from qplan.engine.draws import derived_key, draw
from qplan.engine.layout import DELAY, WORK
from qplan.engine.rules import NONE
from qplan.engine.state import ASLEEP, IN_LINE, IN_SERVICE, State
from qplan.engine.tallies import service_factor

_MOST_TRIES = 50  # after which the old draw stays, which has the right law too
_TO_A_ROW = np.uint64(32)  # the bits that are dropped from a key, to pick a row of a log


@routine
def redraw(state: State, shift: Any) -> None:
    """`shift` is added to every key."""
    now = state.head[0].now
    for flow in range(len(state.flows)):
        state.flows[flow].key += shift
    for index in range(len(state.tasks)):
        task = state.tasks[index]
        task.key += shift
        action = state.steps[task.step].action
        if task.state == ASLEEP and action == DELAY:
            length = _longer_than(state, index, now - task.fell_asleep, task.wakes - task.fell_asleep, 1.0)
            schedule(state, index, max(task.fell_asleep + length, now), DELAY_ENDS)
        elif (task.state == IN_LINE or task.state == IN_SERVICE) and action == WORK:
            _redraw_work(state, index)


@routine
def end_pauses(state: State, flow: int) -> None:
    """Has all the users of this flow who are thinking send at once."""
    for index in range(len(state.tasks)):
        task = state.tasks[index]
        if task.state == ASLEEP and task.parent == NONE and task.flow == flow:
            schedule(state, index, state.head[0].now, DELAY_ENDS)


@inlined
def _redraw_work(state: State, index: int) -> None:
    now, task = state.head[0].now, state.tasks[index]
    at = state.steps[task.step].station
    is_on_the_clock = task.state == IN_SERVICE and state.stations[at].paced
    if is_on_the_clock:
        work_clock.catch_up(state, task.replica)
        task.work_left = task.done_at - state.replicas[task.replica].reading
    elif task.state == IN_SERVICE:
        task.work_left = task.wakes - now
    done = task.work - task.work_left
    task.work = _longer_than(state, index, done, task.work, service_factor(state, task.flow))
    task.work_left = max(task.work - done, 0.0)
    if is_on_the_clock:
        cancel(state, index)
        work_clock.remove_work(state, index)
        work_clock.add_work(state, index)
        work_clock.schedule_soonest(state, at, task.replica)
    elif task.state == IN_SERVICE:
        schedule(state, index, now + task.work_left, SERVICE_ENDS)


@inlined
def _longer_than(state: State, index: int, age: float, old: float, factor: float) -> float:
    """A new draw of the task's step, times `factor`. A draw that was forced is kept."""
    task = state.tasks[index]
    step = state.steps[task.step]
    if abs(old - factor * state.head[0].forced_draw) > 1e-6 * old:
        for attempt in range(_MOST_TRIES):
            key = derived_key(task.key + step.salt, attempt)
            new = factor * draw(state.laws, state.numbers, step.law, key, 0, int(key >> _TO_A_ROW))
            if new > age:
                return new
    return old
