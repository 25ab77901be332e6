"""A table whose rows override settings by column name, such as a half-hourly forecast."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from qplan.core.errors import Fault, InputError, blaming, suggest
from qplan.core.fields.spec import fold
from qplan.core.fields.types import Quantity
from qplan.io.tables.names import matching_columns, split_unit, with_unit
from qplan.io.tables.table import read_table
from qplan.planning.ranges import MAX_POINTS, Value, one_value, too_many
from qplan.planning.sweeps.sweep import Point
from qplan.scenario.scenario import Scenario


def table_points(scenario: Scenario, path: str | Path, keep: Sequence[str]) -> list[Point]:
    table = read_table(path)
    if len(table.rows) > MAX_POINTS:
        raise too_many(len(table.rows))
    faults = [
        Fault(f"there is no column '{name}' to keep", suggest(name, table.columns), file=table.file)
        for name in keep
        if table.find(name) is None
    ]
    kept = [
        column
        for column in table.columns
        if any(column in matching_columns(name, table.columns) for name in keep)
    ]
    settings = {}
    for column in (column for column in table.columns if column not in kept):
        try:
            settings[column] = _setting_named(scenario, column)
        except InputError as error:
            faults.append(replace(error.faults[0], file=table.file))
    paths = [setting.path for setting in settings.values()]
    faults += [
        Fault(f"two columns name {path}", "keep one", file=table.file)
        for path in set(paths)
        if paths.count(path) > 1
    ]
    if faults:
        raise InputError.of(faults)
    if not settings:
        raise InputError(f"{path} has no column that names a setting")
    time_unit = scenario.time_unit
    points = []
    for row, line in zip(table.rows, table.lines, strict=True):
        cells = dict(zip(table.columns, row, strict=True))
        values = {
            setting.path: setting.value(cells[column], time_unit) for column, setting in settings.items()
        }
        points.append(Point(values, {column: cells[column] for column in kept}, f"{table.file}:{line}"))
    return points


class _Setting(NamedTuple):
    path: str
    quantity: Quantity | None
    unit: str | None  # as the column's name gives it

    def value(self, cell: str, time_unit: str) -> Value:
        written = with_unit(cell, self.unit, self.quantity.unit) if self.quantity else cell
        return one_value(written, self.quantity, time_unit)


def _setting_named(scenario: Scenario, column: str) -> _Setting:
    for name, unit in (split_unit(column), (column, None)):
        try:
            setting = _Setting(fold(name), scenario.settings[name].quantity, unit)
        except InputError:
            continue
        with blaming(f"the column '{column}'"):
            setting.value("1", "s")
        return setting
    guess = suggest(column, scenario.settings.paths())
    lead = (
        f"{guess} Or pass"
        if guess.startswith("did you")
        else "name a setting, such as arrivals.rate; or pass"
    )
    raise InputError(f"the column '{column}' is not a setting", f"{lead} it through with --keep '{column}'")
