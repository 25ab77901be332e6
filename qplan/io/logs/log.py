"""A log once it is read: arrays in order of arrival, and an account of how it was read."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qplan.core.arrays import Array, Floats
from qplan.core.findings import Caveat, Finding
from qplan.core.result import Notice
from qplan.io.logs.clock import LogClock
from qplan.processes.recording import Recording

NO_CLIENT = 0  # in `RequestLog.clients`, for a request that names none
SERVED, REFUSED, TIMED_OUT = range(3)  # in `RequestLog.outcomes`
NOTABLE_TIE_SHARE = 0.05  # the share of tied times from which they are reported

_EXAMINED = 50_000  # requests


@dataclass(frozen=True)
class Dropped:
    reason: str
    rows: int
    first_line: int


class Users(NamedTuple):
    """Of a load tester: how many it ran from each time on. Times are as the `origin` of the log's clock."""

    times: Floats
    counts: Floats


@dataclass(frozen=True)
class CoreReading:
    """The cores that the logged workers shared. A CPU use is a share of all of them."""

    logged: float
    planned: float  # infinite where each server has a core of its own, or needs none
    given: float | None  # the CPU use
    is_count_known: bool
    # The CPU use that the log's own slowdown shows, or else 0; and the range that it leaves open
    shown: float = 0.0
    low: float = 0.0
    high: float = 0.0  # 0 if the slowdown could not be looked for
    is_contradicted: bool = False  # whether that slowdown is far more than the given use explains

    @property
    def are_known(self) -> bool:
        """Whether the options say what the cores can take."""
        return self.given is not None or math.isinf(self.planned)


class SplitWork(NamedTuple):
    """By row of the log: a request's work without its slowdown, and the part of that which is CPU time."""

    work: Floats
    cpu: Floats


@dataclass
class LogReading:
    """What was read, guessed and left out. It holds no client identifier, so it may be published."""

    file: str = ""
    format: str = ""
    rows: int = 0
    columns: dict[str, str] = field(default_factory=dict)  # time, service and session: where each came from
    guessed: list[str] = field(default_factory=list)
    dropped: list[Dropped] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    # What the log shows of the system that wrote it
    stamp: str | None = None  # whether a time marks a request's "start" or its "end"; None while unknown
    pacing: str = "open"
    logged_servers: int | None = None
    most_servers: int | None = None  # that could have written it. Where nobody waited: those that it took.
    logged_discipline: str = "fcfs"
    cores: CoreReading | None = None  # None where the service times are taken as given
    waiting_share: float | None = None  # of the logged time, which was taken out
    findings: list[Finding] = field(default_factory=list)  # what was concluded, and why
    concluded: list[str] = field(default_factory=list)  # the API fills it, from the findings
    names_year: bool = True  # if not, the year is made up, and so are the weekdays
    refused: int = 0  # this and `timed_out` count only requests that are planned for
    timed_out: int = 0
    sampled: float | None = None  # the share of the traffic that the log holds, if that is not all
    tick: float = 0.0  # the step of the clock that wrote the times
    is_of_a_server: bool = False  # whether a server or a load tester measured the service times
    is_load_test: bool = False
    users: Users | None = None

    @property
    def usual_servers(self) -> int:
        """Those to plan for, unless the user names others."""
        return self.logged_servers or self.most_servers or 1

    @property
    def caveats(self) -> list[Caveat]:
        return [each for each in self.findings if isinstance(each, Caveat)]

    def warn(self, code: str, message: str) -> None:
        self.notices.append(Notice(code, message))

    def forget_sessions(self) -> None:
        self.columns.pop("session", None)
        self.guessed[:] = [each for each in self.guessed if not each.startswith("sessions from")]

    def add_dropped(self, more: Dropped) -> None:
        for index, each in enumerate(self.dropped):
            if each.reason == more.reason:
                self.dropped[index] = replace(each, rows=each.rows + more.rows)
                return
        self.dropped.append(more)

    def to_dict(self) -> dict[str, Any]:
        return {
            "file": self.file,
            "format": self.format,
            "rows": self.rows,
            "requests": self.rows - sum(each.rows for each in self.dropped),
            "columns": self.columns,
            "guessed": self.guessed,
            "dropped": [vars(each) for each in self.dropped],
            "stamp": self.stamp or "start",
            "pacing": self.pacing,
            "logged_servers": self.logged_servers,
            "logged_cores": self.cores.logged if self.cores and self.cores.is_count_known else None,
            "logged_cpu": self.cores and (self.cores.given or self.cores.shown or None),
            "logged_cpu_range": [self.cores.low, self.cores.high]
            if self.cores and self.cores.shown
            else None,
            "waiting_share": self.waiting_share,
            "refused": self.refused,
            "timed_out": self.timed_out,
            "sampled": self.sampled,
            "concluded": self.concluded,
        }


