"""The state of a station with phase-type servers, as sparse blocks by the number of requests present.

A state is how many servers are in each phase, then the kinds of those who wait, in order. Requests differ
in kind only where the sender must know whose reply it is; otherwise there is one kind.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from qplan.core.arrays import Floats, Sparse
from qplan.numerics.compositions import Compositions, count_compositions
from qplan.numerics.kronecker import identity, kron
from qplan.numerics.markov import with_diagonal
from qplan.processes.durations import PhaseType

_SMALL = 600  # states on all levels together, up to which `dense_levels` is worth using


def count_states(servers: int, order: int, present: int, kinds: int = 1) -> int:
    return count_compositions(order * kinds - 1, min(present, servers)) * int(
        kinds ** max(present - servers, 0)
    )


class ServerBlocks(ABC):
    """What a chain needs to know of its servers."""

    count: int  # the most in service
    kinds: int

    @abstractmethod
    def size(self, present: int) -> int: ...

    @abstractmethod
    def local(self, present: int) -> Sparse:
        """The rates at which the servers change phase while nobody leaves."""

    @abstractmethod
    def joining(self, present: int, kind: int = 0) -> Sparse:
        """The chances of each state after one more request has come."""

    @abstractmethod
    def leaving(self, present: int, kind: int = 0) -> Sparse:
        """The rates at which a request of this kind is done, and the first in line takes its server."""

    def like(self, present: int) -> int:
        """The lowest level that has the same blocks as this one."""
        return present


class Servers(ServerBlocks):
    """`count` identical servers. `pace` gives the speed of each request in service, from their number."""

    def __init__(
        self, count: int, service: PhaseType, kinds: int = 1, pace: Callable[[int], float] = lambda _: 1.0
    ) -> None:
        self.count, self.service, self.kinds, self.pace = count, service, kinds, pace
        self._compositions = Compositions(service.order * kinds, count)
        units = np.eye(kinds)
        self._starting = [self._compositions.adding(np.kron(unit, service.initial)) for unit in units]
        self._finishing = [self._compositions.removing(np.kron(unit, service.exits)) for unit in units]
        self._moving = self._compositions.moving(np.kron(units, np.maximum(service.generator, 0)))
        self._block = cache(self._make_block)

    def size(self, present: int) -> int:
        return count_states(self.count, self.service.order, present, self.kinds)

    def _part(self, matrix: Sparse, busy: int, change: int) -> Sparse:
        """The block of `matrix` that leads from `busy` busy servers to `busy + change`."""
        return matrix[self._compositions.with_total(busy), self._compositions.with_total(busy + change)]

    def like(self, present: int) -> int:
        """With one kind, all levels that have a line look alike."""
        return min(present, self.count + 1) if self.kinds == 1 else present

    def local(self, present: int) -> Sparse:
        return self._block("local", self.like(present), 0)

    def joining(self, present: int, kind: int = 0) -> Sparse:
        return self._block("joining", self.like(present), kind)

    def leaving(self, present: int, kind: int = 0) -> Sparse:
        return self._block("leaving", self.like(present), kind)

    def finishing(self, kind: int) -> Sparse:
        """The rates at which a request of this kind frees a server, when all are busy at a pace of 1."""
        return self._part(self._finishing[kind], self.count, -1)

    def _make_block(self, event: str, present: int, kind: int) -> Sparse:
        busy, waiting = min(present, self.count), max(present - self.count, 0)
        if event == "local":
            moving = self._part(self._moving, busy, 0) * self.pace(busy)
            return (kron((moving, identity(self.kinds**waiting))) if waiting else moving).tocoo()
        if event == "joining" and present < self.count:
            return self._part(self._starting[kind], busy, 1).tocoo()
        units = sparse.eye_array(self.kinds, format="csr")
        if event == "joining":
            return kron((identity(self.size(present)), units[[kind]])).tocoo()
        if not busy:  # with no server, nobody is ever done
            return sparse.coo_array((self.size(present), self.size(present - 1)))
        finishing = self._part(self._finishing[kind], busy, -1) * self.pace(busy)
        if not waiting:
            return finishing.tocoo()
        rest = identity(self.kinds ** (waiting - 1))
        steps = [
            (finishing @ self._part(starting, busy - 1, 1), kron((units[:, [first]], rest)))
            for first, starting in enumerate(self._starting)
        ]
        return kron(*steps).tocoo()

    @property
    def is_small(self) -> bool:
        return self.kinds == 1 and len(self._compositions) <= _SMALL

    def dense_levels(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        """The blocks (joining, local, leaving) for 0 to count + 1 present, as dense arrays.

        Small blocks are quicker when dense. The pace must be 1.
        """
        starting, moving, finishing = (
            m.toarray() for m in (self._starting[0], self._moving, self._finishing[0])
        )
        for busy in range(self.count + 1):
            joining = self._part(starting, busy, 1) if busy < self.count else np.eye(self.size(busy))
            local, leaving = self._part(moving, busy, 0), self._part(finishing, busy, -min(busy, 1))
            yield joining, local, leaving
        yield joining, local, leaving @ self._part(starting, self.count - 1, 1)

    @cached_property
    def while_busy(self) -> tuple[Floats, Floats]:
        """Completions as a MAP (S0, S1) while every server stays busy. Kinds do not change its timing."""
        finishing = sum(map(self.finishing, range(self.kinds)))
        completing = (finishing @ self._part(self._starting[0], self.count - 1, 1)).toarray()
        silent = with_diagonal(self._part(self._moving, self.count, 0).toarray(), completing.sum(axis=1))
        return silent * self.pace(self.count), completing * self.pace(self.count)
