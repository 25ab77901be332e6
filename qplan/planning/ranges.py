"""Ranges and lists of values for a setting: `1..12`, `100ms..500ms:50ms`, `2,4,8`."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from qplan.core.errors import InputError, LimitError, quote
from qplan.core.fields.quantities import is_plain
from qplan.core.fields.types import Quantity

Range = str | tuple[float | str, float | str]

MAX_POINTS = 100_000

_DEFAULT_STEPS = 10  # into which a real range is cut, if it names no step


@dataclass(frozen=True)
class Value:
    given: Any  # for the scenario to read
    plain: Any  # for output: a number in the scenario's time unit, where it is one
    names_no_unit: bool = False


def too_many(points: float) -> LimitError:
    return LimitError(f"{points:.6g} points are past the limit of {MAX_POINTS:,}", "use a larger step")


def range_text(span: Range) -> str:
    return span if isinstance(span, str) else f"{span[0]}..{span[1]}"


def parse_range(span: Range, quantity: Quantity, time_unit: str) -> tuple[float, float]:
    text = range_text(span)
    low, dots, high = text.partition("..")
    if not dots or high.startswith("."):
        raise InputError(f"{quote(text)} is not a range", "write LO..HI, such as 1..20 or 0.5..0.9")
    ends = quantity.parse(low, time_unit), quantity.parse(high, time_unit)
    if ends[0] > ends[1]:
        raise InputError(f"the range {quote(text)} runs backwards", f"write {high.strip()}..{low.strip()}")
    return ends


def _stepped(text: str, quantity: Quantity, time_unit: str) -> list[Value]:
    head, _, rest = text.partition("..")
    # A clock time such as 0:03:00 has two colons of its own.
    parts = rest.split(":")
    own = 3 if len(parts) in (3, 6) or (len(parts) == 4 and ":" in head) else 1
    end, step_text = ":".join(parts[:own]), ":".join(parts[own:]) if len(parts) > own else None
    low, high = (Decimal(repr(x)) for x in parse_range(f"{head}..{end}", quantity, time_unit))
    if step_text is not None:
        step = Decimal(repr(quantity.parse(step_text, time_unit)))
    elif (
        quantity.whole or low == high or (head.strip().isdigit() and end.strip().isdigit() and high - low > 1)
    ):
        step = Decimal(1)
    else:
        step = (high - low) / _DEFAULT_STEPS
    if step <= 0:
        raise InputError(f"the step in {quote(text)} must be above 0")
    if (steps := (high - low) / step) >= MAX_POINTS:
        raise too_many(float(steps + 1))
    kind = int if quantity.whole else float
    values = [kind(low + index * step) for index in range(math.floor(steps + Decimal("1e-9")) + 1)]
    return [Value(value, value, is_plain(head)) for value in values]


def one_value(given: Any, quantity: Quantity | None, time_unit: str) -> Value:
    """A word such as `unlimited` stays as it is, and the scenario judges it."""
    if given in ("null", "~"):
        return Value(None, "null")
    if quantity:
        with suppress(InputError):
            return Value(given, quantity.parse(given, time_unit), is_plain(given))
    return Value(given, given)


def parse_values(text: str, quantity: Quantity | None, time_unit: str) -> list[Value]:
    """A comma list of values and ranges. `quantity` is None for a setting that is not a number."""
    if re.search(r"\d,0\d\d(?!\d)", text):
        raise InputError(f"{quote(text)} could be one number or two", "write numbers without separators")
    values: list[Value] = []
    for item in map(str.strip, text.split(",")):
        if not item:
            raise InputError(f"{quote(text)} has an empty item", "write a list such as 2,4,8")
        if quantity and ".." in item:
            values += _stepped(item, quantity, time_unit)
        else:
            values.append(one_value(item, quantity, time_unit))
        if len(values) > MAX_POINTS:
            raise too_many(len(values))
    return values