@dataclass(frozen=True, eq=False)
class RequestLog:
    """Times are seconds from the first arrival. Equal times are in the order of the file."""

    times: Floats
    service: Floats | None
    responses: Floats | None  # how long each was in the logged system, where the log tells
    clients: Array | None  # 64-bit hashes, so no identifier outlives the reader
    rows: Array  # for each request, the index of the row that gives its work, among all that were read
    clock: LogClock
    reading: LogReading
    outcomes: Array | None = None  # how each fared in the logged system; None if all were served
    weights: Floats | None = None  # in a sample, how many requests each one stands for
    split: SplitWork | None = None  # where the workers are known to have shared cores
    is_remade: bool = False  # whether its requests no longer meet the crowds that they met in the log
    # evaluates a formula over the columns, in seconds, for every row that was read
    formula: Callable[[str], Floats] | None = None
    recordings: dict[float, Recording] = field(default_factory=dict, init=False)  # cached, by session timeout

    def __repr__(self) -> str:
        return self.reading.file

    @property
    def span(self) -> float:
        return float(self.times[-1])

    @property
    def stays(self) -> Floats:
        """How long each request was in the logged system, or else in service."""
        stays = self.service if self.responses is None else self.responses
        assert stays is not None
        return stays

    @property
    def times_to_give_back(self) -> Floats:
        """The response times that a model of the logged server should have."""
        assert self.service is not None
        return self.stays if self.reading.logged_servers else self.service

    @cached_property
    def tied_share(self) -> float:
        """The share of requests that have the same time as the one before."""
        return int(np.count_nonzero(self.times[1:] == self.times[:-1])) / len(self.times)

    @cached_property
    def resolution(self) -> float:
        return least_common_gap(self.times)

    def part(self, chosen: Array | slice, times: Floats | None = None) -> RequestLog:
        """These requests, which must be in order of time, with time counted from the first of them.

        A caller who has their `times` already saves a pass by giving them.
        """

        def of(column: Array | None) -> Array | None:
            return None if column is None else column[chosen]

        times, service = self.times[chosen] if times is None else times, of(self.service)
        return replace(
            self,
            times=times - times[0],
            service=service,
            responses=service if self.responses is self.service else of(self.responses),
            clients=of(self.clients),
            rows=self.rows[chosen],
            clock=self.clock.starting_at(float(times[0])),
            outcomes=of(self.outcomes),
            weights=of(self.weights),
        )

    @property
    def served(self) -> RequestLog:
        """Without the requests that failed."""
        if self.outcomes is None:
            return self
        return replace(self, outcomes=None).part(self.outcomes == SERVED)

    @property
    def most_crowded(self) -> RequestLog:
        """The part by which a long log is judged, or the whole of a short one."""
        return self.crowded_part(_EXAMINED)

    def crowded_part(self, size: int) -> RequestLog:
        if len(self.times) <= size:
            return self
        starts = np.arange(0, len(self.times) - size + 1, size)
        lengths = self.times[starts + size - 1] - self.times[starts]
        present = np.add.reduceat(self.stays[: starts[-1] + size], starts) / np.maximum(lengths, 1e-9)
        start = int(starts[np.argmax(present)])
        return self.part(slice(start, start + size))

    def arriving_at(self, times: Floats) -> RequestLog:
        """The same requests at other times, in their new order."""
        return replace(self, times=times).part(np.argsort(times, kind="stable"))


def least_common_gap(times: Floats) -> float:
    """The shortest gap that is common among these sorted times: the 5th percentile of those above zero.

    For a coarse clock this is its step, even if a few times are off its grid.
    """
    steps = np.diff(times[:200_000])
    steps = steps[steps > 0] if steps.any() else np.diff(np.unique(times))
    return float(np.quantile(steps, 0.05, method="lower")) if len(steps) else 0.0
