"""Load testers' records of each request."""

from __future__ import annotations

import polars as pl

from qplan.logs.reading.programs.format import (
    Format,
    Rule,
    Verdict,
    matches,
    never_connected,
    number,
    other_events,
    status_is,
    timed_out,
)

_NO_CONNECTION = r"(?i)Connect(Timeout)?Exception|connect(ion)? (refused|timed out)|UnknownHost|NoRoute"
_TIMEOUT = r"(?i)timeout|timed out"


def _no_reply(test: pl.Expr) -> Rule:
    return Rule(Verdict.REFUSED, "got no reply", test)


def _skipped(test: pl.Expr) -> Rule:
    """A tester that is held up by slow replies does not send all that its schedule asks for."""
    return Rule(Verdict.REFUSED, "skipped by the load tester", test)


def _is_jmeter_sum() -> pl.Expr:
    """Whether a sample adds up others that have rows of their own.

    A transaction's parts come just before or just after it, in the same thread. The parts of a redirect, or
    of a page with its pictures, follow it as `NAME-0`, `NAME-1` and so on, unless that renaming is off.
    """

    def neighbour(value: pl.Expr, step: int) -> pl.Expr:
        return value.shift(-step).over("threadName")

    start, label, latency = number("timeStamp"), pl.col("label"), number("Latency")
    end = start + number("elapsed") + number("IdleTime").fill_null(0)
    starts_inside = {step: neighbour(start, step).is_between(start, end, "left") for step in (-1, 1)}
    has_dates = start.is_null()  # as `timestamp_format` writes them; then the names alone must tell
    is_transaction = matches("responseMessage", "^Number of samples in transaction")
    is_empty = matches("responseMessage", "^Number of samples in transaction : 0,")
    names_its_parts = neighbour(label, 1) == label + "-0"
    shares_its_first_byte = (
        (neighbour(start, 1) == start) & (neighbour(latency, 1) == latency) & (latency > 0)
    )
    return (
        (number("parts") > 0)
        | is_empty
        | (is_transaction & (starts_inside[-1] | starts_inside[1] | has_dates))
        | (names_its_parts & (starts_inside[1] | has_dates))
        | (shares_its_first_byte & starts_inside[1] & ~matches("label", r"-\d+$"))
    )


_IS_AN_EXCEPTION = matches("status", "^Non HTTP")
_JMETER_RULES = (
    Rule(Verdict.NO_REQUEST, "sums of other rows", _is_jmeter_sum()),
    never_connected(_IS_AN_EXCEPTION & matches("status", _NO_CONNECTION)),
    timed_out(_IS_AN_EXCEPTION & matches("status", _TIMEOUT)),
    _no_reply(_IS_AN_EXCEPTION),
)

# Before version 3.4 a request also names its user, and before 3.0 its scenario.
_GATLING = (
    r"^REQUEST\t(?:(?:[^\t]*\t)?(?P<user>\d+)\t)?(?P<group>[^\t]*)\t(?P<name>[^\t]*)"
    r"\t(?P<start>\d{13})\t(?P<end>\d{13})\t(?P<result>OK|KO)(?:\t(?P<message>.*))?"
)
_IS_A_CHECK = matches("message", r"\bfound\b")  # as in `status.find.is(200), found 503`
_GATLING_RULES = (
    never_connected(~_IS_A_CHECK & matches("message", _NO_CONNECTION)),
    timed_out(~_IS_A_CHECK & matches("message", _TIMEOUT)),
    _no_reply(~_IS_A_CHECK & matches("message", "Exception|Premature close")),
)

_PGBENCH = (
    r"^(?P<client>\d+) \d+ (?:(?P<duration>\d+)|(?P<result>skipped|failed|serialization|deadlock))"
    r" (?P<script>\d+) (?P<time>[12]\d{9}) (?P<time_us>\d{1,6})(?: (?P<lag>\d+))?(?: \d+)?$"
)
_PGBENCH_RULES = (
    _skipped(pl.col("result") == "skipped"),
    Rule(Verdict.REFUSED, "rolled back", pl.col("result").is_not_null()),
)

_K6_METRIC = pl.col("metric_name")
_K6_RULES = (
    # A count above 1 is what was left over at the end of a scenario, which has no time of its own.
    _skipped((_K6_METRIC == "dropped_iterations") & (number("metric_value") == 1)),
    other_events((_K6_METRIC != "http_req_duration").fill_null(True) | (pl.col("type") == "Metric")),
    never_connected(status_is(0) & matches("error_code", "^(11..|121.)$")),  # DNS, and dialling
    timed_out(status_is(0) & (pl.col("error_code") == "1050")),
    _no_reply(status_is(0)),
)

FORMATS = (
    Format(
        "jmeter", "a JMeter log", "start", "timeStamp", "elapsed", "ms",
        has=("timeStamp", "elapsed", "label"), rules=_JMETER_RULES,
        aliases={"threadName": "session", "label": "operation"},
    ),
    Format(
        "gatling", "a Gatling log", "start", "start", "end - start", line=_GATLING, rules=_GATLING_RULES,
        computed={"status": pl.col("message").str.extract(r"^status.*found (\d{3})$")},
        timed_line="^REQUEST",
    ),
    Format(
        "pgbench", "a pgbench log", "end", "time", "duration", "us", wait="lag", fraction=("time_us", "us"),
        line=_PGBENCH, computed={"lag": pl.col("lag").fill_null("0")}, rules=_PGBENCH_RULES,
    ),
    Format(
        "k6", "k6 results", "end", "timestamp", "metric_value", "ms",
        has=("metric_name", "timestamp", "metric_value"), aliases={"name": "operation"}, rules=_K6_RULES,
    ),
    Format(
        "k6", "k6 results", "end", "data.time", "data.value", "ms",
        has=("metric", "data.time", "data.value"), rules=_K6_RULES,
        aliases={
            "metric": "metric_name", "data.value": "metric_value", "data.tags.status": "status",
            "data.tags.error_code": "error_code", "data.tags.name": "operation",
        },
    ),
)  # fmt: skip
