"""From spans to calls: who called which station, for how long, and whether it waited for the answer."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import polars as pl

from qplan.core.arrays import Array, Floats, Integers
from qplan.io.traces.clocks import clock_offsets
from qplan.io.traces.names import operations_of
from qplan.io.traces.parents import ROOT, nearest_marked
from qplan.io.traces.roles import Roles
from qplan.io.traces.spans import CONSUMER, PRODUCER
from qplan.io.traces.stations import NOWHERE, Service, stations_of

_OUTLIVING = (
    0.1  # the share of its calls that must end after their caller, for a call to be in the background
)
_OUTSIDE = -1  # the host of a visit that shows only as a client span
_SLACK = 0.02  # of the caller's time, by which a call may end later all the same


@dataclass(frozen=True, eq=False)
class Calls:
    """A row for each call, and for each request from outside. Times are seconds on one clock."""

    services: list[Service]
    operations: list[str]
    span: Integers  # the row of the span that is its visit
    caller: Integers  # the row of the call in whose visit it was made, or ROOT
    station: Integers  # among `services`, or NOWHERE
    operation: Integers
    host: Integers
    start: Floats  # of the visit
    end: Floats
    sent: Floats  # as the caller saw it; without a client span, those of the visit
    answered: Floats
    has_client: Array
    in_background: Array

    @cached_property
    def request(self) -> Integers:
        """The row of its root."""
        return nearest_marked(self.caller, self.caller == ROOT)

    @cached_property
    def length(self) -> Floats:
        """Of the visit."""
        return self.end - self.start

    @cached_property
    def seen(self) -> Floats:
        """Its length as the caller saw it."""
        return self.answered - self.sent

    @cached_property
    def is_timed_by_caller(self) -> Array:
        """Whether `sent` and `answered` are from a span of the caller's own."""
        return np.asarray(self.has_client | (self.host == _OUTSIDE))

    @cached_property
    def transit(self) -> Floats:
        """What the caller saw beyond the visit: the way there and back, and any wait for a worker."""
        beyond = np.maximum(self.seen - self.length, 0.0)
        return np.where(self.in_background, 0.0, beyond)

    @cached_property
    def _by_caller(self) -> tuple[Integers, Integers]:
        """The rows in order of their callers, and where those of each caller begin."""
        order = np.argsort(self.caller, kind="stable")
        return order, np.searchsorted(self.caller[order], np.arange(len(order) + 1))

    def made_in(self, visits: Integers) -> Integers:
        """The rows of the calls that these visits made."""
        order, first = self._by_caller
        counts = first[visits + 1] - first[visits]
        starts = np.repeat(first[visits] - (np.cumsum(counts) - counts), counts)
        return np.asarray(order[starts + np.arange(len(starts))])

    @cached_property
    def levels(self) -> list[Integers]:
        """The rows of the roots, of their calls, and so on."""
        levels = [np.flatnonzero(self.caller == ROOT)]
        while len(inner := self.made_in(levels[-1])):
            levels.append(inner)
        return levels

    def of_requests(self, roots: Integers) -> Calls:
        """Only those of these requests."""
        kept = np.isin(self.request, roots)
        columns = {each.name: getattr(self, each.name)[kept] for each in fields(self)[2:]}
        columns["caller"] = np.append(np.cumsum(kept) - 1, ROOT)[columns["caller"]]
        return replace(self, **columns)


def calls_of(spans: pl.DataFrame, tick: float) -> Calls:
    """`spans` have the row of their `parent`. `tick` is the step of their clocks."""
    roles, parent, kind = Roles(spans), spans["parent"].to_numpy(), spans["kind"].to_numpy()
    rows = np.flatnonzero(roles.is_visit | roles.calls_out)
    is_a_message = (
        (kind == CONSUMER) | spans["follows"].to_numpy() | ((kind[parent] == PRODUCER) & roles.is_visit)
    )
    host = (
        spans.select(pl.struct("service", "host").hash().rank("dense") - 1)
        .to_series()
        .to_numpy()
        .astype(np.int64)
    )
    starts, durations = spans["start"].to_numpy(), spans["duration"].to_numpy()
    offsets = clock_offsets(host, parent, starts, starts + durations, is_a_message)
    starts = starts - offsets

    call_of_span = np.full(len(spans), ROOT)
    call_of_span[rows] = np.arange(len(rows))
    above = parent[rows]
    caller = np.where(above == ROOT, ROOT, call_of_span[roles.owner[above]])
    has_client = roles.has_client[rows] & ~(is_a_message[rows] & (caller == ROOT))
    seen, is_outside = np.where(has_client, above, rows), roles.calls_out[rows]
    services, station = stations_of(spans.with_columns(start=starts), roles, rows)
    named = spans[rows].select("name", "template", station=station, is_outside=is_outside)
    operations = operations_of(named)
    calls = Calls(
        services,
        operations.unique().sort().to_list(),
        rows,
        caller,
        station,
        operations.rank("dense").to_numpy().astype(np.int64) - 1,
        np.where(is_outside, _OUTSIDE, host[rows]),
        starts[rows],
        starts[rows] + durations[rows],
        starts[seen],
        starts[seen] + durations[seen],
        has_client,
        is_a_message[rows] & (caller != ROOT),
    )
    has_sure_clock = has_client | (offsets[rows] == offsets[above])
    return replace(
        calls, in_background=calls.in_background | _outlive_their_callers(calls, has_sure_clock, tick)
    )


def _outlive_their_callers(calls: Calls, has_sure_clock: Array, tick: float) -> Array:
    """All the calls from one operation to another are judged together, since a quick one may end in time."""
    caller, visit, seen = calls.caller, calls.length, calls.seen
    slack = _SLACK * visit[caller] + 2 * tick
    beyond = np.where(has_sure_clock, calls.answered - calls.end[caller], seen - visit[caller])
    pairs = pl.DataFrame(
        {
            "ends_later": beyond > slack,
            "is_unanswered": calls.has_client & (visit > 2 * seen + 2 * tick),
            "from_station": np.where(caller == ROOT, NOWHERE, calls.station[caller]),
            "from_operation": calls.operation[caller],
            "station": calls.station,
            "operation": calls.operation,
        }
    )
    is_unawaited = (pl.col("ends_later").mean() > _OUTLIVING) | _is_usually(pl.col("is_unanswered"))
    return np.asarray(
        pairs.select(is_unawaited.over(pairs.columns[2:])).to_series().to_numpy() & (caller != ROOT)
    )


def _is_usually(is_unanswered: pl.Expr) -> pl.Expr:
    """Each such call is plain to see, so one operation may be called in both ways."""
    share = is_unanswered.mean()
    return (share > 1 - _OUTLIVING) | (is_unanswered & (share > _OUTLIVING))
