"""The stationary law of a large, sparse Markov chain."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from qplan.core.arrays import EPSILON, Floats, Sparse
from qplan.core.errors import AccuracyError
from qplan.numerics.pencil import Pencil

_REFINEMENTS = 6  # at most; what the last one still changes is counted in the error
_VISIBLE = 1e-250  # below this, underflow on the way may have cost digits
_SCOUTING_LEAK = 1e-12  # relative to each state's own rate, so the chain makes many moves before it ends
# In a wide band, LAPACK swaps rows when rounding tips a tie of pivots, which ruins the small entries.
_TIE_BREAKER = 8 * EPSILON


def off_diagonal(rates: Sparse) -> Sparse:
    entries = sparse.coo_array(rates)
    kept = (entries.row != entries.col) & (entries.data != 0)
    return sparse.csr_array((entries.data[kept], (entries.row[kept], entries.col[kept])), shape=entries.shape)


class SparseChain:
    """A chain with one closed class, from its n × n rates; the diagonal is ignored.

    The generator Q is singular, so a leak is added at one likely state before it is factored. Iterative
    refinement with residuals in extended precision (Wilkinson, "Rounding Errors in Algebraic Processes",
    1963) then corrects `law`, and `error` is the relative error left in its entries. The cost is that of two
    sparse factorizations, which is linear in n for a banded chain.
    """

    def __init__(self, rates: Sparse) -> None:
        self.rates = off_diagonal(rates)
        self._wide = self.rates.T.astype(np.longdouble)
        self._leaving = np.asarray(self._wide.sum(axis=0))
        leaving = self._leaving.astype(float)
        self.generator = self.rates - sparse.diags_array(leaving)
        scale = sparse.diags_array(np.where(leaving > 0, leaving, 1.0))
        # A leak at an unlikely state would overflow, so a slightly leaky chain first finds a likely one.
        scout = Pencil([self.generator, scale]).factor(np.array([[-1.0, _SCOUTING_LEAK]]))
        pin = int(np.argmax(scout(np.ones(len(leaving)))[0] * scale.diagonal()))
        leak = sparse.coo_array(([scale.diagonal()[pin]], ([pin], [pin])), shape=self.rates.shape)
        self._solve = Pencil([self.generator, leak, scale]).factor(np.array([[-1.0, 1.0, _TIE_BREAKER]]))
        self.law, self.error = self._refined(self._solve(leak.diagonal())[0])

    def _imbalance(self, vector: Floats) -> Floats:
        """v Q, whose terms nearly cancel."""
        wide = vector.astype(np.longdouble)
        return np.asarray(self._wide @ wide - wide * self._leaving)

    def _refined(self, law: Floats) -> tuple[Floats, float]:
        change = math.inf
        for _ in range(_REFINEMENTS):
            if not np.isfinite(law).all():
                raise AccuracyError("the chain's probabilities lie too far apart for double precision")
            correction = self._solve(self._imbalance(law).astype(float))[0]
            law = law + correction
            visible = np.abs(law) > _VISIBLE
            change = float(np.abs(correction[visible] / law[visible]).max())
            if change < 1e-13:
                break
        law = np.maximum(law, 0.0)
        # The rates were rounded too, and those errors add up along the way from the mode to a far state.
        return law / law.sum(), 2 * change + EPSILON * (16 + 8 * math.sqrt(len(law)))

    def deviation(self, side: Floats) -> Floats:
        """The v with v Q = side and v 1 = 0, where side 1 = 0."""
        side = side - side.sum() * self.law
        vector = self._solve(-side)[0]
        vector = vector + self._solve((self._imbalance(vector) - side).astype(float))[0]
        return np.asarray(vector - vector.sum() * self.law)


def stationary(rates: Sparse) -> tuple[Floats, float]:
    """The law, and the relative error of its entries."""
    chain = SparseChain(rates)
    return chain.law, chain.error
