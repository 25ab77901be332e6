"""Databases. Their logs spread one query over several lines, which are put together here."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from qplan.logs.reading.programs.format import (
    Format,
    Rule,
    Verdict,
    matches,
    number,
    other_events,
    refused,
    timed_out,
)

# PostgreSQL

_TIME = r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(?:\.\d+)?(?: [A-Z]{2,5}\b| [+-]\d\d(?::?\d\d)?)?"
_TIMEOUT = "canceling statement due to (?:statement|lock) timeout"
_NO_SLOT = "sorry, too many clients|too many connections|remaining connection slots"
_MESSAGE = f"(?P<message>(?:duration: |statement: |execute |{_TIMEOUT}|{_NO_SLOT}).*)"
_TEXT = rf"^(?P<prefix>.*?)(?:LOG|ERROR|FATAL):\s+(?:\w{{5}}: )?{_MESSAGE}"
_CSV = (
    rf'^(?P<time>{_TIME}),"?(?P<user>[^",]*)"?,"?(?P<database>[^",]*)"?,(?P<pid>\d+),.*?,\d+,'
    rf'"?(?P<command>[^",]*)"?,\d{{4}}-.*?,(?:LOG|ERROR|FATAL),\w{{5}},"{_MESSAGE}'
)
_STEPS = {"parse": 1, "bind": 2}  # any other line ends its query


def _in_session(value: pl.Expr, step: int) -> pl.Expr:
    """The value on a later or an earlier line of the same server process, among those that matter."""
    return value.shift(-step).over("pid", "_matters")


def _postgres_columns() -> dict[str, pl.Expr]:
    """With the extended protocol, `parse`, `bind` and `execute` each have a line. They are one request."""
    prefix, message, step = pl.col("prefix"), pl.col("message"), pl.col("_step")
    announces = pl.col("_announces")  # where `log_statement` names a query, its duration comes bare after it
    is_announced = _in_session(announces, -1).is_not_null()
    has_time = pl.col("_own").is_not_null()
    before_execute = {
        "bind": _in_session(announces, 1) == "execute",
        "parse": (_in_session(announces, 2) == "execute") & _in_session(has_time, 1),
    }
    bare_step = (
        pl.when(is_announced).then(None)
        .when(before_execute["bind"]).then(pl.lit("bind"))
        .when(before_execute["parse"]).then(pl.lit("parse"))
    )  # fmt: skip
    rank = pl.col("_rank")
    is_same_query = (_in_session(pl.col("_query"), 1) == pl.col("_query")).fill_null(True)
    goes_on = (_in_session(rank, 1) > rank) & is_same_query
    own, is_part = pl.col("_own"), pl.col("_is_part")

    def part(back: int) -> pl.Expr:
        leads_here = pl.all_horizontal(_in_session(is_part, -each) for each in range(1, back + 1))
        return pl.when(leads_here).then(_in_session(own, -back)).otherwise(0.0)

    return {
        "time": pl.coalesce("time", prefix.str.extract(rf"({_TIME}|\b\d{{10}}\.\d{{3}}\b)"), "collected_at"),
        "pid": pl.coalesce("pid", prefix.str.extract(r"(?:\[|pid=)(\d+)\b"), "collected_from"),
        "_own": message.str.extract(r"^duration: ([\d.]+) ms").cast(pl.Float64, strict=False),
        "_step": message.str.extract(r"^duration: \S+ ms\s+(\w+)"),
        "_query": message.str.extract(r'^duration: \S+ ms\s+\w[^:]*: ([^"]*)').str.head(100),
        "_announces": message.str.extract("^(statement|execute)"),
        "_matters": (has_time & step.ne_missing("plan")) | announces.is_not_null(),
        "_rank": pl.when(has_time).then(
            pl.coalesce(step, pl.col("command").str.to_lowercase(), bare_step)
            .replace_strict(_STEPS, default=3)
            .fill_null(3)
        ).when(announces == "execute").then(2.5),
        "_is_part": goes_on.fill_null(False),
        "_sum": own.fill_null(0.0) + part(1).fill_null(0.0) + part(2).fill_null(0.0) + part(3).fill_null(0.0),
        "duration": pl.when(has_time).then("_sum"),
        "statement": pl.col("_query"),
    }  # fmt: skip


_IS_PLAN = pl.col("_step").eq_missing("plan")
_POSTGRES_RULES = (
    timed_out(matches("message", f"^{_TIMEOUT}")),
    refused(matches("message", f"^(?:{_NO_SLOT})")),
    other_events(pl.col("duration").is_null()),
    Rule(Verdict.NO_REQUEST, "steps that were added to their query", pl.col("_is_part")),
    Rule(
        Verdict.NO_WORK,
        "plans, which repeat the time of their query",
        _IS_PLAN & (pl.col("duration").is_not_null() & ~_IS_PLAN).any(),
    ),
)
_POSTGRES = Format(
    "postgres", "a PostgreSQL log", "end", "time", "duration", "ms",
    aliases={"pid": "session"}, computed=_postgres_columns(), rules=_POSTGRES_RULES,
    timed_line=r"LOG\b.*duration: \d", threshold="log_min_duration_statement",
)  # fmt: skip


def _postgres_json(title: str, names: Mapping[str, str]) -> Format:
    has = tuple(column for column, role in names.items() if role in ("time", "message", "severity"))
    return replace(_POSTGRES, title=title, has=has, aliases={**names, **_POSTGRES.aliases})


# MySQL and MariaDB

_MYSQL = (
    r"^(?:# Time: +(?P<logged_at>\d.*)"
    r"|# User@Host: (?P<account>[^\[]*)\[.*?(?:Id: +(?P<id>\d+))?$"
    r"|# Thread_id: +(?P<thread_id>\d+)"
    r"|# Query_time: (?P<query_time>[\d.]+)(?: +Lock_time: (?P<lock_time>[\d.]+))?"
    r"|# administrator command: (?P<command>[\w ]+))"
)


def _mysql_columns() -> dict[str, pl.Expr]:
    """An entry has several lines. Its line with `Query_time` is the request, and gets the others' values."""
    is_request = pl.col("query_time").is_not_null()

    def from_above(value: pl.Expr) -> pl.Expr:
        return pl.when(is_request).then(value.forward_fill())

    # MariaDB writes 240314 8:00:05, and only when the second has changed.
    time = pl.col("logged_at").str.replace(r"^(\d\d)(\d\d)(\d\d) +", "20${1}-${2}-${3} ")
    return {
        "time": from_above(time),
        "user": from_above(pl.col("account")),
        "connection": from_above(pl.coalesce("id", "thread_id")),
        "_command": pl.when(is_request).then(pl.col("command").max().over(is_request.cum_sum())),
        "_prepare": pl.when(pl.col("_command") == "Prepare").then(number("query_time")),
        "duration": number("query_time") + pl.col("_prepare").shift().over("connection").fill_null(0.0),
    }


_MYSQL_RULES = (
    other_events(pl.col("query_time").is_null()),
    Rule(Verdict.NO_REQUEST, "steps that were added to their query", pl.col("_command") == "Prepare"),
    Rule(Verdict.NO_REQUEST, "commands such as Quit and Ping", pl.col("_command").ne("Execute")),
)

FORMATS = (
    replace(_POSTGRES, title="a PostgreSQL CSV log", line=_CSV, mentions=r'"duration: \d'),
    replace(_POSTGRES, line=_TEXT, mentions=r"LOG:\s+(00000: )?duration: \d"),
    _postgres_json(
        "a PostgreSQL JSON log",
        {"timestamp": "time", "message": "message", "error_severity": "severity", "ps": "command"},
    ),
    _postgres_json(
        "a CloudNativePG log",
        {
            "record.log_time": "time", "record.message": "message", "record.process_id": "pid",
            "record.command_tag": "command",
        },
    ),
    Format(
        "mysql", "a MySQL slow log", "end", "time", "duration", "s", line=_MYSQL, mentions="# Query_time:",
        aliases={"connection": "session"}, computed=_mysql_columns(), rules=_MYSQL_RULES,
        timed_line="Query_time:", threshold="long_query_time",
    ),
)  # fmt: skip
