"""New random numbers for a run in progress, so that its forks part ways at once.

A service or a delay is drawn whole when it begins. All that has shown of it so far is that it is longer than
its age. So it can be drawn again, among the values that are that long.
Work that is only partly on the cores keeps its draw.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qplan.core.compiled import compiled, helper, inlined
from qplan.engine import work_clock
from qplan.engine.calendar import DELAY_ENDS, SERVICE_ENDS, cancel, schedule
from qplan.engine.draws import derived_key
from qplan.engine.layout import DELAY, WORK
from qplan.engine.rules import NONE
from qplan.engine.state import ASLEEP, IN_LINE, IN_SERVICE, State, Task
from qplan.engine.steps import draw_at, work_factor

_MOST_TRIES = 50  # after which the old draw stays, which has the right law too
_TO_A_ROW = np.uint64(32)  # the bits that are dropped from a key, to pick a row of a log


@compiled
def redraw(state: State, shift: Any) -> None:
    """`shift` is added to every key."""
    for index in range(state.flows.shape[0]):
        state.flows[index].key += shift
    for index in range(state.tasks.shape[0]):
        task = state.tasks[index]
        task.key += shift
        action = state.steps[task.step].action
        if task.status == ASLEEP and action == DELAY:
            length = _longer_than(
                state, task, state.now - task.fell_asleep, task.wakes - task.fell_asleep, 1.0
            )
            schedule(state, task, max(task.fell_asleep + length, state.now), DELAY_ENDS)
        elif (task.status == IN_LINE or task.status == IN_SERVICE) and action == WORK and not task.cpu:
            _redraw_work(state, task)


@compiled
def end_pauses(state: State, flow: int) -> None:
    """Has all the users of this flow who are thinking send at once."""
    for index in range(state.tasks.shape[0]):
        task = state.tasks[index]
        is_a_user = task.parent == NONE and not task.is_counted
        if task.status == ASLEEP and is_a_user and task.flow == flow:
            schedule(state, task, state.now, DELAY_ENDS)


@inlined
def _redraw_work(state: State, task: Task) -> None:
    station, replica = state.stations[state.steps[task.step].station], state.replicas[task.replica]
    is_on_the_clock = task.status == IN_SERVICE and station.is_paced
    if is_on_the_clock:
        work_clock.catch_up(state, station, replica)
        task.work_left = task.done_at - replica.reading
    elif task.status == IN_SERVICE:
        task.work_left = task.wakes - state.now
    done = task.work - task.work_left
    task.work = _longer_than(state, task, done, task.work, work_factor(state, task.flow))
    task.work_left = max(task.work - done, 0.0)
    if is_on_the_clock:
        cancel(state, task)
        work_clock.remove_work(state, replica, task)
        work_clock.add_work(state, replica, task, task.work_left)
        work_clock.schedule_soonest(state, station, replica)
    elif task.status == IN_SERVICE:
        schedule(state, task, state.now + task.work_left, SERVICE_ENDS)


@helper
def _longer_than(state: State, task: Task, age: float, old: float, factor: float) -> float:
    """A new draw of the task's step, times `factor`. A draw that was forced is kept."""
    step = state.steps[task.step]
    if abs(old - factor * state.forced_draw) > 1e-6 * old:
        for attempt in range(_MOST_TRIES):
            key = derived_key(task.key + step.salt, attempt)
            new = factor * draw_at(state, task, step, key, 0, int(key >> _TO_A_ROW))
            if new > age:
                return new
    return old
