"""The mean service time in each row of a forecast."""

from __future__ import annotations

import re

import numpy as np

from qplan.core.arrays import Floats, first_true
from qplan.core.errors import InputError, quote
from qplan.core.fields.quantities import is_plain, parse_time_unit
from qplan.core.fields.spec import Context
from qplan.core.result import Notice
from qplan.io.tables.names import time_unit_in
from qplan.io.tables.table import Table

# A spreadsheet takes a typed 5:20 for hours and minutes, and stores 05:20:00.
_WITHOUT_SECONDS = re.compile(r"(\d+:\d\d):00")
_SHORT_CLOCK = re.compile(r"\d+:\d\d")


def read_service_means(table: Table, name: str, rates: Floats, unit: str | None, context: Context) -> Floats:
    """NaN, whatever the cell says, in a row where nobody arrives."""
    table = table.with_cells(name, lambda row, cell: cell if rates[row] else "0s")
    cells = [cell for cell, rate in zip(table.column(name, str), rates, strict=True) if rate]
    given = unit or time_unit_in(table.full_name(name))
    if _lack_seconds(cells):
        table = _as_typed(table, name, cells[0], given)
    if given is None:
        _check_cells_without_unit(name, cells, context)
    means = np.array(table.times(name, unit, context.time_unit))
    if (row := first_true((means == 0) & (rates > 0))) is not None:
        raise table.fault(row, f"{name}: requests arrive, but take no time", "give a time above 0")
    return np.where(rates > 0, means, np.nan)


def _lack_seconds(cells: list[str]) -> bool:
    """Whether all are like 05:20:00, and some would be an hour or more."""
    return all(map(_WITHOUT_SECONDS.fullmatch, cells)) and any(int(cell.split(":")[0]) for cell in cells)


def _as_typed(table: Table, name: str, example: str, unit: str | None) -> Table:
    """Undo a spreadsheet's reading of 5:20 as 05:20:00. Only a unit such as mm:ss says what was meant."""
    if unit and (":" in unit or parse_time_unit(unit) == "h"):
        is_in_full = unit.count(":") > 1
        return table if is_in_full else table.with_cells(name, lambda _, cell: cell.removesuffix(":00"))
    raise InputError(
        f"{name}: {quote(example)} may be hours, or minutes and seconds that a spreadsheet took for hours",
        "add `service_unit: mm:ss` or `service_unit: hh:mm`",
    )


def _check_cells_without_unit(name: str, cells: list[str], context: Context) -> None:
    for cell in cells:
        if _SHORT_CLOCK.fullmatch(cell):
            message = f"{name}: {quote(cell)} could be minutes and seconds, or hours and minutes"
            raise InputError(message, "add `service_unit: mm:ss` or `service_unit: hh:mm`")
    if plain := next(filter(is_plain, cells), None):
        message = (
            f"the mean service times name no unit, so {plain} is taken as {plain} {context.time_unit};"
            " confirm or correct that with `service_unit`"
        )
        if not any(each.message.startswith("the mean service times") for each in context.notices):
            context.notices.append(Notice("plain-number", message))
