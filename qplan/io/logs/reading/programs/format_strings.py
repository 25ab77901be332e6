"""An nginx `log_format` or an Apache `LogFormat`, as a pattern with what its fields mean."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from qplan.core.errors import InputError
from qplan.core.fields.quantities import SECONDS
from qplan.io.logs.reading.programs.format import Format
from qplan.io.logs.reading.programs.http import REQUEST

_LONGEST = 4000

_NGINX_FIELD = re.compile(r"\$(?:\{(\w+)\}|(\w+))", re.ASCII)
_NGINX_TIMES = ("msec", "time_iso8601", "time_local", "time")  # the finest first
_NGINX_DURATIONS = ("request_time", "upstream_response_time")

_APACHE_FIELD = re.compile(r"%%|%[<>]?(?:!?[\d,]+)?(?:\{([^}]*)\})?[<>]?(\^[a-zA-Z]{2}|[a-zA-Z])")
_APACHE_NAMES = {"h": "client", "a": "client_ip", "u": "user", "r": "request", "s": "status", "b": "bytes"}
_APACHE_NAMES |= {
    "B": "bytes",
    "O": "bytes_sent",
    "m": "method",
    "U": "path",
    "v": "host",
    "D": "duration_us",
}
_APACHE_CLOCKS = {"sec": "time_s", "msec": "time_ms", "usec": "time_us"}
_APACHE_CLOCKS |= {"msec_frac": "fraction_ms", "usec_frac": "fraction_us"}
_APACHE_DURATIONS = ("duration_us", "duration_ms", "duration_s")
# A time that is put together from a `strftime` part and further parts, all for the same end of the request
_APACHE_JOINED = re.compile(
    r"(%\{((?:end:)?)(?!end:)[^}]*%[^}]*\}t)(?:[.,: T]?%\{\2(?!end:)(?:[^}]*%[^}]*|[mu]sec_frac)\}t)+"
)

_WRITTEN_TIMES = ("time", "end_time", "fine_time", "end_fine_time")  # the fine ones have decimals
_ANY_TIME = r"\S.*?\d:\d\d:\d\d(?:[.,]\d+)?(?: ?(?:Z|[+-]\d\d:?\d\d))?|\S.*?"
# Fields that may hold the space that follows them.
_SHAPES = {
    "time_local": r"\d[^ ]+ [+-]\d{4}",
    **dict.fromkeys(_WRITTEN_TIMES, _ANY_TIME),
    "rest": ".*",
    "x_forwarded_for": r"[^\s,]*(?:, *[^\s,]+)*",
    "upstream": r"[^\s,]*(?:(?:, | : )[^\s,]+)*",
}

Piece = tuple[str, str]  # text, and the name of the field after it; no name at the end


def format_of(text: str) -> Format:
    if len(text) > _LONGEST:
        raise InputError(f"the format is longer than the limit of {_LONGEST} characters")
    text = _without_directive(text.strip())
    return _nginx_format(text) if _NGINX_FIELD.search(text) else _apache_format(text)


def _no_time() -> InputError:
    return InputError("the format has no time", "it needs $msec, $time_iso8601, $time_local, $time or %t")


def _nginx_format(text: str) -> Format:
    """Any program's lines may be described in nginx's way. Other names are then columns as in a table."""
    pieces = list(_nginx_pieces(text))
    time, duration = _first(pieces, _NGINX_TIMES), _first(pieces, _NGINX_DURATIONS)
    if time is None:
        raise _no_time()
    title, unit = ("an nginx log", "s") if duration else ("lines of the format given", None)
    return Format("", title, "end", time, duration, unit, line=_pattern(pieces))


def _apache_format(text: str) -> Format:
    pieces = list(_apache_pieces(text))
    clocks = [clock for end in ("", "end_") if (clock := _finest_clock(pieces, end))]
    if not clocks:
        raise _no_time()
    clock = min(clocks, key=lambda each: each.tick)
    duration = _first(pieces, _APACHE_DURATIONS)
    unit = (duration or "_s").rpartition("_")[2]
    if unit == "s" and (both := next((u for u in ("us", "ms") if _has_both_ends(pieces, u)), None)):
        duration, unit = f"end_time_{both} - time_{both}", both
    stamp = "end" if clock.column.startswith("end_") else "start"
    return Format(
        "",
        "an Apache log",
        stamp,
        clock.column,
        duration,
        unit,
        fraction=clock.fraction,
        line=_pattern(pieces),
    )


class _Clock(NamedTuple):
    column: str
    tick: float
    fraction: tuple[str, str] | None = None


def _finest_clock(pieces: list[Piece], end: str) -> _Clock | None:
    """Of the times of a request's start, or with `end_` of its end."""
    for unit in ("us", "ms"):
        if column := _first(pieces, (f"{end}time_{unit}",)):
            return _Clock(column, SECONDS[unit])
    if column := _first(pieces, (f"{end}fine_time",)):
        return _Clock(column, SECONDS["ms"])
    if not (column := _first(pieces, (f"{end}time_s", f"{end}time"))):
        return None
    for unit in ("us", "ms"):
        if fraction := _first(pieces, (f"{end}fraction_{unit}",)):
            return _Clock(column, SECONDS[unit], (fraction, unit))
    return _Clock(column, 1.0)


