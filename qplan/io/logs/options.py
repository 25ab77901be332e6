"""How to read a log. Importing this imports nothing heavy."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from enum import Enum, auto
from typing import TypeAlias, TypedDict

from qplan.core.errors import InputError, blaming, quote, suggest
from qplan.core.fields.quantities import parse_number, parse_time

DEFAULT_SESSION_TIMEOUT = "30min"
DEFAULT_FIT_BUDGET = "30s"
OTHER_NAMES = {"from": "start", "to": "end"}  # as the command line has them

LogPath: TypeAlias = str | os.PathLike[str]
LogPaths: TypeAlias = LogPath | Iterable[LogPath]  # several files are one log
# For traces, a value for each service: `{"api": 8}`, `["api=8", "db=16"]` or `"api=8,db=16"`
ByService: TypeAlias = Mapping[str, float | str] | Sequence[str]
BY_SERVICE = ("logged_servers", "logged_cores", "logged_cpu", "cores")


class Need(Enum):
    """Whether the caller needs service times."""

    ALWAYS = auto()
    IF_LOGGED = auto()  # needed if the log seems to have them, so that an unclear column is an error
    NEVER = auto()


class LogOptions(TypedDict, total=False):
    """The keyword arguments that `inspect`, `replay` and `fit` share. None leaves the choice to qplan."""

    time: str | None  # a column, or `date,time`
    service: str | float | None  # a column or a formula
    session: str | None  # a column, or `none`
    session_timeout: str | float | None
    where: str | None
    start: str | float | None  # --from
    end: str | float | None  # --to
    busiest: str | float | None
    ties: str | None  # keep or spread
    gaps: bool | None  # the time column holds the time since the request before
    time_unit: str | None
    service_unit: str | None
    date_order: str | None  # dmy, mdy or ymd
    zone: str | None
    decimal: str | None  # point or comma
    log_format: str | None  # a name, or an nginx or Apache format string
    stamp: str | None  # start or end
    logged_servers: int | str | ByService | None  # a number, auto or none
    logged_discipline: str | None  # fcfs or sharing
    logged_cores: float | str | ByService | None
    logged_cpu: float | str | ByService | None  # the share of their time that was busy
    cores: float | str | ByService | None  # to plan for: a number, or own
    pacing: str | None  # open, closed or auto
    failed: str | None  # draw, omit or keep
    sampled: str | float | None  # the share of the traffic that the log holds


def names_services(value: object) -> bool:
    return isinstance(value, Mapping | list | tuple) or "=" in str(value)


def as_option(keyword: str) -> str:
    return f"--{keyword.replace('_', '-')}"


def word(value: str | None, option: str, *choices: str) -> str | None:
    """The value of an option that takes one of a few words."""
    if value is not None and value.lower() not in choices:
        raise InputError(
            f"{option}: {quote(value)} is not one of {', '.join(choices)}", suggest(value, choices)
        )
    return value and value.lower()


def seconds(value: str | float, option: str, *, zero: bool = False) -> float:
    """The value of an option that takes a length of time."""
    with blaming(option):
        length = parse_time(value)
        if length < 0 or (length == 0 and not zero):
            raise InputError(f"must be {'at least' if zero else 'above'} 0, but is {quote(value)}")
    return length


def sampled_share(options: LogOptions) -> float | None:
    if (given := options.get("sampled")) is None:
        return None
    with blaming("--sampled"):
        if not 1e-9 <= (share := parse_number(given)) <= 1:
            raise InputError(
                f"{quote(given)} is not a share of the traffic", "write 1% or 0.01 for one in 100"
            )
    return share


def in_a_scenario(error: InputError, field: str) -> InputError:
    """An error in reading a log, restated for a scenario's `field`, with options spelt as fields."""
    fault = error.faults[0]
    place = os.path.basename(fault.file)
    if place and fault.line:
        place += f":{fault.line}"
    message = f"{place}: {fault.message}" if place else fault.message
    return InputError(as_fields(message), as_fields(fault.hint), (field,))


def as_fields(text: str) -> str:
    """The text with each log option, such as --time-unit, written as a scenario's field."""
    fields = {*LogOptions.__optional_keys__, *OTHER_NAMES, "scale", "keep_gaps"}

    def as_field(option: re.Match[str]) -> str:
        name = option[1].replace("-", "_")
        return f"`{name}`" if name in fields else option[0]

    return re.sub(r"--([a-z]+(?:-[a-z]+)*)", as_field, text)
