"""Numbers, times, rates and shares as people write them.

Text with one reading is accepted; text with two is refused, and quoted.
"""

from __future__ import annotations

import math
import numbers
import re
from decimal import Decimal

from qplan.core.errors import InputError, quote, suggest
from qplan.core.result import Unit

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
SLOT = "slot"  # the time unit of a model whose slots have no stated length

_SPELLINGS = {
    "ns": "ns nsec nanos nanosecond nanoseconds",
    "us": "us µs μs usec usecs micros microsecond microseconds",
    "ms": "ms msec msecs millis millisecond milliseconds",
    "s": "s sec secs second seconds",
    "min": "m min mins minute minutes",
    "h": "h hr hrs hour hours",
    "d": "d day days",
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
YEAR = 365.25 * 86400  # seconds
# Weeks and years can be written in a quantity, but are no `time_unit`.
_LENGTHS = {spelling: SECONDS[unit] for spelling, unit in _UNITS.items()}
_LENGTHS |= {"week": 7 * SECONDS["d"], "weeks": 7 * SECONDS["d"], "year": YEAR, "years": YEAR}
RATE_WORDS = {"hz": "s", "rps": "s", "qps": "s", "tps": "s", "reqps": "s", "rpm": "min", "reqpm": "min"}
# Maps full-width characters to their ASCII forms.
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_LONGEST = 200  # characters in a quantity, which bounds the work of the patterns below

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,4})?", re.ASCII)
_EITHER_COMMA = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,_' ])\d{3}(\1\d{3})*(\.\d+)?")
_GROUPED_WITH_COMMA = re.compile(r"[+-]?[1-9]\d{0,2}([.' ])\d{3}(\1\d{3})*,\d+")
_AMOUNT = r"[+-]?[\d.][\d.,_' ]*(?:e[+-]?\d+)?(?:/[\d.]+)?"
_TIME_TERM = re.compile(rf"({_AMOUNT})\s*([^\W\d_]+)\s*")
_ISO_DURATION = re.compile(
    r"p(?:([\d.]+)d)?(?:t(?:([\d.]+)h)?(?:([\d.]+)m)?(?:([\d.]+)s)?)?(?<=[dhms])", re.ASCII
)
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)")
# What a rate counts: a word, or one of Grafana's abbreviations. A unit of data, or a multiple, is not one.
_NOT_COUNTED = r"[kmgt]i?b(?:it|yte)?s?\b|(?:mil|bil|tri)(?:lions?)?\b|thousand|[kmgun](?:req|ops)"
_COUNTED = rf"\s*(?:req|ops)|\s+(?:c|rd|wr|io|(?!{_NOT_COUNTED})[a-z]{{3,}})"
_RATE = re.compile(rf"({_AMOUNT})(?:{_COUNTED})?\s*(?:/|per )\s*([^/]+)")

# Letter case matters here: `1.5M` is a million and a half, and `1.5m` is a time.
_MULTIPLES = {"k": 3, "K": 3, "thousand": 3, "M": 6, "Mil": 6, "million": 6, "Bil": 9, "billion": 9}
_MULTIPLE = "|".join(_MULTIPLES)
_ABBREVIATED = re.compile(rf"\s*(\d[\d.,]*)\s*({_MULTIPLE})(?!\s+(?:{_MULTIPLE})\b)((?:[\s/]|req|ops).*)?")


def _tidy(value: object, expected: str) -> str:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real | Decimal):
        raise InputError(f"expected {expected}, but found {quote(value)}")
    text = " ".join(str(value).translate(_FULL_WIDTH).replace("−", "-").replace("’", "'").lower().split())
    if not text or len(text) > _LONGEST:
        raise InputError(f"expected {expected}, but found {quote(value) if text else 'nothing'}")
    return text


def _finite(number: float, text: str) -> float:
    if not math.isfinite(number):
        raise InputError(f"{quote(text)} is too large to be a number")
    return number


def _decimal(text: str) -> float | None:
    """One number without a unit, or None if the text is something else."""
    text = text.strip()
    if _EITHER_COMMA.fullmatch(text):
        whole, part = text.split(",")
        raise InputError(f"{quote(text)} has two readings", f"write {whole}{part} or {whole}.{part}")
    if (grouped := _GROUPED.fullmatch(text)) or (grouped := _GROUPED_WITH_COMMA.fullmatch(text)):
        text = text.replace(grouped[1], "")
    text = text.replace(",", ".", 1)
    return _finite(float(text), text) if _PLAIN.fullmatch(text) else None


def _plain(text: str) -> float | None:
    """A number or a ratio, or None."""
    top, slash, bottom = text.partition("/")
    if not slash:
        return _decimal(top)
    numerator, denominator = _decimal(top), _decimal(bottom)
    if numerator is None or denominator is None:
        return None
    if denominator == 0:
        raise InputError(f"{quote(text)} divides by zero")
    return _finite(numerator / denominator, text)


def in_full(text: str) -> str:
    """`1.20K req/s` as `1200 req/s`, and `3 Mil` as `3000000`. Other text stays as it is."""
    parts = _ABBREVIATED.fullmatch(text) if len(text) <= _LONGEST else None
    if parts is None or (amount := _decimal(parts[1])) is None:
        return text
    return f"{Decimal(repr(amount)).scaleb(_MULTIPLES[parts[2]]):f}{parts[3] or ''}"


