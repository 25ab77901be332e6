"""The laws of the wait and of the time in the system, from the law of the number present."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import SolverLimitError
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import TabulatedCount
from qplan.models.state_dependent.speeds import PowerLaw
from qplan.models.state_dependent.system import LOG_LARGEST, System
from qplan.processes.durations import Duration
from qplan.queueing.delay import Delay, no_delay
from qplan.queueing.line import Line
from qplan.queueing.passage import TaggedDelay, only_the_mean
from qplan.queueing.tagged_birth_death import TaggedBirthDeath


class Delays:
    """`law` is that of the number present, and `work` that of a request's service when it is alone."""

    def __init__(self, system: System, work: Duration, law: TabulatedCount) -> None:
        self._system, self._work, self._error = system, work, law.relative_error
        chances = np.trim_zeros(law.probabilities(), "b")
        present = np.arange(float(min(len(chances), system.most_present) + 1))
        logs = np.append(-math.inf, system.speed.log_total(present[1:], system.servers))
        if max(np.abs(logs[1:]).max(), abs(system.log_intensity)) > LOG_LARGEST / 3:
            raise SolverLimitError("the rates are too extreme for the law of a delay", "ask for the mean")
        self._finishing: Floats = np.exp(logs) / system.service_mean
        has_room = present < present[-1]
        self._arriving = math.exp(system.log_arrival_rate) * system.idle_share(present) * has_room
        self._admitted = np.pad(chances, (0, len(present) - len(chances))) * self._arriving
        self._servers = int(min(system.servers, present[-1]))

    @cached_property
    def _chain(self) -> TaggedBirthDeath:
        return TaggedBirthDeath(self._admitted, self._arriving, self._finishing, self._servers, self._error)

    @property
    def _line_slows_servers(self) -> bool:
        speed = self._system.speed
        return isinstance(speed, PowerLaw) and speed.peaked_factor != 1

    @cached_property
    def _plain_wait(self) -> Delay:
        """The wait, if the servers finish at one constant rate for as long as anyone is in line."""
        if not self._system.can_wait:
            return no_delay(self._system.service_mean)
        found = self._admitted[self._servers :, None] / self._admitted.sum()
        rate = self._finishing[self._servers].reshape(1, 1)
        return Line(found, -rate, rate).wait(2 * self._error)

    def wait(self, mean: Estimate) -> Delay | TaggedDelay:
        is_seen = self._admitted[self._servers :].any()
        return self._chain.wait(mean) if self._line_slows_servers and is_seen else self._plain_wait

    def sojourn(self, mean: Estimate) -> Delay | TaggedDelay:
        system = self._system
        if system.speed == PowerLaw(1) or system.most_present == 1:
            at_one = float(np.exp(-system.speed.log(np.ones(1), np.ones(1)))[0])
            return self._plain_wait.then(self._work.stretched(at_one))
        if self._work.order != 1:
            return only_the_mean(mean, "with this law", "use exponential service", ("service",))
        return self._chain.sojourn(mean)
