"""The intervals by which a run is tallied. After the last one, they begin again."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qplan.core.arrays import Array, Floats

NO_ROW = -1

# A run's clock includes its warm-up, and may skip quiet stretches. True time is that of the scenario.
INTERVAL = np.dtype(
    [
        ("end", np.float64),  # on the run's clock
        ("row", np.int64),  # of the series, or NO_ROW
        ("weight", np.float64),  # 0 in a warm-up, and above 1 where it stands for a longer time
        ("true_start", np.float64),
        ("true_middle", np.float64),  # at which a stepped profile of the work is read
        ("true_pace", np.float64),  # the true time that passes in a unit of the run's time
    ]
)


@dataclass(frozen=True, eq=False)
class Timetable:
    intervals: Array
    closing: float = math.inf  # after which nobody arrives, and users send no more
    can_be_sampled: bool = False  # whether a sample may stand for a quiet stretch

    @classmethod
    def of(cls, edges: Floats, closing: float = math.inf) -> Timetable:
        """Intervals in true time. Each is a row of the series, unless the last never ends."""
        intervals = np.zeros(len(edges) - 1, INTERVAL)
        intervals["end"], intervals["true_start"] = edges[1:], edges[:-1]
        intervals["true_middle"] = (edges[:-1] + edges[1:]) / 2
        intervals["row"] = np.arange(len(intervals)) if math.isfinite(edges[-1]) else NO_ROW
        intervals["weight"] = intervals["true_pace"] = 1.0
        return cls(intervals, closing)

    @classmethod
    def frozen_at(cls, true_time: float, closing: float = math.inf) -> Timetable:
        """One endless interval, in which the scenario stays as it is at this time."""
        return cls(np.array([(math.inf, NO_ROW, 1.0, true_time, true_time, 0.0)], INTERVAL), closing)

    @property
    def edges(self) -> Floats:
        return np.append(0.0, self.intervals["end"])

    @property
    def rows(self) -> int:
        return int(self.intervals["row"].max()) + 1
