"""Lines that have a duration, but not the format of the rest. They are read separately, or warned of."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import polars as pl

from qplan.core.arrays import Array
from qplan.core.errors import InputError
from qplan.io.logs.reading.formats.lines import Lines
from qplan.io.logs.reading.formats.raw import FIRST_CELL, RawLog
from qplan.io.logs.reading.formats.recognise import recognise
from qplan.io.logs.reading.programs.format import Format
from qplan.io.logs.reading.rows import Rows
from qplan.io.logs.reading.unpacking import prepared

_LIKE_A_REQUEST = r'"[A-Z]+ \S+ HTTP/\d'
_TIMED = (
    r"(?i)(duration|elapsed|latency|took|time[_-]?taken|(request|response|query|req)_?time|\brt)\w*"
    r"""["']?\s*[:=]?\s*"?\d|\d\s?(micros|ms|µs|msecs)\b"""
)


def _timed_line(known: Format | None) -> str:
    return (known and known.timed_line) or f"{_LIKE_A_REQUEST}|{_TIMED}"


def has_a_timed_line(text: str, known: Format) -> bool:
    return bool(pl.Series(text.split("\n")).str.contains(_timed_line(known)).any())


def timed_lines(raw: RawLog, among: Array) -> pl.DataFrame:
    """Those of the marked rows that seem to have a duration: each one's `row` and its `text`."""
    if not isinstance(raw, Lines) or not among.any():
        return pl.DataFrame(schema={"row": pl.UInt32, "text": pl.String})
    text, lines = pl.col("text"), raw.lines().select(text=FIRST_CELL)
    if len(among) < raw.source.lines:  # the quick reader of JSON has no rows for blank lines
        lines = lines.filter(text != "")
    wanted = pl.Series(np.flatnonzero(among), dtype=pl.UInt32).implode()
    pattern = _timed_line(raw.known)
    found = lines.with_row_index("row").filter(pl.col("row").is_in(wanted)).filter(text.str.contains(pattern))
    return found.collect(engine="streaming")


def second_format(raw: RawLog, lines: pl.Series) -> RawLog | None:
    """These lines as a log of their own, if the same program wrote them in another layout.

    Another program's lines are not read, since they may well be about the same requests.
    """
    if lines.is_empty() or not (raw.known and raw.known.name):
        return None
    (folder := raw.source.scratch / "strays").mkdir()
    (folder / "lines").write_text("\n".join(lines) + "\n", encoding="utf-8")
    with suppress(InputError):
        other = recognise(prepared(folder / "lines", folder))
        if other.known and other.known.name == raw.known.name and type(other) is not type(raw):
            return other
    return None


def drop_other_events(raw: RawLog, is_foreign: Array, is_bare: Array, rows: Rows) -> RawLog | None:
    """Drops the lines that lack the layout, and those that lack a request's keys.

    Returns those of them that are requests after all, in a second format.
    """
    strays = timed_lines(raw, is_foreign | is_bare)
    foreign = strays.filter(is_foreign[strays["row"].to_numpy()])
    if rest := second_format(raw, foreign["text"]):
        rows.hand_over(rows.among(foreign["row"]))
    damaged = rows.among(foreign.filter(pl.col("text").str.contains(_LIKE_A_REQUEST))["row"])
    rows.drop_damaged(damaged, "another format than the rest", "cut the file where its format changes", [])
    rows.drop_unread(rows.among(strays["row"]))
    rows.drop(is_foreign | is_bare, "other events")
    return rest
