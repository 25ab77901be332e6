"""The metrics that every exact solution of `tokens` derives in the same way."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from qplan.core.arrays import EPSILON, Floats
from qplan.core.errors import InputError, NoExactMethodError
from qplan.core.findings import Finding
from qplan.core.findings.omissions import PercentilesOnRequest
from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import AbsentLaw, CountLaw, Law
from qplan.core.metrics.solution import Solution
from qplan.models.collapse import collapsed_mode
from qplan.models.overload import overload_of
from qplan.models.tokens import saturation
from qplan.models.tokens.exact.admission import queue_limit
from qplan.models.tokens.exact.pool import FIRST, LATER, session_arrivals
from qplan.models.tokens.exact.token_hold import token_hold_law
from qplan.models.tokens.exact.token_line import TokenLine
from qplan.models.tokens.system import System
from qplan.queueing.delay import Delay, no_delay
from qplan.queueing.passage import TaggedDelay, only_the_mean
from qplan.queueing.traffic import ALL


class TokensSolution(Solution):
    """A subclass sets the flows and the law of `sessions`, and gives what it knows of the servers."""

    admitted: Estimate  # sessions that get a token
    refused: Estimate
    gave_up = Estimate(0.0)
    throughput: Estimate  # requests
    dropped: Estimate  # requests that find no room, though their session has a token
    sessions: CountLaw
    line: TokenLine | None = None

    def __init__(self, system: System) -> None:
        self.system = system
        self.arrivals = session_arrivals(system.arrivals)
        self._sojourn_of = cache(self._make_sojourn)

    @property
    @abstractmethod
    def line_is_stable(self) -> bool: ...

    @abstractmethod
    def wait_of(self, mark: str) -> Delay:
        """The wait for a server, of the requests with this mark."""

    @abstractmethod
    def paced_sojourn(self, mark: str) -> TaggedDelay:
        """The sojourn of the requests with this mark, where the pace of service varies."""

    @property
    @abstractmethod
    def paced_busy(self) -> Estimate:
        """The mean number of busy servers, where they slow down."""

    @abstractmethod
    def requests_by_sessions(self) -> Floats: ...

    @property
    def servers_keep_up(self) -> bool:
        return True

    @property
    def stable(self) -> bool:
        return self.line_is_stable and self.servers_keep_up

    @property
    def has_session_sojourn(self) -> bool:
        """Whether the mean of `session_sojourn` has an exact method."""
        return True

    def copes_with(self, tokens: int) -> bool:
        """Whether the line would be stable with this many tokens. By default, as far as a formula tells."""
        other = replace(self.system, tokens=tokens)
        if not saturation.has_formula(other):
            raise NoExactMethodError(
                "the tokens that would cope have no formula", "use --method simulate", ("service",)
            )
        return saturation.copes(other)

    def joint(self, first: str, second: str) -> Floats:
        if {first, second} != {"requests", "sessions"}:
            raise InputError(
                f"there is no joint law of {first} and {second}", "use --joint requests,sessions"
            )
        table = self.requests_by_sessions()
        return table if first == "requests" else table.T

    def is_cheap(self, metric: Metric) -> bool:
        law, is_mean = metric.law or metric.name, metric.statistic == "mean"
        if law in ("session_sojourn", "session_response") and not (is_mean and self.has_session_sojourn):
            return law == "session_sojourn" and self.system.is_open and self.has_session_sojourn
        if law in ("admission_wait", "token_hold") and not is_mean:
            return (self.admission_wait if law == "admission_wait" else self.token_hold).is_quick
        if law not in ("wait", "sojourn", "first_sojourn", "later_sojourn"):
            return True
        if self.system.station.is_steady:
            return metric.statistic in ("mean", "std") or (self.wait.is_quick and self.sojourn.is_quick)
        if law == "wait":
            return is_mean or self.wait.is_quick
        delay = self.law(law)
        return not isinstance(delay, TaggedDelay) or (is_mean and delay.has_mean) or delay.is_quick

    @property
    def busy(self) -> Estimate:
        station = self.system.station
        return self.paced_busy if station.slowdowns else self.throughput * station.service.mean

    @property
    def utilization(self) -> Estimate:
        return self.occupancy if self.servers_keep_up else overload_of(self.system.station, self.throughput)

    @property
    def occupancy(self) -> Estimate:
        if math.isinf(self.system.station.servers):
            return Estimate(0.0)
        return (
            (self.busy / self.system.station.servers).clipped(0, 1) if self.servers_keep_up else Estimate(1.0)
        )

    @property
    def session_loss(self) -> Estimate:
        return ((self.refused + self.gave_up) / self.arrivals.rate).clipped(0, 1)

    @property
    def admission_timeout(self) -> Estimate:
        return (self.gave_up / self.arrivals.rate).clipped(0, 1)

    @property
    def request_loss(self) -> Estimate:
        lost = self.refused + self.gave_up + self.dropped
        return (lost / (lost + self.throughput)).clipped(0, 1)

    @property
    def token_hold_mean(self) -> Estimate:
        return self.sessions.mean() / self.admitted

    @cached_property
    def token_hold(self) -> TaggedDelay:
        return token_hold_law(self.system, self.token_hold_mean)

    @cached_property
    def admission_wait(self) -> Delay:
        return self.line.wait if self.line and self.system.sessions_wait else no_delay(1 / self.arrivals.rate)

    @property
    def admission_wait_probability(self) -> Estimate:
        return self.admission_wait.positive

    @property
    def wait(self) -> Delay:
        return self.wait_of(ALL)

    def _make_sojourn(self, mark: str) -> Delay | TaggedDelay:
        station = self.system.station
        return self.wait_of(mark).then(station.service) if station.is_steady else self.paced_sojourn(mark)

    @property
    def sojourn(self) -> Delay | TaggedDelay:
        return self._sojourn_of(ALL)

    @property
    def first_sojourn(self) -> Law:
        return self._sojourn_of(FIRST)

    @property
    def later_sojourn(self) -> Law:
        if self.system.requests_per_session <= 1 + 4 * EPSILON:
            return AbsentLaw("no session sends a second request")
        return self._sojourn_of(LATER)

    @cached_property
    def session_sojourn(self) -> Law:
        """With closed pacing, the last reply comes before the token goes back."""
        return only_the_mean(
            self.token_hold_mean, "with closed pacing", "ask for the mean", ("sessions",), "session_sojourn"
        )

    @cached_property
    def session_response(self) -> Law:
        if not (self.line and self.system.sessions_wait):
            return self.session_sojourn
        mean = self.line.wait_of_admitted.mean() + self.session_sojourn.mean()
        return only_the_mean(
            mean, "where sessions wait", "ask for admission_wait", ("admission",), "session_response"
        )

    @property
    def session_request_time(self) -> Estimate:
        return self.sojourn.mean() * self.throughput / self.admitted

    @cached_property
    def _limit(self) -> tuple[dict[str, Any], list[Finding]]:
        if not self.line_is_stable:
            return saturation.line_limit(self.system, self.copes_with)
        return ({}, []) if self.stable else queue_limit(self.system)

    def details(self) -> dict[str, Any]:
        keys, _ = self._limit
        return keys

    def findings(self) -> list[Finding]:
        has_tail = (
            not self.stable or self.system.station.is_steady or self.system.line_room or self.sojourn.is_quick
        )
        if not has_tail:
            return [PercentilesOnRequest()]
        _, findings = self._limit
        return findings

    def caveats(self) -> list[Finding]:
        point, law = saturation.tipping_point(self.system) if self.stable else (None, "")
        return [] if point is None else collapsed_mode(point, self.law(law), law)

    @cached_property
    def _conditioning(self) -> float:
        return (
            20
            * EPSILON
            * float(np.linalg.cond(self.arrivals.silent / np.diag(self.arrivals.silent)[:, None]))
        )

    @property
    def arrival_rate(self) -> Estimate:
        return Estimate.within(self.arrivals.rate, 8 * EPSILON * self.arrivals.order)

    @property
    def arrival_scv(self) -> Estimate:
        scv, _ = self.arrivals.gap_statistics()
        return Estimate(scv, (1 + scv) * self._conditioning)

    @property
    def arrival_correlation(self) -> Estimate:
        scv, correlation = self.arrivals.gap_statistics()
        error = (1 + 1 / scv) * self._conditioning
        return Estimate(correlation if abs(correlation) > 10 * error else 0.0, 10 * error, floor=1.0)
