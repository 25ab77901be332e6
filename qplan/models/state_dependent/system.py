"""The system as the solver and the simulator both see it: plain numbers, and the stability test."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qplan.core.arrays import EPSILON, Floats
from qplan.core.metrics.estimate import Estimate
from qplan.models.state_dependent.load_test import LoadTest, ScalabilityFit
from qplan.models.state_dependent.speeds import PowerLaw, Speed
from qplan.numerics.log_laws import significant_ratios
from qplan.processes.crowding import LOG_CRITICAL, Crowding

LOG_LARGEST = 690.0  # the exponential of this is a little short of overflow


class LoadError(NamedTuple):
    """The errors that `inversion.py` leaves in the intensity and the peaked factor.

    With j present, the log load may be off by shift + factor × |log j - pivot|.
    """

    shift: float
    factor: float
    pivot: float


NO_LOAD_ERROR = LoadError(0.0, 0.0, 0.0)


@dataclass(frozen=True)
class System:
    """A limit that is absent is infinite. The intensity is kept as a logarithm, since it can overflow."""

    log_intensity: float
    service_mean: float
    speed: Speed
    servers: float
    waiting_room: float
    sources: float
    load_error: LoadError = NO_LOAD_ERROR
    users: float = math.inf  # of a finite source; the intensity is then that with all of them idle
    fit: ScalabilityFit | None = None  # from which the speed and the service time come
    test: LoadTest | None = None  # likewise, with or without a fit

    @property
    def capacity(self) -> float:
        return self.servers + self.waiting_room

    @property
    def most_present(self) -> float:
        return min(self.capacity, self.users)

    @property
    def most_busy(self) -> float:
        return min(self.servers, self.users)

    @property
    def can_wait(self) -> bool:
        return self.most_present > self.servers

    def idle_share(self, present: Floats) -> Floats:
        """The arrival rate with this many present, over that with none."""
        return np.ones(len(present)) if math.isinf(self.users) else (self.users - present) / self.users

    @property
    def log_arrival_rate(self) -> float:
        return self.log_intensity - math.log(self.service_mean)

    @property
    def intended(self) -> System:
        """The same traffic with a server for every source."""
        return replace(self, servers=self.sources, waiting_room=0)

    @property
    def never_drops_from(self) -> float:
        return min(self.speed.never_drops_from(self.servers, self.capacity), self.most_present)

    def log_load(self, present: Floats) -> Floats:
        """The arrival rate over the total service rate."""
        arriving = self.log_intensity + np.log(self.idle_share(present - 1))
        return np.asarray(arriving - self.speed.log_total(present, self.servers))

    def pace(self, present: Floats) -> Floats:
        """The speed of each request in service, with this many present."""
        logs = self.speed.log(present, np.minimum(present, self.servers))
        return np.exp(np.clip(logs, -LOG_LARGEST / 2, LOG_LARGEST / 2))

    def log_loads(self, tail_from: float = math.inf) -> Floats:
        """`log_load` with 1, 2, ... present, until the rest of the law is negligible."""
        return significant_ratios(self.log_load, self.most_present, self.never_drops_from, tail_from)

    def log_load_errors(self, present: Floats) -> Floats:
        busy = np.minimum(present, self.servers)
        sizes = np.log(busy) + np.abs(self.speed.log(present, busy))
        if math.isfinite(self.users):
            sizes += math.log(self.users)
        rounding: Floats = EPSILON * (4 + abs(self.log_intensity) + 2 * sizes)
        return (
            rounding
            + self.load_error.shift
            + self.load_error.factor * np.abs(np.log(present) - self.load_error.pivot)
        )

    @property
    def log_intensity_error(self) -> float:
        return float(self.log_load_errors(np.ones(1))[0])

    @property
    def _log_load_in_the_limit(self) -> float:
        return self.log_intensity - self.speed.log_total_in_the_limit(self.servers)

    @property
    def stable(self) -> bool:
        return math.isfinite(self.most_present) or self._log_load_in_the_limit < LOG_CRITICAL

    @property
    def overload(self) -> Estimate:
        """The utilization of a system that is not stable."""
        if self._log_load_in_the_limit > LOG_LARGEST:
            return Estimate.infinite("the service rate falls towards zero as the backlog grows")
        return Estimate.within(math.exp(max(self._log_load_in_the_limit, 0.0)), -2 * LOG_CRITICAL)

    @property
    def traffic_intensity(self) -> Estimate:
        if self.log_intensity > LOG_LARGEST:
            return Estimate.undefined(f"it is e^{self.log_intensity:.6g}, too large for floating point")
        return Estimate.within(math.exp(self.log_intensity), self.log_intensity_error)

    @property
    def peaked_factor(self) -> Estimate:
        if not isinstance(self.speed, PowerLaw):
            return Estimate.undefined("the speed does not follow a power law")
        return Estimate(self.speed.peaked_factor, self.load_error.factor, floor=1.0)

    def collapse_point(self) -> int | None:
        """The number present past which a system that had been keeping up falls behind, if there is one."""
        return None if self.never_drops_from == 1 else Crowding(self.log_loads(), 1.0).tipping_point
