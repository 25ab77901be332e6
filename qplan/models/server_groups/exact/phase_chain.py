"""The whole Markov chain, for arrival rates that break the product form.

A fine state holds, for each of G groups, how many customers are in each phase of their holding time. A phase
is a stage of the count of units, together with a phase of the current unit's service.

With F fine states, `_parents` has shape F: the row of the `StateSpace` that has the same numbers busy.
`_ranks` has shape F × G: the position of each group's counts by phase among its compositions.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from qplan.core.arrays import Floats, Integers, Sparse
from qplan.core.errors import NoExactMethodError, SolverLimitError
from qplan.core.fields.display import show_number
from qplan.models.server_groups.exact.occupancy import Accuracy
from qplan.models.server_groups.exact.states import (
    ListedStates,
    StateSpace,
    accuracy_after_truncation,
    expand,
    strides_of,
)
from qplan.models.server_groups.remaining import StagedUnits, by_stage
from qplan.models.server_groups.system import Group
from qplan.numerics.aggregation import stationary_by_sweeps
from qplan.numerics.compositions import Compositions, count_compositions
from qplan.numerics.sparse_chain import stationary

MAX_PHASES = 300
MAX_STATES = 500_000

_MOST_COUNTS = 10_000_000  # states times phases
_FACTORS_SLOWLY = 15_000  # states that can still be factorized, in up to half a minute, if sweeps fail
_LUMPING_COST = 4  # a lumped chain is solved many times, so it must be this much smaller
_LEAST_PROBABILITY = 1e-240  # smaller probabilities are right only in absolute terms
_REASON = "these arrival rates have no product form, and the chain itself needs"
_HINT = "geometric units with exponential service need one phase, and are the cheapest"


def _factors_cheaply(states: int, dimensions: int) -> bool:
    """Whether a sparse factorization is cheap. It fills in fast as a chain gains dimensions."""
    return dimensions <= 2 or states <= (20_000 if dimensions == 3 else 2_000)


class _Holding:
    """The phases of one group's customers."""

    def __init__(self, group: Group, index: int) -> None:
        if group.service.order is None:
            hint = "use exponential, erlang or hyperexponential service"
            raise NoExactMethodError(f"{_REASON} phase-type service", hint, ("groups", index, "service"))
        stages = None
        if group.service.order <= MAX_PHASES:
            stages = group.units.stages(MAX_PHASES // group.service.order)
        if stages is None:
            message = f"{_REASON} more than the limit of {MAX_PHASES} phases for one customer"
            raise SolverLimitError(message, _HINT, ("groups", index, "units"))
        self.group, self.stages, self.order = group, stages, len(stages.stops) * group.service.order

    def longest_time_left(self, most_busy: int) -> float:
        """The mean time that a customer still needs, from the worst phase and at the lowest speed."""
        unit, moves = self.group.service.phases, self.stages.moves
        units = np.linalg.solve(np.eye(len(moves)) - moves, np.ones(len(moves))).max()
        current = np.linalg.solve(-unit.generator, np.ones(unit.order)).max()
        slowdown = max(1.0, max(most_busy, 1.0) ** (self.group.peaked_factor - 1))
        return float((current + (units - 1) * unit.mean) * slowdown)

    def transitions(self, compositions: Compositions) -> tuple[Sparse, Sparse]:
        """The chances of where an arrival leads, and the rates of everything else."""
        unit, stages = self.group.service.phases, self.stages
        next_unit = np.kron(stages.moves, np.outer(unit.exits, unit.initial))
        moves = np.kron(np.eye(len(stages.stops)), unit.generator) + next_unit
        np.fill_diagonal(moves, 0.0)
        service = compositions.moving(moves) + compositions.removing(np.kron(stages.stops, unit.exits))
        speeds = np.maximum(compositions.totals, 1.0) ** (1 - self.group.peaked_factor)
        return compositions.adding(np.kron(stages.initial, unit.initial)), sparse.diags_array(
            speeds
        ) @ service


class PhaseChain(ListedStates):
    method = "Markov chain on the remaining units"
    product_form = False

    def __init__(self, space: StateSpace) -> None:
        self.space = space
        self._holdings = [_Holding(group, index) for index, group in enumerate(space.pool.groups)]
        most = space.counts.max(axis=0).tolist()
        self._check_size(most)
        self._compositions = [
            Compositions(each.order, count) for each, count in zip(self._holdings, most, strict=True)
        ]
        self._list_states()
        self._fine_law, error = self._solve()
        law = np.asarray(np.bincount(self._parents, self._fine_law), dtype=float)
        super().__init__(
            space, law, accuracy_after_truncation(space, law, Accuracy(error, _LEAST_PROBABILITY))
        )

    def _check_size(self, most: list[int]) -> None:
        sizes = np.ones(len(self.space.counts))
        for holding, busy, highest in zip(self._holdings, self.space.counts.T, most, strict=True):
            ways = [min(count_compositions(holding.order - 1, count), 10**15) for count in range(highest + 1)]
            sizes = np.minimum(sizes * np.array(ways, dtype=float)[busy], 1e100)
        limit = min(MAX_STATES, _MOST_COUNTS // max(holding.order for holding in self._holdings))
        if (states := sizes.sum()) > limit:
            message = f"{_REASON} {show_number(states)} states, past the limit of {limit:,}"
            raise SolverLimitError(message, _HINT, ("groups",))

    def _solve(self) -> tuple[Floats, float]:
        rates, states = self._rates(), len(self._parents)
        if _factors_cheaply(states, sum(holding.order for holding in self._holdings)):
            return stationary(rates)
        lumpings = [(self._parents, len(self._holdings))]
        lumpings += [(ranks, each.order) for ranks, each in zip(self._ranks.T, self._holdings, strict=True)]
        partitions = [
            blocks
            for blocks, axes in lumpings
            if blocks.max() > 0 and _factors_cheaply(_LUMPING_COST * blocks.max(), axes)
        ]
        try:
            law, imbalance = stationary_by_sweeps(rates, partitions)
        except SolverLimitError:
            if states > _FACTORS_SLOWLY:
                raise
            return stationary(rates)
        # An imbalance builds up for as many transitions as the chain takes to forget its past.
        memory = max(map(_Holding.longest_time_left, self._holdings, self.space.counts.max(axis=0)))
        return law, imbalance * 10 * float(law @ rates.sum(axis=1) * memory + 1)

    def _list_states(self) -> None:
        """For each fine state, its row in the space and its position in each group's compositions."""
        parents = np.arange(len(self.space.counts))
        ranks = np.zeros((len(parents), 0), dtype=np.int64)
        for compositions, busy in zip(self._compositions, self.space.counts.T, strict=True):
            sizes = np.bincount(compositions.totals)
            rows, offsets = expand(sizes[busy[parents]])
            parents = parents[rows]
            ranks = np.column_stack([ranks[rows], (np.cumsum(sizes) - sizes)[busy[parents]] + offsets])
        self._strides = strides_of([len(compositions) for compositions in self._compositions])
        order = np.argsort(ranks @ self._strides)
        self._parents, self._ranks = parents[order], ranks[order]

    def _rates(self) -> Sparse:
        rates = sparse.csr_array((len(self._parents),) * 2)
        for index, (holding, compositions) in enumerate(zip(self._holdings, self._compositions, strict=True)):
            arrival, service = holding.transitions(compositions)
            rates += self._lifted(index, arrival, self.space.admitted[self._parents, index])
            rates += self._lifted(index, service, np.ones(len(self._parents)))
        return rates

    def _lifted(self, index: int, moves: Sparse, factors: Floats) -> Sparse:
        """One group's moves as moves of the whole state, each row times its factor."""
        codes, rows = self._ranks @ self._strides, np.flatnonzero(factors)
        entries = sparse.coo_array(sparse.csr_array(moves)[self._ranks[rows, index]])
        rows = rows[entries.row]
        goals = codes[rows] + (entries.col - self._ranks[rows, index]) * self._strides[index]
        values = entries.data * factors[rows]
        return sparse.csr_array((values, (rows, np.searchsorted(codes, goals))), shape=(len(codes),) * 2)

    def _in_each_stage(self, index: int) -> Sparse:
        compositions, stages = self._compositions[index], len(self._holdings[index].stages.stops)
        customers = compositions.counts.reshape(len(compositions), stages, -1).sum(axis=2)
        return sparse.csr_array(customers.astype(float))[self._ranks[:, index]]

    def remaining_units(self, index: int) -> StagedUnits:
        customers = self._fine_law @ self._in_each_stage(index)
        relative = 2 * (self.accuracy.relative + self.accuracy.absolute / customers.sum())
        return StagedUnits(self._holdings[index].stages, customers / customers.sum(), relative)

    def _joint_rows(self) -> tuple[Floats, Integers]:
        return self._fine_law, self.space.counts[self._parents]

    def _stages(self, index: int) -> tuple[Sparse, Floats]:
        length = len(self.remaining_units(index).probabilities())
        return self._in_each_stage(index), by_stage(self._holdings[index].stages, length)
