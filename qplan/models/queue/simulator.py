"""The simulator of the `queue` model."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from qplan.metrics.catalog import Metric
from qplan.metrics.estimate import Estimate
from qplan.models.queue.naming import classic_name, queue_remarks
from qplan.processes.arrivals import ScheduledStream
from qplan.simulation import station_loop as loop
from qplan.simulation.station import StationPlan
from qplan.simulation.station_metrics import NEVER_WAITS, StationSolution
from qplan.simulation.station_simulator import StationSimulator, measured_load
from qplan.simulation.statistics import Sample

if TYPE_CHECKING:
    from qplan.models.queue.model import Queue


def queue_simulator(model: Queue) -> StationSimulator:
    plan = StationPlan(
        model.arrivals,
        model.service,
        model.servers,
        model.waiting_room,
        model.patience,
        model.answer_within or 0.0,
    )
    load = model.offered_load * plan.mean_service_factor
    simulator = StationSimulator(plan, load, partial(_SimulatedQueue, model))
    if not model.can_overload:
        return simulator
    if any(isinstance(stream, ScheduledStream) for stream in model.arrivals.streams):
        load = measured_load(simulator, model.metrics)
    return replace(simulator, plan=replace(plan, queueing=not model.is_overloaded(load)), load=load)


class _SimulatedQueue(StationSolution):
    by_interval = ("utilization", "loss", "abandonment", "service_level", "wait_mean", "requests_mean")

    def __init__(self, model: Queue, plan: StationPlan, sample: Sample, interval: int | None = None) -> None:
        super().__init__(plan, sample, interval)
        self._model = model

    def narrowed(self, interval: int) -> StationSolution:
        return _SimulatedQueue(self._model, self.plan, self.sample, interval)

    def is_cheap(self, metric: Metric) -> bool:
        return self._model.reports(metric)

    def _share(self, part: int, whole: int, *, possible: bool) -> Estimate:
        return self.sample.share(self.total(part), self.total(whole)) if possible else Estimate(0.0)

    @property
    def loss(self) -> Estimate:
        return self._share(loop.REFUSED, loop.OFFERED, possible=self._model.can_lose)

    @property
    def time_congestion(self) -> Estimate:
        if not self._model.can_fill:
            return Estimate(0.0)
        return self.sample.share(self.total(loop.FULL), self.total(loop.TIME), self.total(loop.OFFERED))

    @property
    def abandonment(self) -> Estimate:
        possible = self._model.patience is not None and self.wait is not NEVER_WAITS
        return self._share(loop.ABANDONED, loop.ADMITTED, possible=possible)

    @property
    def wait_probability(self) -> Estimate:
        return self._share(loop.WAITED, loop.ADMITTED, possible=self.wait is not NEVER_WAITS)

    @property
    def service_level(self) -> Estimate:
        self._model.good_wait()
        return (
            Estimate(1.0)
            if self.wait is NEVER_WAITS
            else self._share(loop.IN_TIME, loop.ADMITTED, possible=True)
        )

    @property
    def staff(self) -> Estimate:
        return Estimate(float(self._model.staff))

    def remarks(self) -> list[str]:
        return queue_remarks(self._model, None)

    def details(self) -> dict[str, Any]:
        return {"classic": classic_name(self._model)}
