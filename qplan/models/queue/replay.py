"""The `queue` model with a log as its source, where the fast path applies."""

from __future__ import annotations

from dataclasses import replace

from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.models.queue.system import System
from qplan.processes.logged import Logged
from qplan.processes.recording import Recording
from qplan.simulation.replay.plain import PlainReplay


class PlainQueueReplay(PlainReplay):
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
