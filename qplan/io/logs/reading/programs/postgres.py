"""PostgreSQL's log, as text, CSV or JSON. The lines of one query are put together.

With the extended protocol, `parse`, `bind` and `execute` each log a duration. Where `log_statement` is on, a
line of its own announces each query, and the duration that follows names nothing.
"""

from __future__ import annotations

from dataclasses import replace

import polars as pl

from qplan.io.logs.reading.programs.format import (
    ROW,
    Format,
    RowKind,
    Rule,
    after,
    before,
    matches,
    neighbours,
    other_events,
    refused,
    timed_out,
)

_TIME = r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(?:\.\d+)?(?: [A-Z]{2,5}| [+-]\d\d(?::?\d\d)?)?(?-u:\b)"
_TIMEOUT = "canceling statement due to (?:statement|lock) timeout"
_NO_SLOT = "sorry, too many clients|too many connections|remaining connection slots"
_MESSAGE = f"(?P<message>(?:duration: |statement: |execute |{_TIMEOUT}|{_NO_SLOT}).*)"
_TEXT = rf"^(?P<prefix>.*?)(?:LOG|ERROR|FATAL):\s+(?:[0-9A-Z]{{5}}: )?{_MESSAGE}"
_CSV = (
    rf'^(?P<time>{_TIME}),"?(?P<user>[^",]*)"?,"?(?P<database>[^",]*)"?,(?P<pid>\d+),.*?,\d+,'
    rf'"?(?P<command>[^",]*)"?,\d{{4}}-.*?,(?:LOG|ERROR|FATAL),[0-9A-Z]{{5}},"{_MESSAGE}'
)

# What a line is. The first four are in the order in which a query has them.
_PARSE, _BIND, _EXECUTE_FOLLOWS, _LAST, _STATEMENT_FOLLOWS, _BARE, _TIMED_OUT = range(7)
_PLAN, _REFUSED, _DAMAGED = range(7, 10)  # these are no steps of a query
_ALONE, _STEP, _OWN = pl.col("_alone"), pl.col("_step"), pl.col("_own")
_SESSION = pl.col("pid"), _ALONE < _PLAN


def _step_by_itself() -> pl.Expr:
    is_timed, word = _OWN.is_not_null(), pl.coalesce("_word", pl.col("command").str.to_lowercase())
    steps = {
        _PARSE: is_timed & (word == "parse"),
        _BIND: is_timed & (word == "bind"),
        _PLAN: is_timed & (word == "plan"),
        _BARE: is_timed & word.is_null(),
        _LAST: is_timed,
        _EXECUTE_FOLLOWS: matches("message", "^execute "),
        _STATEMENT_FOLLOWS: matches("message", "^statement: "),
        _TIMED_OUT: matches("message", f"^{_TIMEOUT}"),
        _REFUSED: matches("message", f"^(?:{_NO_SLOT})"),
        _DAMAGED: matches("message", r"^\W*duration:"),
    }
    return pl.coalesce(pl.when(test).then(pl.lit(step, pl.Int8)) for step, test in steps.items())


_IS_ANNOUNCED = before(_ALONE).is_in([_EXECUTE_FOLLOWS, _STATEMENT_FOLLOWS]).fill_null(False)


def _step_in_its_session() -> pl.Expr:
    """Bare durations that lead up to an announced `execute` are its `parse` and its `bind`."""
    following = after(_ALONE)
    return (
        pl.when(_ALONE.ne_missing(_BARE)).then(_ALONE)
        .when(_IS_ANNOUNCED).then(_LAST)
        .when(following == _EXECUTE_FOLLOWS).then(_BIND)
        .when((following == _BARE) & (after(following) == _EXECUTE_FOLLOWS)).then(_PARSE)
        .otherwise(_LAST)
    )  # fmt: skip


def _goes_on() -> pl.Expr:
    """Whether the next line is a later step of the same query.

    Without a pid the sessions are mixed. Each step is then added to the next query that ends, which keeps
    the number of queries and their total time.
    """
    following = after(_STEP)
    is_same_query = (after(pl.col("_query")) == pl.col("_query")).fill_null(True)
    is_in_order = (following.is_between(_STEP, _LAST, "right") & is_same_query) | (following == _TIMED_OUT)
    is_followed = pl.when(pl.col("pid").is_null()).then(following.is_not_null()).otherwise(is_in_order)
    return ((_STEP < _LAST) & is_followed).fill_null(False)


def _whole_duration() -> pl.Expr:
    """A line's own duration, with those of the steps that lead up to it."""
    ends = pl.when(~pl.col("_goes_on")).then(ROW)
    end = (
        pl.when("_is_reversed")
        .then(ends.forward_fill().over(*_SESSION))
        .otherwise(ends.backward_fill().over(*_SESSION))
    )
    return pl.when(_OWN.is_not_null()).then(_OWN.sum().over(end))


