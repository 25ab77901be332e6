"""Every state of the numbers busy, listed: for arrival rates that depend on more than a group's own count.

A state N is the vector of the numbers busy, and λ_i(N) is the rate at which group i admits customers in it.
With S states and G groups, `counts`, `blocked`, `attempts` and `admitted` all have shape S × G.

There is a product form if λ_i(N) λ_j(N + e_i) = λ_j(N) λ_i(N + e_j) throughout. This is condition (3) of
Bogoiavlenskaia, "Access System Modeling by Queues with Compound Customers", 1998.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from qplan.core.arrays import EPSILON, Array, Floats, Integers, Sparse
from qplan.core.errors import InputError, SolverLimitError
from qplan.core.metrics.estimate import Estimate
from qplan.models.server_groups.exact.occupancy import (
    Accuracy,
    AttemptRates,
    JointSide,
    PoolOccupancy,
    check_joint_size,
)
from qplan.models.server_groups.system import RANDOM_FREE, System, attempt_rates

MAX_ENTRIES = 6_000_000  # states times groups

_TRUNCATION_DEPTH = (
    32.0  # in logs: an unlimited group's counts are listed until their weight is this far down
)
_ROUNDING = 1e-12  # two products of rates that differ by less than this are equal


def strides_of(sizes: list[int]) -> Integers:
    """The weights that give each vector of indices below `sizes` a code, in lexicographic order."""
    if math.prod(sizes) >= 2**62:
        message = f"{len(sizes)} groups have too many states together to be listed"
        raise SolverLimitError(message, "merge groups that are alike", ("groups",))
    return np.array([math.prod(sizes[index + 1 :]) for index in range(len(sizes))])


def expand(sizes: Integers) -> tuple[Integers, Integers]:
    """Row k becomes sizes[k] rows. For each new row: the old one, and its rank among its siblings."""
    parents = np.repeat(np.arange(len(sizes)), sizes)
    return parents, np.arange(len(parents)) - (np.cumsum(sizes) - sizes)[parents]


class StateSpace:
    """The states that can be reached, one a row, with the empty one first."""

    def __init__(self, pool: System) -> None:
        self.pool = pool
        self._fill(pool.table_states if pool.table else self._feasible())
        rows, groups = np.nonzero(self.counts)
        smaller = self.neighbours(-1)[rows, groups]
        grows = self.admitted[smaller, groups] > 0
        starts, ends = np.append(rows, smaller[grows]), np.append(smaller, rows[grows])
        moves = sparse.csr_array((np.ones(len(starts)), (starts, ends)), shape=(len(self.counts),) * 2)
        reached = breadth_first_order(moves, 0, return_predecessors=False)
        if len(reached) < len(self.counts):
            self._fill(self.counts[np.sort(reached)])

    def _most(self, index: int) -> int:
        loads = self.pool.log_loads(index)
        if math.isfinite(self.pool.ceilings[index]):
            return len(loads)
        logs = np.cumsum(loads)
        return min(int(np.flatnonzero(logs > logs.max() - _TRUNCATION_DEPTH)[-1]) + 2, len(loads))

    def _feasible(self) -> Integers:
        pool = self.pool
        source = pool.routed.finite_source if pool.routed else None
        counts = np.zeros((1, 0), dtype=np.int64)
        for index, width in enumerate(pool.widths):
            spare = pool.shared_limit - counts @ pool.widths[:index]
            most = np.minimum(np.floor(spare / width), self._most(index)).astype(np.int64)
            if source:
                most = np.minimum(most, source.sources - counts.sum(axis=1))
            if (states := int((most + 1).sum())) > (limit := MAX_ENTRIES // len(pool.groups)):
                message = f"the groups have {states:,} states or more together, past the limit of {limit:,}"
                raise SolverLimitError(message, "merge groups that are alike", ("groups",))
            parents, own = expand(most + 1)
            counts = np.column_stack([counts[parents], own])
        return counts

    def _fill(self, counts: Integers) -> None:
        pool = self.pool
        self.counts, self.blocked = counts, pool.blocked(counts)
        self._strides = strides_of((counts.max(axis=0) + 2).tolist())
        if pool.routed:
            self.routed = attempt_rates(pool.routed, counts.sum(axis=1))
            self.attempts, shares = self._route(self.routed[:, None])
        else:
            self.attempts = pool.table_rates if pool.table else self._own_rates()
            shares = ~self.blocked
        self.admitted: Floats = self.attempts * shares * (self.neighbours(1) >= 0)

    def _own_rates(self) -> Floats:
        return np.column_stack([self.pool.highest_rates(i, busy) for i, busy in enumerate(self.counts.T)])

    def _route(self, rates: Floats) -> tuple[Floats, Array]:
        """The rate at which each group is tried, and the share of those attempts that it takes."""
        if self.pool.routing == RANDOM_FREE:
            free = np.where(self.blocked, 0.0, self.pool.servers - self.counts)
            return rates * np.ones_like(free), free / np.maximum(free.sum(axis=1, keepdims=True), 1)
        passed_on = np.logical_and.accumulate(self.blocked, axis=1)[:, :-1]
        return rates * np.column_stack([np.ones(len(rates)), passed_on]), ~self.blocked

    def neighbours(self, step: int) -> Integers:
        """[k, i] is the row of state k with one more (or one fewer) in group i, or -1."""
        codes = self.counts @ self._strides
        wanted = codes[:, None] + step * self._strides
        rows = np.minimum(np.searchsorted(codes, wanted), len(codes) - 1)
        return np.where(codes[rows] == wanted, rows, -1)

    @cached_property
    def violation(self) -> tuple[int, int, int] | None:
        """A state N and two groups for which λ_i(N) λ_j(N + e_i) is not λ_j(N) λ_i(N + e_j), if any."""
        larger = self.neighbours(1)
        for i, j in zip(*np.triu_indices(len(self.pool.groups), 1), strict=True):
            one = self.admitted[:, i] * self.admitted[larger[:, i], j]
            other = self.admitted[:, j] * self.admitted[larger[:, j], i]
            if (differs := np.abs(one - other) > _ROUNDING * np.maximum(one, other)).any():
                return int(np.argmax(differs)), int(i), int(j)
        return None

    def product_form(self) -> tuple[Floats, float]:
        """The law and its relative error, if there is no `violation`.

        A state's weight is then the same along every path from the empty state, so any one path will do.
        """
        rows = np.arange(len(self.counts))
        group = np.argmax(self.counts > 0, axis=1)
        parent = np.append(0, self.neighbours(-1)[rows, group][1:])
        logs = np.zeros(len(rows))
        for index, each in enumerate(self.pool.groups):
            own = rows[1:][group[1:] == index]
            departures = each.log_departure_rates(self.counts[own, index].astype(float))
            logs[own] = np.log(self.admitted[parent[own], index]) - departures
        # Each pass doubles the length of the path to the empty state that has been summed.
        while parent.any():
            logs, parent = logs + logs[parent], parent[parent]
        law, depth = np.exp(logs - logs.max()), int(self.counts.sum(axis=1).max())
        error = 32 * EPSILON * (depth + np.abs(logs).max()) + (_ROUNDING * depth**2 if self.pool.table else 0)
        return law / law.sum(), float(error)


class ListedStates(PoolOccupancy):
    """A law over the rows of a state space."""

    method = "product form, state by state"

    def __init__(self, space: StateSpace, law: Floats, accuracy: Accuracy) -> None:
        self.pool, self.accuracy, self.space, self._law = space.pool, accuracy, space, law

    @staticmethod
    def in_product_form(space: StateSpace) -> ListedStates:
        law, error = space.product_form()
        return ListedStates(space, law, accuracy_after_truncation(space, law, Accuracy(error)))

    def _average(self, values: Array) -> Estimate:
        return self.accuracy.average(self._law, values.astype(float))

    def group_law(self, index: int) -> Floats:
        return np.asarray(np.bincount(self.space.counts[:, index], self._law), dtype=float)

    def total_law(self) -> Floats:
        return np.asarray(np.bincount(self.space.counts.sum(axis=1), self._law), dtype=float)

    def idle(self) -> Estimate:
        return self.accuracy.average(self._law[:1], np.ones(1))

    def time_full(self, index: int) -> Estimate:
        return self._average(self.space.blocked[:, index])

    def attempts(self, index: int) -> AttemptRates:
        made = self.space.attempts[:, index]
        return AttemptRates(self._average(made), self._average(made * self.space.blocked[:, index]))

    def routed_attempts(self) -> AttemptRates:
        made = self.space.routed
        return AttemptRates(self._average(made), self._average(made * self.space.blocked.all(axis=1)))

    def admitted(self, index: int) -> Estimate:
        return self._average(self.space.admitted[:, index])

    def _joint_rows(self) -> tuple[Floats, Integers]:
        """The law and the numbers busy in the finest states that are known."""
        return self._law, self.space.counts

    def _stages(self, index: int) -> tuple[Sparse, Floats]:
        """For each of the finest states, the customers in each stage; and each stage's law of units left."""
        units_left = self.remaining_units(index).probabilities()
        return sparse.csr_array(self.space.counts[:, [index]]), units_left[None]

    def joint(self, first: JointSide, second: JointSide) -> Floats:
        """The joint law. With units left on an axis, each state counts once for each of its customers."""
        if first == second and first.remaining_units:
            raise InputError("the two laws are the same", "name two different laws")
        law, counts = self._joint_rows()
        (down, to_rows), (across, to_columns) = (self._side(axis, counts) for axis in (first, second))
        check_joint_size(to_rows.shape[1] * to_columns.shape[1])
        weights = (down.T @ sparse.diags_array(law) @ across).toarray()
        if not weights.any():
            raise InputError("these groups never have such customers together, so there is no joint law")
        return np.asarray(to_rows.T @ (weights / weights.sum()) @ to_columns)

    def _side(self, axis: JointSide, counts: Integers) -> tuple[Sparse, Sparse]:
        if axis.group is not None and axis.remaining_units:
            return self._stages(axis.group)
        busy = counts.sum(axis=1) if axis.group is None else counts[:, axis.group]
        one_hot = sparse.csr_array((np.ones(len(busy)), (np.arange(len(busy)), busy)))
        return one_hot, sparse.eye_array(busy.max() + 1)


def accuracy_after_truncation(space: StateSpace, law: Floats, accuracy: Accuracy) -> Accuracy:
    """Allow for the customers that unlimited groups would have taken past the end of the list."""
    truncated_mass = relative = 0.0
    for busy in space.counts.T[np.isinf(space.pool.ceilings)]:
        if (in_use := float(law @ (busy > 0))) > 0:
            at_end = float(law @ (busy == busy.max())) * int(busy.max())
            truncated_mass, relative = truncated_mass + at_end, relative + at_end * int(busy.max()) / in_use
    return Accuracy(accuracy.relative + relative, accuracy.absolute, truncated_mass)
