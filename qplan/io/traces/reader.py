"""Files in, and the calls of their requests out."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from qplan.core.arrays import Array, Floats, Integers
from qplan.core.errors import InputError
from qplan.core.fields.display import counted
from qplan.io.logs.conclusions import SystemOptions
from qplan.io.logs.faults import warn_of_faults
from qplan.io.logs.log import LogReading, RequestLog
from qplan.io.logs.options import BY_SERVICE, LogOptions, LogPaths, Need, names_services, sampled_share
from qplan.io.logs.paths import log_files
from qplan.io.logs.reading.formats.raw import RawLog
from qplan.io.logs.reading.hours import without_other_hours
from qplan.io.logs.reading.one_file import FileRequests
from qplan.io.logs.reading.reader import as_one_log, checked_options, in_order, requests_in
from qplan.io.logs.reading.rows import Rows
from qplan.io.logs.reading.selection import keep_window
from qplan.io.logs.reading.several_files import Files, blamed_on, read_each
from qplan.io.logs.reading.shares import weights_of
from qplan.io.logs.sampling import account_for_sampling
from qplan.io.traces.calls import Calls, calls_of
from qplan.io.traces.own_time import OwnTime, own_time_of
from qplan.io.traces.parents import ROOT, with_parents
from qplan.io.traces.spans import SpanTable, joined_spans, read_spans
from qplan.io.traces.stations import NOWHERE

_LOSSES_FOR_A_STRAY = 3  # lost leaves, for each span that has lost its parent
_FEW = 0.01  # for each trace


@dataclass(frozen=True, eq=False)
class Traces:
    """`requests` has the roots in order of time, and its `rows` are theirs among the calls."""

    calls: Calls
    requests: RequestLog
    is_served: Array  # for each request. The time of one that was refused, or timed out, is not its work.
    is_whole: Array  # for each request: whether its trace has no sign of a lost span

    @property
    def reading(self) -> LogReading:
        return self.requests.reading

    @property
    def is_a_sample(self) -> bool:
        return self.requests.weights is not None

    @cached_property
    def weights(self) -> Floats:
        """How many requests each one stands for."""
        return np.ones(len(self.is_served)) if self.requests.weights is None else self.requests.weights

    @property
    def responses(self) -> Floats:
        return self.requests.stays

    @cached_property
    def own_time(self) -> OwnTime:
        return own_time_of(self.calls)

    @cached_property
    def request_of_call(self) -> Integers:
        """For each call, the position of its request."""
        by_root = np.zeros(len(self.calls.caller), dtype=np.int64)
        by_root[self.requests.rows] = np.arange(len(self.is_served))
        return by_root[self.calls.request]

    @cached_property
    def call_weights(self) -> Floats:
        return self.weights[self.request_of_call]

    @cached_property
    def visits(self) -> dict[int, Integers]:
        """The rows of the calls to each station that has any, in order of their start."""
        order = np.lexsort((self.calls.start, self.calls.station))
        stations, firsts = np.unique(self.calls.station[order], return_index=True)
        return {
            int(each): rows
            for each, rows in zip(stations, np.split(order, firsts[1:]), strict=True)
            if each != NOWHERE
        }

    def called_by(self, station: int) -> list[str]:
        called = np.unique(self.calls.station[self.calls.made_in(self.visits[station])])
        return [self.calls.services[each].name for each in called if each != NOWHERE]


class _File(NamedTuple):
    spans: SpanTable | None
    requests: FileRequests | None


def read_log_or_traces(
    paths: LogPaths, options: LogOptions, *, need: Need, upsample: bool = True
) -> RequestLog | Traces:
    """Traces, if the files are spans of more than one station. Otherwise as `read_log`."""
    files, options = log_files(paths), checked_options(options)

    if not any(names_services(options.get(each)) for each in BY_SERVICE):
        SystemOptions.of(options)  # a wrong option is reported before a long file is read

    def read(raw: RawLog, file: str) -> _File:
        # A file of one service may turn out to be all, and it may be a pipe, which can be read only once.
        spans = read_spans(raw, file, options)
        return _File(
            spans, None if spans and spans.has_several_stations else requests_in(raw, file, options, need)
        )

    found = read_each(files, options.get("log_format"), read)
    with blamed_on(files[0]):
        if all(each.spans for each in found.parts):
            table = joined_spans([each.spans for each in found.parts if each.spans])
            if table.has_several_stations:
                found.parts.clear()
                found.note_in(table.reading)
                return _traces(table, options)
        if not all(each.requests for each in found.parts):
            raise InputError(
                "some of the files are traces of several services, and some are logs", "read them apart"
            )
    logs = Files([each.requests for each in found.parts if each.requests], found.count, found.idle)
    found.parts.clear()
    return as_one_log(logs, files, options, upsample)


def _traces(table: SpanTable, options: LogOptions) -> Traces:
    reading = table.reading
    spans = with_parents(table.frame, reading)
    calls = calls_of(spans, reading.tick)
    roots = np.flatnonzero(calls.caller == ROOT)
    of_roots = spans[calls.span[roots]]
    times, responses = calls.sent[roots], calls.seen[roots]
    has_failed = of_roots["has_failed"].to_numpy()

    rows = Rows(np.ones(len(roots), dtype=bool), 0, reading)
    rows.drop(~of_roots["is_wanted"].to_numpy(), "traces left out by --where")
    if len(roots) and not rows.kept.any():
        hint = (
            "it chooses traces by their root; to read one service alone, also test its name, as in"
            " service_name == 'api'"
        )
        raise InputError("no trace passes --where", hint)
    if len(sockets := rows.drop(of_roots["is_a_socket"].to_numpy(), "traces of WebSockets")):
        reading.warn(
            "no-work", f"left out {counted(len(sockets), 'trace')} of WebSockets, with the status 101"
        )
    keep_window(rows, times, table.clock, options)
    if options.get("failed") == "omit":
        rows.drop(has_failed, "traces that were never served")
    log = in_order(
        RequestLog(times, responses, responses, None, np.arange(len(roots)), table.clock, reading),
        rows,
        options,
    )
    weights = np.ones(len(log.times)) * weights_of(
        of_roots["share"].gather(log.rows), sampled_share(options), reading
    )
    if (weights != 1).any():
        account_for_sampling(log := replace(log, weights=weights))
    if table.reads_clock:
        log = without_other_hours(log, str(options.get("where")))
    warn_of_faults(log)
    is_served = _served(has_failed[log.rows], options, reading)

    kept = calls.of_requests(roots[log.rows])
    places = np.searchsorted(kept.span, calls.span[roots[log.rows]])
    is_whole = _whole(spans, calls)[calls.span[roots[log.rows]]]
    return Traces(kept, replace(log, rows=places), is_served, is_whole)


def _whole(spans: pl.DataFrame, calls: Calls) -> Array:
    """For each span: whether its trace has no sign of a loss.

    Many client spans with nothing under them are such a sign only if parents were lost too. Otherwise they
    may be real calls to something outside.
    """
    trace = spans["trace"].to_numpy()
    with_strays, unanswered = trace[spans["is_stray"].to_numpy()], trace[calls.span[calls.station == NOWHERE]]
    is_a_loss = len(unanswered) <= _LOSSES_FOR_A_STRAY * len(with_strays) + _FEW * np.sum(
        calls.caller == ROOT
    )
    return ~np.isin(trace, np.append(with_strays, unanswered) if is_a_loss else with_strays)


def _served(has_failed: Array, options: LogOptions, reading: LogReading) -> Array:
    if not (failures := int(has_failed.sum())):
        return ~has_failed
    keeps_time = options.get("failed") == "keep"
    work = "its traced times" if keeps_time else "the work of those of its flow that were served"
    reading.warn(
        "never-served",
        f"{counted(failures, 'request')} were refused or timed out; each is planned for, with {work}",
    )
    return np.asarray(~has_failed | keeps_time)
