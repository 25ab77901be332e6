"""The stationary law of a chain with so many dimensions that a factorization would fill in.

Gauss-Seidel sweeps balance each state with its neighbours. Between sweeps, the chain is lumped over a
partition of its states and solved directly, which moves mass over long distances. Neither step subtracts,
so small probabilities converge in relative terms.

This is iterative aggregation and disaggregation. See Koury, McAllister and Stewart, "Iterative Methods for
Computing Stationary Distributions of Nearly Completely Decomposable Markov Chains", 1984.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from qplan.core.arrays import EPSILON, Floats, Integers, Sparse
from qplan.core.errors import SolverLimitError
from qplan.numerics.pencil import sparse_lu
from qplan.numerics.sparse_chain import off_diagonal, stationary

MAX_WORK = 4e9  # sweeps times rates

_SWEEPS = 12  # between two lumpings
_MOST_ROUNDS = 1000
_PATIENCE = 6  # rounds in which the gap must halve, or else the lumping is given up
_BALANCED = 2e-14  # the gap to reach, which is about a hundred roundings
_FLOOR = 1e-280  # no probability falls below this, so that every block has a mass to divide by
_VISIBLE = 1e-240  # the floor distorts the balance of rarer states, so their gap is not counted


def stationary_by_sweeps(rates: Sparse, partitions: Sequence[Integers]) -> tuple[Floats, float]:
    """The law of an irreducible chain, and the largest relative gap between a state's inflow and outflow.

    `rates` is n × n. Each partition has shape n, and gives every state the number of its block, from 0. The
    error of the law is the gap times the chain's condition number, which the caller must estimate. Raises
    SolverLimitError if the flows do not come to balance.
    """
    rates = off_diagonal(rates)
    leaving, inflow = rates.sum(axis=1), sparse.csr_array(rates.T)
    from_later = sparse.csr_array(sparse.triu(inflow))
    from_earlier = sparse.csc_array(sparse.diags_array(leaving) - sparse.tril(inflow))
    sweep = sparse_lu(from_earlier, "NATURAL")
    entries = sparse.coo_array(rates)
    law: Floats = 1 / leaving
    rounds = int(min(_MOST_ROUNDS, MAX_WORK / (_SWEEPS * rates.nnz)))
    gaps: list[float] = []
    for _ in range(rounds):
        for blocks in partitions:
            law = _rebalanced(law, entries, blocks)
        for _ in range(_SWEEPS):
            # Averaging with the last iterate keeps a cycle of states from passing its mass round for ever.
            law = 0.1 * law + 0.9 * sweep.solve(from_later @ law)
        law = np.maximum(law / law.sum(), _FLOOR)
        gap = float(np.abs(inflow @ law / (law * leaving) - 1)[law > _VISIBLE].max())
        if gap < _BALANCED:
            return law, gap + 4 * EPSILON
        gaps.append(gap)
        if len(gaps) > _PATIENCE and min(gaps[-_PATIENCE:]) > min(gaps[:-_PATIENCE]) / 2:
            partitions = ()  # lumpings can undo each other; sweeps alone are slow, but always converge
    raise SolverLimitError(
        f"the chain of {len(law):,} states did not balance within the limit of {rounds * _SWEEPS:,} sweeps"
    )


def _rebalanced(law: Floats, entries: Sparse, blocks: Integers) -> Floats:
    """Rescale each block of `law` to the mass that the block has in the lumped chain."""
    within = law / np.bincount(blocks, law)[blocks]
    size = int(blocks.max()) + 1
    flows = (within[entries.row] * entries.data, (blocks[entries.row], blocks[entries.col]))
    masses, _ = stationary(sparse.csr_array(flows, shape=(size, size)))
    return np.asarray(np.maximum(within * masses[blocks], _FLOOR))
