"""Finding a table's separator and header from its first lines."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import zip_longest

from qplan.core.errors import InputError
from qplan.core.fields.quantities import parse_rate, parse_time
from qplan.io.tables.names import TIME_UNITS, matching_columns, plain_name, split_unit

# Patterns that Polars reads too. `#N/A` and `#DIV/0!` are damaged cells, and `#12` is a name.
COMMENT = r"^\s*(```|//|#($|[^0-9A-Z]|[A-Z][a-z]|[A-Z]+[ :]))"
TOTAL = r"(?i)^\s*((grand )?totals?|sum):?\s*$"

_SEPARATORS = "\t;|,"  # the comma is last, since it also occurs inside numbers
_HEADER_LINES = 50  # at the start of a file, among which a header with known names is looked for
_MIDNIGHT = " 00:00:00"  # a workbook's date has a time too
_SNIFFED_LINES = 200  # at the start of a file, from which its layout is found
_UNIT_CELL = re.compile(
    rf"(?i)\s*([(\[].*[)\]]|{TIME_UNITS}|[sh%-]|min|utc|bytes?|[kmg]?b|units?|[rqt]ps"
    rf"|(1|[a-z]+ ?)?(/|per )\d* ?({TIME_UNITS}|s|min|h|second|minute|hour|day))?\s*"
)
# What a header does not hold: a number, a date that starts with a word, or a number gone wrong.
VALUE = re.compile(
    r"\s*(\[?[+-]?[.,]?\d|[A-Z][a-z]{2,8},? +([A-Z][a-z]{2} +)?\d.*\d:\d\d|[a-z~<>]+ ?\d+[.,]\d+\s*$"
    r"|(?i:nan|-?inf|-?infinity|#?n/a|#\S+[!?])\s*$)"
)
_PERCENT = re.compile(r"\s*[\d.,]+ ?%\s*")
_W3C_FIELDS = re.compile(r"(?m)^#Fields:.*")
_QUOTED = re.compile(r'(?:^|(?<=[\t;|, ]))"[^"]*"')
_DECIMAL_COMMA = re.compile(r"\s*(\d+|[^,]*\d:\d\d)(,\d+)?\s*")


@dataclass(frozen=True)
class TableLayout:
    """How a table's cells are separated, what its columns are called, and where its rows start."""

    separator: str
    header: list[str]  # a name is empty where the file gives none
    skipped: int  # lines above the first row
    has_quotes: bool = True  # IIS has none, so a quote in its log is part of the cell


