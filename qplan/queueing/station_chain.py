"""A station and whatever sends it requests, as the rates of one finite Markov chain.

A state is (the number present, the senders' state, the servers' state), in that order.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cache
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qplan.core.arrays import Array, Floats, Integers, Sparse
from qplan.core.errors import FieldPath, check_limits
from qplan.numerics.kronecker import identity, kron_entries
from qplan.queueing.servers import ServerBlocks

MAX_STATES = 400_000
MAX_LEVELS = 30_000
MAX_FLOPS = 2e11  # states × the narrower of the chain's two widths, squared


def check_size(states: int, levels: int, widest: int, blamed: FieldPath) -> None:
    """`widest` is the number of states that it takes to cut the chain in two."""
    sizes = {
        "levels": (levels, MAX_LEVELS),
        "states": (states, MAX_STATES),
        "for states × width²": (states * widest**2, MAX_FLOPS),
    }
    check_limits("the chain has at least", sizes, "use fewer phases or places, or --method simulate", blamed)


class Join(NamedTuple):
    """`size` requests enter together, and the senders' state changes at these rates (in COO form)."""

    rates: Sparse
    kind: int = 0
    size: int = 1


class Senders(ABC):
    """Whatever sends the requests. Its states, and their rates, may depend on how many are present."""

    @abstractmethod
    def local(self, present: int) -> Sparse:
        """The changes that leave the station as it is, lost requests included."""

    @abstractmethod
    def joins(self, present: int) -> list[Join]:
        """The ways in which requests can enter. Never asked at the top level, which no join may pass."""

    def replied(self, present: int, kind: int) -> Sparse:
        """The chances of each state once a request of this kind has left."""
        return identity(self.local(present).shape[0])


class SeenOnArrival(NamedTuple):
    """What arriving requests find, as flows.

    `at_once` is the flow of those who find a free server. `waiting[i, j]` is the flow of those who find i
    waiting ahead of them, and the servers in state j.
    """

    at_once: float
    waiting: Floats


class _Block(NamedTuple):
    """The rates `own` ⊗ `other` × `factors`, from each of these levels to the one `step` higher."""

    levels: Integers
    step: int
    own: Sparse
    other: Sparse
    factors: Floats | None = None


