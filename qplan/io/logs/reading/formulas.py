"""`--service` and `--where`: a formula over columns, as a Polars expression."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import polars as pl

from qplan.core.errors import InputError
from qplan.core.fields.formulas import (
    ARITHMETIC,
    CALL,
    EXTREMES,
    NAME,
    NUMBER,
    ORDERS,
    TEXT,
    TIME,
    Term,
    parse_formula,
)
from qplan.core.fields.quantities import parse_time
from qplan.io.logs.reading.columns import column_for, find_column
from qplan.io.logs.reading.dates import WEEKDAYS

_TESTS = (*ORDERS, "==", "!=", "in", "contains", "and", "or", "not")
CLOCK_FUNCTIONS = ("hour", "weekday")


@dataclass
class Formula:
    """`expression` reads each column of `numbers` and of `texts` under the alias given there."""

    expression: pl.Expr = field(default_factory=lambda: pl.lit(None))
    numbers: dict[str, str] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    has_units: bool = False  # some number in it names a unit of time
    matches: bool = False  # it tests for a value, which may be a client's name and so must not be shown
    rescales: bool = False  # it multiplies or divides, so its unit need not be that of its columns
    # which of `hour` and `weekday` it calls; it reads them as columns
    reads_clock: set[str] = field(default_factory=set)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.numbers, *self.texts]))


def parse_amount(text: str, columns: Sequence[str]) -> Formula:
    whole = find_column(text, columns)  # any name may stand alone, whatever signs it holds
    translator = _Translator(columns)
    translator.formula.expression = translator.number(
        Term(NAME, whole) if whole else parse_formula(text, "column")
    )
    return translator.formula


def parse_condition(text: str, columns: Sequence[str]) -> Formula:
    translator = _Translator(columns)
    translator.formula.expression = translator.truth(parse_formula(text, "column", CLOCK_FUNCTIONS))
    return translator.formula


def possible_at(text: str) -> pl.Expr:
    """Whether a condition can hold at each hour and weekday, whatever the other columns hold."""

    def truth(term: Term) -> pl.Expr:
        if term.kind == "not":
            return ~truth(term.parts[0])
        if term.kind in ("and", "or"):
            first, second = map(truth, term.parts)
            return first & second if term.kind == "and" else first | second
        return pl.lit(None, pl.Boolean) if term.names else _Translator(()).truth(term)

    return truth(parse_formula(text, "column", CLOCK_FUNCTIONS)).fill_null(True)


class _Translator:
    """A column is read as a number or as text, by what it is used with."""

    def __init__(self, columns: Sequence[str]) -> None:
        self._columns, self.formula = columns, Formula()

    def _column(self, term: Term, aliases: dict[str, str], kind: str) -> pl.Expr:
        return pl.col(aliases.setdefault(column_for(term.text, self._columns), f"{kind} {len(aliases)}"))

    def number(self, term: Term) -> pl.Expr:
        if term.kind == NAME:
            return self._column(term, self.formula.numbers, "number")
        if term.kind == TEXT:
            raise InputError("text in quotes is not a number", "put an odd column name in backticks: `a b`")
        if term.kind in (NUMBER, TIME):
            self.formula.has_units |= term.kind == TIME
            return pl.lit(parse_time(term.text) if term.kind == TIME else float(term.text))
        if term.kind == CALL:
            return self._call(term)
        if term.kind in _TESTS:
            return self.truth(term).cast(pl.Float64)
        self.formula.rescales |= term.kind not in "+-"
        result: pl.Expr = ARITHMETIC[term.kind](*map(self.number, term.parts))
        return result

    def _call(self, term: Term) -> pl.Expr:
        if term.text in CLOCK_FUNCTIONS:
            if term.parts:
                raise InputError(f"{term.text}() takes nothing", "it reads the time of the request")
            self.formula.reads_clock.add(term.text)
            return pl.col(term.text)
        arguments = [self.number(part) for part in term.parts]
        if term.text in EXTREMES:
            return pl.map_batches(arguments, _extreme(term.text), pl.Float64)
        result: pl.Expr = getattr(arguments[0], term.text)()
        return result

    def _text(self, term: Term) -> pl.Expr:
        if term.kind == NAME:
            return self._column(term, self.formula.texts, "text")
        if term.kind != TEXT:
            raise InputError("a number cannot be compared with text", "remove the quotes")
        return pl.lit(term.text)

    def truth(self, term: Term) -> pl.Expr:
        if term.kind not in _TESTS:
            for name in term.names:  # a misspelt column is the likelier fault
                column_for(name, self._columns)
            raise InputError(
                "expected a comparison", "write one such as \"status < 400 and method == 'GET'\""
            )
        left, *others = _with_weekdays_as_numbers(term.parts)
        term = replace(term, parts=(left, *others))
        if term.kind == "not":
            return ~self.truth(left)
        if term.kind in ("and", "or"):
            first, second = map(self.truth, term.parts)
            return first & second if term.kind == "and" else first | second
        if term.kind in ORDERS:
            if any(part.kind == TEXT for part in term.parts):
                raise InputError("text has no order", "compare numbers; choose times with --from and --to")
            result: pl.Expr = ORDERS[term.kind](*map(self.number, term.parts))
            return result
        self.formula.matches = True
        if term.kind == "contains":
            return self._text(left).str.contains(self._text(others[0]), literal=True)
        found = pl.any_horizontal(self._equal(left, other) for other in others)
        return ~found if term.kind == "!=" else found

    def _equal(self, left: Term, right: Term) -> pl.Expr:
        if TEXT in (left.kind, right.kind) or left.kind == right.kind == NAME:
            return self._text(left) == self._text(right)
        return self.number(left).eq_missing(self.number(right))  # `client != 0` holds for `alice`


def _with_weekdays_as_numbers(parts: Sequence[Term]) -> Sequence[Term]:
    """Programs number the days in several ways, so a name is safest, and a 0 is refused."""
    if not any(part.kind == CALL and part.text == "weekday" for part in parts):
        return parts

    def numbered(part: Term) -> Term:
        names = [day for day in WEEKDAYS if len(part.text) >= 3 and day.lower().startswith(part.text.lower())]
        if part.kind == TEXT and names:
            return Term(NUMBER, str(WEEKDAYS.index(names[0]) + 1))
        if part.kind == TEXT or (part.kind == NUMBER and not 1 <= float(part.text) <= 7):
            raise InputError(f"{part.text} is not a weekday", "write 1 to 7 for Monday to Sunday, or 'Mon'")
        return part

    return [numbered(part) for part in parts]


def _extreme(name: str) -> Callable[[Sequence[pl.Series]], pl.Series]:
    """Polars' own min and max skip a missing cell, which would pass a damaged row off as a valid one."""
    return lambda columns: pl.Series(
        reduce(EXTREMES[name], (column.to_numpy() for column in columns)), nan_to_null=True
    )
