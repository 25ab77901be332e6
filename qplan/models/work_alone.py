"""What a time would be if no request delayed another. No amount of capacity brings it below that."""

from __future__ import annotations

import math

import numpy as np

from qplan.core.metrics.catalog import Metric
from qplan.processes.durations import Duration
from qplan.processes.station import Station

_HALVINGS = 60


def time_alone(law: Duration, metric: Metric, station: Station | None = None) -> float:
    """The metric's statistic of this law, at the station's fastest pace. It is 0 for a deviation."""
    pace = math.prod(each.fastest for each in station.slowdowns) if station else 1.0
    if metric.statistic == "percentile":
        return _percentile_of(law, metric.share) / pace
    return law.mean / pace if metric.statistic == "mean" else 0.0


def _percentile_of(law: Duration, share: float) -> float:
    """By bisection, from below. Markov's inequality gives the upper end."""
    low, high = 0.0, law.mean / (1 - share)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if law.survival(np.array([middle]))[0] > 1 - share else (low, middle)
    return low
