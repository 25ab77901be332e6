"""The law of the whole state: the number busy in each group, and the units that each customer has left.

This is equation 15 of Bogoiavlenskaia, "Access System Modeling by Queues with Compound Customers", 1998.
Given the numbers busy, the units left are independent. Within a group they are listed in falling order, so
the chance of a list is multinomial.
"""

from __future__ import annotations

import heapq
import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import NoAnswerError
from qplan.core.metrics.laws import LISTED_TAIL
from qplan.models.server_groups.exact.states import StateSpace
from qplan.models.server_groups.remaining import ProductFormUnits
from qplan.models.server_groups.system import System

UnitsLeft = tuple[int, ...]  # of one group's customers

_MOST_UNITS = 1 << 16  # left to one customer, in any state that is listed


def whole_states(pool: System) -> Iterator[tuple[list[Any], float]]:
    """The states with their chances, likeliest first.

    A multinomial law has one peak, so a search outwards from the peaks finds the states in that order.
    """
    space = StateSpace(pool)
    if space.violation:
        raise NoAnswerError(
            "the whole state is listed only for a product form",
            "name two laws, such as busy,NAME.remaining_units",
        )
    laws = [np.trim_zeros(ProductFormUnits(group.units).first(_MOST_UNITS), "b") for group in pool.groups]
    heap, seen = list[tuple[float, tuple[UnitsLeft, ...], float]](), set[tuple[UnitsLeft, ...]]()

    def offer(log_busy: float, state: tuple[UnitsLeft, ...]) -> None:
        if state not in seen:
            seen.add(state)
            heapq.heappush(heap, (-log_busy - sum(map(_log_chance, state, laws)), state, log_busy))

    chances = space.product_form()[0]
    likeliest = [_likeliest(law, int(most)) for law, most in zip(laws, space.counts.max(axis=0), strict=True)]
    for row in np.flatnonzero(chances > LISTED_TAIL):
        state = tuple(own[busy] for own, busy in zip(likeliest, space.counts[row], strict=True))
        offer(math.log(chances[row]), state)
    while heap and (chance := math.exp(-heap[0][0])) > LISTED_TAIL:
        _, state, log_busy = heapq.heappop(heap)
        yield [list(map(len, state)), list(map(list, state))], chance
        for index, law in enumerate(laws):
            for other in _neighbours(state[index], len(law) - 1):
                offer(log_busy, (*state[:index], other, *state[index + 1 :]))


def _log_chance(units: UnitsLeft, law: Floats) -> float:
    terms = (count * math.log(law[left]) - math.lgamma(count + 1) for left, count in Counter(units).items())
    return math.lgamma(len(units) + 1) + sum(terms)


def _likeliest(law: Floats, most: int) -> list[UnitsLeft]:
    """The likeliest units left of 0 to `most` customers. Each new one goes where the chance is highest."""
    counts, found = np.zeros(len(law)), list[UnitsLeft]([()])
    for _ in range(most):
        left = int(np.argmax(law / (counts + 1)))
        counts[left] += 1
        found.append(tuple(sorted((*found[-1], left), reverse=True)))
    return found


def _neighbours(units: UnitsLeft, most: int) -> Iterator[UnitsLeft]:
    """The lists that differ in one customer's units left.

    The law falls as the units rise, so of each run of values that nobody has, only the least is tried.
    """
    values = set(units)
    goals = values | {value + 1 for value in values | {0} if value < most}
    for value in values:
        others = list(units)
        others.remove(value)
        for goal in goals - {value}:
            yield tuple(sorted((*others, goal), reverse=True))
