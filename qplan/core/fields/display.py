"""Numbers as people like to read them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from qplan.core.fields.quantities import SECONDS, SLOT, YEAR
from qplan.core.result import Clock, Result, Unit

NEGLIGIBLE_SHARE = 1e-12  # a headline shows a smaller share as "practically 0"

# A unit is used once a time reaches this many seconds.
_TIME_STEPS = (("d", 172800), ("h", 7200), ("min", 120), ("s", 1), ("ms", 1e-3), ("us", 1e-6), ("ns", 0))


def show_number(value: float, digits: int = 4) -> str:
    size = abs(value)
    if value == 0:
        return "0"
    if not 1e-4 <= size < 1e12:
        mantissa, _, exponent = f"{value:.{digits - 1}e}".partition("e")
        return f"{mantissa.rstrip('0').rstrip('.')}e{int(exponent)}"
    decimals = max(0, digits - 1 - math.floor(math.log10(size)))
    text = f"{value:.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def _show_time(value: float, time_unit: str, digits: int) -> str:
    if time_unit == SLOT:
        return f"{show_number(value, digits)} slots"
    seconds = value * SECONDS[time_unit]
    if abs(seconds) >= 2 * YEAR:
        return f"{show_number(seconds / YEAR, digits)} years"
    unit = next(name for name, start in _TIME_STEPS if abs(seconds) >= start) if seconds else time_unit
    return f"{show_number(seconds / SECONDS[unit], digits)} {unit}"


def _show_share(value: float, digits: int) -> str:
    if 0 < abs(value) < 1e-4:
        return show_number(value, digits)
    # Rounding must not turn "nearly all" into "all".
    while value != 1 and show_number(100 * value, digits) == "100" and digits < 10:
        digits += 1
    return f"{show_number(100 * value, digits)}%"


def show(value: float | None, unit: Unit, time_unit: str = "s", digits: int = 4) -> str:
    """A quantity in a fitting unit, spelt so that qplan can read it back."""
    if value is None or math.isnan(value):
        return "n/a"
    if math.isinf(value):
        return "infinite"
    if unit is Unit.TIME:
        return _show_time(value, time_unit, digits)
    if unit is Unit.RATE:
        per = "h" if time_unit == "s" and 0 < value < 0.1 else time_unit
        return f"{show_number(value * 3600 if per != time_unit else value, digits)}/{per}"
    if unit is Unit.SHARE:
        return _show_share(value, digits)
    return show_number(value, digits)


def show_roughly(value: float | None, unit: Unit, time_unit: str = "s", digits: int = 3) -> str:
    """For a headline, where the digits of a vanishing chance or wait would only distract."""
    least = {Unit.SHARE: NEGLIGIBLE_SHARE, Unit.TIME: 1e-9 / SECONDS.get(time_unit, 1.0)}.get(unit, 0.0)
    return "practically 0" if value and 0 < value < least else show(value, unit, time_unit, digits)


def show_change(share: float) -> str:
    """`+12.5%` or `-3%`."""
    return f"{'+' if share > 0 else ''}{show_number(100 * share, 3)}%"


def show_moment(time: float, clock: Clock | None, time_unit: str) -> str:
    """A time from the start; or the day and the time of day, where there is a `clock`."""
    return show(time, Unit.TIME, time_unit) if clock is None else clock.label(time)


def shown(result: Result, name: str, value: float | None, digits: int = 4) -> str:
    """A value of the metric, law or series column `name`."""
    label = result.labels.get(name)
    return show(value, label.unit if label else Unit.NUMBER, result.time_unit, digits)


def counted(count: float, noun: str) -> str:
    """`1 token`, `5 tokens`."""
    return f"{show_number(count)} {noun}{'' if count == 1 else 's'}"


def joined(names: Sequence[str]) -> str:
    """`a`, `a and b`, `a, b and c`."""
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


class SettingLabel(NamedTuple):
    """How to present the values of one setting."""

    path: str
    unit: Unit
    time_unit: str
    noun: str = ""  # of what it counts

    def number(self, value: float) -> str:
        return show(value, self.unit, self.time_unit, 5)

    def span(self, low: float, high: float) -> str:
        return " to ".join(dict.fromkeys(map(self.number, (low, high))))

    def text(self, value: float) -> str:
        """`5 tokens`, or `service.mean = 120 ms`."""
        return counted(value, self.noun) if self.noun else f"{self.path} = {self.number(value)}"
