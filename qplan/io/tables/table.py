"""A small table in memory, and its columns as quantities."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

from qplan.core.errors import Fault, InputError, blaming, suggest
from qplan.core.fields.quantities import SECONDS, in_full, parse_time_unit
from qplan.core.fields.spec import Context
from qplan.core.fields.types import RATE, TIME_OR_ZERO, Quantity
from qplan.core.result import Unit
from qplan.io.destinations import note_input
from qplan.io.files import read_text
from qplan.io.tables.decimals import decimal_mark, with_point
from qplan.io.tables.layout import COMMENT, TOTAL, VALUE, TableLayout, layout_with, under_one_header
from qplan.io.tables.names import (
    matching_columns,
    parse_rate_unit,
    plain_name,
    rate_unit_in_name,
    split_unit,
    time_unit_in,
    with_clock,
    with_unit,
)
from qplan.io.tables.workbook import is_workbook, sheet_as_csv, split_sheet

Value = TypeVar("Value")

MAX_TABLE_BYTES = 50_000_000

_MOST_FAULTS = 10  # that are reported for one column
_CLOCK_FORMS = {"s": "mm:ss", "min": "mm:ss", "h": "hh:mm"}


@dataclass(frozen=True)
class Table:
    """Cells as text. `lines` holds each row's line number in the file."""

    file: str
    columns: list[str]
    rows: list[list[str]]
    lines: list[int]
    titles: tuple[str, ...] = ()  # the cells above the header

    def find(self, *names: str) -> int | None:
        """The position of the first of these columns that exists, whatever its letter case."""
        matches = (column for name in names for column in matching_columns(name, self.columns))
        return next(map(self.columns.index, matches), None)

    def column(self, name: str, parse: Callable[[str], Value]) -> list[Value]:
        """Every cell of a column, parsed. Faults name the file and line."""
        position = self.find(name)
        if position is None:
            raise InputError(f"{self.file} has no column '{name}'", suggest(name, self.columns))
        values, faults = [], list[Fault]()
        for row, line in zip(self.rows, self.lines, strict=True):
            try:
                values.append(parse(row[position]))
            except InputError as error:
                fault = error.faults[0]
                faults.append(replace(fault, message=f"{name}: {fault.message}", file=self.file, line=line))
                if len(faults) == _MOST_FAULTS:
                    break
        if faults:
            raise InputError.of(faults)
        return values

    def with_cells(self, name: str, change: Callable[[int, str], str]) -> Table:
        """A copy in which each cell of one column is replaced by change(index of its row, cell)."""
        position, cells = self.find(name), self.column(name, str)
        assert position is not None
        rows = [
            [*row[:position], change(index, cells[index]), *row[position + 1 :]]
            for index, row in enumerate(self.rows)
        ]
        return replace(self, rows=rows)

    def fault(self, row: int, message: str, hint: str) -> InputError:
        return InputError.of([Fault(message, hint, (), self.file, self.lines[row] or None)])

    def full_name(self, name: str) -> str:
        return next(iter(matching_columns(name, self.columns)), name)

    def unit_of(self, name: str) -> str | None:
        return split_unit(self.full_name(name))[1]

    def numbers(self, name: str, quantity: Quantity, context: Context) -> list[float]:
        unit = self.unit_of(name)
        return self.column(name, lambda cell: quantity.read(with_unit(cell, unit, quantity.unit), context))

    def times(self, name: str | None, unit: str | None, time_unit: str) -> list[float]:
        """A column of times, in `time_unit`. Plain numbers are in `unit`, or as the column's name says.

        That unit also says what `5:20` is: hours and minutes if it is `h` or `hh:mm`, and minutes and seconds
        if it is `min`, `s` or `mm:ss`.
        """
        if name is None and len(self.columns) > 1:
            raise InputError(
                f"{self.file} has several columns", f"set `column` to one of {', '.join(self.columns)}"
            )
        name = name or self.columns[0]
        named = time_unit_in(self.full_name(name))
        given = named
        if unit:
            given = time_unit_in(unit) if ":" in unit else parse_time_unit(unit)
        # A name that spells out the clock's form is surer than the unit of plain numbers.
        clock = named if named in _CLOCK_FORMS.values() else _CLOCK_FORMS.get(given or "", given)
        context = Context(given if given in SECONDS else time_unit)
        factor = SECONDS[context.time_unit] / SECONDS[time_unit]
        return self.column(
            name, lambda cell: factor * TIME_OR_ZERO.read(with_clock(cell, clock or ""), context)
        )

    def only_column(self, words: Sequence[str], field: str) -> str:
        """The one column whose name holds one of these words. `field` is where a user can name another."""
        found = [name for name in self.columns if set(words) & set(re.findall("[a-z]+", name.lower()))]
        if len(found) != 1:
            problem = (
                f"several columns of {self.file} could" if found else f"no column of {self.file} seems to"
            )
            raise InputError(
                f"{problem} hold the {field}", f"set `{field}` to one of {', '.join(found or self.columns)}"
            )
        return found[0]

    def rates(self, name: str, unit: str | None, time_unit: str, quantity: Quantity = RATE) -> list[float]:
        """A column of rates, per `time_unit`. Plain numbers are per `unit`, or as the column's name says."""
        per = parse_rate_unit(unit) if unit else rate_unit_in_name(self.full_name(name))
        context = Context(time_unit)
        written = per and f"per {per}"
        return self.column(
            name, lambda cell: quantity.read(with_unit(in_full(cell), written, Unit.RATE), context)
        )


