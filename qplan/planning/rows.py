"""A table whose rows override settings by column name, such as a half-hourly forecast."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from qplan.errors import Fault, InputError, suggest
from qplan.fields.spec import fold
from qplan.planning.ranges import MAX_POINTS, one_value, too_many
from qplan.planning.sweep import Point, quantity_if_any
from qplan.scenario.scenario import Scenario
from qplan.tables import read_table


def table_points(scenario: Scenario, path: str | Path, keep: Sequence[str]) -> list[Point]:
    table = read_table(path)
    if len(table.rows) > MAX_POINTS:
        raise too_many(len(table.rows))
    faults = [
        Fault(f"there is no column '{name}' to keep", suggest(name, table.columns), file=table.file)
        for name in keep
        if table.find(name) is None
    ]
    kept = [column for column in table.columns if fold(column) in map(fold, keep)]
    quantities = {}
    for column in table.columns:
        try:
            if column not in kept:
                quantities[column] = quantity_if_any(scenario, column)
        except InputError:
            guess = suggest(column, scenario.paths())
            hint = (
                f"{guess} Or pass"
                if guess.startswith("did you")
                else "name a setting, such as arrivals.rate; or pass"
            )
            faults.append(
                Fault(
                    f"the column '{column}' is not a setting",
                    f"{hint} it through with --keep '{column}'",
                    file=table.file,
                )
            )
    if faults:
        raise InputError.of(faults)
    if not quantities:
        raise InputError(f"{path} has no column that names a setting")
    unit = scenario.context().time_unit
    points = []
    for row, line in zip(table.rows, table.lines, strict=True):
        cells = dict(zip(table.columns, row, strict=True))
        settings = {fold(column): one_value(cells[column], kind, unit) for column, kind in quantities.items()}
        points.append(Point(settings, {column: cells[column] for column in kept}, f"{table.file}:{line}"))
    return points