class StationChain:
    """The chain with 0 to `top` requests present. Call `check_size` first."""

    def __init__(self, senders: Senders, servers: ServerBlocks, top: int) -> None:
        self.senders, self.servers, self.top = senders, servers, top
        self._shapes = [(senders.local(n).shape[0], servers.size(n)) for n in range(top + 1)]
        self._starts = np.cumsum([0, *(own * other for own, other in self._shapes)])
        self.size = int(self._starts[-1])
        self.present: Integers = np.repeat(np.arange(top + 1), np.diff(self._starts))
        self._joining = cache(self._join_several)

    def by_level(self, vector: Floats) -> list[Floats]:
        """For each number present, a table by [senders' state, servers' state]."""
        parts = np.split(vector, self._starts[1:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)]

    def of_senders(self, values: Array) -> Array:
        """A value for each state of the chain, from a value for each state of the senders.

        A level at which the senders have fewer states uses the first values.
        """
        return np.concatenate([np.repeat(values[:own], other) for own, other in self._shapes])

    def of_servers(self, values: Callable[[int], Floats]) -> Floats:
        """A value for each state, from those for the servers' states with each number present."""
        return np.concatenate([np.tile(values(n), own) for n, (own, _) in enumerate(self._shapes)])

    def rates(self, impatience: float = 0.0) -> Sparse:
        """The chain's matrix of rates, where each waiting request gives up at the rate `impatience`."""
        return self._matrix([*self._sending(self.senders), *self._serving(impatience)], self)

    def moves_of(self, senders: Senders) -> Sparse:
        """The rates of these senders' moves alone. Their states must be those of the chain's senders."""
        return self._matrix(list(self._sending(senders)), self)

    def joins_into(self, other: StationChain, senders: Senders, joining: Callable[[int], Sparse]) -> Sparse:
        """The rates from this chain into `other`, at which these senders' single requests arrive.

        `joining(n)` gives the chances of the servers' states in `other`, from those here with n present.
        """
        levels = ((n, joining(n)) for n in range(self.top))
        blocks = [_Block(np.array([n]), 1, join.rates, to) for n, to in levels for join in senders.joins(n)]
        return self._matrix(blocks, other)

    def _join_several(self, present: int, kind: int, count: int) -> Sparse:
        """The chances of the servers' states after `count` requests of one kind have joined together.

        Those who have to wait change no server's phase, so all batches that overfill the servers share a
        block.
        """
        if count == 1:
            return self.servers.joining(present, kind)
        if present + count > self.servers.count + 1:
            return self._joining(present, kind, max(1, self.servers.count + 1 - present))
        return sparse.coo_array(
            self._joining(present, kind, count - 1) @ self.servers.joining(present + count - 1)
        )

    def _alike_levels(self, senders: Senders) -> Iterator[tuple[Integers, list[Join]]]:
        """Each run of levels that share the same blocks, with its joins. A run is then handled at once."""
        joins = [*map(senders.joins, range(self.top)), []]
        locals_ = [*map(senders.local, range(self.top + 1))]
        for _, run in groupby(
            range(self.top + 1), lambda n: (id(joins[n]), id(locals_[n]), self.servers.like(n))
        ):
            levels = np.array(list(run))
            yield levels, joins[levels[0]]

    def _sending(self, senders: Senders) -> Iterator[_Block]:
        for levels, joins in self._alike_levels(senders):
            n = int(levels[0])
            yield _Block(levels, 0, senders.local(n), identity(self._shapes[n][1]))
            for join in joins:
                yield _Block(
                    levels, join.size, join.rates, self._joining(self.servers.like(n), join.kind, join.size)
                )

    def _serving(self, impatience: float) -> Iterator[_Block]:
        servers = self.servers
        for levels, _ in self._alike_levels(self.senders):
            n = int(levels[0])
            own, other = map(identity, self._shapes[n])
            yield _Block(levels, 0, own, servers.local(n))
            for kind in range(servers.kinds if n else 0):
                yield _Block(levels, -1, self.senders.replied(n, kind), servers.leaving(n, kind))
            if impatience and n > servers.count:
                yield _Block(levels, -1, own, other, (levels - servers.count) * impatience)

    def _matrix(self, blocks: list[_Block], goal: StationChain) -> Sparse:
        rows, columns, values = [], [], []
        for levels, step, own, other, factors in blocks:
            rates, sources, goals = kron_entries(own, other)
            rows.append(np.add.outer(self._starts[levels], sources).ravel())
            columns.append(np.add.outer(goal._starts[levels + step], goals).ravel())
            values.append(np.outer(np.ones(len(levels)) if factors is None else factors, rates).ravel())
        entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
        return sparse.coo_array(entries, shape=(self.size, goal.size)).tocsr()

    def _nobody_waiting(self) -> Floats:
        return np.zeros((max(self.top - self.servers.count, 0), self.servers.size(self.servers.count)))

    def seen_by(self, flows: Floats) -> SeenOnArrival:
        """What single requests find, if each state sends this flow. None enters at the top."""
        count, waiting = self.servers.count, self._nobody_waiting()
        found = [level.sum(axis=0) for level in self.by_level(flows)[:-1]]
        for ahead, flow in enumerate(found[count:]):
            waiting[ahead] = flow.reshape(waiting.shape[1], -1).sum(axis=1)  # kinds in the line do not matter
        return SeenOnArrival(float(sum(flow.sum() for flow in found[:count])), waiting)

    def seen_by_senders(self, law: Floats) -> SeenOnArrival:
        """What the senders' requests find, batches included. They must be of one kind."""
        count, tables = self.servers.count, self.by_level(law)
        at_once, waiting = 0.0, self._nobody_waiting()
        for levels, joins in self._alike_levels(self.senders):
            n, chances = int(levels[0]), np.array([tables[level] for level in levels])
            free = max(count - n, 0)
            for join in joins:
                flows = join.rates.data @ chances[:, join.rates.row]
                at_once += min(join.size, free) * float(flows.sum())
                if join.size > free:  # each further member of a batch finds the line one longer
                    found = flows @ self._joining(n, 0, free) if free else flows
                    _add_repeatedly(waiting[n + free - count :], found, join.size - free)
        return SeenOnArrival(at_once, waiting)


def _add_repeatedly(total: Floats, rows: Floats, times: int) -> None:
    """Add the rows at the offsets 0 to times - 1."""
    if len(rows) == 1:
        total[:times] += rows
    else:
        for offset in range(times):
            total[offset : offset + len(rows)] += rows
