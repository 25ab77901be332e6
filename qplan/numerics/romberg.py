"""The limit of a method as its step h is halved, where the error is a series in h², h⁴, ...

Romberg, "Vereinfachte numerische Integration", 1955.
"""

from __future__ import annotations

import numpy as np

from qplan.core.arrays import Array


class Tableau:
    """Romberg's extrapolation of an array. `value` is the best estimate so far, and `error` is by element.

    Column j of the tableau is free of the errors up to h^(2j). A stiff problem can spoil the higher columns.
    So `error` is the last change of the column that changed least, and `value` is extrapolated from that
    column.
    """

    def __init__(self, coarsest: Array | float) -> None:
        self.value = np.asarray(coarsest)
        self.error = np.full(self.value.shape, np.inf)
        self._row = [self.value]

    @property
    def levels(self) -> int:
        """How many results the tableau holds. The next must have the first one's step halved this often."""
        return len(self._row)

    def add(self, finer: Array | float) -> None:
        row = [np.asarray(finer)]
        for order, coarser in enumerate(self._row, 1):
            row.append(row[-1] + (row[-1] - coarser) / (4**order - 1))
        changes = [np.abs(new - old) for new, old in zip(row, self._row, strict=False)]
        steadiest = int(np.argmin([change.max() for change in changes]))
        self.value, self.error, self._row = row[steadiest + 1], changes[steadiest], row
