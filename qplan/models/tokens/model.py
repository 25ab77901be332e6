"""The fields of a `tokens` scenario."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import Field

from qplan.core.errors import FieldPath, InputError, NoExactMethodError
from qplan.core.fields.display import NEGLIGIBLE_SHARE
from qplan.core.fields.spec import Context
from qplan.core.fields.types import Share, TimeOrZero, WholeOrUnlimited
from qplan.core.findings import Finding
from qplan.core.findings.stations import Assumed, LoadPeaks, SessionsTurnedAway
from qplan.core.metrics.catalog import Catalog, Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.over_time import with_time
from qplan.core.metrics.solution import Solution
from qplan.core.result import Result
from qplan.models.collapse import NO_COLLAPSE, time_by_chain
from qplan.models.failures import Failure, many_failures
from qplan.models.fields.durations import DurationField
from qplan.models.fields.fitted import FittedField
from qplan.models.fields.logs import ArrivalsOrLogField, logs_on
from qplan.models.fields.schedules import OR_UNLIMITED, LimitOrSchedule, count_or_schedule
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
from qplan.models.tokens import saturation
from qplan.models.tokens.fields import AdmissionSpec, SessionsField
from qplan.models.tokens.levers import levers_of, levers_with_log
from qplan.models.tokens.metrics import METRICS, WITH_ADMISSION, WITHOUT_ADMISSION, with_log
from qplan.models.tokens.system import NO_LIMIT, System
from qplan.models.work_alone import time_alone
from qplan.processes.arrivals import Arrivals

if TYPE_CHECKING:
    from qplan.io.logs.source import LogSource
    from qplan.simulation.program import Program
    from qplan.simulation.simulator import Simulator


class Tokens(TimedModel):
    arrivals: ArrivalsOrLogField = Field(description="How sessions arrive.")
    sessions: SessionsField = Field(
        None, validate_default=True, description="What a session does. A log gives its own."
    )
    service: DurationField = Field(description="The time to serve one request.")
    tokens: Annotated[int, count_or_schedule(OR_UNLIMITED, NO_LIMIT)] = Field(
        description="How many sessions may be active at once."
    )
    admission: AdmissionSpec | None = Field(
        None, description="With this, a session that finds no token waits for one, first come, first served."
    )
    servers: LimitOrSchedule = Field(1, description="Servers that share one line.")
    waiting_room: WholeOrUnlimited = Field(None, description="Places in that line; by default unlimited.")
    abort_on_loss: Share = Field(0.0, description="The chance that a lost request ends its session at once.")
    patience: DurationField | None = Field(
        None, description="How long a request waits before it gives up and counts as lost. Simulated."
    )
    answer_within: TimeOrZero | None = Field(
        None, description="With a log: the wait that `service_level` counts as good."
    )
    discipline: Discipline = "fcfs"
    usl: UslField = None
    slowdown: SlowdownField = None
    speed: SpeedField = 1.0
    fitted: FittedField = None

    metrics: ClassVar[Catalog] = with_time(with_log(METRICS), has_staff=False, has_incidents=True)

    @property
    def decision(self) -> str:
        return "tokens"

    def check(self, context: Context) -> None:
        if self.arrivals.finite_source:
            hint = "use poisson arrivals; or the queue model, which takes finite sources"
            raise InputError("sessions cannot come from a finite source", hint, ("arrivals",))

        if self.answer_within is not None and not self.arrivals.logged:
            hint = "set a target on a percentile of the wait, such as `wait_p80 <= 1s`"
            raise InputError("only sessions from a log have a service level", hint, ("answer_within",))
        system = self.system
        is_unbounded = system.admits_all and not (system.station.loses_requests or self.arrivals.logged)
        if is_unbounded and not system.is_open:
            raise InputError("closed pacing needs a limit", "give a number, or a waiting_room", ("tokens",))
        check_station(self, system.most_present, context)
        self.check_time(context)

    def loads(self) -> Mapping[FieldPath, Arrivals]:
        return {("arrivals",): self.system.arrivals}

    def counts(self) -> Mapping[FieldPath, int | None]:
        return {("servers",): self.servers, ("tokens",): None if self.system.admits_all else self.tokens}

    @cached_property
    def system(self) -> System:
        system = System(
            self.arrivals.for_service(self.service.mean),
            self.sessions,
            station_of(self),
            self.tokens,
            self.abort_on_loss,
            answer_within=self.answer_within,
        )
        if self.admission is None or self.admission.waiting_room == 0:
            return system
        return replace(
            system, line_room=self.admission.waiting_room or math.inf, line_patience=self.admission.patience
        )

    @property
    def can_overload_in_the_long_run(self) -> bool:
        if self.arrivals.logged:
            return not self.system.station.loses_requests
        return self.system.is_open or self.system.line_can_grow

    def steady_catalog(self) -> Catalog:
        catalog = WITH_ADMISSION if self.admission else WITHOUT_ADMISSION
        return with_log(catalog) if self.arrivals.logged else catalog

    def failures(self) -> list[Failure]:
        """Without `admission`, tokens are there to turn sessions away, and that is no failure."""
        system, failures = self.system, []
        if self.admission and not system.admits_all:
            causes: list[tuple[str, ...]] = []
            if math.isfinite(system.line_room):
                causes.append(("request_loss",))
            if system.line_patience:
                causes.append(("request_loss", "admission_timeout"))
            failures.append(Failure("session_loss", tuple(causes)))
        if system.station.loses_requests:
            only_give_up = math.isinf(system.station.capacity)
            failures.append(Failure("request_loss", (("service_level",) if only_give_up else (),)))
        return failures

    @property
    def may_collapse(self) -> bool:
        return bool(self.system.station.slowdowns) and not self.has_paced_log

    def collapse_by_formula(self) -> Estimate | None:
        system = self.system
        limits_sessions = bool(system.awaited_requests) and not system.admits_all
        crowding = (saturation.session_crowding if limits_sessions else saturation.request_crowding)(system)
        if crowding.passage_times(system.arrivals.rate_with) is None:
            return NO_COLLAPSE
        if not (limits_sessions and system.arrivals.poisson and saturation.has_product_form(system)):
            return None
        return time_by_chain(crowding, system.arrivals.rate_with, system.least_hold, is_exact=False)

    @property
    def growth_since_fit(self) -> float:
        return self.fitted.growth(self.system.arrivals.rate) if self.fitted else 0.0

    def logs_on_servers(self) -> list[LogSource]:
        return logs_on(self.system.station, self.arrivals, self.service)

    @property
    def share_of_waits(self) -> float:
        """The tokens bound the load, so only the fit's own error counts."""
        return self.fitted.share_of_waits(0.0) if self.fitted else 1.0

    def work_alone(self, metric: Metric) -> float:
        system = self.system
        if system.arrivals.service_profile or self.has_log or self.incidents:
            return 0.0
        if metric.law in ("sojourn", "first_sojourn", "later_sojourn"):
            return time_alone(system.station.service, metric, system.station)
        is_whole = metric.law in ("session_sojourn", "session_response") and metric.statistic == "mean"
        return (
            system.least_hold if is_whole and system.station.is_plain and not system.loses_requests else 0.0
        )

    def solve(self) -> Solution:
        if self.timeline:
            raise NoExactMethodError(
                "sessions over a stretch of time have no exact method", "use --method simulate"
            )
        if self.arrivals.logged:
            from qplan.models.tokens.replay import replay

            return replay(self.system, has_admission=self.admission is not None)
        from qplan.models.tokens.exact.methods import exact_solution

        return exact_solution(self.system)

    def solving_cost(self) -> float:
        from qplan.models.tokens.exact.methods import solving_cost

        return 0.0 if self.arrivals.logged or self.timeline else solving_cost(self.system)

    def exact_operations(self) -> float:
        from qplan.models.tokens.exact.methods import exact_operations

        return exact_operations(self.system)

    def program(self) -> Program:
        from qplan.models.tokens.simulation.program import tokens_program

        return tokens_program(self.system, self.overtime)

    def long_run(self) -> Simulator:
        from qplan.models.tokens.simulation.long_run import tokens_long_run

        return tokens_long_run(self.system)

    def annotate(self, result: Result, solution: Solution, complete: bool) -> None:
        tokens = None if self.system.admits_all else self.tokens
        if peak := peak_of(result, "utilization"):
            result.findings.append(LoadPeaks(peak))
        if complete:
            result.findings += many_failures(result, self.failures()[-1:])  # the last includes any other
        if self.fitted and complete and not self.timeline:
            load = solution.scalar("utilization").value
            result.findings.append(self.fitted.caveat(self.system.station.servers, self.tokens, load))
        lost = result.metrics.get("session_loss") or 0.0
        if complete and tokens and not self.admission and lost >= NEGLIGIBLE_SHARE:
            result.findings.insert(0, SessionsTurnedAway(lost, "session_loss" in result.upper_bounds))
        if source := self.arrivals.logged:
            from qplan.models.replays import add_reading, add_replay

            if not self.timeline:
                add_replay(result, solution, source, self.system.station, tokens, complete)
            elif complete:
                add_reading(result, source)

    def steady_levers(self) -> Mapping[str, Lever]:
        if self.arrivals.logged:
            from qplan.models.tokens.replay import most_tokens_used

            return levers_with_log(self.system, most_tokens_used(self.system))
        return levers_of(self.system)

    def stability_limit(self, path: str) -> tuple[dict[str, Any], list[Finding]]:
        from qplan.models.tokens.exact.admission import queue_limit

        has_limit = path == "tokens" and not (
            self.system.line_can_grow or self.arrivals.logged or self.timeline
        )
        return queue_limit(self.system) if has_limit else ({}, [])

    def assumed(self) -> list[Assumed]:
        admission = Assumed.SESSIONS_WAIT if self.system.sessions_wait else Assumed.SESSIONS_TURNED_AWAY
        pacings = [Assumed.CLOSED_PACING if kind.closed else Assumed.OPEN_PACING for kind in self.sessions]
        return [admission, *station_assumptions(self.system.station), *dict.fromkeys(pacings)]


MODEL = Tokens
