"""What a column of plain numbers says about time.

`800` may be eight o'clock or 800 seconds, and `8` an hour or the eighth interval. The length of an interval
settles that. Failing that, the column's name or the pattern of its numbers must.
"""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import datetime
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import InputError, quote
from qplan.core.fields.display import show
from qplan.core.fields.quantities import SECONDS, parse_number, parse_time_unit
from qplan.core.fields.spec import Context
from qplan.core.result import Notice, Unit
from qplan.io.forecasts.days import SPREADSHEET_DAY, UNIX_DAY
from qplan.io.forecasts.terms import DAY
from qplan.io.tables.names import unit_in_name

_HOUR = 3600.0
_FIRST_EPOCH = 1e9  # a number from here on is a Unix time, in seconds, ms, µs or ns
_SPREADSHEET_DATES = (40_000, 60_000)  # from 2009 to 2064
_USUAL_STEPS = (300, 600, 900, 1200, 1800, 3600)  # seconds
_NEAR_A_MINUTE = 9.0  # seconds; four decimals of a day come this near
_DIGITS_OF_A_DATE = re.compile(r"20\d\d[01]\d[0-3]\d(\d\d){0,3}")
_NAMED_AFTER_A_UNIT = re.compile(
    r"(?:(?:start|end|elapsed) ?)?(second|sec|minute|min|hour|hr|day)s?"
    r"(?: ?(?:of ?(?:the )?day|start|starting|beginning|end|ending))?"
)


class TimeOrigin(Enum):
    """From where seconds are counted."""

    START = auto()  # of the forecast
    MIDNIGHT = auto()
    CALENDAR = auto()  # the midnight of day 0
    UTC = auto()  # the same, in UTC


class PlainTimes(NamedTuple):
    seconds: Floats
    origin: TimeOrigin

    @property
    def step(self) -> float:
        return usual_step(self.seconds)


def usual_step(times: Floats) -> float:
    """The commonest rise from one time to the next, or 0 if there is none."""
    rises = _rises(times)
    values, counts = np.unique(rises, return_counts=True)
    return float(values[np.argmax(counts)]) if len(rises) else 0.0


def _rises(times: Floats) -> Floats:
    steps = np.diff(times)
    rises = steps[steps > 0]
    return rises.round(3) if (rises >= 1).all() else rises


def read_plain_times(cells: list[str], name: str, length: float | None, context: Context) -> PlainTimes:
    """`length` is that of an interval in seconds, if the scenario gives it."""
    numbers, unit = np.array(list(map(parse_number, cells))), _named_unit(name)
    if stamps := _date_digits(cells) or _unix_times(numbers):
        return stamps
    if length:
        for candidate in _candidates(numbers, unit, context.time_unit):
            if np.isclose(candidate.step, length, rtol=1e-3):
                return candidate
        if unit is None and (usual_step(numbers) == 1 or len(numbers) == 1):
            return PlainTimes(numbers * length, TimeOrigin.START)  # the intervals are numbered
    if evident := _evident(cells, numbers, unit):
        return evident
    likely = None if length else _likely(numbers, context.time_unit)
    first = f"{name}: {', '.join(cells[:3])}{', ...' if len(cells) > 3 else ''}"
    if likely is None:
        problem = (
            f"are not {show(length, Unit.TIME)} apart in any unit" if length else "have several readings"
        )
        hint = "set `interval` to the time from one row to the next, as in `interval: 1h`; or write 08:00"
        raise InputError(f"{first} are plain numbers, which {problem}", hint)
    kind = "times of day" if likely.origin is TimeOrigin.MIDNIGHT else "times from the start"
    message = (
        f"{first} are taken as {kind}, {show(likely.step, Unit.TIME)} apart;"
        " confirm or correct that with `interval`"
    )
    context.notices.append(Notice("plain-number", message))
    return likely


def _named_unit(name: str) -> str | None:
    """The unit of `Hour` or `t (min)`. `Half hour` and `30 min` give a length, and not the numbers' unit."""
    if named := _NAMED_AFTER_A_UNIT.fullmatch(re.sub(r"[_-]", " ", name.lower())):
        return parse_time_unit(named[1])
    return None if re.search(r"\d", name) else unit_in_name(name)


def _candidates(numbers: Floats, unit: str | None, time_unit: str) -> list[PlainTimes]:
    """Every way to read the numbers that their `unit` allows, the likelier first."""
    candidates = []
    if unit in (None, "d"):
        candidates += [_spreadsheet_dates(numbers)]
    if unit in (None, "h"):
        candidates += [_day_fractions(numbers), _hhmm(numbers), _hhmm(100 * numbers), _hours(numbers)]
    candidates += [_elapsed(numbers, each) for each in ([unit] if unit else [time_unit, "s", "min", "h"])]
    return [candidate for candidate in candidates if candidate]


