"""The CPU time of a service's visits, and what sharing the cores added to them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qplan.core.arrays import Floats, Integers
from qplan.inference.trace_fitting.sampled_waits import chance_of_waiting
from qplan.inference.trace_fitting.waiting import EXAMINED, log_of
from qplan.io.logs.cores import cpu_use, in_service_of, split_work
from qplan.io.logs.ties import has_a_fine_clock, tolerance_of
from qplan.io.logs.workers import slowdown_shown

_NEARLY_FULL = 0.98


class CpuTimes(NamedTuple):
    """For each visit."""

    cpu: Floats
    slowdown: Floats  # below zero where the spans are too short to hold all the CPU time


@dataclass(frozen=True, eq=False)
class OwnWork:
    """The pieces of a service's own time, by host and then by start. The hosts' times are laid end to end."""

    visit: Integers  # the position of the visit that each is in
    start: Floats
    end: Floats
    visits: int
    span: float  # of all the hosts together. For a sample, it is as much shorter as that is smaller.
    tick: float

    @property
    def mean_at_work(self) -> float:
        """The mean number of visits that are in their own time, at one host."""
        return float((self.end - self.start).sum()) / self.span

    def cpu_shown(self, cores: float | None) -> tuple[float, float] | None:
        """The cores and their use, if the visits clearly slowed each other down."""
        log = log_of(self.start, self.end, self.tick)
        part = log.crowded_part(EXAMINED)
        if not has_a_fine_clock(part):
            return None
        shown = slowdown_shown(in_service_of(part), tolerance_of(part), cores)
        if not shown.share:
            return None
        return shown.cores, min(cpu_use(in_service_of(log), self.span, shown.share, shown.cores), 1.0)

    def on_shared_cores(self, cores: float, use: float) -> CpuTimes:
        log = log_of(self.start, self.end, self.tick)
        work, cpu = split_work(log, in_service_of(log), self.span, use, cores)
        return CpuTimes(self._by_visit(cpu), self._by_visit(log.stays - work))

    def in_proportion(self, busy_cores: float, cores: int | None) -> CpuTimes:
        """Where the crowd that each visit met is not known, its slowdown is the mean one."""
        share, stretch = busy_cores / self.mean_at_work, 1.0
        if cores:
            busy_cores = min(busy_cores, _NEARLY_FULL * cores)
            stretch = 1 + chance_of_waiting(busy_cores, cores) / (cores - busy_cores)
        own = self._by_visit(self.end - self.start)
        return CpuTimes(share * own, min(share * (stretch - 1), 1 - share) * own)

    def _by_visit(self, values: Floats) -> Floats:
        return np.bincount(self.visit, values, self.visits).astype(float)
