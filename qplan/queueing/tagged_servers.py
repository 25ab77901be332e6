"""The state of a station with one tagged request, for the law of its stay when the pace varies."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import sparse

from qplan.core.arrays import Floats, Sparse
from qplan.numerics.kronecker import identity, kron
from qplan.queueing.servers import ServerBlocks, Servers

_PARTS = _IN_SERVICE, _WAITING = 0, 1


class TaggedServers(ServerBlocks):
    """The servers' states with n present, the tagged request included. They come in two parts.

    In the part `_IN_SERVICE`, a state is (the request's phase, the state of the others on one server fewer).
    In the part `_WAITING`, it is (the number waiting ahead, the state of the others on all the servers). The
    request's own departure ends the chain, so it is in no block.
    """

    def __init__(self, servers: Servers, impatience: float = 0.0) -> None:
        self.count, self.kinds = servers.count, servers.kinds
        self._pace, self._service, self._impatience = servers.pace, servers.service, impatience
        self._beside = Servers(servers.count - 1, servers.service, servers.kinds)
        self._all = Servers(servers.count, servers.service, servers.kinds)
        self._leaving = cache(self._make_leaving)

    def _places(self, present: int) -> int:
        return max(present - self.count, 0)

    def _sizes(self, present: int) -> tuple[int, int]:
        if present == 0:
            return 0, 0
        in_service = self._service.order * self._beside.size(present - 1)
        return in_service, self._places(present) * self._all.size(present - 1)

    def size(self, present: int) -> int:
        return sum(self._sizes(present))

    def _blocks(self, present: int, change: int, blocks: dict[tuple[int, int], Sparse]) -> Sparse:
        """The matrix from `present` to `present + change`, of blocks keyed by (part before, part after)."""
        before, after = self._sizes(present), self._sizes(present + change)
        rows = [[blocks.get((i, j), sparse.coo_array((before[i], after[j]))) for j in _PARTS] for i in _PARTS]
        return sparse.block_array(rows, format="coo")

    def local(self, present: int) -> Sparse:
        if present == 0:
            return self._blocks(0, 0, {})
        own, others = (
            sparse.coo_array(np.maximum(self._service.generator, 0)),
            self._beside.local(present - 1),
        )
        moving = kron((own, identity(others.shape[0])), (identity(own.shape[0]), others))
        blocks = {(_IN_SERVICE, _IN_SERVICE): moving}
        if places := self._places(present):
            blocks[_WAITING, _WAITING] = kron((identity(places), self._all.local(present - 1)))
        return self._blocks(present, 0, blocks) * self._pace(min(present, self.count))

    def joining(self, present: int, kind: int = 0) -> Sparse:
        if present == 0:
            return self._blocks(0, 1, {})
        joined = kron((identity(self._service.order), self._beside.joining(present - 1, kind)))
        blocks = {(_IN_SERVICE, _IN_SERVICE): joined}
        if places := self._places(present):
            blocks[_WAITING, _WAITING] = kron(
                (sparse.eye_array(places, places + 1), self._all.joining(present - 1, kind))
            )
        return self._blocks(present, 1, blocks)

    def leaving(self, present: int, kind: int = 0) -> Sparse:
        return self._leaving(present, kind)

    def _make_leaving(self, present: int, kind: int) -> Sparse:
        """Another request is done, or gives up."""
        if present == 1:
            return self._blocks(1, -1, {})
        pace, places, others = self._pace(min(present, self.count)), self._places(present), present - 1
        done = pace * self._beside.leaving(others, kind)
        if self._impatience and places:
            done = done + places * self._impatience * identity(done.shape[0])
        blocks = {(_IN_SERVICE, _IN_SERVICE): kron((identity(self._service.order), done))}
        if places:
            starts = sparse.coo_array(np.outer(np.eye(places)[0], self._service.initial))
            freed = kron((self._all.finishing(kind), identity(self.kinds ** (places - 1))))
            blocks[_WAITING, _IN_SERVICE] = pace * kron((starts, freed))
        if places > 1:
            moved_up, stayed = (sparse.eye_array(places, places - 1, k=k, format="csr") for k in (-1, 0))
            terms = [(moved_up, pace * self._all.leaving(others, kind))]
            if self._impatience:
                ahead = self._impatience * np.arange(places)
                quits = sparse.diags_array(ahead) @ moved_up + sparse.diags_array(ahead[::-1]) @ stayed
                terms.append((quits, identity(self._all.size(others))))
            blocks[_WAITING, _WAITING] = kron(*terms)
        return self._blocks(present, -1, blocks)

    def beginning(self, present: int) -> Sparse:
        """The chances of each state just after the tagged request arrives and finds `present` others."""
        others = identity(self._all.size(present))
        in_service, waiting = (sparse.coo_array((others.shape[0], size)) for size in self._sizes(present + 1))
        if present < self.count:
            in_service = kron((sparse.coo_array(self._service.initial[None, :]), others))
        else:
            waiting = kron((sparse.eye_array(1, self._places(present + 1), k=present - self.count), others))
        return sparse.hstack([in_service, waiting], format="coo")

    def finishing(self, present: int) -> Floats:
        """The rate at which the tagged request is done, in each state."""
        in_service, waiting = self._sizes(present)
        own = np.repeat(self._service.exits, in_service // self._service.order)
        return np.append(own * self._pace(min(max(present, 1), self.count)), np.zeros(waiting))

    def quitting(self, present: int) -> Floats:
        """The rate at which the tagged request gives up, in each state."""
        return np.repeat([0.0, self._impatience], self._sizes(present))
