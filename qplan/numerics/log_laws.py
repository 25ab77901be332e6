"""Laws on 0, 1, 2, ... kept as logarithms, for weights that span more than floating point can.

A law is given by its log ratios: log(P_j / P_(j-1)) for j = 1, 2, ...
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from qplan.core.arrays import EPSILON, Floats, tail_sums
from qplan.core.errors import SolverLimitError

MAX_STATES = 10_000_000
UNDERFLOW_DEPTH = 760.0  # a weight this far below the largest, in logs, is zero in floating point

_TAIL_DEPTH = 70.0  # a weight this far below another, in logs, is lost when the two are added


def significant_ratios(
    log_ratio: Callable[[Floats], Floats], last: float, falling_from: float, tail_from: float = math.inf
) -> Floats:
    """The log ratios up to state `last`, or only until the rest of the law is negligible.

    `log_ratio` takes an array of states j. The ratios must never rise after state `falling_from`. A state is
    dropped only if its weight underflows, or is negligible beside the likeliest state from `tail_from` on.
    `last` and `tail_from` may be infinite. Raises SolverLimitError past MAX_STATES.
    """
    size = min(last, max(falling_from, 256))
    hopeless = last > MAX_STATES and log_ratio(np.array([float(MAX_STATES)]))[0] >= 0
    while size <= MAX_STATES and not hopeless:
        ratios = log_ratio(np.arange(1.0, size + 1))
        logs = np.cumsum(ratios)
        floor = logs.max(initial=0.0) - UNDERFLOW_DEPTH
        if tail_from <= size:
            floor = max(floor, logs[int(tail_from) - 1 :].max() - _TAIL_DEPTH)
        if falling_from <= size and ratios[-1] < 0 and logs[-1] < floor:
            return ratios[: np.flatnonzero(logs >= floor).max(initial=0) + 2]
        if size == last:
            return ratios
        hopeless = size == MAX_STATES
        size = min(2 * size, last, MAX_STATES)
    states = f"{last + 1:,.0f} states" if math.isfinite(last) else "too many states that matter"
    raise SolverLimitError(
        f"the chain has {states}, past the limit of {MAX_STATES:,}", "lower the load, or the number of places"
    )


def log_weight_errors(logs: Floats, ratio_errors: Floats) -> Floats:
    """A bound on the error of each of the `logs` from `log_weights`, given the error of each log ratio."""
    mode = int(np.argmax(logs))
    steps = ratio_errors + EPSILON * np.maximum(-logs[1:], -logs[:-1]) / 2
    return np.concatenate([tail_sums(steps[:mode]), [0.0], np.cumsum(steps[mode:])])


def log_sum(logs: Floats) -> float:
    """log Σ exp(logs)."""
    top = float(logs.max(initial=-math.inf))
    return top + math.log(np.exp(logs - top).sum()) if math.isfinite(top) else top
