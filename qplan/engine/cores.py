"""Servers that are workers on shared cores. A request computes, calls another system, and computes again.

It keeps its worker throughout. It is on the replica's work clock only while it computes.
"""

from qplan.core.compiled import helper, inlined
from qplan.engine import work_clock
from qplan.engine.calendar import SERVICE_ENDS, schedule
from qplan.engine.state import CALLING, FINISHING, STARTING, Replica, State, Station, Task


@inlined
def _work_after_phase(task: Task) -> float:
    if task.phase == FINISHING:
        return 0.0
    return float(task.work - task.cpu / 2 if task.phase == STARTING else task.cpu / 2)


@inlined
def resume(state: State, station: Station, replica: Replica, task: Task) -> None:
    """Goes on with what is left of the task's phase. Work that is not split is all in its last phase."""
    left = max(task.work_left - _work_after_phase(task), 0.0)
    if task.phase == CALLING:
        schedule(state, task, state.now + left / station.speed, SERVICE_ENDS)
    else:
        work_clock.add_work(state, replica, task, left)


@inlined
def suspend(state: State, station: Station, replica: Replica, task: Task, is_done: bool) -> None:
    """Stops the task's phase, and keeps the work that it has left in all."""
    work_clock.catch_up(state, station, replica)
    if task.phase == CALLING:
        left = (task.wakes - state.now) * station.speed
    else:
        work_clock.remove_work(state, replica, task)
        if is_done:
            replica.reading = task.done_at
        left = task.done_at - replica.reading
    task.work_left = max(left, 0.0) + _work_after_phase(task)


@helper
def begin_next_phase(state: State, task: Task) -> None:
    station, replica = state.stations[state.steps[task.step].station], state.replicas[task.replica]
    suspend(state, station, replica, task, True)
    task.phase += 1
    resume(state, station, replica, task)
    work_clock.schedule_soonest(state, station, replica)
