"""Small CSV files as spreadsheets save them. The log reader shares the sniffing."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from qplan.errors import Fault, InputError, suggest
from qplan.fields.quantities import SECONDS, parse_time_unit
from qplan.fields.spec import Context, fold
from qplan.fields.types import TIME_OR_ZERO
from qplan.files import read_text

Value = TypeVar("Value")

MAX_TABLE_BYTES = 50_000_000

_SEPARATORS = "\t;|,"  # the comma is last, since it also occurs inside numbers
_SNIFFED_LINES = 200
_MOST_FAULTS = 10
_UNIT_IN_NAME = re.compile(r"[_ (\[](ns|us|µs|ms|millis|s|sec|seconds|minutes|hours)[)\]]?$", re.IGNORECASE)
_STARTS_AS_NUMBER = re.compile(r"\s*[+-]?[.,]?\d")


@dataclass(frozen=True)
class Layout:
    """Where a table starts in its file, and how its cells are separated."""

    separator: str
    skipped: int  # lines above the header, or above the first row if there is none
    has_header: bool


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _is_blank(line: str) -> bool:
    return not line.strip(_SEPARATORS + ' "') or line.lstrip().startswith("#")


def _layout_under(separator: str, lines: dict[int, str]) -> tuple[Layout, int]:
    """The layout if this is the separator, and how many columns the table then has."""
    rows = {index: _split(line, separator) for index, line in lines.items()}
    widths = Counter(len(row) for row in rows.values())
    width = max(widths, key=lambda width: (widths[width], width))
    filled = {index: sum(bool(cell.strip()) for cell in row) for index, row in rows.items()}
    least_filled = min(2, max(filled.values()))
    data = (
        index
        for index, row in rows.items()
        if len(row) >= width and filled[index] >= least_filled and any(map(_STARTS_AS_NUMBER.match, row))
    )
    first_data = next(data, max(rows) + 1)
    above = [index for index in rows if index < first_data]
    if not above:
        return Layout(separator, first_data, has_header=False), width
    # A title fills fewer cells than the header does, or stands further from the data.
    header = max(above, key=lambda index: (filled[index], index if first_data in rows else -index))
    return Layout(separator, header, has_header=True), min(width, len(rows[header]))


def sniff_layout(text: str) -> Layout:
    """Find the separator and the header from the first lines of a file that is not blank."""
    head = text.split("\n", _SNIFFED_LINES)[:_SNIFFED_LINES]
    declared = re.fullmatch(r'"?sep=(.)"?', head[0].strip("\r "), re.IGNORECASE)
    lines = {i: line for i, line in enumerate(head) if not _is_blank(line) and not (declared and i == 0)}
    if not lines:
        raise InputError("the table is empty")
    for separator in declared[1] if declared else _SEPARATORS:
        layout, width = _layout_under(separator, lines)
        # Without a header, `0,5` on every line is one column of decimals.
        decimals = not layout.has_header and all(re.fullmatch(r"\s*\d+(,\d+)?\s*", x) for x in lines.values())
        if width > 1 and not decimals:
            return layout
    return _layout_under("\t", lines)[0]


@dataclass(frozen=True)
class Table:
    """Cells as text. `lines` holds each row's line number in the file."""

    file: str
    columns: list[str]
    rows: list[list[str]]
    lines: list[int]

    def find(self, *names: str) -> int | None:
        """The position of the first of these columns that exists, whatever its letter case."""
        folded = [fold(column) for column in self.columns]
        return next((folded.index(fold(name)) for name in names if fold(name) in folded), None)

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

    def times(self, name: str | None, unit: str | None, time_unit: str) -> list[float]:
        """A column of times, in `time_unit`. Plain numbers are in `unit`, if one is given."""
        if name is None and len(self.columns) > 1:
            raise InputError(
                f"{self.file} has several columns", f"set `column` to one of {', '.join(self.columns)}"
            )
        name = name or self.columns[0]
        named = _UNIT_IN_NAME.search(name)
        if unit is None and named and parse_time_unit(named[1]) != time_unit:
            raise InputError(
                f"the column '{name}' looks as if it is in {named[1]}, but plain numbers are in {time_unit}",
                f"add `unit: {named[1]}`, or `unit: {time_unit}`",
            )
        context = Context(parse_time_unit(unit or time_unit))
        factor = SECONDS[context.time_unit] / SECONDS[time_unit]
        return self.column(name, lambda cell: factor * TIME_OR_ZERO.read(cell, context))


def read_table(path: str | Path) -> Table:
    text = read_text(path, MAX_TABLE_BYTES, "keep a sample of its rows")
    try:
        layout = sniff_layout(text)
        body = io.StringIO(text.split("\n", layout.skipped)[-1])
        reader = csv.reader(body, delimiter=layout.separator, skipinitialspace=True)
        numbered = [(layout.skipped + reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    numbered = [(line, row) for line, row in numbered if any(row) and not row[0].startswith("#")]
    columns = (
        numbered.pop(0)[1] if layout.has_header else [f"column_{i + 1}" for i in range(len(numbered[0][1]))]
    )
    while columns and not columns[-1]:
        columns.pop()
    _check_shape(str(path), columns, numbered)
    rows = [(row + [""] * len(columns))[: len(columns)] for _, row in numbered]
    return Table(str(path), columns, _settle_commas(rows), [line for line, _ in numbered])


def _check_shape(file: str, columns: list[str], numbered: list[tuple[int, list[str]]]) -> None:
    if not numbered:
        raise InputError(f"{file} has a header but no rows")
    for name, count in Counter(map(fold, columns)).items():
        if name and count > 1:
            raise InputError(f"{file} has two columns named '{name}'", "rename one of them")
    for line, row in numbered:
        if any(row[len(columns) :]):
            message = f"this row has {len(row)} cells, but the table has {len(columns)} columns"
            raise InputError.of([Fault(message, "quote any cell that holds the separator", (), file, line)])


def _settle_commas(rows: list[list[str]]) -> list[list[str]]:
    """Read `1,250` as a decimal where other cells of its column show that the comma is the decimal mark."""
    decimal = re.compile(r"[+-]?(\d+,(\d{1,2}|\d{4,})|(0|\d{4,}),\d+)")
    either = re.compile(r"[+-]?\d{1,3},\d{3}")
    for position in range(len(rows[0])):
        if any(decimal.fullmatch(row[position]) for row in rows):
            for row in rows:
                if either.fullmatch(row[position]):
                    row[position] = row[position].replace(",", ".")
    return rows