def _split(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def _is_worded(cell: str) -> bool:
    """Whether a cell that starts like a number is really a name: `95th percentile`, but not `5 minutes`."""
    for parse in (parse_time, parse_rate):
        with suppress(InputError):
            parse(cell)
            return False
    return bool(re.search(r"[^\W\d]{3}|^\dxx$", cell, re.IGNORECASE)) and not re.search(r"\d:\d\d", cell)


def _names_columns(first: list[str], *others: list[str]) -> bool:
    """Whether the first row is a header, even if some of its cells look like values.

    At least one name must stand above a column of values, and no cell that looks like a value may be of the
    same kind as a cell below it.
    """

    def kind(cell: str) -> str:
        if _PERCENT.fullmatch(cell):  # as Locust names its percentiles
            return "percent"
        if not VALUE.match(cell):
            return "text"
        return "worded" if _is_worded(cell) else "value"

    columns = [
        (kind(cell), {kind(row[index]) for row in others[:20] if row[index : index + 1] not in ([], [""])})
        for index, cell in enumerate(first)
    ]
    stands_over_values = any(own != "value" and below in ({"value"}, {"percent"}) for own, below in columns)
    return stands_over_values and all(own not in below for own, below in columns if own != "text")


def _layout_under(separator: str, lines: dict[int, str]) -> TableLayout:
    """The layout if this is the separator."""
    rows = {index: _split(line, separator) for index, line in lines.items()}
    widths = Counter(len(row) for row in rows.values())
    width = max(widths, key=lambda width: (widths[width], width))
    filled = {index: sum(map(bool, row)) for index, row in rows.items()}
    usual = Counter(filled.values()).most_common(1)[0][0]
    has_values = {index: any(map(VALUE.match, row)) for index, row in rows.items()}
    has_values[min(rows)] &= not _names_columns(*rows.values())
    full = [index for index, row in rows.items() if len(row) >= width and filled[index] >= min(2, usual)]
    # A line such as `Exported,2024-01-31` looks like data, but a full row of names still follows it.
    names = next((i for i in full[:10] if width > 1 and not has_values[i] and filled[i] >= usual), -1)
    first_data = next((index for index in full if has_values[index] and index > names), max(rows) + 1)
    above = [index for index in rows if index < first_data and not has_values[index]]
    if not above:
        return TableLayout(separator, [""] * width, min(rows))
    units = [index for index in above[1:] if all(map(_UNIT_CELL.fullmatch, rows[index]))]
    # A title fills fewer cells than the header does, or stands further from the data.
    header = max(set(above) - set(units), key=lambda i: (filled[i], i if first_data in rows else -i))
    if header + 1 not in units:
        return TableLayout(separator, rows[header], header + 1)
    # A row of units is merged into the names, as `wait (ms)`, which is where the readers look for a unit.
    joined = [
        f"{name} ({unit})"
        if name and (unit := cell.strip("()[]- ")) and split_unit(name)[1] != unit
        else name
        for name, cell in zip_longest(rows[header], rows[header + 1], fillvalue="")
    ]
    return TableLayout(separator, joined, header + 2)


def _sniff(lines: dict[int, str], separators: str) -> TableLayout:
    for separator in separators:
        layout = _layout_under(separator, lines)
        rows = [line for index, line in lines.items() if index >= layout.skipped]
        # Without a header, `0,5` on every line is one column of decimals.
        decimals = not any(layout.header) and all(map(_DECIMAL_COMMA.fullmatch, rows))
        parted = 2 * sum(separator in _QUOTED.sub("", row) for row in rows) >= len(rows)
        if len(layout.header) > 1 and parted and not decimals:
            return layout
    # Spaces also stand inside dates and names, so they separate only where the header and every row agree.
    layout = _layout_under(" ", lines)
    cells = [_split(line, " ") for index, line in lines.items() if index >= layout.skipped]
    if len(layout.header) > 1 and cells and all(len(row) == len(layout.header) for row in cells):
        numbers = all(VALUE.match(cell) and ":" not in cell for row in cells for cell in row)
        if numbers or (any(layout.header) and not all(_UNIT_CELL.fullmatch(row[-1]) for row in cells)):
            return layout
    return _layout_under("\t", lines)


def _of_w3c(text: str, head: list[str]) -> TableLayout | None:
    """A W3C log names its fields in a comment, and anew when they change. The header has them all."""
    first = next((index for index, line in enumerate(head) if line.strip() and line[0] != "#"), len(head))
    named = [line for line in head[:first] if line.startswith("#Fields:")]
    if not named:
        return None
    row = head[first] if first < len(head) else ""
    separator = "," if "," in named[-1] else " "
    if "\t" in row:  # CloudFront separates its names by spaces, and its cells by tabs
        separator = "\t"
    lists = (
        re.split(r"[\s,]+", line[len("#Fields:") :].strip())
        for line in [named[-1], *_W3C_FIELDS.findall(text)]
    )
    header = list(dict.fromkeys(name for names in lists for name in names))
    return TableLayout(
        separator, header, first, has_quotes="#Software: Microsoft" not in text[:200] or separator == ","
    )


def sniff_layout(text: str) -> TableLayout:
    """Find the separator and the header from the first lines of a file."""
    head = text.split("\n", _SNIFFED_LINES)[:_SNIFFED_LINES]
    if layout := _of_w3c(text, head):
        return layout
    declared = re.fullmatch(r'"?sep=([^\w"])"?', head[0].strip("\r "), re.IGNORECASE)
    lines = {
        index: line
        for index, line in enumerate(head)
        if line.strip(_SEPARATORS + ' "') and not re.match(COMMENT, line) and not (declared and index == 0)
    }
    if not lines:
        raise InputError("the table is empty")
    separators = declared[1] if declared else _SEPARATORS
    layout = _sniff(lines, separators)
    above = layout.skipped - 1
    if not any(layout.header) and above >= 0 and head[above].startswith("#"):
        # NumPy writes the header as a comment.
        names = re.sub(r"#\s*", "", head[above], count=1)
        named = _sniff({above: names, **lines}, separators)
        if len(named.header) == len(_split(head[above + 1], named.separator)) > 1:
            return named
    return layout


def layout_with(known: Sequence[str], text: str) -> TableLayout:
    """The layout whose header holds the most of the `known` names."""

    def held(layout: TableLayout) -> int:
        return sum(1 for name in known if matching_columns(name, layout.header))

    layouts = [sniff_layout(text)]
    if held(layouts[0]) < len(known):
        for index, line in enumerate(text.split("\n", _HEADER_LINES)[:_HEADER_LINES]):
            for separator in _SEPARATORS:
                header = [cell.removesuffix(_MIDNIGHT) for cell in _split(line, separator)]
                layouts.append(TableLayout(separator, header, index + 1))
    return max(layouts, key=held)


def under_one_header(rows: Iterable[list[str]], header: list[str]) -> Iterator[list[str]]:
    """The rows with their cells in the order of the first header. A later header becomes an empty row."""
    names, indices = [plain_name(name) for name in header], None
    known = {name for name in header if name}
    fewest = max(len(known) / 2, min(len(known), 2))  # known names that make a row a header
    for row in rows:
        is_w3c = bool(row) and row[0].startswith("#Fields:")
        cells = " ".join(row).split()[1:] if is_w3c else row
        if is_w3c or (known and len(known.intersection(cells)) >= fewest):
            own = [plain_name(cell.lstrip("\ufeff")) for cell in cells]
            indices = None
            if own != names:
                indices = [own.index(name) if name in own else len(own) for name in names]
            yield []
        elif indices is None or not any(row) or re.match(COMMENT, row[0]):
            yield row
        else:
            yield [row[index] if index < len(row) else "" for index in indices]
