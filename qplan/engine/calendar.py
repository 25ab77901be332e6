"""Events in order of time, rank and sequence, in a binary heap.

A task has at most one event, and knows its place in the heap. So a cancelled event is removed at once, and
long timeouts that never fire take no memory.
"""

from __future__ import annotations

from qplan.core.arrays import Array
from qplan.core.compiled import codes, inlined, routine
from qplan.engine.rules import NONE, SAME_INSTANT
from qplan.engine.state import State

# The ranks of events at one instant: those who leave go before those who come.
SERVICE_ENDS, TOKEN_RETURNS, PATIENCE_ENDS, INTERVAL_ENDS, DELAY_ENDS, TIMES_OUT, ARRIVAL = codes(7)


@inlined
def order_of(time: float, rank: int) -> float:
    """The key by which events are sorted: the time, delayed by a little more than rounding for each rank.

    So events at 0.1 + 0.2 and at 0.3 count as simultaneous, and their ranks decide.
    """
    return time * (1 + rank * SAME_INSTANT)


@routine
def _settle(calendar: Array, tasks: Array, size: int, place: int, event: tuple[float, int, int]) -> None:
    """Put an event (order, sequence, task) in the heap, moving up or down from an empty place."""
    when = event[:2]
    while True:
        other = (place - 1) >> 1
        if place == 0 or (calendar[other].order, calendar[other].sequence) < when:
            other = 2 * place + 1
            if other >= size:
                break
            if other + 1 < size:
                left, right = calendar[other], calendar[other + 1]
                other += (right.order, right.sequence) < (left.order, left.sequence)
            if when < (calendar[other].order, calendar[other].sequence):
                break
        calendar[place] = calendar[other]
        tasks[calendar[place].task].event = place
        place = other
    calendar[place].order, calendar[place].sequence, calendar[place].task = event
    tasks[calendar[place].task].event = place


@inlined
def schedule(state: State, index: int, time: float, rank: int) -> None:
    """Give the task this event, in place of any that it has."""
    head, task = state.head[0], state.tasks[index]
    if task.event == NONE:
        task.event = head.scheduled
        head.scheduled += 1
    head.sequence += 1
    task.wakes = time
    _settle(
        state.calendar, state.tasks, head.scheduled, task.event, (order_of(time, rank), head.sequence, index)
    )


@inlined
def cancel(state: State, index: int) -> None:
    """Take away the task's event, if it has one."""
    head, task = state.head[0], state.tasks[index]
    if task.event != NONE:
        head.scheduled -= 1
        last = state.calendar[head.scheduled]
        if task.event < head.scheduled:
            _settle(
                state.calendar,
                state.tasks,
                head.scheduled,
                task.event,
                (last.order, last.sequence, last.task),
            )
        task.event = NONE
