"""The `tokens` model with a log as its source."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from qplan.core.errors import InputError, NoExactMethodError
from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import CountLaw
from qplan.core.metrics.solution import Solution
from qplan.core.result import Notice
from qplan.models.tokens.simulation.layout import tokens_layout
from qplan.models.tokens.simulation.solution import SimulatedTokens
from qplan.models.tokens.system import System
from qplan.processes.logged import Logged
from qplan.processes.recording import Recording
from qplan.simulation.replay.observed import gap_correlation, gap_variability
from qplan.simulation.replay.on_engine import Replayer, session_starts
from qplan.simulation.replay.plain import PlainSessionReplay, is_plain
from qplan.simulation.replay.recursions import peak_sessions
from qplan.simulation.sources import TaskSource
from qplan.simulation.statistics import Sample


def replay(system: System, has_admission: bool) -> Solution:
    recording = None if has_admission else _plain_recording(system)
    return _Plain(system, recording) if recording else replayer(system).exact_solution()


def _plain_recording(system: System) -> Recording | None:
    """The log with its service times and its linger, if the fast path applies; otherwise None."""
    kind, service = system.sessions[0], system.station.service
    if not (kind.logged and is_plain(system.station) and isinstance(service, Logged)) or kind.linger.variance:
        return None
    return replace(kind.logged, service=service.values, linger=kind.linger.mean)


def replayer(system: System) -> Replayer:
    assert system.arrivals.logged
    own, recording = system.sessions[0].logged, system.arrivals.logged.recording
    source = TaskSource(system.arrivals, logged_times=session_starts(own) if own else recording.times)
    may_lag = not own or system.sessions_wait or bool(system.awaited_requests)
    layout, reader = tokens_layout(system, False, None), partial(_OnEngine, system, source)
    return Replayer(layout, source, reader, len(recording.times), recording.span, may_lag)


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


def _checked(system: System, service_level: Estimate) -> Estimate:
    if system.answer_within is None:
        raise InputError("service_level needs this field", "add `answer_within: 1s`", ("answer_within",))
    return service_level


class _Plain(PlainSessionReplay):
    def __init__(self, system: System, recording: Recording) -> None:
        self._system = system
        super().__init__(recording, int(system.station.servers), system.tokens, system.answer_within or 0.0)

    def is_cheap(self, metric: Metric) -> bool:
        return metric.name != "service_level" or self._system.answer_within is not None

    @property
    def service_level(self) -> Estimate:
        return _checked(self._system, super().service_level)


class _OnEngine(SimulatedTokens):
    def __init__(self, system: System, source: TaskSource, sample: Sample) -> None:
        super().__init__(system, source, False, lambda _: True, sample)
        assert source.logged_times is not None
        self._starts = source.logged_times

    def is_cheap(self, metric: Metric) -> bool:
        return metric.name != "service_level" or self._system.answer_within is not None

    @property
    def wait_probability(self) -> Estimate:
        return self.sample.share(self.total("waited"), self.total("admitted"))

    @property
    def service_level(self) -> Estimate:
        return _checked(self._system, self.sample.share(self.total("in_time"), self.total("admitted")))

    @property
    def arrival_scv(self) -> Estimate:
        return gap_variability(self._starts)

    @property
    def arrival_correlation(self) -> Estimate:
        return gap_correlation(self._starts)

    def notices(self) -> list[Notice]:
        return []
