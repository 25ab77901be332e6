"""Small CSV files as spreadsheets save them. The log reader shares the sniffing."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from qplan.errors import Fault, InputError, suggest
from qplan.fields.quantities import SECONDS, parse_time_unit
from qplan.fields.spec import Context
from qplan.fields.types import TIME_OR_ZERO
from qplan.files import read_text

Value = TypeVar("Value")

MAX_TABLE_BYTES = 50_000_000

_SEPARATORS = "\t;|,"  # the comma is last, since it also occurs inside numbers
_SNIFFED_LINES = 200
_MOST_FAULTS = 10
_UNITS = "ns|us|µs|ms|msec|millis|milliseconds|microseconds|nanoseconds|secs?|seconds|minutes|hours"
# `wait_ms`, `wait (s)` or `waitMs`. A bare `min` needs brackets, since `wait_min` is more often a minimum.
_UNIT_IN_NAME = re.compile(
    rf"(?i:[_ .-]({_UNITS}|s)| ?[(\[]({_UNITS}|s|min|h)[)\]])$|(?<=[a-z])(?=[A-Z])(?i:({_UNITS}))$"
)
_STARTS_AS_NUMBER = re.compile(r"\s*\[?([+-]?[.,]?\d|[A-Z][a-z]{2,8},? +([A-Z][a-z]{2} +)?\d.*\d:\d\d)")
_DECIMAL_COMMA = re.compile(r"\s*(\d+|[^,]*\d:\d\d)(,\d+)?\s*")
_FENCE = "```"


@dataclass(frozen=True)
class Layout:
    """Where a table starts in its file, and how its cells are separated."""

    separator: str
    skipped: int  # lines above the header, or above the first row if there is none
    has_header: bool


def plain_name(name: str) -> str:
    """A column's name without what people vary freely: letter case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_]|(?<=\w)-(?=\w)", "", name.lower())


def unit_in_name(name: str) -> str | None:
    """The unit of time that a column's name ends with."""
    named = _UNIT_IN_NAME.search(name.strip())
    return parse_time_unit(named[named.lastindex or 0]) if named else None


def without_unit(name: str) -> str:
    return _UNIT_IN_NAME.sub("", name.strip())


def split_line(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _is_blank(line: str) -> bool:
    return not line.strip(_SEPARATORS + ' "') or line.lstrip().startswith(("#", _FENCE))


def _is_unit(cell: str) -> bool:
    return bool(re.fullmatch(rf"\s*([(\[].*[)\]]|{_UNITS}|[sh%-]|min|units?)?\s*", cell, re.IGNORECASE))


def _layout_under(separator: str, lines: dict[int, str]) -> tuple[Layout, int]:
    """The layout if this is the separator, and how many columns the table then has."""
    rows = {index: split_line(line, separator) for index, line in lines.items()}
    widths = Counter(len(row) for row in rows.values())
    width = max(widths, key=lambda width: (widths[width], width))
    filled = {index: sum(bool(cell.strip()) for cell in row) for index, row in rows.items()}
    usual = Counter(filled.values()).most_common(1)[0][0]
    numeric = {index: any(map(_STARTS_AS_NUMBER.match, row)) for index, row in rows.items()}
    full = [index for index, row in rows.items() if len(row) >= width and filled[index] >= min(2, usual)]
    first_data = next((index for index in full if numeric[index]), max(rows) + 1)
    # A line such as `Exported,2024-01-31` looks like data, but a full row of words still follows it.
    words = [index for index in full[:10] if not numeric[index] and filled[index] >= usual]
    if words and words[0] > first_data and not any(index < first_data for index in words):
        first_data = next((index for index in full if numeric[index] and index > words[0]), first_data)
    above = [index for index in rows if index < first_data and not numeric[index]]
    if not above:
        first = next((index for index in rows if numeric[index]), first_data)
        return Layout(separator, first, has_header=False), width
    # A title fills fewer cells than the header does, or stands further from the data.
    names = [index for index in above if not all(map(_is_unit, rows[index]))] or above
    header = max(names, key=lambda index: (filled[index], index if first_data in rows else -index))
    return Layout(separator, header, has_header=True), min(width, len(rows[header]))


def sniff_layout(text: str) -> Layout:
    """Find the separator and the header from the first lines of a file that is not blank."""
    head = text.split("\n", _SNIFFED_LINES)[:_SNIFFED_LINES]
    declared = re.fullmatch(r'"?sep=([^\w"])"?', head[0].strip("\r "), re.IGNORECASE)
    lines = {i: line for i, line in enumerate(head) if not _is_blank(line) and not (declared and i == 0)}
    if not lines:
        raise InputError("the table is empty")
    for separator in declared[1] if declared else _SEPARATORS:
        layout, width = _layout_under(separator, lines)
        # Without a header, `0,5` on every line is one column of decimals.
        decimals = not layout.has_header and all(map(_DECIMAL_COMMA.fullmatch, lines.values()))
        if width > 1 and not decimals:
            return layout
    # Spaces also stand inside dates and names, so they separate only where the header and every row agree.
    layout, width = _layout_under(" ", lines)
    rows = [split_line(line, " ") for index, line in lines.items() if index >= layout.skipped]
    if width > 1 and len(rows) > 1 and all(len(row) == width for row in rows):
        numbers = all(_STARTS_AS_NUMBER.match(cell) and ":" not in cell for row in rows for cell in row)
        if numbers or (layout.has_header and not _is_unit(rows[-1][-1])):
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
        plain = [plain_name(column) for column in self.columns]
        return next((plain.index(name) for name in map(plain_name, names) if name in plain), None)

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
        named = unit_in_name(name)
        if unit is None and named not in (None, time_unit):
            raise InputError(
                f"the column '{name}' looks as if it is in {named}, but plain numbers are in {time_unit}",
                f"add `unit: {named}`, or `unit: {time_unit}`",
            )
        context = Context(parse_time_unit(unit or time_unit))
        factor = SECONDS[context.time_unit] / SECONDS[time_unit]
        return self.column(name, lambda cell: factor * TIME_OR_ZERO.read(cell, context))


def read_table(path: str | Path) -> Table:
    text = read_text(path, MAX_TABLE_BYTES, "keep a sample of its rows")
    try:
        layout = sniff_layout(text)
        body = (line.strip(" ") + "\n" for line in text.split("\n")[layout.skipped :])
        reader = csv.reader(body, delimiter=layout.separator, skipinitialspace=True)
        numbered = [(layout.skipped + reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    numbered = [(line, row) for line, row in numbered if any(row) and not row[0].startswith(("#", _FENCE))]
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
    for name, count in Counter(map(plain_name, columns)).items():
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
