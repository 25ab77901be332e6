"""A station as one finite Markov chain: for a finite room, patience, or senders that wait for replies."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from functools import cache, cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qplan.arrays import Floats, Integers, Sparse
from qplan.errors import FieldPath, SolverLimitError
from qplan.numerics.kronecker import identity, kron_entries
from qplan.numerics.sparse_chain import SparseChain
from qplan.queueing.bounded import BoundedStation
from qplan.queueing.servers import Servers
from qplan.queueing.traffic import ALL

MAX_STATES = 400_000
MAX_LEVELS = 30_000
MAX_FLOPS = 2e11  # states × the narrower of the chain's two widths, squared


class Join(NamedTuple):
    """`size` requests enter together, and the senders' state changes at these rates (in COO form)."""

    rates: Sparse
    mark: str = ALL
    kind: int = 0
    size: int = 1


class Senders(ABC):
    """Whatever sends the requests. Its states, and their rates, may depend on how many are present."""

    @abstractmethod
    def local(self, present: int) -> Sparse:
        """The changes that leave the station as it is, lost requests included."""

    @abstractmethod
    def joins(self, present: int) -> list[Join]:
        """Asked only below the top level, which no join may pass."""

    def replied(self, present: int, kind: int) -> Sparse:
        """The chances of each state once a request of this kind has left."""
        return identity(self.local(present).shape[0])


def check_size(states: int, levels: int, widest: int, blamed: FieldPath) -> None:
    """`widest` is the number of states that it takes to cut the chain in two."""
    if states > MAX_STATES or levels > MAX_LEVELS or states * widest**2 > MAX_FLOPS:
        raise SolverLimitError(
            f"the chain has {states:.3g} states on {levels:,} levels, past the limit of {MAX_STATES:,}"
            f" states, {MAX_LEVELS:,} levels, or {MAX_FLOPS:.0e} for states × width²",
            "use fewer phases or places, or --method simulate",
            blamed,
        )


class FiniteStation(BoundedStation):
    """The chain of the senders and servers, on 0..top requests. Call `check_size` first."""

    method = "finite Markov chain"

    def __init__(self, senders: Senders, servers: Servers, top: int, impatience: float = 0.0) -> None:
        self._senders, self._servers, self._top, self._impatience = senders, servers, top, impatience
        self._joining = cache(self._join_several)
        shapes = [(senders.local(n).shape[0], servers.size(n)) for n in range(top + 1)]
        self._starts = np.cumsum([0, *(own * other for own, other in shapes)])
        self._runs = self._alike_levels()
        chain = SparseChain(self._rates(shapes))
        self.error = chain.error
        self._levels = [
            part.reshape(shape)
            for part, shape in zip(np.split(chain.law, self._starts[1:-1]), shapes, strict=True)
        ]
        self.masses = np.array([level.sum() for level in self._levels])

    def _join_several(self, present: int, kind: int, count: int) -> Sparse:
        """Requests past the last server change no server's state. Batches have one kind."""
        if count == 1 or present + count > self._servers.count + 1:
            fewer = max(1, self._servers.count + 1 - present)
            return self._servers.joining(present, kind) if count == 1 else self._joining(present, kind, fewer)
        return sparse.coo_array(
            self._joining(present, kind, count - 1) @ self._servers.joining(present + count - 1)
        )

    def _alike_levels(self) -> list[tuple[Integers, list[Join]]]:
        """Runs of levels that have the very same blocks, which are then handled at once; with their joins."""
        joins = [*map(self._senders.joins, range(self._top)), []]

        def blocks(n: int) -> tuple[int, ...]:
            return id(joins[n]), id(self._senders.local(n)), id(self._servers.leaving(n)) if n else 0

        runs = [np.array(list(run)) for _, run in groupby(range(self._top + 1), blocks)]
        return [(run, joins[run[0]]) for run in runs]

    def _rates(self, shapes: list[tuple[int, int]]) -> Sparse:
        rows, columns, values = [], [], []

        def add(
            levels: Integers, step: int, own: Sparse, other: Sparse, factors: Floats | None = None
        ) -> None:
            rates, sources, goals = kron_entries(own, other)
            rows.append(np.add.outer(self._starts[levels], sources).ravel())
            columns.append(np.add.outer(self._starts[levels + step], goals).ravel())
            values.append(np.outer(np.ones(len(levels)) if factors is None else factors, rates).ravel())

        for levels, joins in self._runs:
            n = int(levels[0])
            own, other = map(identity, shapes[n])
            add(levels, 0, self._senders.local(n), other)
            add(levels, 0, own, self._servers.local(n))
            for join in joins:
                like = min(n, self._servers.count) if self._servers.kinds == 1 else n
                add(levels, join.size, join.rates, self._joining(like, join.kind, join.size))
            for kind in range(self._servers.kinds if n else 0):
                add(levels, -1, self._senders.replied(n, kind), self._servers.leaving(n, kind))
            if self._impatience and n > self._servers.count:
                add(levels, -1, own, other, (levels - self._servers.count) * self._impatience)
        entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
        return sparse.coo_array(entries, shape=(self._starts[-1],) * 2).tocsr()

    def senders_at(self, present: int) -> Floats:
        """P(this many present, senders' state)."""
        return np.asarray(self._levels[present].sum(axis=1))

    @cached_property
    def _arrivals(self) -> tuple[dict[str, float], dict[str, Floats]]:
        count = self._servers.count
        shape = (max(self._top - count, 0), self._servers.size(count))
        at_once: dict[str, float] = defaultdict(float)
        waiting: dict[str, Floats] = defaultdict(lambda: np.zeros(shape))
        for levels, joins in self._runs:
            n, law = int(levels[0]), np.array([self._levels[level] for level in levels])
            free = max(count - n, 0)
            for join in joins:
                flows = join.rates.data @ law[:, join.rates.row]
                for mark in {join.mark, ALL}:
                    at_once[mark] += min(join.size, free) * float(flows.sum())
                    if join.size > free:
                        # Kinds in the line do not matter. Each next of a batch finds it one longer.
                        found = flows @ self._joining(n, 0, free) if free else flows
                        found = found.reshape(len(levels), shape[1], -1).sum(axis=2)
                        _add_repeatedly(waiting[mark][n + free - count :], found, join.size - free)
        return at_once, waiting

    @property
    def _while_busy(self) -> tuple[Floats, Floats]:
        return self._servers.while_busy


def _add_repeatedly(total: Floats, rows: Floats, times: int) -> None:
    """Add the rows at the offsets 0 to times - 1."""
    if len(rows) == 1:
        total[:times] += rows
    else:
        for offset in range(times):
            total[offset : offset + len(rows)] += rows
