"""The field types that models declare: `servers: Positive`, `rate: Rate`, `generator: RateMatrix`."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import Fault, InputError, LimitError, quote, suggest
from qplan.core.fields.display import show_number
from qplan.core.fields.formulas import Term, parse_formula
from qplan.core.fields.quantities import parse_quantity, parse_whole
from qplan.core.fields.spec import Context, ListOf, Reader, fold
from qplan.core.result import Unit

MAX_MATRIX_ORDER = 500
# Products and cubes of numbers within these sizes stay far from overflow.
SMALLEST, LARGEST = 1e-30, 1e30

_UNLIMITED = {"unlimited", "infinite", "infinity", "inf", ".inf", "∞"}


@dataclass(frozen=True)
class Quantity:
    """A kind of numeric field: its unit and its range."""

    unit: Unit
    low: float = 0.0
    high: float = math.inf
    open_low: bool = False
    open_high: bool = False
    whole: bool = False
    unlimited: bool = False  # `unlimited` is accepted, and read as None
    vanishing: bool = False  # entries of computed matrices may be as small as they like
    may_be_zero: bool = False  # although `low` is higher. The mapping that has the field says when.

    def parse(self, value: object, time_unit: str) -> float:
        """The number, whether in range or not."""
        return parse_whole(value) if self.whole else parse_quantity(value, self.unit, time_unit)

    def read(self, value: object, context: Context) -> Any:
        if self.unlimited and isinstance(value, str | float) and fold(value) in _UNLIMITED:
            return None
        number = self.parse(value, context.time_unit)
        if number == 0 and self.may_be_zero:
            return number
        if number < self.low or (self.open_low and number == self.low):
            bound = f"{'above' if self.open_low else 'at least'} {show_number(self.low)}"
            raise InputError(f"must be {bound}, but is {quote(value)}", f"give a value that is {bound}")
        if number > self.high or (self.open_high and number == self.high):
            bound = f"{'below' if self.open_high else 'at most'} {show_number(self.high)}"
            hint = "a share is written 0.3 or 30%" if self.unit is Unit.SHARE else f"give a value {bound}"
            raise InputError(f"must be {bound}, but is {quote(value)}", hint)
        if abs(number) > LARGEST or (0 < abs(number) < SMALLEST and not self.vanishing):
            raise InputError(f"{quote(value)} is outside the sizes that qplan takes, {SMALLEST} to {LARGEST}")
        if self.unit is Unit.TIME:
            context.note_time(value, number)
        return number

    def schema(self) -> dict[str, Any]:
        kind = "number" if self.unit is Unit.COUNT else self.unit.value
        kind = "whole number" if self.whole else kind
        title = f"{kind} or unlimited" if self.unlimited else kind
        return {"title": title, "type": ["integer" if self.whole else "number", "string"]}

    def reader(self) -> Reader:
        return Reader(self.read, self.schema, lambda: [self])

    def vector(self) -> Reader:
        return Reader(self._read_vector, lambda: _list_schema(self.schema()), lambda: [ListOf(self)])

    def matrix(self) -> Reader:
        schema = _list_schema(_list_schema(self.schema()), "square matrix")
        return Reader(self._read_matrix, schema.copy, lambda: [ListOf(ListOf(self))])

    def _read_vector(self, value: object, context: Context) -> Floats:
        return np.array(read_each(value, lambda item: self.read(item, context)), dtype=float)

    def _read_matrix(self, value: object, context: Context) -> Floats:
        if isinstance(value, list) and len(value) > MAX_MATRIX_ORDER:
            message = f"a matrix has {len(value)} rows, past the limit of {MAX_MATRIX_ORDER}"
            raise LimitError(message, "merge phases that behave alike")
        rows = read_each(value, lambda row: self._read_vector(row, context))
        for index, row in enumerate(rows):
            if len(row) != len(rows):
                message = f"row {index + 1} has {len(row)} entries, but the matrix has {len(rows)} rows"
                raise InputError(message, "the matrix must be square", (index,))
        return np.array(rows)


def _list_schema(items: dict[str, Any], title: str = "") -> dict[str, Any]:
    return {"title": title or f"list of {items['title']}s", "type": "array", "items": items, "minItems": 1}


def read_each(value: object, read: Callable[[Any], Any]) -> list[Any]:
    """Read every item of a list, and report the faults of all of them."""
    if not isinstance(value, list | tuple | np.ndarray) or len(value) == 0:
        found = "an empty one" if isinstance(value, list) else quote(value)
        raise InputError(f"expected a list, but found {found}", "write it as [first, second, ...]")
    items, faults = [], list[Fault]()
    for index, item in enumerate(value):
        try:
            items.append(read(item))
        except InputError as error:
            faults += [fault.under(index) for fault in error.faults]
    if faults:
        raise InputError.of(faults)
    return items


def keyword(*words: str) -> Reader:
    """A field that is one of a few words, in any letter case."""

    def read(value: object, _context: Context) -> str:
        for word in words:
            if fold(word) == fold(value):
                return word
        raise InputError(f"{quote(value)} is not one of {', '.join(words)}", suggest(value, words))

    return Reader(read, lambda: {"title": " or ".join(words), "enum": list(words)})


def _read_text(value: object, _context: Context) -> str:
    if isinstance(value, dict | list):
        raise InputError(f"expected text, but found {quote(value)}", "put the text in quotes")
    return "" if value is None else str(value)


def _read_flag(value: object, _context: Context) -> bool:
    if fold(value) not in ("true", "false", "yes", "no"):
        raise InputError(f"expected true or false, but found {quote(value)}")
    return fold(value) in ("true", "yes")


TIME = Quantity(Unit.TIME, open_low=True)
TIME_OR_ZERO = Quantity(Unit.TIME)
RATE = Quantity(Unit.RATE, open_low=True)
RATE_OR_ZERO = Quantity(Unit.RATE, vanishing=True)
SHARE = Quantity(Unit.SHARE, high=1, vanishing=True)
POSITIVE = Quantity(Unit.NUMBER, open_low=True)
CORES = Quantity(Unit.CORES, low=0.001)
NON_NEGATIVE = Quantity(Unit.NUMBER, vanishing=True)
WHOLE = Quantity(Unit.COUNT, whole=True)
NATURAL = Quantity(Unit.COUNT, low=1, whole=True)

Text = Annotated[str, Reader(_read_text, lambda: {"title": "text", "type": ["string", "number", "boolean"]})]
Flag = Annotated[bool, Reader(_read_flag, lambda: {"title": "true or false", "type": "boolean"})]
Time = Annotated[float, TIME.reader()]
TimeOrZero = Annotated[float, TIME_OR_ZERO.reader()]
Rate = Annotated[float, RATE.reader()]
Share = Annotated[float, SHARE.reader()]
ShareBelowOne = Annotated[float, Quantity(Unit.SHARE, high=1, open_high=True).reader()]
Positive = Annotated[float, POSITIVE.reader()]
Cores = Annotated[float, CORES.reader()]
Whole = Annotated[int, WHOLE.reader()]
Natural = Annotated[int, NATURAL.reader()]
WholeOrUnlimited = Annotated[int | None, Quantity(Unit.COUNT, whole=True, unlimited=True).reader()]
NaturalOrUnlimited = Annotated[int | None, Quantity(Unit.COUNT, low=1, whole=True, unlimited=True).reader()]

Times = Annotated[Floats, TIME.vector()]
TimesOrZero = Annotated[Floats, TIME_OR_ZERO.vector()]
Rates = Annotated[Floats, RATE.vector()]
RatesOrZero = Annotated[Floats, RATE_OR_ZERO.vector()]
Shares = Annotated[Floats, SHARE.vector()]
Factors = Annotated[Floats, NON_NEGATIVE.vector()]
RateMatrix = Annotated[Floats, Quantity(Unit.RATE, low=-math.inf, vanishing=True).matrix()]
ShareMatrix = Annotated[Floats, SHARE.matrix()]


def formula(noun: str) -> Reader:
    """A field that is a formula, whose names each stand for a `noun`."""

    def read(value: object, context: Context) -> Term:
        return parse_formula(_read_text(value, context), noun)

    return Reader(read, lambda: {"title": "formula", "type": ["string", "number"]})