def read_table(path: str | Path, known: Sequence[str] = ()) -> Table:
    """Read a text table or a workbook. `FILE.xlsx#NAME` names one sheet.

    `known` are names of columns. They tell a header of dates from a row of values.
    """
    text = _text_of(str(path))
    try:
        layout = layout_with(known, text)
        body = (line.strip(" ") + "\n" for line in text.split("\n")[layout.skipped :])
        reader = csv.reader(body, delimiter=layout.separator, skipinitialspace=True)
        stripped = ([cell.strip() for cell in row] for row in reader)
        numbered = [
            (layout.skipped + reader.line_num, row) for row in under_one_header(stripped, layout.header)
        ]
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    numbered = _without_comments([(line, row) for line, row in numbered if any(row)], len(layout.header))
    if len(numbered) > 1:
        _, last_row = numbered[-1]
        if re.match(TOTAL, last_row[0]):
            numbered.pop()
    columns = list(layout.header)
    if not any(columns):
        width = max((n for _, row in numbered for n, cell in enumerate(row, 1) if cell), default=0)
        columns = [f"column_{position + 1}" for position in range(min(width, len(columns)))]
    while columns and not columns[-1]:
        columns.pop()
    _check_shape(str(path), columns, numbered)
    cells = list(zip(*((row + [""] * len(columns))[: len(columns)] for _, row in numbered), strict=True))
    with blaming(str(path)):
        usual = "comma" if set(map(decimal_mark, cells)) - {None} == {"comma"} else None
        rows = [list(row) for row in zip(*map(partial(with_point, usual=usual), cells, columns), strict=True)]
    return Table(str(path), columns, rows, [line for line, _ in numbered], _titles(text, layout))


def _titles(text: str, layout: TableLayout) -> tuple[str, ...]:
    lines = text.split("\n", layout.skipped)[: max(layout.skipped - 1, 0)]
    cells = (cell.strip(' "') for line in lines for cell in line.split(layout.separator))
    return tuple(cell for cell in cells if cell)


def _text_of(path: str) -> str:
    file, sheet = split_sheet(path)
    if not is_workbook(Path(file)):
        return read_text(file, MAX_TABLE_BYTES, "keep a sample of its rows")
    note_input(file)
    with blaming(file):
        return sheet_as_csv(Path(file), sheet, with_errors=True)


def _without_comments(numbered: list[tuple[int, list[str]]], width: int) -> list[tuple[int, list[str]]]:
    """The rows that are not comments.

    If the first column holds names, a row that starts like `#support` is kept, provided that it is complete
    and has a value.
    """
    starts = [row[0] for _, row in numbered if not re.match(COMMENT, row[0])]
    has_names = not any(map(VALUE.match, starts))

    def is_comment(row: list[str]) -> bool:
        is_whole = len(row) == width and any(map(VALUE.match, row[1:]))
        return bool(re.match(COMMENT, row[0])) and not (has_names and is_whole and row[0].startswith("#"))

    return [(line, row) for line, row in numbered if not is_comment(row)]


def _check_shape(file: str, columns: list[str], numbered: list[tuple[int, list[str]]]) -> None:
    if not numbered:
        raise InputError(f"{file} has a header but no rows")
    for name, count in Counter(map(plain_name, columns)).items():
        if name and count > 1:
            raise InputError(f"{file} has two columns named '{name}'", "rename one of them")
    for line, row in numbered:
        if any(row[len(columns) :]):
            message = f"this row has {len(row)} cells, but the table has {len(columns)} columns"
            raise InputError.of([Fault(message, "quote any cell that holds the separator", (), file, line)])
