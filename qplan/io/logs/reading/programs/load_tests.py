"""The records of each request that Gatling, pgbench and k6 write."""

from __future__ import annotations

import polars as pl

from qplan.io.logs.reading.programs.format import (
    Format,
    RowKind,
    Rule,
    matches,
    never_connected,
    no_reply,
    number,
    other_events,
    status_is,
    timed_out,
)

# In the names and messages of Java's exceptions
JAVA_NO_CONNECTION = r"(?i)Connect(Timeout)?Exception|connect(ion)? (refused|timed out)|UnknownHost|NoRoute"
JAVA_TIMEOUT = r"(?i)timeout|timed out"


def _skipped(test: pl.Expr) -> Rule:
    """A tester that is held up by slow replies does not send all that its schedule asks for."""
    return Rule(RowKind.REFUSED, "skipped by the load tester", test)


# Before version 3.4 a request also names its user, and before 3.0 its scenario.
_GATLING = (
    r"^REQUEST\t(?:(?:[^\t]*\t)?(?P<user>\d+)\t)?(?P<group>[^\t]*)\t(?P<name>[^\t]*)"
    r"\t(?P<start>\d{13})\t(?P<end>\d{13})\t(?P<result>OK|KO)(?:\t(?P<message>.*))?"
)
# Before version 2.2 it has four times: those of the first and last byte, sent and received.
_OLD_GATLING = (
    r"^[^\t]*\t(?P<user>[\d-]+)\tREQUEST\t(?P<group>[^\t]*)\t(?P<name>[^\t]*)"
    r"\t(?P<start>\d{13})\t\d+\t\d+\t(?P<end>\d{13})\t(?P<result>OK|KO)(?:\t(?P<message>.*))?"
)
# An event's own time is the last on its line.
_GATLING_USER = r"(?:^|\t)USER\t(?:[^\t]*\t)*?(?P<event>START|END)\t(?:\d+\t)?(?P<time>\d{13})\s*$"
_IS_A_CHECK = matches("message", r"\bfound\b")  # as in `status.find.is(200), found 503`
_GATLING_RULES = (
    never_connected(~_IS_A_CHECK & matches("message", JAVA_NO_CONNECTION)),
    timed_out(~_IS_A_CHECK & matches("message", JAVA_TIMEOUT)),
    no_reply(~_IS_A_CHECK & matches("message", "Exception|Premature close")),
)

_PGBENCH = (
    r"^(?P<client>\d+) \d+ (?:(?P<duration>\d+)|(?P<result>skipped|failed|serialization|deadlock))"
    r" (?P<script>\d+) (?P<time>[12]\d{9}) (?P<time_us>\d{1,6})(?: (?P<lag>\d+))?(?: \d+)?$"
)
_PGBENCH_RULES = (
    _skipped(pl.col("result") == "skipped"),
    Rule(RowKind.REFUSED, "rolled back", pl.col("result").is_not_null()),
)

_K6_METRIC = pl.col("metric_name")
_K6_USERS = pl.when(_K6_METRIC == "vus").then(number("metric_value"))
_K6_RULES = (
    # A count above 1 is what was left over at the end of a scenario, which has no time of its own.
    _skipped((_K6_METRIC == "dropped_iterations") & (number("metric_value") == 1)),
    other_events((_K6_METRIC != "http_req_duration").fill_null(True) | (pl.col("type") == "Metric")),
    never_connected(status_is(0) & matches("error_code", "^(11..|121.)")),  # DNS, and dialling
    timed_out(status_is(0) & (number("error_code") == 1050)),
    no_reply(status_is(0)),
)

FORMATS = (
    *(
        Format(
            "gatling", "a Gatling log", "start", "start", "end - start",
            line=line, mentions="REQUEST\t", timed_line="REQUEST", rules=_GATLING_RULES,
            is_load_test=True, user_line=_GATLING_USER,
            computed={"status": pl.col("message").str.extract(r"^status.*found (\d{3})$")},
        )
        for line in (_GATLING, _OLD_GATLING)
    ),
    Format(
        "pgbench", "a pgbench log", "end", "time", "duration", "us", wait="lag", fraction=("time_us", "us"),
        line=_PGBENCH, computed={"lag": pl.col("lag").fill_null("0")}, rules=_PGBENCH_RULES,
    ),
    Format(
        "k6", "k6 results", "end", "timestamp", "metric_value", "ms",
        has=("metric_name", "timestamp", "metric_value"), aliases={"name": "operation"}, rules=_K6_RULES,
        is_load_test=True, users=_K6_USERS,
    ),
    Format(
        "k6", "k6 results", "end", "data.time", "data.value", "ms",
        has=("metric", "data.time", "data.value"), rules=_K6_RULES, is_load_test=True, users=_K6_USERS,
        aliases={
            "metric": "metric_name", "data.value": "metric_value", "data.tags.status": "status",
            "data.tags.error_code": "error_code", "data.tags.name": "operation",
        },
    ),
)  # fmt: skip
