"""The system as the solver and the simulator both see it."""

from __future__ import annotations

from dataclasses import dataclass

from qplan.core.arrays import Floats
from qplan.processes.arrivals import Arrivals
from qplan.processes.durations import Duration


@dataclass(frozen=True, eq=False)
class System:
    arrivals: Arrivals
    service: Duration
    times: Floats  # of the series: 0, step, 2 step, ... and last of all the horizon
    periodic: bool  # whether the load has been repeating for long; otherwise nobody is there at time 0
