"""Which format a file has. Its content decides, since a name says little and standard input has none."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from qplan.core.errors import InputError, blaming, quote, suggest
from qplan.io.logs.reading.formats.delimited import Delimited
from qplan.io.logs.reading.formats.jmeter_xml import as_csv
from qplan.io.logs.reading.formats.json_files import JsonArray, JsonLines, Parquet
from qplan.io.logs.reading.formats.lines import (
    ACCESS_LINE,
    LABELLED,
    PAIR,
    AccessLog,
    Logfmt,
    Ltsv,
    Patterned,
    first_lines,
)
from qplan.io.logs.reading.formats.prefixes import PREFIXES, Prefix
from qplan.io.logs.reading.formats.raw import RawLog, unreadable
from qplan.io.logs.reading.formats.spans import Spans, holds_spans
from qplan.io.logs.reading.formats.unknown import unknown_markup
from qplan.io.logs.reading.numbers import mostly_match
from qplan.io.logs.reading.programs import FORMATS
from qplan.io.logs.reading.programs.format import Format
from qplan.io.logs.reading.programs.format_strings import format_of
from qplan.io.logs.reading.programs.traces import SPAN_KINDS, SPAN_TABLE
from qplan.io.logs.reading.unpacking import PlainFile
from qplan.io.tables.layout import TableLayout, sniff_layout
from qplan.io.tables.names import matching_columns

SERIES_HINT = "a series of rates belongs in a scenario, as `arrivals: {type: forecast, path: ...}`"

# Names for --log-format that stand for a layout, and not for one entry of the table.
_OF_LAYOUTS: dict[str, type[RawLog]] = {
    **dict.fromkeys(("nginx", "apache"), AccessLog),
    **dict.fromkeys(("otlp", "jaeger", "zipkin"), Spans),
    "logfmt": Logfmt,
    "ltsv": Ltsv,
}
NAMES = tuple(sorted({*(each.name for each in FORMATS), *_OF_LAYOUTS, SPAN_TABLE.name}))

# Tables that are often taken for logs: columns that mark each, what it is, and what to do with it
_NOT_LOGS = (
    (("User Count", "Requests/s"), "Locust's history, which is a series", SERIES_HINT),
    (("Request Count", "Requests/s"), "Locust's summary", "read the log of the server that it tested"),
    (("Label", "# Samples"), "JMeter's summary", "read the results that `jmeter -l FILE` writes"),
)

_LINES_LOOKED_AT = 2000
_DISTINCTIVE_NAME_COUNT = 4
_APPLICATION_LOG = Format("", "", "end")  # its time is when the line was written


def recognise(source: PlainFile, log_format: str | None = None) -> RawLog:
    """`log_format` is a format's name, or a format string."""
    if source.is_parquet:
        return _with_known_format(Parquet(source), FORMATS)
    if not source.head.strip():
        raise InputError("the log is empty")
    if log_format is None:
        return _by_content(source, FORMATS)
    with blaming("--log-format"):
        if "$" in log_format or "%" in log_format:
            return _by_string(source, format_of(log_format))
        return _by_name(source, log_format.strip().lower())


def _by_string(source: PlainFile, known: Format) -> RawLog:
    for prefixes in reversed(_ways_to_strip(source)):
        lines = first_lines(source, prefixes).head(_LINES_LOOKED_AT)
        try:
            if lines.str.contains(str(known.line)).any():
                return Patterned(source, prefixes, str(known.line), known)
        except pl.exceptions.PolarsError as error:
            raise unreadable("a format", error) from None
    raise InputError(
        "none of the log's first lines has this format", "copy it whole from the server's configuration"
    )


def _by_name(source: PlainFile, name: str) -> RawLog:
    if name not in NAMES:
        raise InputError(f"{quote(name)} is no known format, nor a format string", suggest(name, NAMES))
    raw = _by_content(source, [each for each in FORMATS if each.name == name])
    if isinstance(raw, AccessLog) and name in ("nginx", "apache"):
        raw.known = Format(name, raw.name, "end" if name == "nginx" else "start")
    elif not (raw.known and raw.known.name == name) and not isinstance(raw, _OF_LAYOUTS.get(name, ())):
        raise InputError(
            f"the log does not have the format {name}", "leave the option out, or give a format string"
        )
    return raw


def _ways_to_strip(source: PlainFile) -> list[list[Prefix]]:
    """No prefix, the outermost one, the outer two, and so on."""
    ways: list[list[Prefix]] = [[]]
    for prefix in PREFIXES:
        lines = first_lines(source, ways[-1]).head(_LINES_LOOKED_AT)
        if mostly_match(lines, prefix.pattern):
            ways.append([*ways[-1], prefix])
    return ways


