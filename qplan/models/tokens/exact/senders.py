"""Sessions as the senders of a finite chain. One that waits for a reply is not in the pool."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import sparse

from qplan.core.arrays import Sparse
from qplan.models.tokens.exact.pool import Pool
from qplan.queueing.station_chain import Join, Senders


class PoolSenders(Senders):
    """One kind of move by the sessions, as the senders of a station with at most `top` requests.

    Each argument is a matrix over the pool's states, or a list with one for each kind of request. `local` has
    the moves that send no request, and `sending` those that send one. `losing` replaces `sending` when the
    station is full. With closed pacing, `returning` puts a session back in the pool after its reply.
    """

    def __init__(
        self,
        pool: Pool,
        top: int,
        local: Sparse,
        sending: list[Sparse],
        losing: Sparse,
        returning: list[Sparse] | None,
    ) -> None:
        self._pool, self._top, self._returning = pool, top, returning
        self._local, self._sending, self._at_top = local.tocsr(), sending, (local + losing).tocsr()
        self._locals, self._joins = cache(self._make_local), cache(self._make_joins)

    def _like(self, present: int) -> int:
        """A level that has the same matrices as this one, so that they are built only once."""
        return present if self._returning or present == self._top else 0

    def _part(self, rates: Sparse, present: int, change: int = 0) -> Sparse:
        if not self._returning:
            return sparse.coo_array(rates)
        rows, columns = (self._pool.size(self._pool.tokens - n) for n in (present, present + change))
        return sparse.coo_array(rates[:rows, :columns])

    def _make_local(self, present: int) -> Sparse:
        return self._part(self._at_top if present == self._top else self._local, present)

    def _make_joins(self, present: int) -> list[Join]:
        return [
            Join(self._part(rates, present, 1), kind) for kind, rates in enumerate(self._sending) if rates.nnz
        ]

    def local(self, present: int) -> Sparse:
        return self._locals(self._like(present))

    def joins(self, present: int) -> list[Join]:
        return self._joins(self._like(present))

    def replied(self, present: int, kind: int) -> Sparse:
        if not self._returning:
            return super().replied(present, kind)
        return self._part(self._returning[kind], present, -1)


class SessionSenders:
    """The three things that sessions do. `abort` is the chance that a loss ends its session."""

    def __init__(self, pool: Pool, top: int, closed: bool, abort: float) -> None:
        process, nothing = pool.process, sparse.csr_array(pool.quiet.shape)
        kinds, same = np.eye(process.kinds), sparse.eye_array(len(pool.held), format="csr")
        returning = [pool.entering(kind) for kind in kinds] if closed else None
        started = pool.entering(process.first)
        later = [pool.sending(kind) for kind in kinds] if closed else [pool.continuing]
        first = [same * share for share in process.first] if closed else [started]
        ending = pool.sending(np.ones(process.kinds))
        # An open session moves on; a new one arrives; a new one takes a token.
        self.ongoing = PoolSenders(
            pool, top, pool.quiet, later, abort * ending + (1 - abort) * pool.continuing, returning
        )
        self.arriving = PoolSenders(pool, top, pool.arriving, [], nothing, returning)
        self.starting = PoolSenders(
            pool, top, nothing, first, abort * same + (1 - abort) * started, returning
        )
