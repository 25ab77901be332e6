"""The fields of a `queue` scenario."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

from pydantic import Field

from qplan.core.errors import FieldPath, InputError
from qplan.core.fields.spec import Context
from qplan.core.fields.types import ShareBelowOne, TimeOrZero, WholeOrUnlimited
from qplan.core.findings.stations import Assumed, LoadPeaks
from qplan.core.metrics.catalog import Catalog, Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.over_time import with_time
from qplan.core.metrics.solution import Solution
from qplan.core.result import Result
from qplan.models.collapse import NO_COLLAPSE, time_by_chain
from qplan.models.failures import Failure, many_failures
from qplan.models.fields.backlogs import BacklogField, check_backlog
from qplan.models.fields.durations import DurationField
from qplan.models.fields.fitted import FittedField
from qplan.models.fields.logs import ArrivalsOrLogField, logs_on
from qplan.models.fields.retries import RetrySpec
from qplan.models.fields.schedules import LimitOrSchedule, count_at_first
from qplan.models.fields.stations import (
    Discipline,
    SlowdownField,
    SpeedField,
    UslField,
    check_station,
    station_assumptions,
    station_of,
)
from qplan.models.levers import Lever
from qplan.models.over_time import TimedModel
from qplan.models.peaks import peak_of
from qplan.models.queue.levers import levers_of
from qplan.models.queue.metrics import METRICS, OF_RETRIES, WITHOUT_WAITS
from qplan.models.queue.system import System
from qplan.models.work_alone import time_alone
from qplan.processes.arrivals import Arrivals

if TYPE_CHECKING:
    from qplan.io.logs.source import LogSource
    from qplan.simulation.program import Program
    from qplan.simulation.simulator import Simulator


class Queue(TimedModel):
    arrivals: ArrivalsOrLogField = Field(description="How requests arrive.")
    service: DurationField = Field(description="The time to serve one request.")
    servers: LimitOrSchedule = Field(description="Servers that share one line.")
    waiting_room: WholeOrUnlimited = Field(None, description="Places in that line; by default unlimited.")
    patience: DurationField | None = Field(None, description="How long a request waits before it gives up.")
    answer_within: TimeOrZero | None = Field(
        None, description="The wait that `service_level` counts as good."
    )
    shrinkage: ShareBelowOne | None = Field(None, description="The share of paid time not spent serving.")
    retry: RetrySpec | None = Field(
        None, description="How those who were turned away, or gave up, try again."
    )
    backlog: BacklogField = 0
    discipline: Discipline = "fcfs"
    usl: UslField = None
    slowdown: SlowdownField = None
    speed: SpeedField = 1.0
    fitted: FittedField = None

    metrics: ClassVar[Catalog] = with_time(METRICS.extended(OF_RETRIES), has_staff=True, has_incidents=True)

    @property
    def decision(self) -> str:
        return "servers"

    def check(self, context: Context) -> None:
        check_station(self, self.arrivals.most_present, context)
        check_backlog(self.backlog, self.arrivals, self._room_at_first, ("backlog",))
        self.check_time(context)
        if retry := self.system.retry:
            if self.arrivals.finite_source:
                raise InputError("a finite source cannot retry", "use `users` in a network", ("retry",))
            if retry.is_endless and not retry.backoff.mean and self.waiting_room is not None:
                message = "one who is turned away would try again for ever in no time"
                raise InputError(message, "add a `backoff`, or limit the attempts", ("retry",))

    @cached_property
    def system(self) -> System:
        station = station_of(self)
        retry = self.retry.policy if self.retry and station.loses_requests else None
        return System(
            self.arrivals.for_service(self.service.mean),
            station,
            self.answer_within,
            self.shrinkage,
            retry,
            self.backlog,
        )

    @property
    def backlog_size(self) -> int:
        return self.backlog

    @property
    def _room_at_first(self) -> float | None:
        if self.servers is None:
            return None
        return count_at_first(self.servers) + self.system.station.waiting_room

    def loads(self) -> Mapping[FieldPath, Arrivals]:
        return {("arrivals",): self.system.arrivals}

    def counts(self) -> Mapping[FieldPath, int | None]:
        return {("servers",): self.servers}

    @property
    def paid_share(self) -> float:
        return 1 - (self.shrinkage or 0.0)

    def steady_catalog(self) -> Catalog:
        catalog = WITHOUT_WAITS if self.discipline == "sharing" or self.servers is None else METRICS
        return catalog.extended(OF_RETRIES) if self.retry else catalog

    @property
    def can_overload_in_the_long_run(self) -> bool:
        return self.system.can_overload

    def failures(self) -> list[Failure]:
        station, causes = self.system.station, {}
        if math.isfinite(station.capacity):
            causes["loss"] = ("time_congestion",) if self.system.arrivals.poisson else ()
        if station.patience:
            causes["abandonment"] = ("service_level",)
        if self.system.retry:
            return [Failure("failure", tuple((name, *others) for name, others in causes.items()))]
        return [Failure(name, (others,)) for name, others in causes.items()]

    @property
    def may_collapse(self) -> bool:
        """Retries waste no work here, so they keep up no backlog by themselves."""
        return bool(self.system.station.slowdowns) and not self.has_paced_log

    def collapse_by_formula(self) -> Estimate | None:
        system, station = self.system, self.system.station
        if system.retry:
            return None
        if system.crowding.passage_times(system.arrivals.rate_with) is None:
            return NO_COLLAPSE
        is_exponential = station.service.order == 1
        if not (system.arrivals.poisson or system.arrivals.finite_source) or (
            station.can_wait and not is_exponential
        ):
            return None
        is_exact = is_exponential and not station.patience
        return time_by_chain(
            system.crowding, system.arrivals.rate_with, station.service.mean, is_exact=is_exact
        )

    @property
    def is_fitted_to_a_sample(self) -> bool:
        return bool(self.fitted and self.fitted.sampled)

    @property
    def growth_since_fit(self) -> float:
        return self.fitted.growth(self.system.arrivals.rate) if self.fitted else 0.0

    def logs_on_servers(self) -> list[LogSource]:
        return logs_on(self.system.station, self.arrivals, self.service)

    @property
    def share_of_waits(self) -> float:
        return self.fitted.share_of_waits(self.system.offered_load) if self.fitted else 1.0

    def work_alone(self, metric: Metric) -> float:
        station = self.system.station
        is_known = metric.law == "sojourn" and not (self.system.arrivals.service_profile or self.has_log)
        return time_alone(station.service, metric, station) if is_known and not self.incidents else 0.0

    def solve(self) -> Solution:
        if self.timeline:
            from qplan.models.queue.exact.day import ExactDay

            return ExactDay(self.system, self.timeline, self.time_facts(self.timeline), self.overtime)
        if source := self.arrivals.logged:
            from qplan.models.queue.replay import PlainQueueReplay
            from qplan.simulation.replay.plain import is_plain

            is_fast = is_plain(self.system.station)
            return (
                PlainQueueReplay(self.system, source.recording) if is_fast else self.replay().exact_solution()
            )
        from qplan.models.queue.exact.solution import exact_solution

        return exact_solution(self.system)

    def exact_operations(self) -> float:
        from qplan.queueing.open_queue import operations

        phases, station = self.system.arrivals.steady().order, self.system.station
        return operations(phases, phases, int(station.servers), station.service)

    def program(self) -> Program:
        from qplan.models.queue.simulation import queue_program

        return queue_program(self.system, self.overtime)

    def long_run(self) -> Simulator:
        from qplan.models.queue.simulation import queue_long_run

        return queue_long_run(self.system)

    def annotate(self, result: Result, solution: Solution, complete: bool) -> None:
        if peak := peak_of(result, "utilization"):
            result.findings.append(LoadPeaks(peak))
        if complete:
            self.add_drain_time(result)
            result.findings += many_failures(result, self.failures())
        if self.fitted and complete and not self.timeline:
            load = solution.scalar("utilization").value
            result.findings.append(self.fitted.caveat(self.system.station.servers, None, load))
        if source := self.arrivals.logged:
            from qplan.models.replays import add_reading, add_replay

            if not self.timeline:
                add_replay(result, solution, source, self.system.station, None, complete)
            elif complete:
                add_reading(result, source)

    def steady_levers(self) -> Mapping[str, Lever]:
        return levers_of(self.system)

    def assumed(self) -> list[Assumed]:
        assumed = station_assumptions(self.system.station)
        return assumed if self.system.can_overload or self.system.retry else [*assumed, Assumed.NO_RETRY]


MODEL = Queue
