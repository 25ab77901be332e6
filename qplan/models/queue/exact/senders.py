"""The arrivals of a `queue`, as the senders of a finite chain."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import sparse

from qplan.core.arrays import Floats, Sparse, tail_sums
from qplan.processes.arrivals import FiniteSource
from qplan.processes.bmap import Bmap
from qplan.queueing.finite import FiniteStation
from qplan.queueing.station_chain import MAX_LEVELS, Join, Senders

_STILL = sparse.coo_array((1, 1))


class BmapSenders(Senders):
    """Markov arrivals at a station that holds at most `top`. As many of a batch as fit are let in."""

    def __init__(self, bmap: Bmap, top: int) -> None:
        self._bmap, self._top = bmap, top
        self.reach = max(batch.size.reach(top) or top for batch in bmap.batches)
        rates = np.array([batch.rates for batch in bmap.batches])
        sizes = np.array([batch.size.probabilities(self.reach + 1) for batch in bmap.batches])
        self._above = np.array([batch.size.survival(self.reach + 1) for batch in bmap.batches])
        self._rates = rates
        self._whole = [self._join(sizes[:, count], count) for count in range(1, self.reach + 1)]
        self._silent = sparse.coo_array(np.maximum(bmap.silent, 0))
        self._joins = cache(self._joins_with_room)

    def _join(self, chances: Floats, count: int) -> Join:
        return Join(sparse.coo_array(np.tensordot(chances, self._rates, 1)), size=count)

    def _joins_with_room(self, room: int) -> list[Join]:
        joins = [*self._whole[: room - 1], self._join(self._above[:, room - 1], room)]
        return [join for join in joins if join.rates.nnz]

    def local(self, present: int) -> Sparse:
        return self._silent if present < self._top else sparse.coo_array(self._silent + self._bmap.events)

    def joins(self, present: int) -> list[Join]:
        return self._joins(min(self._top - present, self.reach))

    def lost(self, station: FiniteStation) -> float:
        """The rate of requests that find no room."""
        total = 0.0
        for batch in self._bmap.batches:
            reach = batch.size.reach(10 * MAX_LEVELS)
            above = batch.size.survival(reach or self._top + 1)
            # E(size - room)+, summed from the far end where that is known, so that small losses keep digits.
            beyond = tail_sums(above) + (0.0 if reach else batch.size.mean - above.sum())
            for room, excess in enumerate(beyond[: self._top + 1]):
                total += float(station.senders_at(self._top - room) @ batch.rates.sum(axis=1) * excess)
        return total


class SourceSenders(Senders):
    def __init__(self, source: FiniteSource, top: int) -> None:
        self._source, self._top = source, top

    def local(self, present: int) -> Sparse:
        return _STILL

    def joins(self, present: int) -> list[Join]:
        return [Join(sparse.coo_array([[(self._source.sources - present) * self._source.rate]]))]

    def lost(self, station: FiniteStation) -> float:
        return float(station.masses[-1]) * (self._source.sources - self._top) * self._source.rate
