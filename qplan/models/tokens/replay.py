"""The `tokens` model with a log as its source."""

from __future__ import annotations

from dataclasses import replace

from qplan.core.errors import NoExactMethodError
from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import CountLaw
from qplan.core.metrics.solution import Solution
from qplan.models.tokens.simulation.program import tokens_program
from qplan.models.tokens.system import System
from qplan.processes.logged import Logged
from qplan.processes.recording import Recording
from qplan.simulation.replay.plain import PlainSessionReplay, is_plain
from qplan.simulation.replay.recursions import peak_sessions
from qplan.simulation.replay.simulator import Replay


def replay(system: System, has_admission: bool) -> Solution:
    recording = None if has_admission else _plain_recording(system)
    return _Plain(system, recording) if recording else Replay(tokens_program(system)).exact_solution()


def _plain_recording(system: System) -> Recording | None:
    """The log with its service times and its linger, if the fast path applies; otherwise None."""
    kind, service = system.sessions[0], system.station.service
    if not (kind.logged and is_plain(system.station) and isinstance(service, Logged)) or kind.linger.variance:
        return None
    return replace(kind.logged, service=service.values, linger=kind.linger.mean)


def most_tokens_used(system: System) -> int:
    """A number of tokens past which more would change nothing in the replay."""
    kind = system.sessions[0]
    if kind.logged and not (kind.closed or kind.linger.variance):
        return peak_sessions(replace(kind.logged, linger=kind.linger.mean))
    assert system.arrivals.logged
    unlimited = replace(system, tokens=len(system.arrivals.logged.recording.times))
    try:
        held = replay(unlimited, system.sessions_wait).law("sessions")
    except NoExactMethodError:
        return unlimited.tokens
    assert isinstance(held, CountLaw)
    return len(held.probabilities())


class _Plain(PlainSessionReplay):
    def __init__(self, system: System, recording: Recording) -> None:
        self._system = system
        super().__init__(recording, int(system.station.servers), system.tokens, system.answer_within or 0.0)

    def is_cheap(self, metric: Metric) -> bool:
        return metric.name != "service_level" or self._system.answer_within is not None

    @property
    def service_level(self) -> Estimate:
        self._system.require_answer_within()
        return super().service_level
