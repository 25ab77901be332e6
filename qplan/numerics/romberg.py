"""The limit of a symmetric method as its steps are halved."""

from __future__ import annotations

import numpy as np

from qplan.arrays import Array


class Tableau:
    """Romberg's extrapolation of an array. `value` is the best so far, and `error` that of each element.

    The error is the last change in the steadiest column, so it holds where stiffness spoils the higher ones.
    """

    def __init__(self, coarsest: Array | float) -> None:
        self.value = np.asarray(coarsest)
        self.error = np.full(self.value.shape, np.inf)
        self._row = [self.value]

    @property
    def levels(self) -> int:
        """How many results it holds, which is also how often the steps of the next must be halved."""
        return len(self._row)

    def add(self, finer: Array | float) -> None:
        row = [np.asarray(finer)]
        for order, coarser in enumerate(self._row, 1):
            row.append(row[-1] + (row[-1] - coarser) / (4**order - 1))
        changes = [np.abs(new - old) for new, old in zip(row, self._row, strict=False)]
        steadiest = int(np.argmin([change.max() for change in changes]))
        self.value, self.error, self._row = row[steadiest + 1], changes[steadiest], row
