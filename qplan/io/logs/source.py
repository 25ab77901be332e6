"""A log as a scenario uses it: cut into sessions, scaled, and in the scenario's unit of time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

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

    @cached_property
    def recording(self) -> Recording:
        from qplan.io.logs.sessions import recording_of

        recording = recording_of(self.log, self.timeout).compressed(self.scale, self.keep_gaps)
        if self.unit == 1:
            return recording
        return replace(recording.compressed(self.unit), service=recording.service / self.unit)

    def scaled(self, factor: float) -> LogSource:
        return replace(self, scale=self.scale * factor)
