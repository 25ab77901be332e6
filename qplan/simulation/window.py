"""The stretch of a run that is measured."""

from __future__ import annotations

import math
from typing import NamedTuple

from qplan.core.errors import LimitError

WARM_UP = 0.2  # the share of a run that is not measured


class Window(NamedTuple):
    start: float
    end: float


def shortest_run(warm_up: float, period: float | None) -> float:
    """The least length of a run that has this warm-up, and one cycle each for warming up and measuring."""
    return max(warm_up / WARM_UP, 2 * (period or 0.0))


def after_warm_up(length: float, period: float | None) -> Window:
    """For a run of about this length. Where the load repeats, both parts are whole cycles."""
    if period is None:
        return Window(WARM_UP * length, length)
    cycles = max(2, round(length / period))
    return Window(math.ceil(WARM_UP * cycles) * period, cycles * period)


def check_resolution(end: float, service_mean: float) -> None:
    if math.ulp(end) > 1e-3 * service_mean:
        message = "the run is longer than the limit of 4e12 service times, which the clock cannot resolve"
        raise LimitError(message, "the load is too light to simulate; an exact method has no such limit")
