"""A log as a scenario uses it: cut into sessions, scaled, and in the scenario's unit of time."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from qplan.processes.logged import InServiceTimes, Logged, OnCores

if TYPE_CHECKING:
    from qplan.io.logs.log import RequestLog
    from qplan.processes.recording import Recording


@dataclass(frozen=True, eq=False)
class LogSource:
    log: RequestLog
    timeout: float  # the seconds of silence that end a session
    scale: float = 1.0
    keep_gaps: bool = False
    unit: float = 1.0  # seconds in the scenario's unit of time
    timeout_is_given: bool = True
    ties_are_settled: bool = True
    is_in_a_file: bool = False  # a scenario names the log, so its options are fields and not command options
    batch: int = 1

    @cached_property
    def recording(self) -> Recording:
        from qplan.io.logs.sessions import recording_of

        recording = recording_of(self.log, self.timeout).compressed(self.scale, self.keep_gaps)
        recording = recording.repeated(self.batch)
        if self.unit == 1:
            return recording
        return replace(recording.compressed(self.unit), service=recording.service / self.unit)

    @cached_property
    def service(self) -> Logged:
        """Each request's time in service; and its own work on the planned cores, where that is known."""
        log, recording = self.log, self.recording
        if log.split is None or log.reading.cores is None:
            return InServiceTimes(recording.service)
        work, cpu = (each[recording.rows] / self.unit for each in log.split)
        cores = log.reading.cores.planned
        unslowed = InServiceTimes(work) if math.isinf(cores) else OnCores(work, Logged(cpu), cores)
        return InServiceTimes(recording.service, unslowed, self._servers_as_logged)

    @property
    def _servers_as_logged(self) -> tuple[float, float]:
        log, reading = self.log, self.log.reading
        has_same_cores = reading.cores and reading.cores.planned == reading.cores.logged
        if (
            self.scale != 1
            or self.batch != 1
            or log.is_remade
            or log.outcomes is not None
            or not has_same_cores
        ):
            return 0, 0
        if reading.logged_servers:
            return reading.logged_servers, reading.logged_servers
        return reading.most_servers or math.inf, math.inf

    @property
    def growth_past_known_cores(self) -> float:
        """The load on a core over the logged one, where nothing says what the cores can take; or else 0."""
        cores = self.log.reading.cores
        if cores is None or cores.are_known:
            return 0.0
        return self.scale * self.batch * max(cores.logged / cores.planned, 1.0)

    def scaled(self, factor: float) -> LogSource:
        return replace(self, scale=self.scale * factor)