def _has_both_ends(pieces: list[Piece], unit: str) -> bool:
    return all(_first(pieces, (f"{end}time_{unit}",)) for end in ("", "end_"))


def _without_directive(text: str) -> str:
    """The string alone, from a whole line of the server's configuration."""
    if whole := re.fullmatch(r"""(?s)log_format\s+\w+\s+(?:escape=\w+\s+)?(['"].*?);?""", text):
        return "".join(
            single or double for single, double in re.findall(r"""'([^']*)'|"([^"]*)\"""", whole[1])
        )
    if whole := re.fullmatch(r'(?s)LogFormat\s+"(.*)"(?:\s+[\w-]+)?', text):
        text = whole[1]
    return text.replace('\\"', '"').replace("\\t", "\t")


def _first(pieces: list[Piece], names: tuple[str, ...]) -> str | None:
    return next((name for name in names if name in (own for _, own in pieces)), None)


def _nginx_pieces(text: str) -> Iterator[Piece]:
    position = 0
    for field in _NGINX_FIELD.finditer(text):
        yield text[position : field.start()], field[1] or field[2]
        position = field.end()
    yield text[position:], ""


def _apache_pieces(text: str) -> Iterator[Piece]:
    text = re.sub(r"%(?:\{begin:?\})?t\b", "[%{%}t]", re.sub(r"%\{end:?\}t", "[%{end:%}t]", text))
    text = _APACHE_JOINED.sub(_as_one_time, text.replace("%{begin:", "%{"))
    position = 0
    for field in _APACHE_FIELD.finditer(text):
        if field[0] != "%%":
            yield text[position : field.start()].replace("%%", "%"), _apache_name(field[1] or "", field[2])
            position = field.end()
    yield text[position:].replace("%%", "%"), ""


def _as_one_time(parts: re.Match[str]) -> str:
    return f"%{{{parts[2]}{'fine' if 'sec_frac' in parts[0] else '%'}}}t"


def _apache_name(argument: str, letter: str) -> str:
    if letter == "T":
        return f"duration_{argument or 's'}"
    if letter == "t":
        form = argument.removeprefix("end:")
        name = "fine_time" if form == "fine" else _APACHE_CLOCKS.get(form, "time")
        return name if form == argument else f"end_{name}"
    return _APACHE_NAMES.get(letter) or argument.lower() or f"field_{letter}"


def _pattern(pieces: list[Piece]) -> str:
    parts = ["^"]
    used: set[str] = set()
    for (text, name), (following, _) in zip(pieces, [*pieces[1:], ("", "")], strict=True):
        parts += map(_literal, text)
        name = re.sub(r"\W", "_", name, flags=re.ASCII)
        if name == "request" and following[:1] == '"' and not used & {"method", "path"}:
            parts.append(REQUEST[1:-1])
            used |= {"method", "path"}
        elif name:
            shape = _shape(name, following[:1])
            parts.append(f"(?:{shape})" if name in used or name[0].isdigit() else f"(?P<{name}>{shape})")
            used.add(name)
    return "".join([*parts, "$"])


def _literal(character: str) -> str:
    if character == " ":
        return " +"  # some programs pad their fields
    return character if character.isalnum() else rf"\x{{{ord(character):x}}}"


def _shape(name: str, next_character: str) -> str:
    if next_character == '"':
        return r'(?:[^"\\]|\\.)*'
    if next_character not in ("", " ") and name not in (*_WRITTEN_TIMES, "rest"):
        return rf"[^\x{{{ord(next_character):x}}}]*"
    return _SHAPES.get("upstream" if name.startswith("upstream_") else name.removeprefix("http_"), r"\S*")
