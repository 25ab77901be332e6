"""From spans to calls: who called which station, for how long, and whether it waited for the answer."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from qplan.core.arrays import Array, Floats, Integers
from qplan.core.fields.names import Names
from qplan.io.traces.clocks import clock_offsets
from qplan.io.traces.names import EXTERNAL, operations_of, without_address
from qplan.io.traces.parents import ROOT, nearest_marked
from qplan.io.traces.spans import CLIENT, CONSUMER, INTERNAL, PRODUCER, SERVER

NOWHERE = -1  # the station of a call whose visit is missing from the traces

_OUTLIVING = (
    0.1  # the share of its calls that must end after their caller, for a call to be in the background
)
_SLACK = 0.02  # of the caller's time, by which a call may end later all the same


class Service(NamedTuple):
    name: str  # as a station can have it
    title: str  # as the traces have it
    is_outside: bool  # it shows only as the client spans of its callers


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
    def transit(self) -> Floats:
        """What the caller saw beyond the visit: the way there and back, and any wait for a worker."""
        beyond = np.maximum((self.answered - self.sent) - (self.end - self.start), 0.0)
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


class _Roles:
    """Which spans are visits to a service, which are the client's side of one, and which call outside."""

    def __init__(self, spans: pl.DataFrame) -> None:
        parent, kind = spans["parent"].to_numpy(), spans["kind"].to_numpy()
        service, has_peer = spans["service"].to_physical().to_numpy(), spans["peer"].is_not_null().to_numpy()
        is_root, sends = parent == ROOT, np.isin(kind, (CLIENT, PRODUCER))
        children = np.bincount(parent[~is_root], minlength=len(parent))
        is_received = ((kind == SERVER) & sends[parent]) | ((kind == CONSUMER) & (kind[parent] != CONSUMER))
        # A root that only calls, as a load generator's does, is outside the system.
        is_a_sender = is_root & sends & (children <= 1)
        self.is_visit = np.where(is_root, ~is_a_sender, (service != service[parent]) | is_received)
        self.has_client = (
            self.is_visit
            & ~is_root
            & ~self.is_visit[parent]
            & (children[parent] == 1)
            & (kind[parent] != INTERNAL)
        )
        self.owner = nearest_marked(parent, self.is_visit)

        leads_on = np.zeros(len(parent), dtype=bool)  # to a visit
        rows = parent[self.is_visit & ~is_root]
        while len(rows := rows[~leads_on[rows] & ~self.is_visit[rows]]):
            leads_on[rows] = True
            rows = parent[rows][~is_root[rows]]
        calls_out = (sends | has_peer) & ~self.is_visit & ~leads_on
        is_inside_one = ~is_root & calls_out[nearest_marked(parent, calls_out | self.is_visit)[parent]]
        self.calls_out = calls_out & ~is_inside_one & (has_peer | self.is_visit[self.owner])
        self.leads_on = leads_on


def calls_of(spans: pl.DataFrame, tick: float) -> Calls:
    """`spans` have the row of their `parent`. `tick` is the step of their clocks."""
    roles, parent, kind = _Roles(spans), spans["parent"].to_numpy(), spans["kind"].to_numpy()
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
    services, station = _stations(spans, roles, rows)
    named = spans[rows].select("name", "template", station=station, is_outside=is_outside)
    operations = operations_of(named)
    calls = Calls(
        services,
        operations.unique().sort().to_list(),
        rows,
        caller,
        station,
        operations.rank("dense").to_numpy().astype(np.int64) - 1,
        np.where(is_outside, -1, host[rows]),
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
    caller, visit, seen = calls.caller, calls.end - calls.start, calls.answered - calls.sent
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


def _stations(spans: pl.DataFrame, roles: _Roles, rows: Integers) -> tuple[list[Service], Integers]:
    """The services, in the order of their first visits; and the station of each of these spans."""
    service, peer, is_outside = (
        pl.col("service").cast(pl.String),
        pl.col("peer").cast(pl.String),
        pl.col("is_outside"),
    )
    frame = spans.select(
        "service",
        "peer",
        "name",
        "address",
        "kind",
        "start",
        is_outside=roles.calls_out,
        leads_on=roles.leads_on,
    )
    # A client span that usually has a server's under it has merely lost that.
    is_lost = (pl.col("leads_on").mean().over("service", "name", "kind") > 0.5) & peer.is_null()
    title = (
        pl.when(~is_outside)
        .then(service)
        .when(~is_lost)
        .then(pl.when(peer != service).then(peer).otherwise(pl.lit(EXTERNAL)))
    )
    frame = frame.with_columns(title=title)[rows]
    traced = frame.filter(~is_outside)["title"].unique()
    frame = frame.with_columns(is_outside=~pl.col("title").is_in(traced.implode()))
    # Two services that each have a database of one kind show that by its address.
    place = pl.when(is_outside).then(pl.col("address").mode().min().over("service", "title"))
    frame = frame.with_columns(place=place)
    found = (
        frame.drop_nulls("title").sort("start").unique(["title", "place"], keep="first", maintain_order=True)
    )
    names, namesakes = Names(), found["title"].to_list()
    services = []
    for text, caller, outside in found.select("title", service, "is_outside").iter_rows():
        name = without_address(text)
        name = f"{without_address(caller)}-{name}" if namesakes.count(text) > 1 else name
        services.append(Service(names.claim(name), without_address(text), outside))
    numbered = found.select("title", "place").with_row_index("station")
    stations = frame.join(numbered, ["title", "place"], how="left", nulls_equal=True, maintain_order="left")[
        "station"
    ]
    return services, stations.cast(pl.Int64).fill_null(NOWHERE).to_numpy()
