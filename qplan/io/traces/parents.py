"""Each span's parent. Spans that lead to no root are left out, and those whose parent is lost get another."""

from __future__ import annotations

import numpy as np
import polars as pl

from qplan.core.arrays import Array, Floats, Integers
from qplan.core.compiled import compiled
from qplan.core.errors import InputError
from qplan.core.fields.display import counted, joined
from qplan.io.logs.log import Dropped, LogReading
from qplan.io.logs.reading.rows import MOST_DAMAGED
from qplan.io.traces.spans import CLIENT, CONSUMER, NO_KIND, PRODUCER, SERVER

ROOT = -1  # in place of a parent's row

_MISSING = -2
_SELDOM_CALLED = 0.1  # the share of an operation's spans that may have a parent, if it is to be a root
_NEIGHBOURS = 100  # spans before and after one that has lost its parent, among which another is looked for

_REVERSED, _IN_A_CYCLE, _ROOTLESS = (
    "ending before they start",
    "in a cycle of parents",
    "in a trace with no root",
)


def with_parents(spans: pl.DataFrame, reading: LogReading) -> pl.DataFrame:
    """The spans that lead to a root, trace by trace, with the row of each one's parent as `parent`.

    A span `is_stray` if its parent was lost by accident, and not because that is never exported.
    """
    distinct = spans.filter(
        pl.struct("id", "kind", "service", pl.col("duration").round(6)).is_first_distinct()
    )
    _count(reading, "spans that were exported twice", len(spans) - len(distinct))
    spans = distinct.filter(pl.col("duration") >= 0).sort("trace", "start")
    trace = spans["trace"].rle_id().to_numpy()
    parent = _linked(spans)
    parent[_roots_with_a_parent_outside(spans, parent, trace)] = ROOT
    top = nearest_marked(parent, parent < 0)
    is_rooted, is_in_a_cycle = (np.bincount(trace, parent == ROOT) > 0)[trace], parent[top] >= 0
    kept = is_rooted & ~is_in_a_cycle
    left_out = {
        _REVERSED: len(distinct) - len(spans),
        _IN_A_CYCLE: int(is_in_a_cycle.sum()),
        _ROOTLESS: int((~is_rooted & ~is_in_a_cycle).sum()),
    }
    traces = distinct["trace"].n_unique()
    _account_for(left_out, len(distinct), traces - len(np.unique(trace[kept])), traces, reading)
    is_stray = orphans = kept & (parent == _MISSING)
    if orphans.any():
        operation = _operations(spans)
        is_stray = orphans & (np.bincount(operation, orphans) < np.bincount(operation) / 2)[operation]
        _adopt_orphans(spans, operation, parent, trace, top, orphans, kept)
        message = (
            f"the parent of {counted(int(orphans.sum()), 'span')} is missing, so each was put under the"
            " span around it"
        )
        reading.warn("missing-spans", f"{message}; if many spans were lost, loads come out too low")
    rows = np.append(np.cumsum(kept) - 1, ROOT)
    return spans.filter(kept).with_columns(parent=rows[parent[kept]], is_stray=is_stray[kept])


def nearest_marked(parent: Integers, is_marked: Array) -> Integers:
    """For each span: itself or its nearest ancestor that is marked. In a cycle, it is one that is not."""
    nearest = np.where(is_marked | (parent < 0), np.arange(len(parent)), parent)
    climbing = np.flatnonzero(nearest[nearest] != nearest)
    for _ in range(len(parent).bit_length()):  # each round doubles the way
        nearest[climbing] = nearest[nearest[climbing]]
        climbing = climbing[nearest[nearest[climbing]] != nearest[climbing]]
    return nearest


def _rows_with(ids: Array, among: Array, wanted: Array) -> Integers:
    rows = np.flatnonzero(among)
    known = pl.DataFrame({"id": ids[rows], "row": rows}).unique("id", keep="first")
    found = pl.DataFrame({"id": wanted}).join(known, "id", how="left", maintain_order="left")
    return found["row"].fill_null(_MISSING).to_numpy(writable=True)


def _linked(spans: pl.DataFrame) -> Integers:
    """In Zipkin, both sides of a call may have one id. The client's span is then the server's parent."""
    ids, kind, service = (
        spans["id"].to_numpy(),
        spans["kind"].to_numpy(),
        spans["service"].to_physical().to_numpy(),
    )
    wanted, is_a_call = spans["parent"].fill_null(0).to_numpy(), np.isin(kind, (CLIENT, PRODUCER))
    call, other = _rows_with(ids, is_a_call, wanted), _rows_with(ids, ~is_a_call, wanted)
    is_of_the_client = (call >= 0) & (service == service[call]) & (service != service[other])
    parent = np.where((other < 0) | is_of_the_client, call, other)
    parent[spans["parent"].is_null().to_numpy()] = ROOT
    own_client = _rows_with(ids, is_a_call, ids)
    return np.where(np.isin(kind, (SERVER, CONSUMER)) & (own_client >= 0), own_client, parent)


