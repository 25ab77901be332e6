"""Events in order of time, rank and sequence, in a binary heap.

A task has at most one event, and knows its position in the heap. So a cancelled event is removed at once, and
long timeouts that never fire take no memory.
"""

from typing import Any

from qplan.core.compiled import codes, helper, inlined
from qplan.engine.rules import NONE, SAME_INSTANT
from qplan.engine.state import State, Task

# The ranks of events at one instant: those who leave go before those who come.
SERVICE_ENDS, TOKEN_RETURNS, PATIENCE_ENDS, INTERVAL_ENDS, DELAY_ENDS, TIMES_OUT, ARRIVAL = codes(7)


@inlined
def order_of(time: float, rank: int) -> float:
    """The key by which events are sorted: the time, delayed by a little more than rounding for each rank.

    So events at 0.1 + 0.2 and at 0.3 count as simultaneous, and their ranks decide.
    """
    return time * (1 + rank * SAME_INSTANT)


@inlined
def _is_before(event: Any, order: float, sequence: int) -> Any:
    return event.sequence < sequence if event.order == order else event.order < order


@inlined
def _put(state: State, position: int, order: float, sequence: int, task: int) -> None:
    event = state.calendar[position]
    event.order, event.sequence, event.task = order, sequence, task
    state.tasks[task].event = position


@inlined
def _sift_up(state: State, position: int, order: float, sequence: int) -> int:
    """Moves an empty position up, until an event with this key would fit there."""
    while position and not _is_before(state.calendar[(position - 1) >> 1], order, sequence):
        parent = state.calendar[(position - 1) >> 1]
        _put(state, position, parent.order, parent.sequence, parent.task)
        position = (position - 1) >> 1
    return position


@helper
def _place(state: State, position: int, order: float, sequence: int, task: int) -> None:
    """Puts an event in the heap, moving up or down from an empty position."""
    position, size = _sift_up(state, position, order, sequence), state.scheduled
    while 2 * position + 1 < size:
        left, right = 2 * position + 1, min(2 * position + 2, size - 1)
        sooner = left + _is_before(
            state.calendar[right], state.calendar[left].order, state.calendar[left].sequence
        )
        child = state.calendar[sooner]
        if not _is_before(child, order, sequence):
            break
        _put(state, position, child.order, child.sequence, child.task)
        position = sooner
    _put(state, position, order, sequence, task)


@inlined
def _remove(state: State, position: int) -> None:
    state.scheduled -= 1
    last = state.calendar[state.scheduled]
    if position < state.scheduled:
        _place(state, position, last.order, last.sequence, last.task)


@inlined
def take_first(state: State) -> Task:
    """The task of the first event. Its position stays vacant, since most events schedule another."""
    first = state.calendar[0]
    task = state.tasks[first.task]
    first.order, task.event, state.is_first_vacant = -1.0, NONE, True
    return task


@inlined
def close_vacancy(state: State) -> None:
    if state.is_first_vacant:
        state.is_first_vacant = False
        _remove(state, 0)


@inlined
def schedule(state: State, task: Task, time: float, rank: int) -> None:
    """Gives the task this event, in place of any that it has."""
    if task.event == NONE:
        task.event = 0 if state.is_first_vacant else state.scheduled
        state.scheduled += not state.is_first_vacant
        state.is_first_vacant = False
    state.sequence += 1
    task.wakes = time
    _place(state, task.event, order_of(time, rank), state.sequence, task.index)


@inlined
def cancel(state: State, task: Task) -> None:
    """Takes away the task's event, if it has one."""
    if task.event != NONE:
        _remove(state, task.event)
        task.event = NONE


@inlined
def shift_events(state: State, span: float) -> None:
    """Puts every event off by the same time, which keeps their order."""
    for position in range(state.scheduled):
        state.calendar[position].order += span