def _evident(cells: list[str], numbers: Floats, unit: str | None) -> PlainTimes | None:
    """The times, if the column's name or a pattern in its numbers leaves no doubt of them."""
    if unit in (None, "d") and (dates := _spreadsheet_dates(numbers)):
        return dates
    if unit not in (None, "h"):
        return _elapsed(numbers, str(unit))
    if (fractions := _day_fractions(numbers)) and fractions.step in _USUAL_STEPS:
        return fractions
    hhmm = _hhmm(numbers)
    if hhmm and any(re.fullmatch(r"0\d{3}", cell) for cell in cells):
        return hhmm
    if hhmm and unit == "h" and hhmm.step <= 4 * _HOUR:
        return hhmm
    # 830, 900, 930 and 8.30, 9.00, 9.30 are evenly spaced only on a clock.
    for clock in (hhmm, _hhmm(100 * numbers)):
        if clock and len(set(_rises(clock.seconds))) < len(set(_rises(100 * numbers))):
            return clock
    if unit is None:
        return None
    return _hours(numbers) or _elapsed(numbers, "h")


def _likely(numbers: Floats, time_unit: str) -> PlainTimes | None:
    """The times, if only one way to read them is plausible, though nothing proves it."""
    hhmm = _hhmm(numbers)
    is_hourly = hhmm is not None and hhmm.step == _HOUR
    is_from_the_start = numbers[0] == 0 and (np.diff(numbers) > 0).all()
    if is_hourly and (not is_from_the_start or numbers[-1] == 2300):
        return hhmm
    # 0, 1, 2 may number the hours or the intervals, and 0, 0.5, 1 may be hours.
    is_counting = usual_step(numbers) <= 1 and time_unit not in ("h", "d")
    return _elapsed(numbers, time_unit) if is_from_the_start and not (is_hourly or is_counting) else None


def _elapsed(numbers: Floats, unit: str) -> PlainTimes:
    return PlainTimes(numbers * SECONDS[unit], TimeOrigin.START)


def _on_a_clock(seconds: Floats, origin: TimeOrigin) -> PlainTimes | None:
    """The times, rounded as a clock shows them. None unless their step divides a day, or is whole days."""
    minutes = 60 * np.round(seconds / 60)
    is_near = np.abs(seconds - minutes).max() <= _NEAR_A_MINUTE and len(set(minutes)) == len(set(seconds))
    candidate = PlainTimes(minutes if is_near else seconds.round(), origin)
    step = candidate.step
    return candidate if step and (DAY % step == 0 or step % DAY == 0) else None


def _hours(numbers: Floats) -> PlainTimes | None:
    if numbers.min() < 0 or numbers.max() > 24:
        return None
    return _on_a_clock(numbers * _HOUR, TimeOrigin.MIDNIGHT)


def _hhmm(numbers: Floats) -> PlainTimes | None:
    hours, minutes = np.divmod(numbers.round(), 100)
    is_whole = np.allclose(numbers, numbers.round(), rtol=0)
    if not is_whole or numbers.min() < 0 or not 100 <= numbers.max() <= 2400 or minutes.max() >= 60:
        return None
    return _on_a_clock(hours * _HOUR + 60 * minutes, TimeOrigin.MIDNIGHT)


def _day_fractions(numbers: Floats) -> PlainTimes | None:
    if numbers.min() < 0 or numbers.max() > 1:
        return None
    return _on_a_clock(numbers * DAY, TimeOrigin.MIDNIGHT)


def _spreadsheet_dates(numbers: Floats) -> PlainTimes | None:
    first, last = _SPREADSHEET_DATES
    step = usual_step(numbers)
    if numbers.min() < first or numbers.max() > last or (step > 1 and step != 7):
        return None
    return _on_a_clock((SPREADSHEET_DAY + numbers) * DAY, TimeOrigin.CALENDAR)


def _unix_times(numbers: Floats) -> PlainTimes | None:
    if numbers.min() < _FIRST_EPOCH:
        return None
    seconds = numbers / 1000.0 ** np.floor(np.log10(numbers[0] / _FIRST_EPOCH) / 3)
    if seconds.max() > 10 * _FIRST_EPOCH:
        raise InputError(f"{quote(f'{numbers.max():.0f}')} is not a Unix time", "write 2025-03-14 08:30")
    return PlainTimes(UNIX_DAY * DAY + seconds, TimeOrigin.UTC)


def _date_digits(cells: list[str]) -> PlainTimes | None:
    """20250314, or 202503140830."""
    if all(map(_DIGITS_OF_A_DATE.fullmatch, cells)):
        with suppress(ValueError):
            stamps = [datetime.strptime(cell.ljust(14, "0"), "%Y%m%d%H%M%S") for cell in cells]
            seconds = [(stamp - datetime.min).total_seconds() for stamp in stamps]
            return PlainTimes(np.array(seconds), TimeOrigin.CALENDAR)
    return None
