"""The infinite-server model as a scenario spells it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from qplan.core.errors import InputError
from qplan.core.fields.spec import Context
from qplan.core.fields.types import Time, keyword
from qplan.core.findings import Finding
from qplan.core.findings.paper_models import Assumed, Assumption
from qplan.core.metrics.solution import Solution
from qplan.models.base import Model
from qplan.models.fields.arrivals import ArrivalsField
from qplan.models.fields.durations import DurationField
from qplan.models.horizon import check_series_length, even_times, horizon_is_missing
from qplan.models.infinite_server.levers import levers_of
from qplan.models.infinite_server.metrics import METRICS
from qplan.models.infinite_server.system import System
from qplan.models.levers import Lever

if TYPE_CHECKING:
    from qplan.simulation.simulator import Simulator

MAX_SERIES_POINTS = 20_000

_DEFAULT_STEPS = 100
_ROUND_STEPS = 96  # divides a day into quarters of an hour, and still shows a sinusoid's crest


class InfiniteServer(Model):
    """Every customer is served at once, however many there are, under a load that may vary in time."""

    arrivals: ArrivalsField = Field(description="Who arrives; batches, a profile or a schedule are allowed.")
    service: DurationField = Field(description="How long one customer keeps a server busy.")
    horizon: Time | None = Field(
        None, description="When the series ends; by default after one cycle of the load."
    )
    step: Time | None = Field(
        None, description="Between points of the series; by default there are about 100."
    )
    start: Annotated[str, keyword("empty", "periodic")] = Field(
        "empty",
        description="`empty`: nobody is there at time 0. `periodic`: the load has been repeating for long.",
    )

    metrics = METRICS

    def check(self, context: Context) -> None:
        if self.periodic and any(None in stream.periods for stream in self.arrivals.streams):
            hint = "give the profile or the schedule a `period`, or use `start: empty`"
            raise InputError("a periodic start needs load that repeats", hint, ("start",))
        if self.horizon is None and self.arrivals.period is None:
            raise horizon_is_missing()
        if self.step:
            check_series_length(self._end / self.step, MAX_SERIES_POINTS)

    @property
    def periodic(self) -> bool:
        return self.start == "periodic"

    @property
    def _end(self) -> float:
        return self.horizon or self.arrivals.period or math.nan

    @cached_property
    def system(self) -> System:
        steps = _ROUND_STEPS if self._end == self.arrivals.period else _DEFAULT_STEPS
        times = even_times(self._end, self.step or self._end / steps)
        return System(self.arrivals, self.service, times, self.periodic)

    def solve(self) -> Solution:
        from qplan.models.infinite_server.exact.solution import TransientSolution

        return TransientSolution(self.system)

    def simulator(self) -> Simulator:
        from qplan.models.infinite_server.simulation.simulator import TransientSimulator

        return TransientSimulator(self.system)

    def levers(self) -> Mapping[str, Lever]:
        return levers_of(self.system)

    def assumptions(self) -> list[Finding]:
        start = Assumed.PERIODIC_START if self.periodic else Assumed.EMPTY_START
        made = Assumed.ALWAYS_A_FREE_SERVER, Assumed.INDEPENDENT_SERVICE, start, Assumed.POINTWISE_MAXIMUM
        return list(map(Assumption, made))


MODEL = InfiniteServer
