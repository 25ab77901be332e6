"""Workers that share cores for a part of their work, and spend the rest in calls to other systems.

With n requests in service, this is the machine-repairman model, whose means do not depend on the laws of the
work (Baskett, Chandy, Muntz and Palacios, "Open, Closed, and Mixed Networks of Queues with Different Classes
of Customers", 1975).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qplan.core.arrays import Floats

_EXACT_UP_TO, _FURTHER_POINTS = 64, 64  # numbers in service. Between the further ones, it is interpolated.
_NEARLY_FULL = 0.9  # of what the cores can do: workers that reach this are no limit


def slowdown_factor(in_service: int, cpu_share: float, cores: float) -> float:
    """How many times as long the work takes, when so many are in service and this share of it is CPU time."""
    if cpu_share <= 0 or in_service <= cores:
        return 1.0
    if cpu_share >= 1:
        return in_service / cores
    computing = np.arange(in_service + 1)
    busy = np.minimum(computing, cores)
    odds = cpu_share / (1 - cpu_share) * (in_service - computing[:-1]) / busy[1:]  # of one more computing
    logs = np.append(0.0, np.cumsum(np.log(odds)))
    weights = np.exp(logs - logs.max())
    return float(in_service * cpu_share * weights.sum() / (weights @ busy))


def slowdown_factors(most: int, cpu_share: float, cores: float) -> Floats:
    """For each number in service from 0 to `most`."""
    further = np.geomspace(_EXACT_UP_TO, max(most, _EXACT_UP_TO), _FURTHER_POINTS).round().astype(int)
    counts = np.union1d(np.arange(min(most, _EXACT_UP_TO) + 1), further[further <= most])
    factors = [slowdown_factor(count, cpu_share, cores) for count in counts.tolist()]
    return np.asarray(np.interp(np.arange(most + 1), counts, factors))


class Capacity(NamedTuple):
    """The most requests in a unit of time."""

    of_cores: float
    of_both: float  # of the workers on those cores

    @classmethod
    def of(cls, work: float, cpu: float, workers: float, cores: float) -> Capacity:
        """`work` and `cpu` are the means of one request."""
        of_cores = cores / cpu if cpu else math.inf
        if workers >= min(100 * of_cores * work, 1e6):
            return cls(of_cores, min(of_cores, workers / work))
        return cls(of_cores, workers / (work * slowdown_factor(int(workers), cpu / work, cores)))

    @property
    def is_set_by_cores(self) -> bool:
        return self.of_both >= _NEARLY_FULL * self.of_cores
