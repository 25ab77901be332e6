"""Service at a pace that follows the number present: sharing, and slowdown.

All in service at a replica run at one pace, so one clock of work done serves for all of them. Each task keeps
the reading at which it will be done, and only the soonest has an event. A change of pace then costs one
event, however many are in service. The tasks form a skew heap (Sleator and Tarjan, "Self-Adjusting Heaps",
1986), which needs no array of its own for each replica.
"""

from qplan.core.arrays import Array
from qplan.core.compiled import helper, inlined
from qplan.engine.calendar import SERVICE_ENDS, cancel, schedule
from qplan.engine.rules import NONE
from qplan.engine.state import Replica, State, Station, Task


@helper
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
def catch_up(state: State, replica: Replica) -> None:
    """Brings a replica's clock up to now. Call before its pace changes."""
    if state.now > replica.read_at and replica.soonest != NONE:
        replica.reading += (state.now - replica.read_at) * replica.pace
    replica.read_at = state.now


@helper
def add_work(state: State, replica: Replica, task: Task) -> None:
    if replica.soonest == NONE:
        replica.reading = 0.0  # a small reading keeps more digits
    else:
        cancel(state, state.tasks[replica.soonest])
    task.done_at, task.left, task.right = replica.reading + task.work_left, NONE, NONE
    replica.soonest = _merged(state.tasks, replica.soonest, task.index)


@helper
def remove_work(state: State, replica: Replica, task: Task) -> None:
    rest = _merged(state.tasks, task.left, task.right)
    if task.index == replica.soonest:
        replica.soonest = rest
        return
    parent = state.tasks[task.above]
    if parent.left == task.index:
        parent.left = rest
    else:
        parent.right = rest
    if rest != NONE:
        state.tasks[rest].above = task.above


@helper
def schedule_soonest(state: State, station: Station, replica: Replica) -> None:
    """Call whenever the number present has changed."""
    if replica.soonest == NONE:
        return
    count = replica.present if station.pace_counts_line else replica.in_slots
    replica.pace = state.levels[station.index, count].pace * station.speed
    if station.sharing and replica.in_slots > station.servers:
        replica.pace *= station.servers / replica.in_slots
    task = state.tasks[replica.soonest]
    if replica.pace > 0:
        schedule(
            state, task, state.now + max(task.done_at - replica.reading, 0.0) / replica.pace, SERVICE_ENDS
        )
    else:
        cancel(state, task)
