"""Arrivals and durations that come from a log, request by request."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Protocol, Self

import numpy as np

from qplan.core.arrays import Array, Floats
from qplan.processes.durations import Duration
from qplan.processes.general_durations import Discrete
from qplan.processes.shared_cores import Capacity
from qplan.processes.transforms import Transforms

if TYPE_CHECKING:
    from qplan.processes.recording import Recording


@dataclass(frozen=True, eq=False)
class Logged(Duration):
    """The duration of each request of a log, in the order of the recording."""

    values: Floats

    @cached_property
    def _law(self) -> Discrete:
        return Discrete.of(self.values)

    def moment(self, order: int) -> float:
        return float(self.values.mean() if order == 1 else (self.values**order).mean())

    def survival(self, times: Floats) -> Floats:
        return self._law.survival(times)

    def transforms(self, s: Array) -> Transforms:
        return self._law.transforms(s)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.choice(self.values, size)

    def stretched(self, factor: float) -> Logged:
        return Logged(self.values * factor)


@dataclass(frozen=True, eq=False)
class InServiceTimes(Logged):
    """The log's own service times. `unslowed` is the work without its slowdown, if that is known.

    On any number of servers in `as_logged`, the requests meet the very crowds that they met in the log.
    """

    unslowed: Logged | None = None
    as_logged: tuple[float, float] = (0, 0)

    def stretched(self, factor: float) -> Logged:
        return InServiceTimes(self.values * factor, self.unslowed and self.unslowed.stretched(factor))


@dataclass(frozen=True, eq=False)
class OnCores(Logged):
    """Work of which the part `cpu` runs on cores that all the workers share. The rest is spent in calls."""

    cpu: Logged
    cores: float

    def capacity(self, workers: float) -> Capacity:
        return Capacity.of(self.mean, self.cpu.mean, workers, self.cores)

    def stretched(self, factor: float) -> OnCores:
        return OnCores(self.values * factor, self.cpu.stretched(factor), self.cores)


def on_its_cores(service: Duration, is_steady: bool, servers: float | None = None) -> Duration:
    """A log's work brings its cores to a station, unless that has a sharing or a slowdown of its own.

    The setting that wrote the log needs no model of the cores, since its service times were measured.
    `servers` are those of a station that gets only this work.
    """
    if not (isinstance(service, InServiceTimes) and service.unslowed and is_steady):
        return service
    is_as_logged = servers is not None and service.as_logged[0] <= servers <= service.as_logged[1]
    return service if is_as_logged else service.unslowed


def is_logged_work(service: Duration | None) -> bool:
    """Whether these are the log's own service times, and not those of a formula."""
    return isinstance(service, InServiceTimes | OnCores)


class LoggedArrivals(Protocol):
    """Whatever gives the requests of a log, at any scale of load."""

    @property
    def recording(self) -> Recording: ...

    def scaled(self, factor: float) -> Self: ...
