"""A step of a load test: a steady load, and what was measured under it. Times are in seconds."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

MEAN = 0.0  # among the shares of percentiles
FEWEST_ABOVE = 3  # requests above a percentile that is used
USER_WORDS = ("concurrency", "users", "threads", "clients", "connections", "vus")  # in the name of a column


class Reading(NamedTuple):
    value: float
    noise: float | None = None  # its standard error, where the test shows that


@dataclass(frozen=True)
class LoadStep:
    """It has `users` who wait for their replies, or else an `offered` rate."""

    users: float | None
    offered: float | None
    throughput: Reading | None  # of the requests that were served
    times: dict[float, Reading] = field(default_factory=dict)  # their response times, by share
    failed: float = 0.0  # the share of the requests
    cpu: float | None = None  # the share of the cores' time
    gap_cv: float | None = None  # of the gaps between arrivals, where that is known

    @property
    def rate(self) -> float | None:
        """At which requests were served."""
        if self.throughput:
            return self.throughput.value
        return self.offered and self.offered * (1 - self.failed)

    @property
    def usual_time(self) -> float | None:
        """The mean response time, or else the lowest percentile that was measured."""
        return self.times[min(self.times)].value if self.times else None

    @property
    def in_flight(self) -> float | None:
        """About how many requests were in the system, on average."""
        return self.rate and self.usual_time and self.rate * self.usual_time


@dataclass(frozen=True)
class LoadTest:
    file: str
    steps: list[LoadStep]
    left_out: float = 0.0  # the share of its requests that fell in ramps
    most_at_once: int | None = None  # where the test shows that
