"""An entry in the table of programs: how to recognise a log, and what its rows mean."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto

import polars as pl

ROW = "\0row"  # a column that expressions can use: the index of each row


class RowKind(Enum):
    """What a row is, if it is not a request that was served."""

    REFUSED = auto()
    TIMED_OUT = auto()
    NO_REQUEST = auto()  # left out and counted, such as a sum of other rows
    NO_WORK = auto()  # left out with a warning, since it has a duration that is no work for the servers
    DOUBTFUL = auto()  # taken as served, with a warning


@dataclass(frozen=True, eq=False)
class Rule:
    kind: RowKind
    what: str  # what such rows are called in a message, after their count
    test: pl.Expr
    advice: str = ""


@dataclass(frozen=True, eq=False)
class Format:
    """A format of text lines is recognised by its `line` pattern, and any other by the columns it `has`.

    The expressions in `computed` and `rules` see every column as text. They name a column by its own name,
    by one of the `aliases`, or by a role of `columns.py` such as `status`. One that the file lacks is null.
    """

    name: str  # for --log-format
    title: str
    stamp: str  # whether the time marks a request's "start" or its "end"
    time: str | None = None  # a column. Here and below, None leaves the choice to the columns' names.
    duration: str | None = None  # a formula for a request's whole time
    unit: str | Callable[[pl.Series], str | None] | None = None  # of all its timers, or how cells show it
    wait: str | None = None  # a formula for the part of the duration that was waiting
    fraction: tuple[str, str] | None = None  # a column to add to a time in whole seconds, and its unit
    # How it is recognised
    line: str | None = None  # a pattern, whose named groups are the columns
    has: tuple[str, ...] = ()
    mentions: str = ""  # a pattern that the file's first lines must have too
    header: tuple[str, ...] = ()  # the names of its columns, for a table that lacks them and `mentions` it
    # What its rows mean
    aliases: Mapping[str, str] = field(default_factory=dict)  # column: role; the first that exists is used
    computed: Mapping[str, pl.Expr] = field(default_factory=dict)  # in order; `_name` is hidden from users
    rules: tuple[Rule, ...] = ()  # the first that holds decides; then come the rules of every format
    timed_line: str | None = None  # a pattern for lines with a duration, where the usual one would misfire
    threshold: str | None = None  # the setting by which the program logs only slow requests
    sampled: pl.Expr | None = None  # the chance with which a row was logged, where the rows tell
    is_traces: bool = False
    # Of a load tester
    is_load_test: bool = False
    users: pl.Expr | None = None  # their number, in the rows that report it
    user_line: str | None = None  # or a pattern for the lines of their `time` and `event`: START or END


def matches(column: str, pattern: str) -> pl.Expr:
    return pl.col(column).str.contains(pattern).fill_null(False)


def number(column: str) -> pl.Expr:
    return pl.col(column).cast(pl.Float64, strict=False)


# A status may be saved as `503.0`, or as `503 Service Unavailable`.
STATUS = pl.col("status").str.head(3).cast(pl.Float32, strict=False).cast(pl.Int16, strict=False)


def status_is(*codes: int) -> pl.Expr:
    return STATUS.is_in(codes).fill_null(False)


def neighbours(*group: pl.Expr) -> tuple[pl.Expr, pl.Expr]:
    """For each row, the indices of the rows before and after it in its group, such as a connection."""
    return pl.col(ROW).shift(1).over(*group), pl.col(ROW).shift(-1).over(*group)


def before(value: pl.Expr) -> pl.Expr:
    """The value in the row before. The format must compute `_before`, from `neighbours`."""
    return value.gather(pl.col("_before"))


def after(value: pl.Expr) -> pl.Expr:
    """The value in the row after, which the format's `_after` gives."""
    return value.gather(pl.col("_after"))


def no_reply(test: pl.Expr) -> Rule:
    return Rule(RowKind.REFUSED, "got no reply", test)


def other_events(test: pl.Expr) -> Rule:
    return Rule(RowKind.NO_REQUEST, "other events", test)


def never_connected(test: pl.Expr) -> Rule:
    return Rule(RowKind.REFUSED, "could not connect", test)


def refused(test: pl.Expr) -> Rule:
    return Rule(RowKind.REFUSED, "refused", test)


def timed_out(test: pl.Expr) -> Rule:
    return Rule(RowKind.TIMED_OUT, "timed out", test)


def gave_up(test: pl.Expr) -> Rule:
    return Rule(RowKind.TIMED_OUT, "given up by the client", test)
