"""Which replica of a station a task goes to.

For `least-requests`, and behind a front line, the replicas of a set are kept sorted by the number present.
That number changes by one at a time. So it is enough to swap a replica with the first or last of those that
have the same number, which a bisection finds.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qplan.core.arrays import Array
from qplan.core.compiled import helper, inlined
from qplan.engine.draws import coin
from qplan.engine.rules import LEAST_REQUESTS, NONE, PULL, RANDOM, ROUND_ROBIN
from qplan.engine.state import Replica, State, Station, Task

_BALANCING = np.uint64(0x5BD1E995)  # sets these coins apart from a step's other random numbers


@inlined
def route(state: State, station: Station, task: Task, salt: Any) -> int:
    """The task's replica, or NONE if none is open.

    Where the station has an owner, this also sets the task's `host`.
    """
    start: int = station.first
    if station.owner != NONE:
        host = task
        while host.entry == NONE or state.steps[host.entry].station != station.owner:
            host = state.tasks[host.parent]
        task.host = host.index
        start += (host.token_replica - state.stations[station.owner].first) * station.replicas
    if station.open <= 1:
        return start if station.open else NONE
    uniform = coin(task.key + salt + _BALANCING, task.round)
    balancer = LEAST_REQUESTS if is_pulled(state, station) else station.balancer
    return _balance(state.replicas, start, station.open, balancer, uniform)


@inlined
def is_pulled(state: State, station: Station) -> bool:
    """Whether a task that comes now may go only to a replica with a free slot."""
    if station.front == NONE:
        return False
    was_stored = state.is_of_backlog or state.lag > 0
    return bool(station.balancer == PULL or was_stored or state.replicas[station.front].present)


@helper
def _balance(replicas: Array, start: int, count: int, balancer: int, uniform: float) -> int:
    if balancer == ROUND_ROBIN:
        replicas[start].turn = (replicas[start].turn + 1) % count
        return int(start + replicas[start].turn)
    if balancer == LEAST_REQUESTS:
        least = replicas[replicas[start].ranked].present
        ties = _first_with_more(replicas, start, start + count, least) - start
        return int(replicas[start + int(uniform * ties)].ranked)
    first = int(uniform * count)
    if balancer == RANDOM:
        return start + first
    # Two choices (Mitzenmacher, "The Power of Two Choices in Randomized Load Balancing", 2001). The fraction
    # that the first choice leaves of the random number makes the second choice.
    second = (first + 1 + int((uniform * count - first) * (count - 1))) % count
    return start + (second if replicas[start + second].present < replicas[start + first].present else first)


@inlined
def _first_with_more(replicas: Array, low: int, high: int, present: int) -> int:
    """The first rank from `low` on whose replica has more than this many; `high` if none before that has."""
    while low < high:
        middle = (low + high) >> 1
        if replicas[replicas[middle].ranked].present > present:
            high = middle
        else:
            low = middle + 1
    return low


@helper
def keep_ranked(replicas: Array, own: Replica, count: int, change: int) -> None:
    """Call before the number present at a replica changes by one, in a set of which `count` are open."""
    if own.index >= own.set_start + count:
        return
    if change > 0:
        rank = _first_with_more(replicas, own.rank, own.set_start + count, own.present) - 1
    else:
        rank = _first_with_more(replicas, own.set_start, own.rank, own.present - 1)
    other = replicas[rank].ranked
    replicas[own.rank].ranked, replicas[other].rank = other, own.rank
    replicas[rank].ranked, own.rank = own.index, rank


@helper
def rank_anew(replicas: Array, start: int, count: int) -> None:
    """Sorts the first `count` replicas of a set (Shell, "A High-Speed Sorting Procedure", 1959)."""
    for index in range(start, start + count):
        replicas[index].ranked = index
    gap = count
    while gap > 1:
        gap = (gap + 1) // 3 if gap > 2 else 1
        for last in range(start + gap, start + count):
            moving, rank = replicas[last].ranked, last
            while (
                rank >= start + gap
                and replicas[replicas[rank - gap].ranked].present > replicas[moving].present
            ):
                replicas[rank].ranked = replicas[rank - gap].ranked
                rank -= gap
            replicas[rank].ranked = moving
    for rank in range(start, start + count):
        replicas[replicas[rank].ranked].rank = rank