def is_plain(value: object) -> bool:
    """Whether it is a number that names no unit."""
    try:
        return _plain(_tidy(value, "a number")) is not None
    except InputError:
        return False


def parse_number(value: object) -> float:
    """`0.25`, `1e-3`, `1/4`, `0,25` or `25%`."""
    text = _tidy(value, "a number")
    number = _plain(text.removesuffix("%"))
    if number is None:
        raise InputError(f"{quote(value)} is not a number", "write a plain number, such as 0.5, 1e-3 or 1/3")
    return float(Decimal(repr(number)) / 100) if text.endswith("%") else number


def parse_whole(value: object) -> int:
    text = _tidy(value, "a whole number")
    if re.fullmatch(r"[1-9]\d{0,2}\.000", text):
        raise InputError(f"{quote(value)} has two readings", f"write {text[:-4]} or {text.replace('.', '')}")
    number = _plain(text)
    if number is None or number != round(number):
        raise InputError(f"{quote(value)} is not a whole number", "write a whole number, such as 4")
    return round(number)


def parse_cores(value: object) -> float:
    """`1.5`, or thousandths as Kubernetes writes them: `500m`."""
    text = _tidy(value, "a number of cores")
    in_thousandths = str(value).strip().endswith("m")
    if (number := _plain(text.removesuffix("m") if in_thousandths else text)) is None:
        raise InputError(f"{quote(value)} is not a number of cores", "write 1.5, or 500m for half a core")
    return number / 1000 if in_thousandths else number


def parse_time_unit(value: object) -> str:
    """The short name of a unit of time."""
    text = _tidy(value, "a unit of time")
    if text not in _UNITS:
        raise InputError(f"{quote(value)} is not a unit of time", suggest(text, SECONDS))
    return _UNITS[text]


def _seconds(text: str) -> float | None:
    """A time that names its units, or None."""
    if clock := _CLOCK.fullmatch(text):
        return 86400 * float(clock[1] or 0) + 3600 * float(clock[2]) + 60 * float(clock[3]) + float(clock[4])
    if iso := _ISO_DURATION.fullmatch(text):
        text = "".join(amount + unit for amount, unit in zip(iso.groups(), "dhms", strict=True) if amount)
    total, position = 0.0, 0
    while position < len(text):
        term = _TIME_TERM.match(text, position)
        amount = _plain(term[1]) if term else None
        if term is None or amount is None or term[2] not in _LENGTHS:
            return None
        if (position and term[1][0] in "+-") or (amount < 0 and term.end() < len(text)):
            return None
        total += float(Decimal(repr(amount)) * Decimal(repr(_LENGTHS[term[2]])))
        position = term.end()
    return total


def _unit_seconds(time_unit: str, text: str) -> float:
    if time_unit == SLOT:
        raise InputError(f"{quote(text)} is not in slots", "give `slot` a length, or write a plain number")
    return SECONDS[time_unit]


def parse_time(value: object, time_unit: str = "s") -> float:
    """`125ms`, `1h30m`, `0:03:00`, `PT0.5S` or a plain number, in `time_unit`."""
    text = _tidy(value, "a time")
    if (plain := _plain(re.sub(r"\s*slots?$", "", text) if time_unit == SLOT else text)) is not None:
        return plain
    if short := re.fullmatch(r"(\d+):(\d\d)", text):
        raise InputError(
            f"{quote(value)} could be hours:minutes or minutes:seconds",
            f"write {short[1]}h{short[2]}m or {short[1]}m{short[2]}s",
        )
    if (seconds := _seconds(text)) is None:
        problem = "a rate, but a time belongs here" if _RATE.fullmatch(text) else "not a time"
        raise InputError(f"{quote(value)} is {problem}", "write a time, such as 125ms, 3 min or 1h30m")
    return _finite(seconds / _unit_seconds(time_unit, text), text)


def parse_rate(value: object, time_unit: str = "s") -> float:
    """`60/min`, `100 per 30min`, `2 rps`, `1.2K req/s` or a plain number, per `time_unit`."""
    text = _tidy(value, "a rate")
    if (plain := _plain(re.sub(r"\s*(/|per)\s*slot$", "", text) if time_unit == SLOT else text)) is not None:
        return plain
    text = _tidy(in_full(str(value)), "a rate")
    amount = span = None
    if (word := _TIME_TERM.fullmatch(text)) and word[2] in RATE_WORDS:
        amount, span = _plain(word[1]), SECONDS[RATE_WORDS[word[2]]]
    elif parts := _RATE.fullmatch(text):
        amount, span = _plain(parts[1]), _seconds(parts[2] if parts[2] not in _LENGTHS else f"1{parts[2]}")
    if amount is None or span is None or span <= 0:
        problem = "a time, but a rate belongs here" if _seconds(text) is not None else "not a rate"
        raise InputError(f"{quote(value)} is {problem}", "write a rate, such as 2/s, 60/min or 100 per 30min")
    return _finite(amount * _unit_seconds(time_unit, text) / span, text)


def parse_quantity(value: object, unit: Unit, time_unit: str = "s") -> float:
    if unit is Unit.TIME:
        return parse_time(value, time_unit)
    if unit is Unit.RATE:
        return parse_rate(value, time_unit)
    return parse_cores(value) if unit is Unit.CORES else parse_number(value)
