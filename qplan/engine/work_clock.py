"""Service at a pace that follows the number present: sharing, and slowdown.

All in service at a replica run at one pace, so one clock of work done serves for all of them. Each task notes
the reading at which it will be done, and only the soonest has an event. A change of pace then costs one
event, however many are in service. The tasks form a skew heap (Sleator and Tarjan, "Self-Adjusting Heaps",
1986), which needs no array of its own for each replica.
"""

from __future__ import annotations

from qplan.core.arrays import Array
from qplan.core.compiled import inlined, routine
from qplan.engine.calendar import SERVICE_ENDS, cancel, schedule
from qplan.engine.rules import NONE
from qplan.engine.state import State


@routine
def _merged(tasks: Array, first: int, second: int) -> int:
    """The root of two heaps made into one."""
    if first == NONE or second == NONE:
        return max(first, second)
    if tasks[second].done_at < tasks[first].done_at:
        first, second = second, first
    root = first
    while second != NONE:
        above, parent = first, tasks[first]
        first, parent.right = parent.right, parent.left
        if first == NONE or tasks[second].done_at < tasks[first].done_at:
            first, second = second, first
        parent.left, tasks[first].above = first, above
    return root


@inlined
def catch_up(state: State, place: int) -> None:
    """Bring a replica's clock up to now. Call before its pace changes."""
    now, replica = state.head[0].now, state.replicas[place]
    if now > replica.read_at and replica.soonest != NONE:
        replica.reading += (now - replica.read_at) * replica.pace
    replica.read_at = now


@inlined
def add_work(state: State, index: int) -> None:
    task = state.tasks[index]
    replica = state.replicas[task.replica]
    if replica.soonest == NONE:
        replica.reading = 0.0  # a small reading keeps more digits
    else:
        cancel(state, replica.soonest)
    task.done_at, task.left, task.right = replica.reading + task.work_left, NONE, NONE
    replica.soonest = _merged(state.tasks, replica.soonest, index)


@inlined
def remove_work(state: State, index: int) -> None:
    task = state.tasks[index]
    replica, rest = state.replicas[task.replica], _merged(state.tasks, task.left, task.right)
    if index == replica.soonest:
        replica.soonest = rest
        return
    parent = state.tasks[task.above]
    if parent.left == index:
        parent.left = rest
    else:
        parent.right = rest
    if rest != NONE:
        state.tasks[rest].above = task.above


@inlined
def schedule_soonest(state: State, at: int, place: int) -> None:
    """Call whenever the number present has changed."""
    station, replica = state.stations[at], state.replicas[place]
    if replica.soonest != NONE:
        replica.pace = state.levels[
            at, replica.present if station.pace_counts_line else replica.in_slots
        ].pace
        replica.pace *= station.speed
        if station.sharing and replica.in_slots > station.servers:
            replica.pace *= station.servers / replica.in_slots
        left = max(state.tasks[replica.soonest].done_at - replica.reading, 0.0)
        if replica.pace > 0:
            schedule(state, replica.soonest, state.head[0].now + left / replica.pace, SERVICE_ENDS)
        else:
            cancel(state, replica.soonest)