def _operations(spans: pl.DataFrame) -> Integers:
    """A number for each service and name. Digits are left out, since they may be an id."""
    name = pl.col("name").str.replace_all(r"\d+", "")
    return spans.select(pl.struct("service", name, "kind").hash().rank("dense")).to_series().to_numpy()


def _roots_with_a_parent_outside(spans: pl.DataFrame, parent: Integers, trace: Integers) -> Array:
    """A browser or a balancer may begin a trace, and export nothing of it.

    A span is such a root if it alone heads its trace, and its operation is not one that others call.
    """
    is_alone = np.bincount(trace, parent < 0)[trace] == 1
    heads = (parent == _MISSING) & is_alone & np.isin(spans["kind"].to_numpy(), (NO_KIND, SERVER, CONSUMER))
    if not heads.any():
        return np.asarray(heads)
    operation = _operations(spans)
    is_called = np.bincount(operation, parent >= 0) > _SELDOM_CALLED * np.bincount(operation)
    return np.asarray(heads & ~is_called[operation])


def _count(reading: LogReading, reason: str, spans: int) -> None:
    if spans:
        reading.add_dropped(Dropped(reason, spans, 0))


def _account_for(left_out: dict[str, int], spans: int, lost: int, traces: int, reading: LogReading) -> None:
    """`lost` counts the traces of which nothing is left."""
    if not (total := sum(left_out.values())):
        return
    reasons = joined([f"{count:,} {reason}" for reason, count in left_out.items() if count])
    if total > MOST_DAMAGED * spans or lost > MOST_DAMAGED * traces:
        raise InputError(
            f"more than a fifth cannot be used: {lost:,} of {traces:,} traces, and {total:,} of"
            f" {spans:,} spans ({reasons})",
            "give the files of all the services, for the same time",
        )
    for reason, count in left_out.items():
        _count(reading, f"spans {reason}", count)
    of_traces = (
        f"; if the {counted(lost, 'trace')} that this lost were requests, the rates are too low"
        if lost
        else ""
    )
    reading.warn("dropped-rows", f"left out {total:,} of {spans:,} spans ({reasons}){of_traces}")


def _adopt_orphans(
    spans: pl.DataFrame,
    operation: Integers,
    parent: Integers,
    trace: Integers,
    top: Integers,
    orphans: Array,
    kept: Array,
) -> None:
    service = spans["service"].to_physical().to_numpy().astype(np.int64)
    has_a_parent = parent >= 0
    links = pl.DataFrame({"operation": operation[has_a_parent], "above": service[parent[has_a_parent]]})
    usual = links.group_by("operation").agg(pl.col("above").mode().min())
    usually_under = np.full(operation.max() + 1, -1)
    usually_under[usual["operation"].to_numpy()] = usual["above"].to_numpy()

    is_a_call = np.isin(spans["kind"].to_numpy(), (CLIENT, PRODUCER))
    is_answered = is_a_call & (np.bincount(parent[has_a_parent], minlength=len(parent)) > 0)
    # A span can adopt only those whose subtree comes later in the trace, so no cycle can arise.
    order = np.where(parent[top] == ROOT, -1, top)
    order[is_answered | ~kept] = len(parent)
    root_of_trace = np.zeros(trace.max() + 1, dtype=np.int64)
    root_of_trace[trace[parent == ROOT]] = np.flatnonzero(parent == ROOT)
    starts, durations, rows = spans["start"].to_numpy(), spans["duration"].to_numpy(), np.flatnonzero(orphans)
    found = _likeliest_parents(rows, trace, order, service, usually_under[operation], starts, durations)
    parent[rows] = np.where(found >= 0, found, root_of_trace[trace[rows]])


@compiled
def _likeliest_parents(
    orphans: Integers,
    trace: Integers,
    order: Integers,
    service: Integers,
    usually_under: Integers,
    starts: Floats,
    durations: Floats,
) -> Integers:
    """The shortest span around each, if possible in its usual parent's service; or -1.

    Clocks may disagree, so failing that it is the longest span of that service.
    """
    found = np.full(len(orphans), -1)
    for place, orphan in enumerate(orphans):
        best = (0, -np.inf)
        for row in range(max(orphan - _NEIGHBOURS, 0), min(orphan + _NEIGHBOURS, len(trace))):
            lead = starts[orphan] - starts[row]
            is_around = lead >= 0 and lead + durations[orphan] <= durations[row]
            rank = 2 * int(service[row] == usually_under[orphan]) + int(is_around)
            score = (rank, -durations[row] if is_around else durations[row])
            if trace[row] == trace[orphan] and order[row] < orphan and rank and score > best:
                found[place], best = row, score
    return found
