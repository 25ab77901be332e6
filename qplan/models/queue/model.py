"""The fields of the `queue` model, and what it knows about its settings."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, ClassVar

from pydantic import Field

from qplan.arrays import EPSILON
from qplan.errors import InputError
from qplan.fields.types import Natural, ShareBelowOne, TimeOrZero, WholeOrUnlimited
from qplan.metrics.catalog import Catalog, Metric
from qplan.metrics.solution import Solution
from qplan.models.base import Model
from qplan.models.levers import Lever
from qplan.models.queue.metrics import METRICS
from qplan.processes.arrival_fields import ArrivalsField
from qplan.processes.duration_fields import DurationField

if TYPE_CHECKING:
    from qplan.simulation.simulator import Simulator

_WAITS = ("wait_mean", "wait_p*", "abandonment")  # wait_p* also covers wait_probability
_SOJOURNS = ("sojourn_mean", "sojourn_p*")
_REQUESTS = ("requests_mean", "requests_p*")
_LOSSES = ("loss", "time_congestion")


class Queue(Model):
    arrivals: ArrivalsField = Field(description="How requests arrive.")
    service: DurationField = Field(description="The time to serve one request.")
    servers: Natural = Field(description="Servers that share one first-come, first-served line.")
    waiting_room: WholeOrUnlimited = Field(None, description="Places in that line; by default unlimited.")
    patience: DurationField | None = Field(None, description="How long a request waits before it gives up.")
    answer_within: TimeOrZero | None = Field(
        None, description="The wait that `service_level` counts as good."
    )
    shrinkage: ShareBelowOne | None = Field(None, description="The share of paid time not spent serving.")

    metrics: ClassVar[Catalog] = METRICS

    @property
    def decision(self) -> str:
        return "servers"

    @property
    def can_overload(self) -> bool:
        return self.waiting_room is None and not self.patience and not self.arrivals.finite_source

    @property
    def _sources_beyond_places(self) -> float:
        source = self.arrivals.finite_source
        if self.waiting_room is None:
            return -math.inf
        return source.sources - self.servers - self.waiting_room if source else math.inf

    @property
    def can_fill(self) -> bool:
        return self._sources_beyond_places >= 0

    @property
    def can_lose(self) -> bool:
        return self._sources_beyond_places > 0

    @staticmethod
    def is_overloaded(load: float) -> bool:
        """A load that only rounding keeps below 1 is 1."""
        return load >= 1 - 16 * EPSILON

    @property
    def offered_load(self) -> float:
        return self.arrivals.rate * self.service.mean / self.servers

    @property
    def staff(self) -> int:
        # In floating point, 21 / (1 - 0.3) is a hair above 30.
        return math.ceil(self.servers / (1 - Fraction(self.shrinkage or 0).limit_denominator(10**9)))

    def good_wait(self) -> float:
        if self.answer_within is None:
            raise InputError("service_level needs this field", "add `answer_within: 20s`", ("answer_within",))
        return self.answer_within

    def reports(self, metric: Metric) -> bool:
        """Whether a usual metric means anything for this queue."""
        given = {"service_level": self.answer_within, "staff": self.shrinkage}
        return given.get(metric.name, 0) is not None

    def solve(self) -> Solution:
        from qplan.models.queue.solution import QueueSolution

        return QueueSolution(self)

    def simulator(self) -> Simulator:
        from qplan.models.queue.simulator import queue_simulator

        return queue_simulator(self)

    def levers(self) -> Mapping[str, Lever]:
        waits = ("wait_probability", "wait_mean") if self.answer_within is None else ("service_level",)
        shown = (
            *(("staff",) if self.shrinkage else ()),
            *(("loss",) if self.waiting_room is not None else ()),
            *(waits if self.waiting_room != 0 else ()),
            *(("abandonment",) if self.patience else ()),
            "utilization",
        )
        # With nothing lost, a sample-path argument orders the waits; Erlang's loss formula is monotone too.
        proved = (
            ("*",) if self.can_overload or (self.waiting_room == 0 and self.arrivals.poisson) else ("staff",)
        )
        source = self.arrivals.finite_source
        traffic = Lever(
            "",
            "most",
            flat=("staff",),
            falls=("service_level", "idle_probability"),
            rises=("utilization", "throughput", *_LOSSES, *_WAITS, *_SOJOURNS, *_REQUESTS),
            proved=proved if self.arrivals.poisson else (),
            shown=shown,
        )
        slowness = replace(traffic, falls=(*traffic.falls, "throughput"))
        return {
            "servers": Lever(
                "server",
                "least",
                falls=(
                    "utilization",
                    *_LOSSES,
                    *_WAITS,
                    *_SOJOURNS,
                    *(_REQUESTS if self.can_overload else ()),
                ),
                rises=("service_level", "throughput", "staff"),
                proved=proved,
                start=self.offered_load * self.servers,
                high=source.sources + 1 if source else None,  # one more, and it is never full
                shown=shown,
            ),
            "waiting_room": Lever(
                "waiting place",
                "least",
                flat=("staff",),
                falls=(*_LOSSES, "service_level", "idle_probability"),
                rises=("utilization", "throughput", *_WAITS, *_SOJOURNS, *_REQUESTS),
                high=source.sources if source else None,
                shown=("loss", "wait_mean", "utilization"),
            ),
            "arrivals.scale": traffic,
            "arrivals.rate": traffic,
            "arrivals.sources": replace(traffic, noun="source", proved=()),
            "service.mean": slowness,
            "service.value": slowness,
            "service.*rate": slowness.reversed(),
        }

    def assumptions(self) -> list[str]:
        return [
            "Requests are served first come, first served, by servers that are all alike.",
            "Service times are independent of each other and of the length of the line.",
            *(
                []
                if self.can_overload
                else ["A request that is turned away, or gives up, does not try again."]
            ),
            "The figures are long-run averages.",
        ]


MODEL = Queue
