"""Requests that arrive whatever the queue does: a large, sparse BMAP with marks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from qplan.core.arrays import Floats, Integers, Sparse
from qplan.numerics.sparse_chain import SparseChain
from qplan.processes.bmap import Bmap
from qplan.processes.counts import Count

ALL = "all"  # the mark that every request has

# A rarer phase is left out; small enough that even a very rare wait keeps its digits.
NEGLIGIBLE_PHASE = 1e-25


@dataclass(frozen=True, eq=False)
class MarkedTraffic:
    """A BMAP whose matrices are sparse, and phases × phases.

    `silent` has the phase changes that bring nothing. Each of `batches` has the rates of changes that bring a
    batch, and the law of its size. A mark names a kind of request, and `marks` gives the rate of each kind by
    phase. Only traffic without batches may have marks.
    """

    silent: Sparse
    batches: tuple[tuple[Sparse, Count], ...]
    marks: Mapping[str, Floats]
    slowest: float  # the least rate at which the phase is forgotten, roughly
    dropped: float = 0.0  # the share of time and of requests in phases that were left out
    known_law: Floats | None = None  # of the phase, where a formula gives it

    @classmethod
    def of(cls, bmap: Bmap) -> MarkedTraffic:
        batches = tuple((sparse.csr_array(batch.rates), batch.size) for batch in bmap.batches)
        return cls(sparse.csr_array(np.maximum(bmap.silent, 0)), batches, {}, bmap.mixing_rate)

    @property
    def order(self) -> int:
        return int(self.silent.shape[0])

    @property
    def single(self) -> bool:
        return all(size.mean == 1 for _, size in self.batches)

    @cached_property
    def events(self) -> Sparse:
        first, *others = (rates for rates, _ in self.batches)
        return sum(others, first)

    @cached_property
    def bandwidth(self) -> int:
        """How far the rates lie from the diagonal."""
        rows, columns = (self.silent + self.events).nonzero()
        return int(np.abs(rows - columns).max(initial=0))

    @cached_property
    def chain(self) -> SparseChain:
        return SparseChain(self.silent + self.events)

    def rates_of(self, mark: str) -> Floats:
        """Requests with this mark per unit of time, by phase."""
        if mark != ALL:
            return self.marks[mark]
        return sum((rates.sum(axis=1) * size.mean for rates, size in self.batches), np.zeros(self.order))

    @cached_property
    def rate(self) -> float:
        return float(self.chain.law @ self.rates_of(ALL))

    @cached_property
    def _largest_shares(self) -> Floats:
        """For each phase, the largest share that it has: of the time, or of the requests of any mark."""
        law = self.chain.law if self.known_law is None else self.known_law
        flows = [law * self.rates_of(mark) for mark in (ALL, *self.marks)]
        return np.asarray(np.max([law, *(flow / flow.sum() for flow in flows if flow.any())], axis=0))

    def likely_phases(self, negligible: float = NEGLIGIBLE_PHASE) -> Integers:
        return np.flatnonzero(self._largest_shares > negligible)

    def restricted(self, phases: Integers) -> MarkedTraffic:
        if len(phases) == self.order:
            return self

        def part(rates: Sparse) -> Sparse:
            return sparse.csr_array(rates)[phases][:, phases]

        return MarkedTraffic(
            part(self.silent),
            tuple((part(rates), size) for rates, size in self.batches),
            {mark: rates[phases] for mark, rates in self.marks.items()},
            self.slowest,
            float(np.delete(self._largest_shares, phases).sum()),
        )
