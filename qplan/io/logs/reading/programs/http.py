"""What the logs of HTTP have in common: the request line, and what a status means."""

from __future__ import annotations

import polars as pl

from qplan.io.logs.reading.programs.format import (
    RowKind,
    Rule,
    gave_up,
    matches,
    refused,
    status_is,
    timed_out,
)


def quoted(name: str) -> str:
    return rf'"(?P<{name}>(?:[^"\\]|\\.)*)"'


REQUEST = r'"(?P<method>[^\s"\\]*) ?(?P<path>[^\s"\\]*)(?:[^"\\]|\\.)*"'
COMMON = (
    r"^(?:\S+ +)??(?P<client>[^\s,]+)(?:, *\S+)* +\S+ +(?P<user>\S+) +\[(?P<time>\d[^\]]+)\] +"
    rf"{REQUEST} +(?P<status>\d{{3}}|-|0) +(?P<bytes>\d+|-)"
)
AGENTS = f" +{quoted('referer')} +{quoted('agent')}"

_IS_REFUSAL = status_is(429, 502, 503)
_IS_ABANDONED = status_is(460, 499)  # AWS writes 460, and nginx 499


def nginx_unit(durations: pl.Series) -> str | None:
    """nginx writes seconds with decimals. Whole numbers under its names are another program's."""
    texts = durations.cast(pl.String)
    return None if texts.str.contains("[1-9]").any() and not texts.str.contains(r"[.,]").any() else "s"


def empty_connections(test: pl.Expr) -> Rule:
    return Rule(RowKind.NO_WORK, "connections that sent no whole request", test)


def answered_by_the_proxy(test: pl.Expr) -> Rule:
    return Rule(
        RowKind.NO_WORK,
        "requests that the proxy answered itself",
        test & ~_IS_REFUSAL & ~_IS_ABANDONED & ~status_is(504),
    )


def _says(words: str) -> pl.Expr:
    """A table of one's own may give the outcome in words, as `simulate --log` does."""
    return matches("outcome", f"(?i)^(?:{words})$") | matches("status", f"(?i)^(?:{words})$")


RULES_OF_EVERY_FORMAT = (
    Rule(
        RowKind.NO_WORK,
        "WebSockets, with the status 101",
        status_is(101),
        "if each holds a worker for as long as it is open, plan for them apart",
    ),
    empty_connections(status_is(400, 408) & pl.col("method").is_in(["", "-"])),
    refused(_IS_REFUSAL | _says("lost|refused|rejected|blocked|throttled")),
    timed_out(status_is(408, 504) | _says("timed?[ _-]?out")),
    gave_up(_IS_ABANDONED | _says("abandoned")),
)
