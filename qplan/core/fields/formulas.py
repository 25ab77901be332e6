"""Formulas, parsed into a tree. Nothing here is run as code.

either  = both {"or" both}            sum     = product {("+" | "-") product}
both    = negated {"and" negated}     product = signed {("*" | "/" | "%") signed}
negated = "not" negated | test        signed  = ("-" | "+") signed | atom ["^" signed]
test    = sum [comparison sum | ["not"] "in" "(" sum {"," sum} ")" | "contains" text]
atom    = number [unit] | text | name | function "(" [sum {"," sum}] ")" | "(" either ")"
"""

from __future__ import annotations

import operator
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, NoReturn

import numpy as np

from qplan.core.errors import InputError, quote, suggest
from qplan.core.fields.quantities import parse_time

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

Operation = Callable[[Any, Any], Any]
ARITHMETIC: dict[str, Operation] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": operator.mod,
    "^": operator.pow,
}
ORDERS: dict[str, Operation] = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
FUNCTIONS = ("abs", "ceil", "exp", "floor", "log", "sqrt")
EXTREMES: dict[str, Operation] = {"min": np.minimum, "max": np.maximum}

# The kinds of leaf. Any other node is a `CALL`, or has its sign as its kind.
NUMBER, TIME, TEXT, NAME, CALL = "number", "time", "text", "name", "call"


@dataclass(frozen=True)
class Term:
    kind: str
    text: str = ""  # of a leaf, or the name of a function
    parts: tuple[Term, ...] = ()

    def walk(self) -> Iterator[Term]:
        yield self
        for part in self.parts:
            yield from part.walk()

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(term.text for term in self.walk() if term.kind == NAME))

    def value(self, named: Mapping[str, Any], time_unit: str = "s") -> Any:
        """Evaluate the formula, with a number or an array for each name.

        A comparison counts as 0 or 1. An undefined result, as of a division by zero, is NaN or infinite.
        """
        if self.kind in (NUMBER, TIME):
            return np.float64(self.text if self.kind == NUMBER else parse_time(self.text, time_unit))
        if self.kind == NAME:
            return np.asarray(named[self.text], dtype=float)
        if self.kind not in (CALL, *_NUMERIC):
            raise InputError("this formula takes numbers, and no text or lists", "remove the quotes")
        values = [part.value(named, time_unit) for part in self.parts]
        with np.errstate(all="ignore"):
            if self.kind != CALL:
                return 1.0 * _NUMERIC[self.kind](*values)
            return (
                reduce(EXTREMES[self.text], values)
                if self.text in EXTREMES
                else getattr(np, self.text)(*values)
            )


_NUMERIC: dict[str, Callable[..., Any]] = {
    **ARITHMETIC,
    **ORDERS,
    "==": operator.eq,
    "!=": operator.ne,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
}


def parse_formula(text: str, noun: str, functions: tuple[str, ...] = ()) -> Term:
    """Parse a formula into its tree.

    `noun` says in messages what the formula's names stand for, such as `column`. `functions` names further
    functions, which the caller evaluates.
    """
    return _Parser(text, noun, (*FUNCTIONS, *EXTREMES, *functions)).whole()


class _Parser:
    def __init__(self, text: str, noun: str, functions: tuple[str, ...]) -> None:
        self._text, self._noun, self._functions = text.strip(), noun, functions
        self._position = self._tokens = self._depth = 0

    def whole(self) -> Term:
        term = self._either()
        if self._position < len(self._text):
            self._expected("an operator")
        return term

    def _expected(self, what: str) -> NoReturn:
        rest = self._text[self._position :].strip()
        raise InputError(
            f"expected {what}, but found {quote(rest) if rest else 'the end'}",
            "a formula holds names, numbers, + - * / ( ) and comparisons; put an odd name in `backticks`",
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

    def _nested(self, parse: Callable[[], Term]) -> Term:
        self._depth += 1
        if self._depth > MAX_FORMULA_DEPTH:
            raise InputError(f"the formula is nested deeper than the limit of {MAX_FORMULA_DEPTH}")
        term = parse()
        self._depth -= 1
        return term

    def _chain(self, parse: Callable[[], Term], *signs: str) -> Term:
        term = parse()
        while sign := self._take(*signs):
            term = Term(sign, parts=(term, parse()))
        return term

    def _either(self) -> Term:
        return self._chain(self._both, "or")

    def _both(self) -> Term:
        return self._chain(self._negated, "and")

    def _negated(self) -> Term:
        return Term("not", parts=(self._nested(self._negated),)) if self._take("not") else self._test()

    def _test(self) -> Term:
        left = self._sum()
        sign = self._take(*ORDERS, "==", "!=", "not", "in", "contains")
        if sign == "not":
            self._require("in")
            return Term("not", parts=(Term("in", parts=(left, *self._arguments())),))
        if sign == "in":
            return Term(sign, parts=(left, *self._arguments()))
        return Term(sign, parts=(left, self._sum())) if sign else left

    def _arguments(self, may_be_none: bool = False) -> tuple[Term, ...]:
        self._require("(")
        if may_be_none and self._take(")"):
            return ()
        terms = [self._nested(self._sum)]
        while self._take(","):
            terms.append(self._nested(self._sum))
        self._require(")")
        return tuple(terms)

    def _sum(self) -> Term:
        return self._chain(self._product, "+", "-")

    def _product(self) -> Term:
        return self._chain(self._signed, "*", "/", "%")

    def _signed(self) -> Term:
        if sign := self._take("+", "-"):
            return Term(sign, parts=(Term(NUMBER, "0"), self._nested(self._signed)))
        base = self._atom()
        return Term("^", parts=(base, self._nested(self._signed))) if self._take("^") else base

    def _atom(self) -> Term:
        if self._take("("):
            term = self._nested(self._either)
            self._require(")")
            return term
        token = _TOKEN.match(self._text, self._position)
        if token is None or token["sign"] or (token["name"] or "").lower() in _KEYWORDS:
            self._expected(f"a number or a {self._noun}")
        self._advance(token)
        if token["number"]:
            return Term(TIME if token["unit"] else NUMBER, token["number"] + (token["unit"] or ""))
        if token["text"]:
            return Term(TEXT, token["text"][1:-1].encode(errors="replace").decode())
        if token["name"] and self._text[self._position :].lstrip().startswith("("):
            if (name := token["name"].lower()) not in self._functions:
                raise InputError(f"{quote(name)} is not a function", suggest(name, self._functions))
            arguments = self._arguments(may_be_none=name not in (*FUNCTIONS, *EXTREMES))
            if name in FUNCTIONS and len(arguments) > 1:
                raise InputError(f"{name} takes one number, but was given {len(arguments)}")
            return Term(CALL, name, arguments)
        return Term(NAME, token["name"] or token["quoted"])
