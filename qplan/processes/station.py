"""Servers and their line, as `tokens` and `queue` describe them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qplan.core.arrays import EPSILON, Floats
from qplan.processes.durations import Duration
from qplan.processes.logged import OnCores
from qplan.processes.slowdowns import Slowdown

_VAST = 1e100  # a number present that stands for "ever more"


@dataclass(frozen=True, eq=False)
class Station:
    """Servers, their line, and how fast they work.

    A limit that is absent is infinite. Work is measured as the time that it takes at a pace of 1.
    """

    service: Duration
    servers: float
    waiting_room: float = math.inf
    patience: Duration | None = None  # only where requests can wait
    sharing: bool = False  # all who are present are in service, and share the servers
    slowdowns: tuple[Slowdown, ...] = ()

    @property
    def capacity(self) -> float:
        return self.servers + self.waiting_room

    @property
    def slots(self) -> float:
        """The most that are in service at once."""
        return self.capacity if self.sharing else self.servers

    @property
    def can_wait(self) -> bool:
        return self.slots < self.capacity

    @property
    def loses_requests(self) -> bool:
        return math.isfinite(self.capacity) or self.patience is not None

    @property
    def is_steady(self) -> bool:
        """Whether a request in service runs at a pace of 1, whoever else is there."""
        return not (self.sharing or self.slowdowns or isinstance(self.service, OnCores))

    @property
    def is_plain(self) -> bool:
        """Whether this is the station of the classic queues: finitely many servers, at a steady pace."""
        return self.is_steady and math.isfinite(self.servers)

    def work_rate(self, present: Floats) -> Floats:
        """The work that is done in a unit of time, with this many present."""
        in_service = np.minimum(present, self.slots)
        rate = np.minimum(in_service, self.servers)
        for slowdown in self.slowdowns:
            rate = rate / slowdown.factor(np.maximum(in_service, 1))
        return np.asarray(rate)

    def server_pace(self, in_service: Floats) -> Floats:
        """The work that one busy server does in a unit of time."""
        pace = np.ones(len(in_service))
        for slowdown in self.slowdowns:
            pace /= slowdown.factor(in_service)
        return pace

    def pace(self, present: Floats) -> Floats:
        """The speed of each request in service, with this many present. There must be at least one."""
        return self.work_rate(present) / np.minimum(present, self.slots)

    @property
    def work_rate_under_backlog(self) -> float:
        """What `work_rate` tends to as ever more are present."""
        rate = float(self.work_rate(np.array([_VAST]))[0])
        if rate < _VAST**-0.5:
            return 0.0
        return math.inf if rate > _VAST**0.5 else rate

    def load(self, request_rate: float) -> float:
        """The work that these requests bring, over what the servers do under a backlog."""
        if (rate := self.work_rate_under_backlog) > 0:
            return request_rate * self.service.mean / rate
        return math.inf if request_rate else 0.0

    @property
    def harmless_from(self) -> float:
        """A number present past which one more never lowers the work rate."""
        return min(self.slots, max((each.harmless_from(self.sharing) for each in self.slowdowns), default=1))

    @property
    def more_servers_can_hurt(self) -> bool:
        """Whether more servers let more requests into service, which then slow each other down."""
        return bool(self.slowdowns) and not self.sharing


def is_overload(load: float, clockwork: bool = False) -> bool:
    """Whether a queue grows without bound at this load. A load within rounding of 1 counts as 1.

    A load of exactly 1 is an overload, unless gaps and service times are all constant (`clockwork`).
    """
    return load > 1 + 16 * EPSILON if clockwork else load >= 1 - 16 * EPSILON
