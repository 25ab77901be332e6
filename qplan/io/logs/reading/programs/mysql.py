"""The slow query log of MySQL, MariaDB and Percona Server."""

from __future__ import annotations

import polars as pl

from qplan.io.logs.reading.programs.format import Format, RowKind, Rule, number, other_events

_LINE = (
    r"^(?:# Time: +(?P<logged_at>\d.*)"
    r"|# User@Host: (?P<account>[^\[]*)\[.*?(?:Id: +(?P<id>\d+))?$"
    r"|# Thread_id: +(?P<thread_id>\d+)"
    r"|# Query_time: (?P<query_time>[\d.]+)(?: +Lock_time: (?P<lock_time>[\d.]+))?"
    r"|# Log_slow_rate_type: \w+ +Log_slow_rate_limit: (?P<rate_limit>\d+)"
    r"|SET (?:\S*,)?timestamp=(?P<epoch>\d{10})"
    r"|# administrator command: (?P<command>[\w ]+))"
)


def _columns() -> dict[str, pl.Expr]:
    """An entry has several lines. Its line with `Query_time` is the request, and gets the others' values."""
    is_request = pl.col("query_time").is_not_null()

    def from_above(value: pl.Expr) -> pl.Expr:
        return pl.when(is_request).then(value.forward_fill())

    def from_below(value: pl.Expr) -> pl.Expr:
        return pl.when(is_request).then(value.max().over(is_request.cum_sum()))

    # MariaDB writes 240314 8:00:05, and only when the second has changed.
    time = pl.col("logged_at").str.replace(r"^(\d\d)(\d\d)(\d\d) +", "20${1}-${2}-${3} ")
    by_the_epoch = pl.from_epoch(from_below(number("epoch")).cast(pl.Int64)).dt.to_string("%F %T")
    return {
        "time": pl.coalesce(from_above(time), pl.when(is_request).then(time.backward_fill()), by_the_epoch),
        "user": from_above(pl.col("account")),
        "connection": from_above(pl.coalesce("id", "thread_id")),
        "_command": from_below(pl.col("command")),
        "_rate_limit": from_below(number("rate_limit")),
        "_prepare": pl.when(pl.col("_command") == "Prepare").then(number("query_time")),
        "duration": number("query_time") + pl.col("_prepare").shift().over("connection").fill_null(0.0),
    }


_RULES = (
    other_events(pl.col("query_time").is_null()),
    Rule(RowKind.NO_REQUEST, "steps that were added to their query", pl.col("_command") == "Prepare"),
    Rule(RowKind.NO_REQUEST, "commands such as Quit and Ping", pl.col("_command").ne("Execute")),
)

FORMATS = (
    Format(
        "mysql", "a MySQL slow log", "end", "time", "duration", "s", line=_LINE, mentions="# Query_time:",
        aliases={"connection": "session"}, computed=_columns(), rules=_RULES,
        timed_line="Query_time:", threshold="long_query_time", sampled=1 / pl.col("_rate_limit"),
    ),
)  # fmt: skip
