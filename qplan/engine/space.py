"""The tables that grow during a run. The compiled loop stops when one is full, to have it lengthened."""

from __future__ import annotations

import numpy as np

from qplan.core.arrays import Array
from qplan.core.errors import CrowdedError
from qplan.engine import state as records
from qplan.engine.layout import Layout
from qplan.engine.rules import NONE
from qplan.engine.state import ENDED, State

MAX_AT_ONCE = 10_000_000  # servers, sessions or requests present
MAX_STORED = 50_000_000  # arrivals that wait without a task
FIRST_LENGTH = 64
_SPARE_ROWS = 1 << 14  # in a store


def make_space(state: State, layout: Layout, most_tasks: int) -> None:
    """More tasks than `most_tasks` raise CrowdedError."""
    if state.free == NONE:
        _add_tasks(state, most_tasks)
    if state.stations["present"].max(initial=0) + 1 >= state.levels.shape[1]:
        _add_levels(state, layout)
    if len(state.stores) and state.stores["end"].max() == state.stored.shape[1]:
        _repack_stores(state)
    state.needs_space = False


def _add_tasks(state: State, most_tasks: int) -> None:
    used = len(state.tasks)
    length = _next_length(used, most_tasks)
    state.tasks, state.calendar = _lengthened(state.tasks, length), _lengthened(state.calendar, length)
    state.ledgers = _lengthened(state.ledgers, length, axis=0)
    added = state.tasks[used:]
    added["index"], added["status"] = np.arange(used, length), ENDED
    added["behind"] = np.append(added["index"][1:], NONE)
    state.free = used


def _repack_stores(state: State) -> None:
    """Drops those who have been released, and leaves room for half as many again as are left."""
    stores = state.stores
    counts = stores["end"] - stores["first"]
    if (most := int(counts.max())) > MAX_STORED:
        raise CrowdedError(
            f"more than the simulator's limit of {MAX_STORED:,} were waiting in one line", "add capacity"
        )
    packed = np.zeros((len(stores), most + most // 2 + _SPARE_ROWS), records.STORED)
    for row, old, store in zip(packed, state.stored, stores, strict=True):
        row[: store["end"] - store["first"]] = old[store["first"] : store["end"]]
    state.stored, stores["first"], stores["end"] = packed, 0, counts


def _add_levels(state: State, layout: Layout) -> None:
    state.levels = _lengthened(state.levels, _next_length(state.levels.shape[1], MAX_AT_ONCE))
    for row, rules in zip(state.levels, layout.stations, strict=True):
        if rules.is_paced:
            most = rules.capacity if rules.pace_counts_line else rules.slots
            counts = np.clip(np.arange(len(row), dtype=float), 1, most)
            row["pace"] = rules.pace(counts) if rules.pace else 1.0


def _next_length(length: int, most: int) -> int:
    if length > most:
        raise CrowdedError(
            f"more than the simulator's limit of {most:,} were present at once",
            "scale the traffic and the capacity down together",
        )
    return min(max(2 * length, FIRST_LENGTH), most + 2)


def _lengthened(table: Array, length: int, axis: int = -1) -> Array:
    """A copy in which one axis has this length, filled up with zeros."""
    shape = list(table.shape)
    shape[axis] = length
    longer = np.zeros(shape, table.dtype)
    longer[tuple(map(slice, table.shape))] = table
    return longer
