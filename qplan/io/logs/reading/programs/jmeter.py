"""JMeter's results. Some samples only add up others, and are no requests."""

from __future__ import annotations

from dataclasses import replace

import polars as pl

from qplan.io.logs.reading.programs.format import (
    Format,
    RowKind,
    Rule,
    after,
    before,
    matches,
    neighbours,
    never_connected,
    no_reply,
    number,
    timed_out,
)
from qplan.io.logs.reading.programs.load_tests import JAVA_NO_CONNECTION, JAVA_TIMEOUT

_HEADER = (
    "timeStamp elapsed label responseCode responseMessage threadName dataType success failureMessage bytes"
    " sentBytes grpThreads allThreads URL Latency IdleTime Connect"
)
_FIRST_ROW = r"^\d{13},\d+,.*,[^,]* \d+-\d+,\w*,(true|false),"

_START, _END, _ELAPSED, _LABEL = pl.col("_start"), pl.col("_end"), number("elapsed"), pl.col("label")
_BEFORE, _AFTER = neighbours(pl.col("threadName"))
_COLUMNS = {
    "_start": pl.coalesce(
        number("timeStamp"),
        pl.col("timeStamp").str.to_datetime("%Y/%m/%d %H:%M:%S%.f", strict=False).dt.epoch("ms"),
    ),
    "_end": _START + _ELAPSED + number("IdleTime").fill_null(0),
    "_before": _BEFORE,
    "_after": _AFTER,
}


_IS_A_TRANSACTION = matches("responseMessage", "^Number of samples in transaction")
_IS_A_PART_BY_NAME = matches("label", r"-\d+$")
_NEXT_BEGINS_INSIDE = after(_START).is_between(_START, _END, "left")


def _is_a_transaction_with_parts() -> pl.Expr:
    """Its parts come just before or just after it in its thread. One that was saved alone is a request."""
    follows_its_parts = before(_START) >= _START
    has_parts = (
        pl.when(_START.is_null())  # another `timestamp_format`
        .then(~_IS_A_TRANSACTION.all())
        .otherwise(follows_its_parts | _NEXT_BEGINS_INSIDE | (_ELAPSED == 0))
    )
    is_unnamed = (
        pl.col("responseMessage").is_null() & pl.col("threadName").is_not_null() & ~_IS_A_PART_BY_NAME
    )
    holds_the_last = follows_its_parts & (before(_ELAPSED) <= _ELAPSED) & (before(_START) < _END)
    return (_IS_A_TRANSACTION & has_parts) | (is_unnamed & holds_the_last)


def _has_subresults() -> pl.Expr:
    """The hops of a redirect, or a page and its pictures, follow their sum as `NAME-0`, `NAME-1` and so on.

    Where that renaming is off, the first of them still shows: it has the same start and first byte.
    """
    latency = number("Latency")
    is_named_after_it = (after(_LABEL) == _LABEL + "-0") & (_START.is_null() | _NEXT_BEGINS_INSIDE)
    is_the_same_fetch = (after(_START) == _START) & (after(latency) == latency) & (latency > 0)
    is_a_part = (after(_ELAPSED) < _ELAPSED) & ~after(_IS_A_TRANSACTION | _IS_A_PART_BY_NAME)
    return is_named_after_it | (is_the_same_fetch & is_a_part)


_HAS_NESTED_SAMPLES = number("parts") > 0  # a column that only XML gives
_HAS_NO_URL = pl.col("URL").eq_missing("null")
_IS_AN_EXCEPTION = matches("status", "^Non HTTP")
_RULES = (
    Rule(
        RowKind.NO_REQUEST,
        "sums of other rows",
        _HAS_NESTED_SAMPLES | _is_a_transaction_with_parts() | _has_subresults(),
    ),
    never_connected(_IS_AN_EXCEPTION & matches("status", JAVA_NO_CONNECTION)),
    timed_out(_IS_AN_EXCEPTION & matches("status", JAVA_TIMEOUT)),
    no_reply(_IS_AN_EXCEPTION),
    Rule(
        RowKind.NO_WORK,
        "samples with no URL, such as a Debug Sampler's",
        _HAS_NO_URL & ~_IS_A_TRANSACTION & ~(_HAS_NO_URL | _START.is_null()).all(),
    ),
)

_JMETER = Format(
    "jmeter", "a JMeter log", "start", "timeStamp", "elapsed", "ms", has=("timeStamp", "elapsed", "label"),
    aliases={"threadName": "session", "label": "operation"}, computed=_COLUMNS, rules=_RULES,
    is_load_test=True,
)  # fmt: skip

FORMATS = (
    _JMETER,
    replace(_JMETER, has=("timeStamp", "elapsed", "responseCode", "threadName")),
    replace(_JMETER, header=tuple(_HEADER.split()), mentions=_FIRST_ROW),
)
