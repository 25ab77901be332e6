"""`--service` and `--where`: arithmetic and comparisons over columns. Nothing here is run as code.

either  = both {"or" both}            sum     = product {("+" | "-") product}
both    = negated {"and" negated}     product = signed {("*" | "/" | "%") signed}
negated = "not" negated | test        signed  = ("-" | "+") signed | atom ["^" signed]
test    = sum [comparison sum | ["not"] "in" "(" sum {"," sum} ")" | "contains" text]
atom    = number [unit] | text | column | function "(" sum {"," sum} ")" | "(" either ")"
"""

from __future__ import annotations

import operator
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import NoReturn

import numpy as np
import polars as pl

from qplan.errors import InputError, quote, suggest
from qplan.fields.quantities import parse_time
from qplan.logs.reading.columns import column_for, find_column

MAX_FORMULA_TOKENS = 400
MAX_FORMULA_DEPTH = 20

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?)
    (?:\s*(?P<unit>ns|us|µs|ms|s|min|h)\b(?!\s*\())?
    |(?P<name>[^\W\d][\w.]*|@[\w.]+)|`(?P<quoted>[^`]+)`|(?P<text>'[^']*'|"[^"]*")
    |(?P<sign>\*\*|[<>=!]=|<>|&&|\|\||[-+*/%^<>=(),]))""",
    re.VERBOSE,
)
_SYNONYMS = {"**": "^", "=": "==", "<>": "!=", "&&": "and", "||": "or"}
_KEYWORDS = ("and", "or", "not", "in", "contains")

Operation = Callable[[pl.Expr, pl.Expr], pl.Expr]
_SUMS: dict[str, Operation] = {"+": operator.add, "-": operator.sub}
_PRODUCTS: dict[str, Operation] = {"*": operator.mul, "/": operator.truediv, "%": operator.mod}
_ORDERS: dict[str, Operation] = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_FUNCTIONS = {
    "abs": pl.Expr.abs,
    "ceil": pl.Expr.ceil,
    "exp": pl.Expr.exp,
    "floor": pl.Expr.floor,
    "log": pl.Expr.log,
    "sqrt": pl.Expr.sqrt,
}
_EXTREMES = ("min", "max")


@dataclass
class Formula:
    """`expression` reads each column of `numbers` and of `texts` under the alias given there."""

    expression: pl.Expr = field(default_factory=lambda: pl.lit(None))
    numbers: dict[str, str] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    has_units: bool = False  # some number in it names a unit of time
    matches: bool = False  # it looks for a value, which may be a client's name and must not be repeated
    rescales: bool = False  # it multiplies or divides, so its unit need not be that of its columns

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.numbers, *self.texts]))


@dataclass(frozen=True)
class _Value:
    """A number, a text or a truth; or a column, which is read as whatever it is compared with."""

    kind: str
    expression: pl.Expr
    column: str = ""


def parse_amount(text: str, columns: Sequence[str]) -> Formula:
    parser = _Parser(text, columns)
    whole = find_column(text, columns)  # any name may stand alone, whatever signs it holds
    value = _Value("column", pl.lit(None), whole) if whole else parser.whole()
    parser.formula.expression = parser.number(value)
    return parser.formula


def parse_condition(text: str, columns: Sequence[str]) -> Formula:
    parser = _Parser(text, columns)
    parser.formula.expression = parser.truth(parser.whole())
    return parser.formula


class _Parser:
    def __init__(self, text: str, columns: Sequence[str]) -> None:
        self._text, self._columns = text.strip(), columns
        self._position = self._tokens = self._depth = 0
        self.formula = Formula()

    def whole(self) -> _Value:
        value = self._either()
        if self._position < len(self._text):
            self._expected("an operator")
        return value

    def number(self, value: _Value) -> pl.Expr:
        if value.column:
            aliases = self.formula.numbers
            return pl.col(aliases.setdefault(value.column, f"number {len(aliases)}"))
        if value.kind == "text":
            raise InputError("text in quotes is not a number", "put an odd column name in backticks: `a b`")
        return value.expression.cast(pl.Float64)  # a truth counts as 0 or 1

    def truth(self, value: _Value) -> pl.Expr:
        if value.kind != "truth":
            raise InputError(
                "expected a comparison", "write one such as \"status < 400 and method == 'GET'\""
            )
        return value.expression

    def _as_text(self, value: _Value) -> pl.Expr:
        if value.column:
            aliases = self.formula.texts
            return pl.col(aliases.setdefault(value.column, f"text {len(aliases)}"))
        if value.kind != "text":
            raise InputError("a number cannot be compared with text", "remove the quotes")
        return value.expression

    def _expected(self, what: str) -> NoReturn:
        rest = self._text[self._position :].strip()
        raise InputError(
            f"expected {what}, but found {quote(rest) if rest else 'the end'}",
            "a formula holds columns, numbers, + - * / ( ) and comparisons; put an odd name in `backticks`",
        )

    def _advance(self, token: re.Match[str]) -> None:
        self._position, self._tokens = token.end(), self._tokens + 1
        if self._tokens > MAX_FORMULA_TOKENS:
            raise InputError(f"the formula is longer than the limit of {MAX_FORMULA_TOKENS} terms and signs")

    def _take(self, *signs: str) -> str | None:
        token = _TOKEN.match(self._text, self._position)
        sign = (token["sign"] or token["name"] or "").lower() if token else ""
        sign = _SYNONYMS.get(sign, sign)
        if token is None or sign not in signs:
            return None
        self._advance(token)
        return sign

    def _require(self, sign: str) -> None:
        if not self._take(sign):
            self._expected(f"'{sign}'")

    def _nested(self, parse: Callable[[], _Value]) -> _Value:
        self._depth += 1
        if self._depth > MAX_FORMULA_DEPTH:
            raise InputError(f"the formula is nested deeper than the limit of {MAX_FORMULA_DEPTH}")
        value = parse()
        self._depth -= 1
        return value

    def _either(self) -> _Value:
        value = self._both()
        while self._take("or"):
            value = _Value("truth", self.truth(value) | self.truth(self._both()))
        return value

    def _both(self) -> _Value:
        value = self._negated()
        while self._take("and"):
            value = _Value("truth", self.truth(value) & self.truth(self._negated()))
        return value

    def _negated(self) -> _Value:
        return (
            _Value("truth", ~self.truth(self._nested(self._negated))) if self._take("not") else self._test()
        )

    def _test(self) -> _Value:
        left = self._sum()
        sign = self._take(*_ORDERS, "==", "!=", "not", "in", "contains")
        if sign is None:
            return left
        if sign in _ORDERS:
            right = self._sum()
            if "text" in (left.kind, right.kind):
                raise InputError("text has no order", "compare numbers; choose times with --from and --to")
            return _Value("truth", _ORDERS[sign](self.number(left), self.number(right)))
        self.formula.matches = True
        if sign == "contains":
            return _Value("truth", self._as_text(left).str.contains(self._as_text(self._sum()), literal=True))
        if sign == "not":
            self._require("in")
        choices = [self._sum()] if sign in ("==", "!=") else self._arguments()
        found = pl.any_horizontal(self._equal(left, choice) for choice in choices)
        return _Value("truth", ~found if sign in ("!=", "not") else found)

    def _equal(self, left: _Value, right: _Value) -> pl.Expr:
        if "text" in (left.kind, right.kind) or (left.column and right.column):
            return self._as_text(left) == self._as_text(right)
        return self.number(left).eq_missing(self.number(right))  # `client != 0` holds for `alice`

    def _arguments(self) -> list[_Value]:
        self._require("(")
        values = [self._nested(self._sum)]
        while self._take(","):
            values.append(self._nested(self._sum))
        self._require(")")
        return values

    def _sum(self) -> _Value:
        value = self._product()
        while sign := self._take(*_SUMS):
            value = _Value("number", _SUMS[sign](self.number(value), self.number(self._product())))
        return value

    def _product(self) -> _Value:
        value = self._signed()
        while sign := self._take(*_PRODUCTS):
            self.formula.rescales = True
            value = _Value("number", _PRODUCTS[sign](self.number(value), self.number(self._signed())))
        return value

    def _signed(self) -> _Value:
        if sign := self._take(*_SUMS):
            return _Value("number", _SUMS[sign](pl.lit(0.0), self.number(self._nested(self._signed))))
        base = self._atom()
        if not self._take("^"):
            return base
        self.formula.rescales = True
        return _Value("number", self.number(base).pow(self.number(self._nested(self._signed))))

    def _atom(self) -> _Value:
        if self._take("("):
            value = self._nested(self._either)
            self._require(")")
            return value
        token = _TOKEN.match(self._text, self._position)
        if token is None or token["sign"] or (token["name"] or "").lower() in _KEYWORDS:
            self._expected("a number or a column")
        self._advance(token)
        if token["number"]:
            self.formula.has_units |= bool(token["unit"])
            amount = parse_time(token["number"] + token["unit"]) if token["unit"] else float(token["number"])
            return _Value("number", pl.lit(amount))
        if token["text"]:
            return _Value("text", pl.lit(token["text"][1:-1].encode(errors="replace").decode()))
        if token["name"] and self._text[self._position :].lstrip().startswith("("):
            return self._call(token["name"].lower())
        return _Value("column", pl.lit(None), column_for(token["name"] or token["quoted"], self._columns))

    def _call(self, name: str) -> _Value:
        if name not in _FUNCTIONS and name not in _EXTREMES:
            raise InputError(f"{quote(name)} is not a function", suggest(name, [*_FUNCTIONS, *_EXTREMES]))
        arguments = [self.number(value) for value in self._arguments()]
        if name in _EXTREMES:
            return _Value("number", pl.map_batches(arguments, _extreme(name), pl.Float64))
        if len(arguments) > 1:
            raise InputError(f"{name} takes one number, but was given {len(arguments)}")
        return _Value("number", _FUNCTIONS[name](arguments[0]))


def _extreme(name: str) -> Callable[[Sequence[pl.Series]], pl.Series]:
    """Polars' own min and max skip a missing cell, which would pass a damaged row off as a sound one."""
    pick = np.minimum if name == "min" else np.maximum
    return lambda columns: pl.Series(
        reduce(pick, (column.to_numpy() for column in columns)), nan_to_null=True
    )
