"""A result's series as a table for people."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from qplan.core.fields.display import counted, show, show_moment, shown
from qplan.core.result import Result, Unit
from qplan.render.blocks import Block, Grid, Paragraph, Tone

_MOST_POINTS = 25
_MOST_INTERVALS = 48


def series_columns(result: Result) -> list[str]:
    """Those that people are shown."""
    names = [name for name in result.series or {} if name not in ("time", "end")]
    return result.shown_columns or [name for name in names if not name.endswith(("_low", "_high"))]


def series_blocks(result: Result, whole: bool) -> list[Block]:
    """Unless it is to be `whole`, a long series is thinned out."""
    if not result.series:
        return []
    columns = {name: _cells(result, name) for name in series_columns(result)}
    runs = _runs(result)
    listed = runs if whole else [runs[place] for place in _thinned(len(runs), "end" in result.series)]
    rows = [_row(result, columns, run) for run in listed]
    tones: list[Tone] = ["faint" if len(run) > 1 else "" for run in listed]
    zone = f" ({result.clock.zone})" if result.clock and result.clock.zone else ""
    grid = Grid([f"time{zone}", *columns], rows, "r" * (len(columns) + 1), tones)
    if len(listed) == len(runs):
        return [grid]
    return [
        grid,
        Paragraph([f"{len(listed)} of {counted(len(runs), 'row')}; --series lists them all."], "faint"),
    ]


def _cells(result: Result, name: str) -> list[str]:
    assert result.series
    entries = zip(result.series_signs(name), result.series[name], strict=True)
    return [sign + shown(result, name, value) for sign, value in entries]


def _runs(result: Result) -> list[list[int]]:
    """The entries of each row. Closed intervals share a row, for as long as the capacity stays the same."""
    assert result.series
    entries = range(len(result.series["time"]))
    arrivals = result.series.get("arrivals")
    if arrivals is None or "log" in result.details:  # a lull in a log is not closed
        return [[entry] for entry in entries]
    counts = [result.series[name] for name in series_columns(result) if _is_planned(result, name)]

    def row_of(entry: int) -> object:
        return entry if arrivals[entry] != 0 else [column[entry] for column in counts]

    return [list(run) for _, run in groupby(entries, key=row_of)]


def _is_planned(result: Result, name: str) -> bool:
    """Whether a column is a setting, such as `servers`, and not a metric."""
    return name not in result.metrics and name in result.labels and result.labels[name].unit is Unit.COUNT


def _row(result: Result, columns: dict[str, list[str]], run: list[int]) -> list[str]:
    assert result.series
    start = result.series["time"][run[0]] or 0.0
    moment = show_moment(start, result.clock, result.time_unit)
    if len(run) == 1:
        return [moment, *(cells[run[0]] for cells in columns.values())]
    length = show((result.series["end"][run[-1]] or 0.0) - start, Unit.TIME, result.time_unit)
    row = {name: cells[run[0]] if _is_planned(result, name) else "" for name, cells in columns.items()}
    return [moment, *(row | {"arrivals": f"closed {length}"}).values()]


def _thinned(length: int, is_of_intervals: bool) -> Sequence[int]:
    if is_of_intervals:
        return range(0, length, math.ceil(length / _MOST_INTERVALS))
    return evenly_spread(length, _MOST_POINTS)


def evenly_spread(length: int, most: int) -> list[int]:
    """At most so many places in a list of this length, with the first and the last."""
    return sorted(set(np.linspace(0, length - 1, most).round().astype(int).tolist()))
