"""A station as one finite Markov chain: for a finite room, patience, or senders that wait for replies."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qplan.arrays import Floats, Sparse
from qplan.errors import FieldPath, SolverLimitError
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
        return _identity(self.local(present).shape[0])


@cache
def _identity(size: int) -> Sparse:
    return sparse.eye_array(size, format="coo")


def check_size(states: int, levels: int, widest: int, blamed: FieldPath) -> None:
    """`widest` is the number of states that it takes to cut the chain in two."""
    if states > MAX_STATES or levels > MAX_LEVELS or states * widest**2 > MAX_FLOPS:
        raise SolverLimitError(
            f"the chain has {states:.3g} states on {levels:,} levels, past the limit of {MAX_STATES:,} states,"
            f" {MAX_LEVELS:,} levels, or {MAX_FLOPS:.0e} for states × width²",
            "use fewer phases or places, or --method simulate",
            blamed,
        )


class FiniteStation(BoundedStation):
    """The chain of the senders and the servers, on 0..top requests. Call `check_size` first."""

    method = "finite Markov chain"

    def __init__(self, senders: Senders, servers: Servers, top: int, impatience: float = 0.0) -> None:
        self._senders, self._servers, self._top, self._impatience = senders, servers, top, impatience
        self._joining = cache(self._join_several)
        shapes = [(senders.local(n).shape[0], servers.size(n)) for n in range(top + 1)]
        self._starts = np.cumsum([0, *(own * other for own, other in shapes)])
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

    def _rates(self, shapes: list[tuple[int, int]]) -> Sparse:
        rows, columns, values = [], [], []

        def add(source: int, goal: int, own: Sparse, other: Sparse, factor: float = 1.0) -> None:
            """The Kronecker product, without the overhead that SciPy's has for thousands of small ones."""
            rows.append(self._starts[source] + np.add.outer(own.row * other.shape[0], other.row).ravel())
            columns.append(self._starts[goal] + np.add.outer(own.col * other.shape[1], other.col).ravel())
            values.append(np.outer(factor * own.data, other.data).ravel())

        for n, (own, other) in enumerate(shapes):
            add(n, n, self._senders.local(n), _identity(other))
            add(n, n, _identity(own), self._servers.local(n))
            for join in self._senders.joins(n) if n < self._top else ():
                level = min(n, self._servers.count) if self._servers.kinds == 1 else n
                add(n, n + join.size, join.rates, self._joining(level, join.kind, join.size))
            for kind in range(self._servers.kinds if n else 0):
                add(n, n - 1, self._senders.replied(n, kind), self._servers.leaving(n, kind))
            if self._impatience and (waiting := n - self._servers.count) > 0:
                add(n, n - 1, self._senders.replied(n, 0), _identity(other), waiting * self._impatience)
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
        for n, level in enumerate(self._levels[:-1]):
            free = max(count - n, 0)
            for join in self._senders.joins(n):
                flow = join.rates.data @ level[join.rates.row]
                for mark in {join.mark, ALL}:
                    at_once[mark] += min(join.size, free) * float(flow.sum())
                    if join.size > free:
                        found = (
                            flow @ self._joining(n, 0, free)
                            if free
                            else flow.reshape(shape[1], -1).sum(axis=1)
                        )
                        waiting[mark][n + free - count : n + join.size - count] += found
        return at_once, waiting

    @property
    def _while_busy(self) -> tuple[Floats, Floats]:
        return self._servers.while_busy
