"""Checks on the matrices and probability vectors that users type in, often from rounded tables."""

from __future__ import annotations

import math

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import Fault, InputError
from qplan.core.fields.spec import Context
from qplan.core.result import Notice
from qplan.numerics.markov import reachable

REPAIRABLE = 1e-3  # the largest error in a sum that is repaired, relative to the diagonal entry or to 1
ROUNDING = 1e-12  # a smaller relative error is floating-point noise, and gets no warning


def normalised(weights: Floats, field: str, context: Context) -> Floats:
    """Probabilities that sum to 1. An error that rounding explains is repaired, with a warning."""
    total = float(weights.sum())
    if abs(total - 1) > REPAIRABLE * (1 + ROUNDING):
        raise InputError(
            f"these sum to {total:.6g}, but must sum to 1", "look for a mistyped entry", (field,)
        )
    if abs(total - 1) > ROUNDING:
        context.notices.append(Notice("repaired", f"`{field}` sums to {total:.10g}, and was scaled to 1"))
    return weights / total


def snapped(shape: float) -> float:
    """A shape that is whole but for rounding is made whole, since exact solvers need that."""
    return round(shape) if math.isclose(shape, round(shape), rel_tol=ROUNDING) else shape


def check_length(values: Floats, length: int, field: str, what: str) -> None:
    if len(values) != length:
        raise InputError(f"has {len(values)} entries, but needs {length}: one for each {what}", path=(field,))


def check_signs(matrix: Floats, path: tuple[str | int, ...], *, diagonal_too: bool = False) -> None:
    negative = matrix < 0
    if not diagonal_too:
        np.fill_diagonal(negative, False)
    faults = [
        Fault(f"row {i + 1}, column {j + 1} is negative, but is a rate", "check its sign", (*path, int(i)))
        for i, j in np.argwhere(negative)[:10]
    ]
    if faults:
        raise InputError.of(faults)


def check_row_sums(
    sums: Floats, diagonal: Floats, name: str, path: tuple[str | int, ...], context: Context, goal: int = 0
) -> None:
    """Refuse rows that miss their sum by more than rounding explains. The caller repairs the rest."""
    faults = []
    for row, (total, size) in enumerate(zip(sums, np.abs(diagonal), strict=True)):
        sum_as_text = f"row {row + 1} of {name} sums to {total:.{8 if goal else 4}g}"
        if abs(total - goal) > REPAIRABLE * size:
            hint = "look for a mistyped entry in that row"
            faults.append(Fault(f"{sum_as_text}, but must sum to {goal}", hint, (*path, row)))
        elif abs(total - goal) > ROUNDING * size:
            context.notices.append(Notice("repaired", f"{sum_as_text}, and was repaired to sum to {goal}"))
    if faults:
        raise InputError.of(faults)


def check_connected(rates: Floats, path: tuple[str | int, ...]) -> None:
    apart = np.argwhere(~reachable(rates))
    if len(apart):
        start, end = apart[0] + 1
        raise InputError(
            f"phase {start} never reaches phase {end}, so there is no single long-run behaviour",
            "add a rate between them, or remove the phase",
            path,
        )
