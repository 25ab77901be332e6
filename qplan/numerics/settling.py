"""How long a birth-death system takes to forget its start, for planning the warm-up of a simulation."""

from __future__ import annotations

import math

import numpy as np

from qplan.core.arrays import Floats
from qplan.numerics.birth_death import log_weights
from qplan.numerics.log_laws import log_sum

_RARE = -14.0  # a state whose log weight is this far below the mode's is about a million times rarer
_LOAD_LEFT_OUT = 0.005  # the share of the load that holding times longer than the warm-up may carry


def settling_time(log_ratios: Floats, start: int | None = None) -> float:
    """How long a birth-death chain with a birth rate of 1 takes to forget where it was.

    This is the longest mean time to reach the mode, from any state that is not very rare, or from a lower
    `start`. Unlikely states on the way to the mode make the time exponentially long.
    """
    logs = log_weights(log_ratios)
    mode, usual = int(np.argmax(logs)), np.flatnonzero(logs > _RARE)
    low, high = usual[0] if start is None else min(start, usual[0]), usual[-1]
    below, above = np.logaddexp.accumulate(logs), np.logaddexp.accumulate(logs[::-1])[::-1]
    up = below[low:mode] - logs[low:mode]
    down = above[mode + 1 : high + 1] - logs[mode:high]
    return math.exp(min(max(log_sum(up), log_sum(down)), 700.0))


def warm_up_time(settling: float, holding: float, scv: float, tail_index: float) -> float:
    """The length of a warm-up, given the time `settling` that exponential holding times would need.

    The real holding times have the mean `holding` and the squared coefficient of variation `scv`. Their
    moments are infinite from the order `tail_index` on. Under such a power tail, the holding times that
    outlast the warm-up must carry next to none of the load.
    """
    variability = max(1.0, (1 + scv) / 2) if math.isfinite(scv) else 1.0
    tail = math.exp(min(-math.log(_LOAD_LEFT_OUT) / (tail_index - 1), 100.0))
    return max(1.5 * variability * max(settling, holding), tail * holding)
