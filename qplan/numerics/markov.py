"""Small dense Markov chains."""

from __future__ import annotations

import numpy as np

from qplan.core.arrays import Array, Floats


def gth(rates: Floats) -> Floats:
    """The stationary vector of an irreducible n × n generator or stochastic matrix, in O(n³).

    Grassmann, Taksar and Heyman, "Regenerative Analysis and Steady State Distributions for Markov Chains",
    1985. Their elimination never subtracts, so every entry is right in relative terms. The diagonal is
    ignored. If the chain is reducible, state 0 must be reachable from all others.
    """
    a = np.array(rates, dtype=float)
    for k in range(len(a) - 1, 0, -1):
        a[:k, k] /= a[k, :k].sum()
        a[:k, :k] += np.outer(a[:k, k], a[k, :k])
    x = np.ones(len(a))
    for k in range(1, len(a)):
        x[k] = x[:k] @ a[:k, k]
    return np.asarray(x / x.sum())


def reachable(rates: Array) -> Array:
    """reach[i, j] tells whether j can be reached from i, in any number of steps."""
    reach = (rates > 0) | np.eye(len(rates), dtype=bool)
    while not np.array_equal(reach, wider := reach.astype(np.float32) @ reach.astype(np.float32) > 0):
        reach = wider
    return np.asarray(reach)


def with_diagonal(rates: Floats, leak: Floats | float = 0.0) -> Floats:
    """The same off-diagonal rates, with the diagonal that makes each row sum to -leak."""
    matrix = np.array(rates, dtype=float)
    np.fill_diagonal(matrix, 0.0)
    np.fill_diagonal(matrix, -matrix.sum(axis=1) - leak)
    return matrix


def kron_sum(a: Floats, b: Floats) -> Floats:
    """The rates of two processes that run side by side."""
    return np.asarray(np.kron(a, np.eye(len(b))) + np.kron(np.eye(len(a)), b), dtype=float)
