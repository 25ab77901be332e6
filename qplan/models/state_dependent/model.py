"""The fields of a `state-dependent` scenario."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, ClassVar

from pydantic import Field

from qplan.core.errors import Fault, InputError, NoExactMethodError
from qplan.core.fields.display import show_number
from qplan.core.fields.spec import Context
from qplan.core.fields.types import NaturalOrUnlimited, Quantity, WholeOrUnlimited
from qplan.core.findings import Finding
from qplan.core.findings.paper_models import Assumed, Assumption
from qplan.core.metrics.catalog import Catalog
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.solution import Solution
from qplan.core.result import Notice, Unit
from qplan.models.base import Model
from qplan.models.collapse import NO_COLLAPSE, time_by_chain, time_by_simulation
from qplan.models.failures import Failure
from qplan.models.fields.arrivals import ArrivalsField
from qplan.models.fields.durations import DurationField
from qplan.models.fields.stations import Usl, check_positive
from qplan.models.levers import Lever
from qplan.models.state_dependent.fields import FIT, Intended, LoadTestField, UslOrFit
from qplan.models.state_dependent.intended import without_intended_law
from qplan.models.state_dependent.inversion import invert
from qplan.models.state_dependent.levers import levers_of
from qplan.models.state_dependent.load_test import ScalabilityFit
from qplan.models.state_dependent.metrics import INTENDED_METRICS, USL_METRICS, catalog_of
from qplan.models.state_dependent.speeds import PowerLaw, Scalability, Speed
from qplan.models.state_dependent.system import LOG_LARGEST, System
from qplan.processes.crowding import Crowding
from qplan.processes.durations import Duration, exponential

if TYPE_CHECKING:
    from qplan.simulation.simulator import Simulator

PeakedFactor = Annotated[float, Quantity(Unit.NUMBER, low=-1e6, high=1e6).reader()]


class StateDependent(Model):
    """Servers whose speed depends on how many requests there are."""

    arrivals: ArrivalsField | None = Field(
        None, description="Exact when Poisson or a finite source; otherwise simulated."
    )
    service: DurationField | None = Field(
        None, description="Of a request that is alone. With a waiting room, exact only when exponential."
    )
    servers: NaturalOrUnlimited = Field(description="How many requests are in service at once, at most.")
    waiting_room: WholeOrUnlimited = Field(0, description="How many more may wait; the rest are lost.")
    peaked_factor: PeakedFactor | None = Field(
        None, description="p: with j present, service takes j^(p-1) times as long. By default 1."
    )
    usl: UslOrFit | None = Field(
        None,
        description="The Universal Scalability Law, in place of `peaked_factor`; or `fit`, to `load_test`.",
    )
    load_test: LoadTestField | None = Field(
        None, description="Measured throughput by concurrency, in place of `service` and `peaked_factor`."
    )
    intended: Intended | None = Field(
        None, description="The traffic that was meant, in place of `arrivals` and `peaked_factor`."
    )
    sources: NaturalOrUnlimited = Field(
        None, description="Where the law of the intended traffic ends; by default nowhere. It is not Engset."
    )

    metrics: ClassVar[Catalog] = catalog_of()

    @property
    def decision(self) -> str:
        return "servers"

    @property
    def growth(self) -> str:
        return "intended.traffic" if self.intended else "arrivals.scale"

    def check(self, context: Context) -> None:
        self.one_of("arrivals", "intended")
        self.one_of("service", "load_test")
        if self.usl == FIT and self.load_test is None:
            raise InputError(
                "there is no load test to fit", "add `load_test`, in place of `service`", ("usl",)
            )
        if any(law is not None for law in (self.peaked_factor, self.usl, self.load_test)):
            usl = () if self.usl == FIT else ("usl",)
            self.one_of("intended", "peaked_factor", *usl, "load_test")
        if self.intended:
            self.intended.check_against(_limit(self.sources))
        self._check_arrivals()
        self._check_speed()
        if self.sources and self.sources < _limit(self.servers):
            message = "there are more servers than `sources`, which limits only the intended traffic"
            context.notices.append(Notice("few-sources", message))

    def _check_arrivals(self) -> None:
        faults = []
        if self.arrivals and self.arrivals.varies and not self.arrivals.period:
            message = "load that varies without repeating has no long run"
            faults.append(Fault(message, "give the profile a `period`", ("arrivals", "profile")))
        if self.arrivals and self.arrivals.service_profile:
            message = "in this model a profile cannot scale service times"
            faults.append(Fault(message, "scale only the arrivals", ("arrivals", "profile")))
        if faults:
            raise InputError.of(faults)

    def _check_speed(self) -> None:
        most_busy = min(_limit(self.servers), self.arrivals.most_present if self.arrivals else math.inf)
        speed = self._speed
        if isinstance(speed, Scalability):
            check_positive(speed.law, most_busy, ("usl",))
        elif self.load_test and most_busy > speed.highest:
            end = show_number(self.load_test.concurrency.max())
            raise InputError(
                f"the load test ends at a concurrency of {end}, below this many servers",
                "measure further, or add `usl: fit` in order to extrapolate",
                ("servers",),
            )

    @property
    def _fit(self) -> ScalabilityFit | None:
        return self.load_test.fit if self.load_test and self.usl == FIT else None

    @cached_property
    def _work(self) -> Duration:
        if self.load_test:
            return exponential((self._fit or self.load_test.measured).rate_alone)
        assert self.service
        return self.service

    @cached_property
    def system(self) -> System:
        servers, sources, mean = _limit(self.servers), _limit(self.sources), self._work.mean
        room = _limit(self.waiting_room) if self.servers else 0
        if self.intended:
            log_intensity, factor, load_error = invert(
                self.intended.traffic, self.intended.peakedness, sources
            )
            return System(log_intensity, mean, PowerLaw(factor), servers, room, sources, load_error)
        assert self.arrivals
        log_intensity, users = math.log(self.arrivals.rate * mean), self.arrivals.most_present
        return System(
            log_intensity,
            mean,
            self._speed,
            servers,
            room,
            sources,
            users=users,
            fit=self._fit,
            test=self.load_test,
        )

    @property
    def _speed(self) -> Speed:
        if law := self._fit or (self.usl if isinstance(self.usl, Usl) else None):
            return Scalability(law.law)
        if self.load_test:
            return self.load_test.measured
        return PowerLaw(1.0 if self.peaked_factor is None else self.peaked_factor)

    def catalog(self) -> Catalog:
        measured = bool(self.usl or self.load_test)
        unusual: tuple[str, ...] = ("peaked_factor",) if measured else ()
        if not self._fit:
            unusual += USL_METRICS
        if (measured and not self.sources) or (not self.intended and without_intended_law(self.system)):
            unusual += INTENDED_METRICS
        return catalog_of(
            unusual, can_overload=None in (self.servers, self.waiting_room) and math.isinf(self.system.users)
        )

    def _obstacle(self) -> NoExactMethodError | None:
        """Why the chain does not describe this scenario. When nobody waits, any service law will do."""
        if self.arrivals and not (
            self.arrivals.poisson or (self.arrivals.finite_source and not self.arrivals.varies)
        ):
            message = "only steady Poisson arrivals, one at a time, and finite sources have an exact solution"
            return NoExactMethodError(message, "use {type: poisson, rate: ...}", ("arrivals",))
        if self.system.can_wait and self._work.order != 1:
            message = "with a waiting room, only exponential service has an exact solution"
            return NoExactMethodError(message, "use {type: exponential, mean: ...}", ("service",))
        return None

    def failures(self) -> list[Failure]:
        if self.servers is None or self.waiting_room is None:
            return []
        return [Failure("loss", (("time_congestion", "call_congestion", "traffic_congestion"),))]

    @property
    def may_collapse(self) -> bool:
        return bool(self.usl or self.load_test or self.intended or self.peaked_factor not in (None, 1))

    def time_to_collapse(self, limit: float) -> Estimate:
        system = self.system
        if system.never_drops_from == 1:
            return NO_COLLAPSE
        rate = math.exp(min(system.log_arrival_rate, LOG_LARGEST))
        by_chain = time_by_chain(
            Crowding(system.log_loads(), rate),
            lambda present: rate * system.idle_share(present),
            system.service_mean,
            is_exact=self._work.order == 1,
        )
        if self.arrivals is None or self._obstacle() is None or not (by_chain.exists or self.arrivals.varies):
            return by_chain
        from qplan.models.state_dependent.simulation.simulator import simulated_collapse_time

        return time_by_simulation(simulated_collapse_time(system, self.arrivals, self._work, limit))

    def solve(self) -> Solution:
        from qplan.models.state_dependent.exact.solution import StateDependentSolution

        if obstacle := self._obstacle():
            raise obstacle
        return StateDependentSolution(self.system, self._work)

    def simulator(self) -> Simulator:
        from qplan.models.state_dependent.simulation.simulator import state_dependent_long_run

        return state_dependent_long_run(self.system, self.arrivals, self._work)

    def levers(self) -> Mapping[str, Lever]:
        system = replace(self.system, waiting_room=_limit(self.waiting_room))
        return levers_of(system, self._obstacle() is None, self.intended is not None)

    def assumptions(self) -> list[Finding]:
        is_measured = self.usl or self.load_test
        speed = Assumed.SPEED_BY_NUMBER_IN_SERVICE if is_measured else Assumed.SPEED_BY_NUMBER_PRESENT
        long_run = Assumed.LONG_RUN if math.isfinite(self.system.users) else Assumed.LONG_RUN_OF_OPEN_ARRIVALS
        return list(map(Assumption, (speed, Assumed.NO_RETRY_OR_ABANDONMENT, long_run)))


def _limit(count: int | None) -> float:
    return math.inf if count is None else float(count)


MODEL = StateDependent
