"""The factors of a product form, rescaled so that the states that matter have weights near 1.

A state n has the weight Π_i w_i(n_i) × closing(Σ_i width_i n_i). The closing factor ends at the shared limit,
and under `random-free` routing it also holds the part of the arrival rates that depends on the total.

The rescaling is a tilt: each w_i(n) is multiplied by exp(-tilt × width_i × n), and closing(t) by exp(tilt ×
t). This leaves the law as it is.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qplan.core.arrays import EPSILON, Floats, Integers
from qplan.core.errors import SolverLimitError
from qplan.models.server_groups.system import System, attempt_rates, sources_of
from qplan.numerics.birth_death import log_weights
from qplan.numerics.log_laws import MAX_STATES, UNDERFLOW_DEPTH, log_weight_errors

_MARGIN = 60.0  # in logs: a weight is dropped only this far below underflow, since many may add up


@dataclass(frozen=True, eq=False)
class Factors:
    """The factors in logs, with -inf for what cannot matter.

    `widths` and `limit` are divided by the greatest common divisor of the widths.
    """

    groups: list[Floats]
    closing: Floats
    widths: Integers
    limit: float
    tilt: float  # moved, for each unit of width, from the groups' weights to the closing factor
    negligible: float
    error: float


def weights_of(pool: System) -> Factors:
    """For groups with their own arrivals; or for `random-free` routing, unless unequal widths matter."""
    widths, limit = np.ones_like(pool.widths), math.inf
    if pool.limit_binds:
        divisor = math.gcd(*pool.widths.tolist())
        widths, limit = pool.widths // divisor, pool.shared_limit // divisor
    ratios = [_group_ratios(pool, index) for index in range(len(widths))]
    most = min(limit, sources_of(pool.routed), float(widths @ np.array([*map(len, ratios)], dtype=float)))
    _check_size(most + 1)
    taken = np.arange(most)
    closing = np.zeros(len(taken))
    if pool.routed:
        closing = np.log(attempt_rates(pool.routed, taken) / (pool.servers.sum() - taken))
    return _tilted(ratios, closing, widths, limit)


def _check_size(states: float) -> None:
    if states > MAX_STATES:
        message = f"the pool has {states:,.0f} levels of use, past the limit of {MAX_STATES:,}"
        raise SolverLimitError(message, "round the widths so that they have a large common divisor")


def _group_ratios(pool: System, index: int) -> Floats:
    if not pool.routed:
        return pool.log_loads(index)
    _check_size(pool.ceilings.sum())
    group, busy = pool.groups[index], np.arange(1.0, pool.ceilings[index] + 1)
    return np.asarray(np.log(group.servers - busy + 1) - group.log_departure_rates(busy))


def _tilted(ratios: list[Floats], closing: Floats, widths: Integers, limit: float) -> Factors:
    tilt = _balancing_tilt([*map(log_weights, ratios)], log_weights(closing), widths, [*ratios, closing])
    factors = [*ratios, closing]
    shifts = [*(-tilt * widths), tilt]
    logs = [log_weights(each + shift) for each, shift in zip(factors, shifts, strict=True)]
    # The state in which every group is at its peak bounds the total weight from below.
    peak = min(int(widths @ [np.argmax(each) for each in logs[:-1]]), len(closing))
    negligible = logs[-1][peak] - UNDERFLOW_DEPTH - _MARGIN
    error = 0.0
    for each, ratio, shift in zip(logs, factors, shifts, strict=True):
        sizes = 4 + np.abs(ratio) + abs(shift) + 2 * np.log(np.arange(1, len(each)))
        rounding = EPSILON if ratio.any() or shift else 0.0
        errors = log_weight_errors(each, rounding * sizes)
        error += errors[each > negligible].max() + 4 * EPSILON * (math.sqrt(len(each)) - negligible)
        each[each <= negligible] = -np.inf
    return Factors(logs[:-1], logs[-1], widths, limit, tilt, float(negligible), 2 * float(error))


def _balancing_tilt(groups: list[Floats], closing: Floats, widths: Integers, ratios: list[Floats]) -> float:
    """Just past the least tilt at which the groups' likeliest counts take no more than the closing peak."""

    def peak(logs: Floats, slope: float) -> int:
        return int(np.argmax(logs + slope * np.arange(len(logs))))

    def fits(tilt: float) -> bool:
        taken = sum(width * peak(logs, -tilt * width) for logs, width in zip(groups, widths, strict=True))
        return bool(taken <= peak(closing, tilt))

    untilted = sum(width * peak(logs, 0.0) for logs, width in zip(groups, widths, strict=True))
    if not ratios[-1].any() and untilted < len(closing):
        return 0.0
    high = 1 + max(float(np.abs(each).max()) for each in ratios)
    low = -high
    while high - low > 1e-8:
        middle = (low + high) / 2
        low, high = (low, middle) if fits(middle) else (middle, high)
    return high + 1e-8  # clear of a tie, which rounding could break either way
