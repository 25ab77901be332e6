"""Kronecker products of sparse matrices, without the overhead that SciPy's has on thousands of small ones."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import sparse

from qplan.core.arrays import Floats, Integers, Sparse


@cache
def identity(size: int) -> Sparse:
    return sparse.eye_array(size, format="coo")


def kron_entries(a: Sparse, b: Sparse) -> tuple[Floats, Integers, Integers]:
    """The values, rows and columns of the entries of a ⊗ b."""
    a, b = a.tocoo(copy=False), b.tocoo(copy=False)
    rows = np.add.outer(a.row.astype(np.int64) * b.shape[0], b.row)
    columns = np.add.outer(a.col.astype(np.int64) * b.shape[1], b.col)
    return np.outer(a.data, b.data).ravel(), rows.ravel(), columns.ravel()


def kron(*pairs: tuple[Sparse, Sparse]) -> Sparse:
    """The sum of a ⊗ b over these pairs (a, b), in CSR form."""
    values, rows, columns = map(np.concatenate, zip(*(kron_entries(*pair) for pair in pairs), strict=True))
    a, b = pairs[0]
    return sparse.csr_array(
        (values, (rows, columns)), shape=(a.shape[0] * b.shape[0], a.shape[1] * b.shape[1])
    )
