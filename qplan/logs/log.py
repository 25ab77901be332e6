"""A log once it is read: arrays in order of time, and the account of how they were had."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cached_property
from typing import Any

import numpy as np

from qplan.arrays import Array, Floats
from qplan.fields.display import show
from qplan.result import Notice, Unit

NO_CLIENT = 0  # in `RequestLog.clients`, for a request that names none
TIES_WORTH_A_WORD = 0.05  # the share of requests with the same time as the one before

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Dropped:
    reason: str
    rows: int
    first_line: int


@dataclass
class Reading:
    """What was read, guessed and left out. It holds no client identifier, so it may be published."""

    file: str
    format: str
    rows: int = 0
    columns: dict[str, str] = field(default_factory=dict)  # time, service and session: where each came from
    guessed: list[str] = field(default_factory=list)
    dropped: list[Dropped] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)

    def warn(self, code: str, message: str) -> None:
        self.notices.append(Notice(code, message))

    def to_dict(self) -> dict[str, Any]:
        return {
            "file": self.file,
            "format": self.format,
            "rows": self.rows,
            "requests": self.rows - sum(each.rows for each in self.dropped),
            "columns": self.columns,
            "guessed": self.guessed,
            "dropped": [vars(each) for each in self.dropped],
        }


@dataclass(frozen=True)
class Clock:
    """What the log's own clock showed at time 0."""

    origin: float = 0.0  # seconds since 1970 if `dated`, or else since the log's own zero
    dated: bool = False
    zone: tzinfo | None = None  # None where the log names none
    unit: float = 1.0  # seconds in one of the plain numbers that the log holds

    def moment(self, time: float) -> datetime:
        return (_EPOCH + timedelta(seconds=self.origin + time)).astimezone(self.zone or UTC)

    def label(self, time: float) -> str:
        """A time as `--from` takes it."""
        if not self.dated:
            return show(self.origin + time, Unit.TIME, digits=6)
        moment = self.moment(time)
        return (moment if self.zone else moment.replace(tzinfo=None)).isoformat(" ", "seconds")


@dataclass(frozen=True, eq=False)
class RequestLog:
    """Times are seconds from the first request. Equal times are in the order of the file."""

    times: Floats
    service: Floats | None
    clients: Array | None  # 64-bit hashes, so no identifier outlives the reader
    clock: Clock
    reading: Reading
    turned_away: Floats  # when the logged system itself refused a session; such rows are no requests

    @property
    def span(self) -> float:
        return float(self.times[-1])

    @cached_property
    def tied_share(self) -> float:
        """The share of requests that have the same time as the one before."""
        return int(np.count_nonzero(self.times[1:] == self.times[:-1])) / len(self.times)

    @cached_property
    def resolution(self) -> float:
        """The step of the log's clock: the least gap that is common, since a few may be off the grid."""
        steps = np.diff(self.times[:200_000])
        steps = steps[steps > 0] if steps.any() else np.diff(np.unique(self.times))
        return float(np.quantile(steps, 0.05, method="lower"))

    def part(self, rows: Array | slice) -> RequestLog:
        """These rows, with time counted from the first of them."""
        times = self.times[rows]
        refused = self.turned_away[(self.turned_away >= times[0]) & (self.turned_away <= times[-1])]
        return replace(
            self,
            times=times - times[0],
            service=None if self.service is None else self.service[rows],
            clients=None if self.clients is None else self.clients[rows],
            clock=replace(self.clock, origin=self.clock.origin + float(times[0])),
            turned_away=refused - times[0],
        )
