"""The batch Markovian arrival process, which is what the exact solvers take.

Lucantoni, "New Results on the Single Server Queue with a Batch Markovian Arrival Process", 1991. A Markov
chain moves among m phases, and some of its moves bring a batch. Every matrix of rates is m × m.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qplan.core.arrays import Array, Floats
from qplan.numerics.markov import gth, kron_sum, with_diagonal
from qplan.processes.counts import Count, batch_of_batches


@dataclass(frozen=True, eq=False)
class BatchMoves:
    """Phase changes, at these rates, that each bring a batch of this size."""

    rates: Floats
    size: Count

    @property
    def single(self) -> bool:
        return self.size.mean == 1


@dataclass(frozen=True, eq=False)
class Bmap:
    """`silent` is D0: the phase changes that bring nothing, with the diagonal of the whole process."""

    silent: Floats
    batches: tuple[BatchMoves, ...]

    @classmethod
    def of(cls, silent: Floats, batches: list[BatchMoves]) -> Bmap:
        """With the diagonal of `silent` set so that every row sums to zero."""
        leak = sum((batch.rates.sum(axis=1) for batch in batches), np.zeros(len(silent)))
        return cls(with_diagonal(silent, leak), tuple(batches))

    @property
    def order(self) -> int:
        return len(self.silent)

    @property
    def single(self) -> bool:
        """Whether customers always come one at a time."""
        return all(batch.single for batch in self.batches)

    @property
    def poisson(self) -> bool:
        return self.order == 1 and self.single

    @cached_property
    def events(self) -> Floats:
        """The rates of all phase changes that bring something; D1 when there are no batches."""
        return sum((batch.rates for batch in self.batches), np.zeros_like(self.silent))

    @cached_property
    def stationary(self) -> Floats:
        return gth(self.silent + self.events)

    @cached_property
    def phase_rates(self) -> Floats:
        """Customers per unit of time in each phase."""
        return sum((b.rates.sum(axis=1) * b.size.mean for b in self.batches), np.zeros(self.order))

    @property
    def rate(self) -> float:
        return float(self.stationary @ self.phase_rates)

    @property
    def leaving_rates(self) -> Floats:
        """The rate at which each phase is left for a different one."""
        moves = np.maximum(self.silent, 0) + self.events
        return np.asarray(moves.sum(axis=1) - np.diag(moves))

    @property
    def is_burst(self) -> Array:
        """For each phase: whether it is a passing spell in which more than usual arrive."""
        return np.asarray((self.phase_rates > self.rate) & (self.leaving_rates > 0) & (self.stationary > 0))

    @cached_property
    def mixing_rate(self) -> float:
        """How fast the phase is forgotten: the least decay rate of the generator's other eigenvalues."""
        if self.order == 1:
            return np.inf
        generator = with_diagonal(self.silent + self.events)
        decay = np.sort(-np.linalg.eigvals(generator).real)[1]
        return float(max(decay, 1e-15 * np.abs(generator).max()))

    def gap_statistics(self) -> tuple[float, float]:
        """The squared coefficient of variation of the gaps between events, and their lag-1 correlation."""
        event_rate = self.stationary @ self.events.sum(axis=1)
        until_next = np.linalg.solve(-self.silent, np.ones(self.order))
        scv = 2 * event_rate * self.stationary @ until_next - 1
        product = event_rate * self.stationary @ np.linalg.solve(-self.silent, self.events @ until_next)
        return float(scv), float((product - 1) / scv)

    def rate_of(self, batches: BatchMoves) -> float:
        """How many batches of this kind come in a unit of time."""
        return float(self.stationary @ batches.rates.sum(axis=1))

    def sped_up(self, factor: float) -> Bmap:
        return Bmap(self.silent * factor, tuple(BatchMoves(b.rates * factor, b.size) for b in self.batches))

    def intensified(self, factor: float) -> Bmap:
        """`factor` times the arrivals, with the same phase changes. No arrival may change the phase."""
        return Bmap.of(self.silent, [BatchMoves(b.rates * factor, b.size) for b in self.batches])

    def in_batches(self, size: Count) -> Bmap:
        """With a batch of this size in place of each customer."""
        return Bmap(
            self.silent, tuple(BatchMoves(b.rates, batch_of_batches(b.size, size)) for b in self.batches)
        )

    def beside(self, other: Bmap) -> Bmap:
        """The two streams merged, when they are independent."""
        mine = [BatchMoves(np.kron(b.rates, np.eye(other.order)), b.size) for b in self.batches]
        theirs = [BatchMoves(np.kron(np.eye(self.order), b.rates), b.size) for b in other.batches]
        return Bmap(kron_sum(self.silent, other.silent), (*mine, *theirs))
