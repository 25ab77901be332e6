"""The words around a time of day: a date before it, and a zone or a year after it.

A log has few distinct ones, so each is read once, in plain Python.
"""

from __future__ import annotations

import re
from datetime import UTC, date, timedelta, timezone, tzinfo
from itertools import pairwise
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from qplan.core.errors import InputError, quote

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W*")
_YEAR_FIRST = re.compile(r"(\d{4})([-/.]|(?=\d{4}$))(\d{1,2})\2(\d{1,2})", re.ASCII)
_SIX_DIGITS = re.compile(r"(\d\d)()(\d\d)(\d\d)", re.ASCII)
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d{2})", re.ASCII)
_DAY_AND_NAME = re.compile(r"(?P<day>\d{1,2})\W*(?P<month>[a-z]{3,9})\W*(?P<year>\d{4}|\d{2})?", re.ASCII)
_NAME_AND_DAY = re.compile(r"(?P<month>[a-z]{3,9})\W*(?P<day>\d{1,2})(?:\W+(?P<year>\d{4}))?", re.ASCII)
_OFFSET = re.compile(r"(?:utc|gmt)?\s*([+-])([01]?\d)(?::?([0-5]\d))?(?:\s*\(?[a-z/_ ]+\)?)?", re.ASCII)
# Some of these names stand for several zones. That does no harm, since gaps depend only on the difference
# between a zone's summer time and its winter time.
_ZONE_HOURS = {
    "z": 0,
    "ut": 0,
    "utc": 0,
    "gmt": 0,
    "bst": 1,
    "wet": 0,
    "west": 1,
    "cet": 1,
    "cest": 2,
    "eet": 2,
    "eest": 3,
    "msk": 3,
    "ist": 5.5,
    "jst": 9,
    "kst": 9,
    "aest": 10,
    "aedt": 11,
    "est": -5,
    "edt": -4,
    "cst": -6,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
}
UNNAMED_YEAR = 1972  # for syslog, which names none; a leap year, so that 29 February exists
ORDERS = ("dmy", "mdy", "ymd")
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def _tidy(text: str) -> str:
    return _WEEKDAY.sub("", text.lower().strip(" ,[]'\""))


def _date(year: int, month: int, day: int) -> date | None:
    if year < 100:
        year += 1900 if year >= 70 else 2000
    try:
        return date(year, month, day)
    except ValueError:
        return None


def parse_date(text: str, order: str) -> date | None:
    """None if the text is no date. `order` is for a date of numbers that does not begin with a full year."""
    text = _tidy(text)
    if re.fullmatch("[345][0-9]{4}", text):  # a spreadsheet's count of days
        return date(1899, 12, 30) + timedelta(int(text))
    if parts := _YEAR_FIRST.fullmatch(text):
        return _date(int(parts[1]), int(parts[3]), int(parts[4]))
    if parts := _YEAR_LAST.fullmatch(text) or _SIX_DIGITS.fullmatch(text):
        fields = dict(zip(order, (int(parts[1]), int(parts[3]), int(parts[4])), strict=True))
        return _date(fields["y"], fields["m"], fields["d"])
    parts = _DAY_AND_NAME.fullmatch(text) or _NAME_AND_DAY.fullmatch(text)
    if parts and parts["month"][:3] in _MONTHS:
        year = int(parts["year"] or UNNAMED_YEAR)
        return _date(year, _MONTHS.index(parts["month"][:3]) + 1, int(parts["day"]))
    return None


def is_date(text: str) -> bool:
    return any(parse_date(text, order) for order in ORDERS)


def order_of(texts: list[str]) -> str | None:
    """How these dates are written; None if they could go more than one way."""
    if six := [text for text in texts if _SIX_DIGITS.fullmatch(_tidy(text))]:
        fitting = [order for order in ORDERS if all(parse_date(text, order) for text in six)]
        return fitting[0] if len(fitting) == 1 else None
    numeric = [parts for text in texts if (parts := _YEAR_LAST.fullmatch(_tidy(text)))]
    day_first, month_first = (any(int(parts[group]) > 12 for parts in numeric) for group in (1, 3))
    if day_first and month_first:
        raise InputError("some dates have the day first and some the month", "write them all one way")
    if month_first:
        return "mdy"
    # Dates with points have the day first, and in 03/03 the order does not matter.
    if day_first or all(parts[2] == "." or int(parts[1]) == int(parts[3]) for parts in numeric):
        return "dmy"
    return None


def in_successive_years(days: list[date]) -> list[date]:
    """Gives years to dates that name none, which come in the order of the file.

    A date that lies far before the previous one, as January does after December, begins the next year.
    """
    years = [0]
    for earlier, later in pairwise(days):
        years.append(years[-1] + round((earlier - later).days / 500))
    leap = next(
        (year for year, day in zip(years, days, strict=True) if (day.month, day.day) == (2, 29)), None
    )
    first = UNNAMED_YEAR + (1 - min(years) if leap is None else -leap)
    return [_date(first + year, day.month, day.day) or day for year, day in zip(years, days, strict=True)]


def parse_offset(text: str) -> int | None:
    """Seconds ahead of UTC, from `Z`, `+01:00` or `CEST`."""
    text = text.lower().strip(" []")
    if parts := _OFFSET.fullmatch(text):
        return (-1 if parts[1] == "-" else 1) * (3600 * int(parts[2]) + 60 * int(parts[3] or 0))
    return round(3600 * _ZONE_HOURS[text]) if text in _ZONE_HOURS else None


def fixed_zone(offset: int) -> tzinfo:
    return timezone(timedelta(seconds=offset)) if offset else UTC


def named_zone(name: str) -> tzinfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        if (offset := parse_offset(name)) is None:
            raise InputError(
                f"{quote(name)} is not a time zone", "write Europe/Berlin, UTC or +01:00"
            ) from None
        return fixed_zone(offset)