def _by_content(source: PlainFile, formats: Sequence[Format]) -> RawLog:
    start = source.head[:5000]
    if holds_spans(start):
        return Spans(source)
    if re.match(r"\s*<[?!a-zA-Z]", start) and re.search(r"<\?xml|</|/>|<html", start):
        if "<testResults" not in start:
            raise unknown_markup()
        source = as_csv(source)
    if re.match(r'\s*\{.*?"resultType"\s*:\s*"matrix"', start, re.DOTALL):
        raise InputError("this is a series from Prometheus, and not a log of requests", SERIES_HINT)
    if re.match(r"\s*\[\s*\{", start):
        return _with_known_format(JsonArray(source), formats)
    for prefixes in reversed(_ways_to_strip(source)):
        if raw := _of_lines(source, prefixes, formats):
            return raw
    return _with_known_format(Delimited(source, _layout_of(source, formats)), formats)


def _layout_of(source: PlainFile, formats: Sequence[Format]) -> TableLayout:
    """A program may leave its header out. Older versions have fewer columns, but the same first eight."""
    layout = sniff_layout(source.head)
    for known in formats:
        if known.header and not any(layout.header) and re.search(known.mentions, source.head):
            width = len(layout.header)
            names = known.header if width == len(known.header) else known.header[:8]
            return replace(layout, header=[*names, *layout.header[len(names) :]])
    return layout


def _of_lines(source: PlainFile, prefixes: list[Prefix], formats: Sequence[Format]) -> RawLog | None:
    head = first_lines(source, prefixes)
    lines = head.head(_LINES_LOOKED_AT)

    def count(pattern: str) -> int:
        return int(lines.str.contains(pattern).sum())

    def is_usual(matches: int) -> bool:
        """Other events may far outnumber the requests."""
        return matches > len(lines) / 2 or matches >= max(3, len(lines) / 50)

    def lines_of(known: Format) -> int:
        """How many lines have this format; 0 if too few. One is enough if the file `mentions` the format."""
        if known.mentions:
            is_mentioned = re.search(known.mentions, source.head)
            return int(head.str.contains(str(known.line)).sum()) if is_mentioned else 0
        matches = count(str(known.line))
        # Any table of numbers has some rows that look like pgbench's.
        is_enough = matches > len(lines) / 2 if known.name == "pgbench" else is_usual(matches)
        return matches if is_enough else 0

    objects, accesses = count(r'^\{\s*["}]'), count(ACCESS_LINE)
    counts = {known: lines_of(known) for known in formats if known.line}
    best = max(counts, key=counts.__getitem__, default=None)
    is_json = objects > len(lines) / 2  # whose messages may quote any format
    if best and counts[best] and counts[best] >= accesses / 2 and not is_json:
        return Patterned(source, prefixes, str(best.line), best)
    if is_usual(accesses) and accesses > objects:
        return AccessLog(source, prefixes)
    if is_usual(objects) or lines[0].startswith("{"):
        return _with_known_format(JsonLines(source, prefixes), formats)
    if mostly_match(lines, LABELLED) and not count(r"^\d+:"):
        return _with_known_format(Ltsv(source, prefixes), formats)
    if mostly_match(lines, f"^(?:[^,;\t]*\\s)?[\\w.-]+=.*{PAIR}"):
        return _with_known_format(Logfmt(source, prefixes), formats)
    return None


def _with_known_format(raw: RawLog, formats: Sequence[Format]) -> RawLog:
    columns = set(raw.written)
    for known in formats:
        if _has_all(known.has, raw.written) and re.search(known.mentions, raw.source.head):
            raw.known, raw.name = known, known.title
            return raw
    for marks, what, hint in _NOT_LOGS:
        if columns.issuperset(marks):
            raise InputError(f"this is {what}, and not a log of requests", hint)
    has_levels = bool({name.lower() for name in columns} & {"level", "severity", "lvl", "loglevel"})
    if not has_levels and _is_table_of_spans(raw):
        raw.known, raw.name = _span_table(raw), f"spans in {raw.name}"
    elif raw.has_keys and (has_levels or "collected_at" in columns):
        raw.known = replace(_APPLICATION_LOG, title=raw.name)
    return raw


def _has_all(names: Sequence[str], columns: Sequence[str]) -> bool:
    """A few names must be spelt just as the program does, since a table of one's own may have them too."""
    if len(names) >= _DISTINCTIVE_NAME_COUNT:
        return all(matching_columns(name, columns) for name in names)
    return bool(names) and set(names) <= set(columns)


def _span_table(raw: RawLog) -> Format:
    """Among spans, a column of words that is named `service` is no service time."""
    columns = [] if raw.written_as("service_name") else matching_columns("service", raw.written)
    if columns and mostly_match(raw.sample[columns[0]].cast(pl.String).drop_nulls(), r"^\s*[^\d\s.]"):
        return replace(SPAN_TABLE, aliases={columns[0]: "service_name"})
    return SPAN_TABLE


def _is_table_of_spans(raw: RawLog) -> bool:
    if raw.written_as("span_id") and raw.written_as("parent_id"):
        return True
    kind = raw.written_as("kind")
    if not (kind and (raw.written_as("span_id") or raw.written_as("trace_id"))):
        return False
    return bool(raw.sample[kind].cast(pl.String).str.contains(SPAN_KINDS).any())
