"""Service at a pace that follows the number present: sharing, and slowdown.

All in service at a replica run at one pace, so one clock of work done serves for all of them. Each task keeps
the reading at which it will be done, and only the soonest has an event. A change of pace then costs one
event, however many are in service. The tasks form a skew heap (Sleator and Tarjan, "Self-Adjusting Heaps",
1986), which needs no array of its own for each replica.
"""

import math

from qplan.core.arrays import Array
from qplan.core.compiled import helper, inlined
from qplan.engine import throttling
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
def catch_up(state: State, station: Station, replica: Replica) -> None:
    """Brings a replica's clock up to now. Call before its pace changes."""
    if state.now > replica.read_at and replica.soonest != NONE:
        span = _metered_time(state, station, replica) if station.meters_cpu else state.now - replica.read_at
        replica.reading += span * replica.pace
    replica.read_at = state.now


@helper
def _metered_time(state: State, station: Station, replica: Replica) -> float:
    """For how long the clock has run since it was last read. This tallies the CPU time."""
    span: float = state.now - replica.read_at
    if station.cpu_quota < math.inf and replica.cores_in_use:
        span = throttling.running_time(state, station, replica)
    state.totals[state.interval, station.index].cpu_time += span * replica.cores_in_use
    replica.cpu_time += span * replica.cores_in_use
    return span


@helper
def add_work(state: State, replica: Replica, task: Task, work: float) -> None:
    replica.on_clock += 1
    if replica.soonest == NONE:
        replica.reading = 0.0  # a small reading keeps more digits
    else:
        cancel(state, state.tasks[replica.soonest])
    task.done_at, task.left, task.right = replica.reading + work, NONE, NONE
    replica.soonest = _merged(state.tasks, replica.soonest, task.index)


@helper
def remove_work(state: State, replica: Replica, task: Task) -> None:
    replica.on_clock -= 1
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
    replica.cores_in_use = min(replica.on_clock, station.servers if station.sharing else station.cores)
    if replica.on_clock > replica.cores_in_use:
        replica.pace *= replica.cores_in_use / replica.on_clock
    task = state.tasks[replica.soonest]
    if not replica.pace > 0:
        cancel(state, task)
        return
    needed = max(task.done_at - replica.reading, 0.0) / replica.pace
    is_limited = station.cpu_quota < math.inf
    end = throttling.time_after_running(station, replica, needed) if is_limited else state.now + needed
    schedule(state, task, end, SERVICE_ENDS)
