"""How a station of the engine works."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.compiled import code, codes

NONE = code(-1)  # in place of a task, a step, a station, a law or a timer
UNLIMITED = 1 << 62  # stands for an infinite count, with room to add to it
SAME_INSTANT = 4e-15  # times this close, relative to the clock, differ by rounding alone

RANDOM, ROUND_ROBIN, LEAST_REQUESTS, TWO_CHOICES, PULL = codes(5)
BALANCERS = {
    "random": RANDOM,
    "round-robin": ROUND_ROBIN,
    "least-requests": LEAST_REQUESTS,
    "two-choices": TWO_CHOICES,
    "pull": PULL,
}

# How waits are recorded: each as it ends; or summed over a visit to the station; or summed over the visit to
# the station's owner.
EACH_WAIT, BY_VISIT, BY_OWNERS_VISIT = codes(3)


def in_no_time(present: Floats) -> Floats:
    """A `pace` at which all work is done at once."""
    return np.full(len(present), math.inf)


@dataclass(frozen=True)
class Rules:
    """A station: alike replicas, each with `count` servers or tokens and a line for them.

    A station with an `owner` has a set of replicas inside each replica of that owner. Where a controller
    changes `count` or `replicas`, they are the most that it may set.

    A station may also have one line in front of all its replicas, from which each takes a task when it has
    a free slot. With `PULL`, that is the only line. With another balancer, tasks wait there while no replica
    is open, or behind a backlog.
    """

    count: float
    waiting_room: float = math.inf
    patience: int = NONE  # a law
    sharing: bool = False  # all who are let in are in service, and share the servers
    preemptive: bool = False
    pace: Callable[[Floats], Floats] | None = None  # of each server, by the number in service; None for 1
    pace_counts_line: bool = False  # whether `pace` is given all who are present, in service or in line
    replicas: int = 1
    balancer: int = RANDOM
    has_front_line: bool = False
    owner: int = NONE
    waits: int = EACH_WAIT
    good_wait: float = 0.0  # the longest wait that counts as in time
    counts_in_system: bool = False  # whether those present count as in the system, as begun requests do
    changes_speed: bool = False  # whether a controller may set its speed
    overtime: bool = False  # whether busy servers who are to leave finish their work outside the count
    cores: float = math.inf  # that the servers of one replica share, where those are workers
    cpu_limit: float = math.inf  # in cores, on average over each `cpu_period`
    cpu_period: float = 1.0
    is_scraped: bool = False  # whether a controller reads the CPU time of each replica

    @property
    def capacity(self) -> float:
        """Of one replica."""
        return self.count + self.waiting_room

    @property
    def slots(self) -> float:
        """The most that one replica has in service, or holding a token."""
        return self.capacity if self.sharing else self.count

    @property
    def cpu_quota(self) -> float:
        return self.cpu_limit * self.cpu_period

    @property
    def meters_cpu(self) -> bool:
        """Whether its CPU time is counted apart, as it must be where a busy server may be using no core."""
        return self.is_scraped or math.isfinite(min(self.cores, self.cpu_limit))

    @property
    def is_paced(self) -> bool:
        return self.sharing or self.pace is not None or self.changes_speed or self.meters_cpu
