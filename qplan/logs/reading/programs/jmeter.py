"""JMeter's results. Some samples only add up others, and are no requests."""

from __future__ import annotations

import polars as pl

from qplan.logs.reading.programs.format import (
    Format,
    Rule,
    Verdict,
    matches,
    neighbours,
    never_connected,
    no_reply,
    number,
    timed_out,
)
from qplan.logs.reading.programs.load_tests import JAVA_NO_CONNECTION, JAVA_TIMEOUT

_BEFORE, _AFTER = neighbours(pl.col("threadName"))
_COLUMNS = {
    "_start": number("timeStamp"),
    "_end": pl.col("_start") + number("elapsed") + number("IdleTime").fill_null(0),
    "_before": _BEFORE,
    "_after": _AFTER,
}


def _following(value: pl.Expr) -> pl.Expr:
    return value.gather(pl.col("_after"))


# Where `timestamp_format` writes dates, these are taken to hold, and the names alone must tell.
_START = pl.col("_start")
_LAST_BEGAN_INSIDE = _START.is_null() | (_START.gather(pl.col("_before")) >= _START)
_NEXT_BEGINS_INSIDE = _START.is_null() | _following(_START).is_between(_START, pl.col("_end"), "left")


def _is_a_transaction_with_parts() -> pl.Expr:
    """Its parts come just before or just after it in its thread. One that was saved alone is a request."""
    has_no_message = pl.col("responseMessage").is_null() & pl.col("threadName").is_not_null()
    is_transaction = matches("responseMessage", "^Number of samples in transaction") | (
        has_no_message & (pl.col("URL") == "null") & _START.is_not_null()
    )
    is_empty = matches("responseMessage", "^Number of samples in transaction : 0,")
    return is_empty | (is_transaction & (_LAST_BEGAN_INSIDE | _NEXT_BEGINS_INSIDE))


def _has_subresults() -> pl.Expr:
    """The hops of a redirect, or a page and its pictures, follow their sum as `NAME-0`, `NAME-1` and so on.

    Where that renaming is off, the first of them still shows by having the same start and first byte.
    """
    label, latency = pl.col("label"), number("Latency")
    is_the_same_fetch = (_following(_START) == _START) & (_following(latency) == latency) & (latency > 0)
    is_named_after_it = _following(label) == label + "-0"
    return _NEXT_BEGINS_INSIDE & (is_named_after_it | (is_the_same_fetch & ~matches("label", r"-\d+$")))


_HAS_NESTED_SAMPLES = number("parts") > 0  # a column that only XML gives
_IS_AN_EXCEPTION = matches("status", "^Non HTTP")
_RULES = (
    Rule(
        Verdict.NO_REQUEST,
        "sums of other rows",
        _HAS_NESTED_SAMPLES | _is_a_transaction_with_parts() | _has_subresults(),
    ),
    never_connected(_IS_AN_EXCEPTION & matches("status", JAVA_NO_CONNECTION)),
    timed_out(_IS_AN_EXCEPTION & matches("status", JAVA_TIMEOUT)),
    no_reply(_IS_AN_EXCEPTION),
)

FORMATS = tuple(
    Format(
        "jmeter", "a JMeter log", "start", "timeStamp", "elapsed", "ms",
        has=("timeStamp", "elapsed", *others), computed=_COLUMNS, rules=_RULES,
        aliases={"threadName": "session", "label": "operation"},
    )
    for others in (["label"], ["responseCode", "threadName"])
)  # fmt: skip
