"""Lists of tasks, one for each replica and priority. They are linked both ways, so any task can leave."""

from __future__ import annotations

from typing import Any

from qplan.core.arrays import Array
from qplan.core.compiled import inlined
from qplan.engine.rules import NONE
from qplan.engine.state import State


@inlined
def line_of(state: State, lines: Array, index: int) -> Any:
    task = state.tasks[index]
    return lines[task.replica, state.flows[task.flow].priority]


@inlined
def insert(tasks: Array, line: Any, index: int, ahead: int) -> None:
    """Put a task behind the one `ahead`, or first if that is NONE."""
    behind = line.first if ahead == NONE else tasks[ahead].behind
    _link(tasks, line, ahead, index)
    _link(tasks, line, index, behind)


@inlined
def remove(tasks: Array, line: Any, index: int) -> None:
    _link(tasks, line, tasks[index].ahead, tasks[index].behind)


@inlined
def _link(tasks: Array, line: Any, ahead: int, behind: int) -> None:
    if ahead == NONE:
        line.first = behind
    else:
        tasks[ahead].behind = behind
    if behind == NONE:
        line.last = ahead
    else:
        tasks[behind].ahead = ahead


@inlined
def most_urgent(lines: Array, place: int) -> int:
    """The first in line at a replica, or NONE."""
    for priority in range(lines.shape[1]):
        if lines[place, priority].first != NONE:
            return int(lines[place, priority].first)
    return NONE


@inlined
def less_urgent(lines: Array, place: int, priority: int) -> int:
    """The last task of the least urgent priority at a replica, if less urgent than `priority`; or NONE."""
    for other in range(lines.shape[1] - 1, priority, -1):
        if lines[place, other].last != NONE:
            return int(lines[place, other].last)
    return NONE
