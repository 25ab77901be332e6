"""The system as the solvers and the simulator all see it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from qplan.core.errors import FieldPath, InputError
from qplan.processes.arrivals import Arrivals
from qplan.processes.counts import Count
from qplan.processes.durations import Duration
from qplan.processes.station import Station

if TYPE_CHECKING:
    from qplan.processes.recording import Recording

NO_LIMIT = 10**18  # stands for unlimited tokens, so that their count stays an int


@dataclass(frozen=True)
class SessionClass:
    path: FieldPath
    share: float
    requests: Count
    gap: Duration
    linger: Duration  # the gap itself, by default
    closed: bool
    logged: Recording | None = None  # whose sessions these are; the laws above then only describe them

    @property
    def own_time(self) -> float:
        """The mean time that a token is held, not counting any wait for replies."""
        return (self.requests.mean - 1) * self.gap.mean + self.linger.mean

    def hold_moments(self, service: Duration) -> tuple[float, float]:
        """The mean and the variance of the time that a token is held, if no request is delayed by another."""
        count = self.requests.mean
        reply, reply_variance = (service.mean, service.variance) if self.closed else (0.0, 0.0)
        between = (count - 1) * self.gap.variance if count > 1 else 0.0
        from_count = self.requests.variance * (self.gap.mean + reply) ** 2 if self.gap.mean + reply else 0.0
        return (
            self.own_time + count * reply,
            between + count * reply_variance + from_count + self.linger.variance,
        )


@dataclass(frozen=True, eq=False)
class System:
    arrivals: Arrivals
    sessions: tuple[SessionClass, ...]
    station: Station
    tokens: int
    abort_on_loss: float = 0.0
    line_room: float = 0  # how many sessions may wait for a token
    line_patience: Duration | None = None
    answer_within: float | None = None

    @property
    def admits_all(self) -> bool:
        return self.tokens >= NO_LIMIT

    @property
    def sessions_wait(self) -> bool:
        return self.line_room > 0 and not self.admits_all and self.least_hold > 0

    @property
    def line_can_grow(self) -> bool:
        """Whether the line for tokens can grow without end."""
        return self.sessions_wait and math.isinf(self.line_room) and self.line_patience is None

    @property
    def requests_per_session(self) -> float:
        return sum(kind.share * kind.requests.mean for kind in self.sessions)

    @property
    def own_time(self) -> float:
        """The mean time that a token is held, not counting any wait for replies."""
        return sum(kind.share * kind.own_time for kind in self.sessions)

    @property
    def awaited_requests(self) -> float:
        """The mean number of a session's requests whose replies it waits for."""
        return sum(kind.share * kind.requests.mean for kind in self.sessions if kind.closed)

    @property
    def least_hold(self) -> float:
        """The mean time that a token is held if no request is delayed by another."""
        return self.own_time + self.awaited_requests * self.station.service.mean

    @property
    def hold_variance(self) -> float:
        """The variance of the time that a token is held, if no request is delayed by another."""
        moments = [(kind.share, *kind.hold_moments(self.station.service)) for kind in self.sessions]
        return sum(share * (variance + (mean - self.least_hold) ** 2) for share, mean, variance in moments)

    @property
    def most_admitted(self) -> float:
        """A bound on the rate at which sessions get tokens, if none ends early."""
        return min(self.arrivals.rate, self.tokens / self.own_time if self.own_time else math.inf)

    @property
    def is_closed(self) -> bool:
        """Whether every session waits for each reply."""
        return all(kind.closed for kind in self.sessions)

    @property
    def is_open(self) -> bool:
        """Whether sessions ignore the queue. Only then can it grow without end."""
        return not self.station.loses_requests and not any(kind.closed for kind in self.sessions)

    @property
    def clockwork(self) -> bool:
        """Whether nothing is left to chance."""
        kind, *others = self.sessions
        laws = (self.station.service, kind.requests, kind.gap, kind.linger)
        return self.arrivals.clockwork and not others and not any(law.variance for law in laws)

    @property
    def most_present(self) -> float:
        """The bound that the sessions put on the number of requests."""
        return self.tokens if self.is_closed and not self.admits_all else math.inf

    @property
    def loses_requests(self) -> bool:
        """Whether a request can find no room, or give up."""
        can_give_up = self.station.patience is not None and self.most_present > self.station.servers
        return can_give_up or self.most_present > self.station.capacity

    def load_of(self, admitted_rate: float) -> float:
        """The load of servers that have a backlog, when sessions get tokens at this rate."""
        return self.station.load(admitted_rate * self.requests_per_session)

    def require_answer_within(self) -> None:
        if self.answer_within is None:
            raise InputError("service_level needs this field", "add `answer_within: 1s`", ("answer_within",))
