"""The days of a forecast, which its file names by date or by weekday."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

from qplan.core.errors import InputError, quote
from qplan.io.logs.reading.dates import (
    UNNAMED_YEAR,
    WEEKDAYS,
    in_successive_years,
    is_date,
    order_of,
    parse_date,
)

_SATURDAY = 5
_MIDNIGHT = re.compile(r"[ T](0?0:00(:00)?|12:00(:00)? ?AM)$", re.IGNORECASE)

UNIX_DAY = (date(1970, 1, 1) - date.min).days
SPREADSHEET_DAY = (date(1899, 12, 30) - date.min).days  # from which a spreadsheet counts
LAST_DAY = (date.max - date.min).days


@dataclass(frozen=True)
class Calendar:
    """Days are numbered. If the calendar `has_weekdays`, day 0 is a Monday."""

    name: Callable[[int], str]
    has_weekdays: bool = True

    def is_weekend(self, day: int) -> bool:
        return self.has_weekdays and day % 7 >= _SATURDAY


def _date_of(day: int) -> date:
    return date.fromordinal(min(max(day, 0), LAST_DAY) + 1)


DATES = Calendar(lambda day: _date_of(day).isoformat())
_WEEK = Calendar(lambda day: WEEKDAYS[day % 7][:3])
_YEARLESS = Calendar(lambda day: f"{_date_of(day).day} {_date_of(day):%b}", has_weekdays=False)


def as_written(names: dict[int, str]) -> Calendar:
    """For days of which only the names are known. One that has no name is counted from the nearest."""

    def name(day: int) -> str:
        nearest = min(names, key=lambda known: abs(known - day))
        return names[day] if day in names else f"{names[nearest]} {day - nearest:+d}d"

    return Calendar(name, has_weekdays=False)


def without_midnight(text: str) -> str:
    return _MIDNIGHT.sub("", text)


def is_day(text: str) -> bool:
    return _weekday(text) is not None or is_date(without_midnight(text))


def read_days(texts: Sequence[str]) -> tuple[list[int], Calendar]:
    """The number of each of these days. A weekday means the next day of that name."""
    weekdays = [weekday for weekday in map(_weekday, texts) if weekday is not None]
    if len(weekdays) < len(texts):
        return _read_dates([without_midnight(text) for text in texts])
    days = weekdays[:1]
    for earlier, later in pairwise(weekdays):
        days.append(days[-1] + (later - earlier) % 7)
    return days, _WEEK


def refuse_months(texts: list[str]) -> None:
    """Refuse rows such as 01/02/2025 and 01/03/2025, which may be successive days or successive months."""
    if len(texts) > 1 and order_of(texts) is None:
        for order in ("dmy", "mdy"):
            if all((parsed := parse_date(text, order)) and parsed.day == 1 for text in texts):
                message = f"{quote(texts[0])} and {quote(texts[1])} could be a day apart, or a month"
                raise InputError(message, "write the dates like 2025-03-14")


def _weekday(text: str) -> int | None:
    word = text.strip(" .,").lower().replace("weds", "wed")
    matches = [number for number, name in enumerate(WEEKDAYS) if name.lower().startswith(word)]
    return matches[0] if len(matches) == 1 and len(word) > 1 else None


def _read_dates(texts: list[str]) -> tuple[list[int], Calendar]:
    order = order_of(texts)
    candidates = [_dates(texts, each) for each in ([order] if order else ["dmy", "mdy"])]
    if all(each.year == UNNAMED_YEAR for each in candidates[0]):
        return _numbers(in_successive_years(candidates[0])), _YEARLESS
    # Of day-first and month-first, take the reading in which the days lie closest together.
    nearer, *others = sorted(candidates, key=_distance)
    days = _numbers(nearer)
    if others and _distance(others[0]) == _distance(nearer):
        return days, as_written(dict(zip(days, texts, strict=True)))
    return days, DATES


def _dates(texts: list[str], order: str) -> list[date]:
    dates = []
    for text in texts:
        if (parsed := parse_date(text, order)) is None:
            message = f"{quote(text)} is not a date like the others"
            raise InputError(message, "write the dates like 2025-03-14")
        dates.append(parsed)
    return dates


def _numbers(dates: list[date]) -> list[int]:
    return [(each - date.min).days for each in dates]


def _distance(dates: list[date]) -> int:
    return sum(abs((later - earlier).days) for earlier, later in pairwise(dates))
