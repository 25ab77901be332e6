"""Stations that are birth-death chains: Erlang B, C and A, Engset, machine repair, M/M/c/N.

The B and C formulas are from Erlang, "Solution of Some Problems in the Theory of Probabilities of
Significance in Automatic Telephone Exchanges", 1917. For Erlang A, see Garnett, Mandelbaum and Reiman,
"Designing a Call Center with Impatient Customers", 2002. Arrays are indexed by the number present, from 0.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from qplan.core.arrays import EPSILON, Floats
from qplan.core.errors import FieldPath, SolverLimitError
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import CountLaw
from qplan.numerics.birth_death import birth_death_law
from qplan.numerics.qbd import Powers
from qplan.processes.station import Station
from qplan.queueing.bounded import BoundedStation
from qplan.queueing.delay import Delay, from_tail
from qplan.queueing.geometric_count import GeometricCount
from qplan.queueing.passage import TaggedDelay, only_the_mean
from qplan.queueing.solved import SolvedStation
from qplan.queueing.station_chain import SeenOnArrival
from qplan.queueing.tagged_birth_death import TaggedBirthDeath

MAX_STATES = 20_000_000


def poisson_reach(mean: float, tail: float = 1e-320) -> int:
    """A count that a Poisson variable exceeds with a chance below `tail`.

    The bound is from Chernoff, "A Measure of Asymptotic Efficiency for Tests of a Hypothesis Based on the Sum
    of Observations", 1952.
    """
    exponent = -math.log(tail)
    count = mean + math.sqrt(2 * mean * exponent) + exponent
    for _ in range(4):  # Newton's steps approach the root from above
        log_ratio = math.log1p((count - mean) / mean)
        count -= (count * log_ratio - (count - mean) - exponent) / log_ratio
    return math.ceil(count) + 2


def counts_up_to(top: int, blamed: FieldPath) -> Floats:
    """1, 2, ..., top."""
    if top > MAX_STATES:
        message = f"the chain has {top:.3g} states, past the limit of {MAX_STATES:,}"
        raise SolverLimitError(message, "plan one share of the system, and multiply", blamed)
    return np.arange(1.0, top + 1)


def loss_system(load: float, places: int, blamed: FieldPath) -> tuple[Floats, float]:
    """The law of Erlang's loss system, cut where it underflows, and its relative error."""
    return birth_death_law(np.log(load / counts_up_to(min(places, poisson_reach(load)), blamed)))


class BirthDeath(BoundedStation):
    """`offered[n]` is the arrival rate with n present. Arrivals at the last n are lost.

    Where nobody waits, the law of the number present depends on the mean service time alone (Cohen, "The
    Multiple Phase Service Network with Generalized Processor Sharing", 1979). Otherwise service is
    exponential.
    """

    method = "birth-death chain"

    def __init__(self, offered: Floats, station: Station, impatience: float = 0.0) -> None:
        self._offered, self._station, self._impatience = offered, station, impatience
        self._slots = int(min(station.slots, len(offered) - 1))
        present = np.arange(float(len(offered)))
        self._finishing = station.work_rate(present) / station.service.mean
        leaving = self._finishing + np.maximum(present - self._slots, 0) * impatience
        self.masses, self.error = birth_death_law(np.log(offered[:-1] / leaving[1:]))

    def _seen_on_arrival(self, mark: str) -> SeenOnArrival:
        flows = (self.masses * self._offered)[:-1]
        return SeenOnArrival(float(flows[: self._slots].sum()), flows[self._slots :, None])

    @property
    def _while_busy(self) -> tuple[Floats, Floats]:
        rate = self._finishing[self._slots]
        return np.array([[-rate]]), np.array([[rate]])

    def paced_sojourn(self) -> TaggedDelay:
        """The stay of those who are served, at a station whose pace depends on the number present."""
        mean = self.paced_sojourn_mean(self._slots)
        if self._station.service.order != 1:
            return only_the_mean(mean, "with this law", "use exponential service", ("service",))
        arriving = np.append(self._offered[:-1], 0.0)
        chain = TaggedBirthDeath(
            self.masses * arriving, arriving, self._finishing, self._slots, self.error, self._impatience
        )
        return chain.sojourn(mean)


class ErlangC(SolvedStation):
    """M/M/c with unlimited room, which must be stable."""

    method = "Erlang C formula"

    def __init__(self, rate: float, servers: int, service_rate: float) -> None:
        law, error = loss_system(rate / service_rate, servers, ("servers",))
        self._load = rate / (servers * service_rate)
        self._draining = servers * service_rate - rate
        self._error = error + 8 * EPSILON / (1 - self._load)
        self._below, last = (law[:-1], law[-1]) if len(law) > servers else (law, 0.0)
        total = self._below.sum() + last / (1 - self._load)
        self._below, self._last = self._below / total, last / total

    @cached_property
    def present(self) -> CountLaw:
        powers, series = Powers(np.array([[self._load]])), np.array([[1 / (1 - self._load)]])
        return GeometricCount(self._below, np.array([self._last]), powers, series, self._error)

    @property
    def idle(self) -> Estimate:
        return Estimate.within(self._below[0], self._error)

    def _wait(self, mark: str) -> Delay:
        waiting = Estimate.within(self._last / (1 - self._load), self._error)
        return from_tail(
            waiting, lambda s: waiting.value / (s + self._draining), 1 / self._draining, self._error, cost=1.0
        )