def _time() -> pl.Expr:
    """A prefix may give the start of the session too, which is the earlier of its times."""
    prefix = pl.col("prefix")
    of_a_collector = prefix.str.extract(r"([0-9]{10}\.[0-9]{3}|[0-9-]{10}T[0-9:.]+(?:Z|[+-][0-9:]+)?)")
    times = prefix.str.extract_all(_TIME).list
    later = pl.max_horizontal(times.first(), times.last())  # `list.max` is slow on text
    return pl.coalesce(later, of_a_collector, "time", "collected_at")


def _pid() -> pl.Expr:
    """Or whatever else tells the sessions apart. Syslog's `[12-1]` counts lines, so that form comes last."""
    session_id = r"(?-u:\b)([0-9a-f]{8}\.[0-9a-f]+)"
    marks = r'pid="?([0-9]+)', session_id, r"postgres\.([0-9]+)", r"\[([0-9]+)\]"  # the surest first
    sure = pl.coalesce(pl.col("prefix").str.extract(mark) for mark in marks)
    rest = pl.when(sure.is_null()).then("prefix")
    likely = rest.str.extract(r"\[([0-9]+)-[0-9]+\]")
    bare = rest.str.replace_all(_TIME, "").str.extract(r"(?:^|[ |,])([0-9]+)[ |,]")
    return pl.coalesce("pid", sure, "collected_from", likely, bare)


def _columns() -> dict[str, pl.Expr]:
    parts, time = pl.col("_parts").struct, pl.col("time").drop_nulls()
    of_a_duration = r'^duration: (?P<own>[0-9.]+) ms(?: +(?P<word>[a-z]+)[^:]*:(?P<query>[^"]*))?'
    above, below = neighbours(*_SESSION)
    return {
        "time": _time(),
        "pid": _pid(),
        "_parts": pl.col("message").str.head(200).str.extract_groups(of_a_duration),
        "_own": parts["own"].cast(pl.Float64, strict=False),
        "_word": parts["word"],
        "_query": pl.when(parts["query"].is_not_null()).then(parts["query"].str.head(40).hash()),
        "_alone": _step_by_itself(),
        # Consoles export the newest line first. Only dates that start with their year sort as text.
        "_is_reversed": (time.first() > time.last()) & time.first().str.contains("^[0-9]"),
        "_before": pl.when("_is_reversed").then(below).otherwise(above),
        "_after": pl.when("_is_reversed").then(above).otherwise(below),
        "_step": _step_in_its_session(),
        "_goes_on": _goes_on(),
        "duration": _whole_duration(),
    }


_IS_A_PLAN = _STEP.eq_missing(_PLAN)
_RULES = (
    timed_out(_STEP == _TIMED_OUT),
    refused(_STEP == _REFUSED),
    Rule(RowKind.NO_WORK, "lines whose duration cannot be read", _STEP == _DAMAGED),
    other_events(_OWN.is_null()),
    Rule(RowKind.NO_REQUEST, "steps that were added to their query", pl.col("_goes_on")),
    # Where `auto_explain` logs most of the durations, its plans are the requests.
    Rule(
        RowKind.NO_WORK,
        "plans, which repeat their query's time",
        _IS_A_PLAN & (2 * (_STEP == _LAST).sum() >= _IS_A_PLAN.sum()),
    ),
    Rule(
        RowKind.DOUBTFUL,
        "durations that name no statement",
        (_ALONE == _BARE) & ~_IS_ANNOUNCED,
        "with the extended protocol a query has three of them, so set log_min_duration_statement to 0",
    ),
)
_POSTGRES = Format(
    "postgres", "a PostgreSQL log", "end", "time", "duration", "ms",
    aliases={"pid": "session"}, computed=_columns(), rules=_RULES,
    timed_line=r"LOG\b.*duration:\s\d", threshold="log_min_duration_statement",
)  # fmt: skip

FORMATS = (
    replace(_POSTGRES, title="a PostgreSQL CSV log", line=_CSV, mentions=r'"duration: \d'),
    replace(_POSTGRES, line=_TEXT, mentions=r"LOG:\s+(00000: )?duration: \d"),
    replace(
        _POSTGRES, title="a PostgreSQL JSON log", has=("timestamp", "error_severity", "message"),
        aliases={"pid": "session", "timestamp": "time", "ps": "command"},
    ),
    replace(
        _POSTGRES, title="a Cloud SQL log", has=("textPayload",), mentions=r"LOG:\s+duration: \d",
        computed={
            "prefix": pl.col("textPayload").str.extract(_TEXT, 1),
            "message": pl.col("textPayload").str.extract(_TEXT, 2),
            **_POSTGRES.computed,
        },
    ),
    replace(
        _POSTGRES, title="a CloudNativePG log", has=("record.log_time", "record.message"),
        aliases={
            "pid": "session", "record.log_time": "time", "record.message": "message",
            "record.process_id": "pid", "record.command_tag": "command",
        },
    ),
)  # fmt: skip
