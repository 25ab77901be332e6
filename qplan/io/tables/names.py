"""Column names: how they are matched, and the units that they carry."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress

from qplan.core.errors import InputError, quote
from qplan.core.fields.quantities import RATE_WORDS, is_plain, parse_rate, parse_time_unit
from qplan.core.result import Unit

TIME_UNITS = (
    "ns|nanos|nanoseconds|us|µs|usecs?|micros|microseconds|ms|msecs?|millis|milliseconds"
    "|secs?|seconds|mins|minutes|hrs|hours"
)

NO_VALUE = ("", "-", "n/a", "#n/a", "na", "nan", "null")  # what tools write in a cell that they cannot fill

# `wait_ms`, `wait (s)` or `waitMs`. After a dot, `min` is a field: `service.min`.
_UNIT_IN_NAME = re.compile(
    rf"(?i:[_ .-]({TIME_UNITS}|s)|[_ -](min)| ?[(\[](?:in )?({TIME_UNITS}|s|min|h)[)\]])$"
    rf"|(?<=[a-z])(?=[A-Z])(?i:({TIME_UNITS}))$"
)
_PERCENTILE = re.compile(r"(?<![a-z])p[ (_]?(\d\d+(?:[._]\d+)?)|(\d\d(?:\.\d+)?) ?(?:%|th|pct)")
_MEAN = re.compile(r"(?:mean|avg|average)|(?=.*(?:mean|avg|average)).*(?:latency|response|duration|time).*")
_BRACKETED = re.compile(r"(.+?)\s*[(\[（]([^()\[\]（）]+)[)\]）]")
_PER = re.compile(r"(?i)(?:/|(?<![a-z])per(?![a-z]))[\s_-]*([\w. ]+?)\s*[)\]]?$")


def plain_name(name: str) -> str:
    """A column's name without what people vary freely: letter case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_]|(?<=\w)-(?=\w)", "", name.lower())


def unit_in_name(name: str) -> str | None:
    """The unit of time that a column's name ends with."""
    named = _UNIT_IN_NAME.search(name.strip().replace("（", "(").replace("）", ")"))
    return parse_time_unit(named[named.lastindex or 0]) if named else None


def rate_unit_in_name(name: str) -> str | None:
    """What a rate is per, in a name such as `Requests/min`, `calls per 30min` or `rps`."""
    if per := _PER.search(name.strip()):
        with suppress(InputError):
            parse_rate(f"1/{per[1]}")
            return per[1]
    return next((RATE_WORDS[word] for word in re.findall("[a-z]+", name.lower()) if word in RATE_WORDS), None)


def parse_rate_unit(text: str) -> str:
    """What rates are per, from `s`, `/s`, `req/s`, `per 30min` or `rps`."""
    if per := rate_unit_in_name(text) or rate_unit_in_name(f"per {text}"):
        return per
    raise InputError(f"{quote(text)} is not a unit of rate", "write one such as /s, /min or per 30min")


def without_unit(name: str) -> str:
    return _UNIT_IN_NAME.sub("", name.strip())


def split_unit(name: str) -> tuple[str, str | None]:
    """A name, and whatever unit it ends with: in brackets, after `per`, or as in `wait_ms`."""
    if bracketed := _BRACKETED.fullmatch(name.strip()):
        return bracketed[1], bracketed[2].strip()
    if (per := _PER.search(name)) and per.start() and rate_unit_in_name(name):
        return name[: per.start()].rstrip(" _-"), f"per {per[1]}"
    return without_unit(name), unit_in_name(name)


def time_unit_in(name: str) -> str | None:
    """The unit that a name gives its times: a unit of time, `mm:ss` or `hh:mm`."""
    if re.search(r"(?i)(?<!:)\b(m+|mins?):(ss|secs?)\b", name):
        return "mm:ss"
    return "hh:mm" if re.search(r"(?i)\bh+:mm\b(?!:)", name) else unit_in_name(name)


def statistic_in(name: str) -> float | None:
    """The percentile of a time that a column names, as a share; 0 for a mean, and None for neither."""
    name = name.lower()
    if found := _PERCENTILE.search(name):
        digits = re.sub(r"[._]", "", found[1] or found[2])
        return None if digits == "100" else float(f"0.{digits}")
    if re.search(r"(?<![a-z])med(ian)?(?![a-z])", name):
        return 0.5
    return 0.0 if _MEAN.fullmatch(split_unit(name)[0]) else None


def with_clock(cell: str, name: str) -> str:
    """`3:25` as `3m25s` or `3h25m`, where the column's name says `mm:ss` or `hh:mm`."""
    parts = re.fullmatch(r"(\d+):([0-5]\d(?:\.\d+)?)", cell.strip())
    unit = time_unit_in(name) if parts else None
    if parts and unit == "mm:ss":
        return f"{parts[1]}m{parts[2]}s"
    return f"{parts[1]}h{parts[2]}m" if parts and unit == "hh:mm" else cell


def with_unit(cell: str, written: str | None, unit: Unit) -> str:
    """A plain number, with the unit that its column gives. A cell that has its own unit keeps that."""
    if written and unit is Unit.TIME and ":" in written:
        return with_clock(cell, written)
    if not written or not is_plain(cell):
        return cell
    if unit is Unit.TIME:
        return f"{cell} {parse_time_unit(written)}"
    if unit is Unit.RATE:
        if per := rate_unit_in_name(written):
            return f"{cell} per {per}"
        raise InputError(
            f"{quote(written)} is not a unit of rate", "write one such as (per hour) or (per 30min)"
        )
    return f"{cell}%" if written.lower() in ("%", "percent", "pct") else cell


def matching_columns(name: str, columns: Sequence[str]) -> list[str]:
    """The columns that this name fits best.

    An exact match comes first, then a match by `plain_name`, and then one that ignores a unit in brackets.
    """
    bracketed = (column for column in columns if column.endswith((")", "]", "）")))
    return (
        [column for column in columns if column == name.strip()]
        or [column for column in columns if plain_name(column) == plain_name(name)]
        or [column for column in bracketed if plain_name(split_unit(column)[0]) == plain_name(name)]
    )
