"""The limit of a symmetric method as its steps are halved."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qplan.arrays import Array, Floats, Integers


def extrapolate(
    evaluate: Callable[[int, Integers], Array],
    count: int,
    wanted: Callable[[Array], Floats | float],
    last_level: Callable[[int], int],
) -> tuple[Array, Floats]:
    """`count` values with their errors, by Romberg's tableau.

    `evaluate(level, which)` gives some of the values with every step halved `level` times. A value is left
    alone once its error is below `wanted(value)`, and all are at `last_level(how many are unsettled)`.
    The error is the change in the steadiest column, so it holds where stiffness spoils the higher ones.
    """
    unsettled = np.arange(count)
    previous = evaluate(0, unsettled)[None]
    values, errors = previous[0].copy(), np.full(count, np.inf)
    while len(unsettled) and len(previous) <= max(1, last_level(len(unsettled))):
        columns = [evaluate(len(previous), unsettled)]
        for order, coarser in enumerate(previous, 1):
            columns.append(columns[-1] + (columns[-1] - coarser) / (4**order - 1))
        row = np.array(columns)
        changes = np.abs(row[:-1] - previous)
        values[unsettled] = row[changes.argmin(axis=0) + 1, np.arange(len(unsettled))]
        errors[unsettled] = 2 * changes.min(axis=0)
        kept = (errors > wanted(values))[unsettled]
        unsettled, previous = unsettled[kept], row[:, kept]
    return values, errors
