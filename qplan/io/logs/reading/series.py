"""Telling a series of rates or counts from a log of requests."""

from __future__ import annotations

import re

import numpy as np
import polars as pl

from qplan.core.arrays import Floats
from qplan.core.errors import InputError, quote
from qplan.core.fields.display import show
from qplan.core.result import Unit
from qplan.io.logs.log import LogReading
from qplan.io.logs.reading.columns import usual_columns
from qplan.io.logs.reading.formats.raw import RawLog
from qplan.io.logs.reading.formats.recognise import SERIES_HINT
from qplan.io.logs.reading.numbers import mostly_match
from qplan.io.tables.names import rate_unit_in_name

_OF_AN_AMOUNT = re.compile(
    r"(?<![a-z])(i?rate|count|requests|reqs|calls|hits|volume|throughput|offered|contacts|total|value)"
    r"(?![a-z])"
)
_FEWEST_STEPS = 4
_USUAL_STEP = 5.0  # seconds; dashboards seldom export a shorter step


def refuse_a_series(raw: RawLog, used: list[str], stamps: Floats, reading: LogReading) -> None:
    """Raises if evenly spaced rows have a column that is named like a rate or a count.

    The columns that are `used` for the time and the service are not suspected.
    """
    if raw.known and raw.known.name:
        return
    times, repeats = np.unique(stamps[:2000][np.isfinite(stamps[:2000])], return_counts=True)
    steps = np.diff(times).round(6)
    if len(steps) < _FEWEST_STEPS:
        return
    if np.mean(steps == np.median(steps)) < 0.8 or np.mean(repeats == repeats[0]) < 0.8:
        return
    numeric = [name for name in raw.columns if name not in used and _holds_numbers(raw.sample[name])]
    step = show(float(np.median(steps)), Unit.TIME)
    for name in numeric:
        if rate_unit_in_name(name) or _OF_AN_AMOUNT.search(name.lower()):
            raise InputError(
                f"this is a series, and not a log of requests: it has {quote(name)} every {step}", SERIES_HINT
            )
    is_plain = any(usual_columns(role, raw.columns) for role in ("session", "status"))
    if numeric and not is_plain and np.median(steps) >= _USUAL_STEP:
        reading.warn(
            "series", f"each row is taken as one request, though they come every {step}; {SERIES_HINT}"
        )


def _holds_numbers(cells: pl.Series) -> bool:
    return mostly_match(cells.cast(pl.String), r"^\s*[\d.,]+\s*([A-Za-z/]+\s*)*$")
