"""The number present as a birth-death chain.

That is exact only for some systems. For any other it is still a guide to where a simulation should start, how
long it takes to settle, and whether the system has a second, collapsed mode.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qplan.core.arrays import Floats
from qplan.numerics.log_laws import log_sum, significant_ratios
from qplan.numerics.settling import settling_time
from qplan.processes.durations import Duration
from qplan.processes.station import Station

LOG_CRITICAL = -1e-13  # a log load above this is a load of 1 that rounding has moved

_COLLAPSED_RATE = 0.5  # of the highest rate of service
_LEAST_DEPTH = 3.0  # a mode must be this much likelier than the way out of it, in logs
_LOG_LONGEST = 69.0  # a time above 1e30 is given as that
_NEGLIGIBLE = 1e-30  # the least chance of staying, so that its logarithm is finite


@dataclass(frozen=True, eq=False)
class Crowding:
    # For n = 1, 2, ...: log(arrival rate with n - 1 present / departure rate with n present).
    log_loads: Floats
    arrival_rate: float  # near the likeliest number present

    @property
    def likeliest(self) -> int:
        return int(np.argmax(np.append(0.0, np.cumsum(self.log_loads))))

    @property
    def settling_time(self) -> float:
        return settling_time(self.log_loads) / self.arrival_rate

    @property
    def tipping_point(self) -> int | None:
        """The number present past which a system that had been keeping up falls behind, if there is one."""
        keeps_up = np.logical_or.accumulate(self.log_loads < LOG_CRITICAL)
        behind = np.flatnonzero(keeps_up & (self.log_loads > -LOG_CRITICAL))
        return int(behind[0]) if len(behind) else None

    def passage_times(self, arriving: Callable[[Floats], Floats]) -> tuple[float, float] | None:
        """The mean times from the healthy mode to the collapsed one, and back; or None.

        A system that never keeps up has no healthy mode. It collapses from empty, if it ends up serving far
        more slowly than it could.

        `arriving` gives the arrival rate by the number present. A step up from n takes P(at most n) over the
        flow across that step, and a step down to n takes P(more than n) over the same flow.
        """
        logs = np.append(0.0, np.cumsum(self.log_loads))
        if (point := self.tipping_point) is None:
            point, mode = 0, self.likeliest
            leaving = arriving(np.arange(float(mode))) / np.exp(self.log_loads[:mode])
            if not len(leaving) or leaving[-1] > _COLLAPSED_RATE * leaving.max():
                return None
        if logs[point:].max() - logs[point] < _LEAST_DEPTH:
            return None
        steps = np.arange(np.argmax(logs[: point + 1]), point + np.argmax(logs[point:]))
        flows = logs[steps] + np.log(arriving(steps.astype(float)))
        below, above = np.logaddexp.accumulate(logs), np.logaddexp.accumulate(logs[::-1])[::-1]
        there, back = (log_sum(mass - flows) for mass in (below[steps], above[steps + 1]))
        return math.exp(min(there, _LOG_LONGEST)), math.exp(min(back, _LOG_LONGEST))


def crowding_of(
    arriving: Callable[[Floats], Floats],
    leaving: Callable[[Floats], Floats],
    *,
    most: float,
    slots: float,
    harmless_from: float,
    patience: Duration | None,
) -> Crowding:
    """The chain whose rates are `arriving` and `leaving`, as functions of the number present.

    Requests beyond `slots` wait, and count as arrivals only if their patience outlasts their mean wait. Past
    `harmless_from` present, one more must never raise the load. The system must be stable.
    """

    def log_load(present: Floats) -> Floats:
        rate, staying = leaving(present), np.ones(len(present))
        if patience and math.isfinite(slots):
            staying = np.maximum(patience.survival(np.maximum(present - slots, 0) / rate), _NEGLIGIBLE)
        return np.asarray(np.log(arriving(present - 1) * staying / rate))

    loads = significant_ratios(log_load, most, min(harmless_from, most), tail_from=1)
    likeliest = Crowding(loads, 1.0).likeliest
    return Crowding(loads, float(arriving(np.array([min(likeliest, most - 1.0)]))[0]))


def crowding_at(station: Station, arriving: Callable[[Floats], Floats], most: float = math.inf) -> Crowding:
    """The chain of the requests at a station, where at most `most` requests exist."""
    return crowding_of(
        arriving,
        lambda present: station.work_rate(present) / station.service.mean,
        most=min(most, station.capacity),
        slots=station.slots,
        harmless_from=station.harmless_from,
        patience=station.patience,
    )
