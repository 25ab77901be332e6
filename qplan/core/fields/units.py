"""Plain numbers whose unit is likely not the one that was meant. They keep their meaning, with a warning."""

from __future__ import annotations

import math
import re
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from qplan.core.errors import InputError
from qplan.core.fields.display import show, show_number
from qplan.core.fields.quantities import SECONDS, is_plain, parse_quantity
from qplan.core.fields.spec import Context
from qplan.core.result import Notice, Unit

_AMOUNT_AND_UNIT = re.compile(r"\s*[\d.,]+(?:e[+-]?\d+)?(\D.*)")


class _WrittenUnit(NamedTuple):
    text: str  # what follows the number, such as ` per 30min`
    size: float  # the value of 1 with that text, in the scenario's units


def _unit_of(written: object, unit: Unit, time_unit: str) -> _WrittenUnit | None:
    parts = _AMOUNT_AND_UNIT.fullmatch(str(written))
    if parts is None or is_plain(written) or (unit is Unit.TIME and re.search(r"\d", parts[1])):
        return None
    try:
        return _WrittenUnit(parts[1], parse_quantity(f"1{parts[1]}", unit, time_unit))
    except InputError:
        return None


def _apart(first: float, second: float) -> float:
    """The larger number divided by the smaller, or infinity unless both are positive."""
    return max(first / second, second / first) if first > 0 and second > 0 else math.inf


def override_notices(
    path: str, written: object, plain: Sequence[float], unit: Unit, time_unit: str
) -> list[Notice]:
    """Warn if plain overrides are far from the file's value, but would be nearer in the file's own unit."""
    own = _unit_of(written, unit, time_unit) if unit in (Unit.TIME, Unit.RATE) else None
    positive = [number for number in plain if number > 0]
    if own is None or not positive:
        return []
    typical, before = statistics.median_low(positive), parse_quantity(written, unit, time_unit)
    if _apart(typical, before) <= max(5, _apart(typical * own.size, before)):
        return []
    number, meaning = show_number(typical, 6), show(typical, unit, time_unit)
    message = (
        f"{path}: the file says {written}, but the plain number {number} means {meaning};"
        f" if {number}{own.text} is meant, write that unit"
    )
    return [Notice("plain-number", message)]


def likelier_unit(time: float, context: Context) -> _WrittenUnit | None:
    """For a plain time that is far from every time with a unit, but would be near in one of their units."""
    units = [unit for text in context.written_times if (unit := _unit_of(text, Unit.TIME, context.time_unit))]
    known = [each for each in context.written_times.values() if each > 0]

    def distance(time: float) -> float:
        return min((_apart(time, each) for each in known), default=1.0)

    nearest = min(units, key=lambda unit: distance(time * unit.size), default=None)
    return nearest if nearest and distance(time) >= 500 and distance(time * nearest.size) < 100 else None


def unit_notices(context: Context) -> list[Notice]:
    for time in sorted(context.plain_times - {0}):
        if unit := likelier_unit(time, context):
            number, meaning = show_number(time, 6), show(time, Unit.TIME, context.time_unit)
            message = (
                f"the plain number {number} means {meaning}; if {number}{unit.text} is meant, write that unit"
            )
            return [Notice("plain-number", message)]
    return []


def cycle_notices(last: float, period: float, time_unit: str) -> list[Notice]:
    """Warn if plain times cover next to nothing of their period, but would fill it in a longer unit."""
    for name, seconds in SECONDS.items():
        if last < period / 20 and period / 4 < last * seconds / SECONDS.get(time_unit, math.nan) < period:
            end, cycle = (show(time, Unit.TIME, time_unit) for time in (last, period))
            message = (
                f"the times are plain numbers, so they end at {end} of a period of {cycle};"
                f" if their unit is {name}, write it, or add `unit: {name}` for a file"
            )
            return [Notice("plain-number", message)]
    return []
