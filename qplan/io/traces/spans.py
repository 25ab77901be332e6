"""The spans of one or more files, as one table."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from qplan.core.errors import InputError
from qplan.io.logs.clock import LogClock
from qplan.io.logs.log import LogReading
from qplan.io.logs.options import LogOptions, Need
from qplan.io.logs.reading.arrivals import LONGEST
from qplan.io.logs.reading.choices import choose
from qplan.io.logs.reading.formats.raw import OTHER_EVENT, SPILL, RawLog
from qplan.io.logs.reading.hours import clock_columns
from qplan.io.logs.reading.meanings import rules_of
from qplan.io.logs.reading.merging import add_up
from qplan.io.logs.reading.one_file import is_no_data
from qplan.io.logs.reading.programs.format import RowKind, matches
from qplan.io.logs.reading.programs.traces import IS_ROOT, SPANS
from qplan.io.logs.reading.rows import Rows
from qplan.io.logs.reading.service import evaluate, read_service
from qplan.io.logs.reading.times import read_times
from qplan.io.logs.ties import tick_of
from qplan.io.traces.names import peer_of

NO_KIND, INTERNAL, SERVER, CLIENT, PRODUCER, CONSUMER = range(6)  # as OTLP numbers them

_KINDS = {
    "internal": INTERNAL,
    "server": SERVER,
    "client": CLIENT,
    "producer": PRODUCER,
    "consumer": CONSUMER,
}
_OWN = "\0span "  # sets these columns apart from those of the file


@dataclass(frozen=True)
class SpanTable:
    """The frame has a `start` and a `duration` in seconds, and the columns that `_columns` lists."""

    frame: pl.DataFrame
    clock: LogClock
    reading: LogReading
    reads_clock: bool  # whether `--where` chose by the hour or the weekday

    @property
    def has_several_stations(self) -> bool:
        is_call = pl.col("kind").is_in([CLIENT, PRODUCER])
        services, peers = (
            pl.col("service").filter(~is_call).n_unique(),
            pl.col("peer").drop_nulls().n_unique(),
        )
        return bool(self.frame.select(services + peers > 1).item())


def _id(column: str) -> pl.Expr:
    """A table may have lost an id's leading zeros, or have made a decimal of it."""
    return pl.col(column).str.strip_chars_start("0").str.strip_suffix(".0").str.to_lowercase()


def _columns(raw: RawLog) -> dict[str, pl.Expr]:
    assert raw.known and raw.known.sampled is not None
    rules = rules_of(raw)

    def is_any(*kinds: RowKind) -> pl.Expr:
        return pl.any_horizontal(rule.test.fill_null(False) for rule in rules if rule.kind in kinds)

    kinds = (pl.when(matches("kind", f"(?i){word}|^{code}")).then(code) for word, code in _KINDS.items())
    kind, trace = pl.coalesce(*kinds, NO_KIND).cast(pl.Int8), _id("trace_id").hash()
    return {
        "trace": trace,
        "id": trace ^ _id("span_id").hash(1),
        "parent": pl.when(~IS_ROOT).then(trace ^ _id("parent_id").hash(1)),
        "kind": kind,
        "follows": matches("ref_type", "FOLLOWS_FROM"),
        "service": pl.col("service_name").str.normalize("NFC").fill_null("").cast(pl.Categorical),
        "host": pl.col("hostname").hash().cast(pl.UInt32, wrap_numerical=True),
        "name": pl.col("operation").fill_null(""),
        "template": pl.col("template").cast(pl.Categorical),
        "peer": pl.when(~kind.is_in([SERVER, CONSUMER])).then(peer_of(kind == INTERNAL)).cast(pl.Categorical),
        "address": pl.col("server_address").hash().cast(pl.UInt32, wrap_numerical=True),
        "has_failed": is_any(RowKind.REFUSED, RowKind.TIMED_OUT),
        "is_a_socket": matches("status", "^101"),
        "share": raw.known.sampled,
    }


def read_spans(raw: RawLog, file: str, options: LogOptions) -> SpanTable | None:
    """None for a log, and for spans that the options choose one service of."""
    if not (raw.is_traces and raw.written_as("span_id") and raw.written_as("parent_id")):
        return None
    options = {**options, "decimal": options.get("decimal") or raw.source.decimal}
    reading = LogReading(os.path.basename(file), raw.name, is_of_a_server=True)
    chosen = choose(raw, options, reading, Need.IF_LOGGED)
    where = chosen.where
    if (
        chosen.response is None
        or chosen.session
        or (where and raw.written_as("service_name") in where.columns)
    ):
        return None
    reading.notices[:] = [each for each in reading.notices if each.code != "includes-waiting"]
    own = {_OWN + name: column for name, column in _columns(raw).items()}
    cells = raw.fetch(chosen.columns, derived=own)
    frame, cells = cells.select(pl.col(name).alias(name.removeprefix(_OWN)) for name in own), cells.drop(own)

    stamps, clock = read_times(cells, chosen.time, options, reading)
    durations = read_service(cells, chosen.response, options)
    starts = stamps - durations if reading.stamp == "end" else stamps
    if raw.known is SPANS:  # whose columns are qplan's own
        reading.guessed.clear()
    rows = Rows(~is_no_data(cells, stamps), raw.first_line, reading)
    reading.rows, reading.tick = int(rows.kept.sum()), max(tick_of(stamps), tick_of(durations))
    rows.drop(cells[OTHER_EVENT].to_numpy(), "other events")
    rows.drop_spilled(cells[SPILL].to_numpy())
    is_readable = (np.abs(stamps) < LONGEST) & (np.abs(durations) < LONGEST)
    rows.drop_damaged(~is_readable, "no readable time or duration", "check --time and --service", [])
    is_wanted = pl.lit(True)
    if where:
        of_clock = clock_columns(starts, clock) if where.reads_clock else {}
        is_wanted = pl.lit(evaluate(where, cells, options.get("decimal"), **of_clock).fill_null(False))
    frame = frame.with_columns(start=starts, duration=durations, is_wanted=is_wanted)
    return SpanTable(frame.filter(rows.kept), clock, reading, bool(where and where.reads_clock))


def joined_spans(tables: list[SpanTable]) -> SpanTable:
    """On the first one's clock, and under its reading."""
    first = tables[0]
    for other in tables[1:]:
        if (other.clock.dated, other.clock.zone is None) != (first.clock.dated, first.clock.zone is None):
            message = f"{first.reading.file} and {other.reading.file} do not both have dates, or a time zone"
            raise InputError(message, "add --zone, or export them alike")
    add_up(first.reading, [each.reading for each in tables[1:]])
    shifted = [
        each.frame.with_columns(pl.col("start") + round(each.clock.origin - first.clock.origin, 6))
        for each in tables
    ]
    return replace(first, frame=pl.concat(shifted, rechunk=True))
