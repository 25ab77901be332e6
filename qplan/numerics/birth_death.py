"""Birth-death chains of any size, without overflow or cancellation."""

from __future__ import annotations

import numpy as np

from qplan.core.arrays import EPSILON, Floats, tail_sums

_LOG_TINY = -745.0  # the exponential of anything lower underflows to zero


def log_weights(log_ratios: Floats) -> Floats:
    """log(P_j / max P) for j = 0..n, given log(P_j / P_(j-1)) for j = 1..n.

    The sums run outwards from the mode. They are then small for the likely states, and so is their rounding.
    """
    logs = np.concatenate([[0.0], np.cumsum(log_ratios)])
    mode = int(np.argmax(logs))
    logs[mode] = 0.0
    logs[mode + 1 :] = np.cumsum(log_ratios[mode:])
    logs[:mode] = -tail_sums(log_ratios[:mode])
    return logs


def birth_death_law(log_ratios: Floats) -> tuple[Floats, float]:
    """The stationary law on 0..n from n log ratios, and the relative error of its entries. O(n)."""
    logs = log_weights(log_ratios)
    visible = logs > _LOG_TINY
    law = np.zeros(len(logs))
    law[visible] = np.exp(logs[visible])
    span = np.flatnonzero(visible)
    steps = int(span[-1] - span[0]) + 1
    # Each ratio carries a rounding of its own, and the running sum adds a random walk of them.
    error = EPSILON * (8 + 2 * steps - np.sqrt(steps) * logs[visible].min())
    return law / law.sum(), float(error)
