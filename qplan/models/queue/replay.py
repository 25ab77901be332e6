"""The `queue` model with a log as its source."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.solution import Solution
from qplan.models.queue.simulation import SimulatedQueue, request_steps
from qplan.models.queue.system import System
from qplan.processes.logged import Logged
from qplan.processes.recording import Recording
from qplan.simulation.replay.on_engine import Replayer, begin_session, next_request, session_starts
from qplan.simulation.replay.plain import PlainReplay, is_plain
from qplan.simulation.sources import TaskSource
from qplan.simulation.station_simulator import layout_around


def replay(system: System, recording: Recording) -> Solution:
    return (
        _Plain(system, recording)
        if is_plain(system.station)
        else replayer(system, recording).exact_solution()
    )


def replayer(system: System, recording: Recording) -> Replayer:
    """A client that waits for replies goes on after a lost request as after any other."""
    layout = layout_around(system.station, good_wait=system.answer_within or 0.0)
    service, closed = layout.laws.add(system.station.service, "service"), recording.thinks is not None
    if closed:
        pause = layout.delay(layout.laws.add(Logged(recording.pauses), "pause"), layout.end)
        go_on = layout.repeat(pause, layout.end)
        request = request_steps(layout, system.retry, service, go_on)
        layout.lead(pause, next_request(layout, recording, request))
        layout.flow(begin_session(layout, recording, request))
    else:
        layout.flow(request_steps(layout, system.retry, service, layout.end))
    source = TaskSource(
        system.arrivals, logged_times=session_starts(recording) if closed else recording.times
    )
    reader = partial(SimulatedQueue, system, source, False)
    return Replayer(layout, source, reader, len(recording.times), recording.span, may_lag=closed)


class _Plain(PlainReplay):
    def __init__(self, system: System, recording: Recording) -> None:
        station, self._system = system.station, system
        assert isinstance(station.service, Logged)
        recording = replace(recording, service=station.service.values)
        super().__init__(recording, int(station.servers), good_wait=system.answer_within or 0.0)

    def is_cheap(self, metric: Metric) -> bool:
        return self._system.reports(metric) and metric.name not in ("loss", "time_congestion", "abandonment")

    @property
    def service_level(self) -> Estimate:
        self._system.require_answer_within()
        return super().service_level

    failure, attempts_mean = Estimate(0.0), Estimate(1.0)  # nobody is lost here

    @property
    def staff(self) -> Estimate:
        return self._system.staff
