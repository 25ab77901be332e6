"""CSV and its kin, and W3C logs."""

from __future__ import annotations

import csv
import re
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Literal

import polars as pl

from qplan.io.logs.reading.formats.raw import FIRST_CELL, SAMPLE_ROWS, SPILL, RawLog, literal
from qplan.io.logs.reading.numbers import mostly_match
from qplan.io.logs.reading.unpacking import PlainFile
from qplan.io.tables.layout import TableLayout, under_one_header

_SENTENCE = r"\S(\s+\S+){6}|[A-Za-z]{4}.*\s\S+\s|\s\S+\s.*[A-Za-z]{4}"  # many words, or some with a long one

_DATA = re.compile(r"\d:\d|\d\.\d|\d{5}|(\S+ ){6}")  # a time, an address, a number or a sentence
_ALIKE = 10  # characters that are compared at the start of each line


def _has_data_for_a_header(layout: TableLayout, text: str) -> bool:
    """In a log of free text, any line may pass for a header. But it starts like many of the other lines."""
    if not any(map(_DATA.search, layout.header)):
        return False
    lines = text.split("\n", layout.skipped + 100)[layout.skipped - 1 : -1]
    own, *others = [re.sub(r"\d+", "0", line)[:_ALIKE] for line in lines] or [""]
    return 4 * others.count(own) > len(others)


class Delimited(RawLog):
    def __init__(self, source: PlainFile, layout: TableLayout) -> None:
        super().__init__(source)
        if _has_data_for_a_header(layout, source.head):
            layout = TableLayout(layout.separator, [""] * len(layout.header), 0)
        self._layout, self._header_recurs = layout, False
        self.first_line = layout.skipped + 1
        if len(self.written) == 1:
            self.name = "a list"
        else:
            self.name = "TSV" if layout.separator == "\t" else "CSV"

    @property
    def is_free_text(self) -> bool:
        """Whether these are lines of some other format, which were only taken for a table's rows."""
        if any(self._layout.header):
            return False
        return any(mostly_match(self.sample[name].drop_nulls(), _SENTENCE) for name in self.written)

    @cached_property
    def written(self) -> list[str]:
        names: list[str] = []
        for position, cell in enumerate(self._layout.header, 1):
            name = literal(cell) or f"column_{position}"
            names.append(f"{name} ({position})" if name in names else name)
        return names

    @cached_property
    def sample(self) -> pl.DataFrame:
        """Without the comments, of which a W3C log has some at each restart."""
        rows = self.fetch(self.columns, SAMPLE_ROWS)
        others = rows.filter(~pl.col(FIRST_CELL).str.starts_with("#").fill_null(False))
        return others if len(others) else rows

    def _scan(self, columns: list[str]) -> pl.LazyFrame:
        separator = self._layout.separator
        is_padded = separator == " " and re.search(r"(?m)  |^ | $", self.source.head)
        if (
            self._header_recurs
            or is_padded
            or not separator.isascii()
            or (self._layout.has_quotes and f'{separator} "' in self.source.head)
        ):
            return self._scan_leniently(columns)
        return self._scan_file(self.source.path, self._layout)

    def _scan_leniently(self, columns: list[str]) -> pl.LazyFrame:
        return self._scan_file(self._tidied, TableLayout(",", self._layout.header, 0))

    def fetch(
        self, columns: list[str], rows: int | None = None, derived: Mapping[str, pl.Expr] | None = None
    ) -> pl.DataFrame:
        """Reads the file a second time, leniently, if a header recurs among its rows.

        Exports that were joined have a header each, and need not have their columns in one order.
        """
        cells = super().fetch(columns, rows, derived)
        names = [*filter(None, self._layout.header)]
        if self._header_recurs or not names:
            return cells
        first = pl.col(FIRST_CELL).str.strip_chars_start("\ufeff")
        has_name = pl.any_horizontal(first.is_in(names), *(pl.col(name).is_in(names) for name in columns[:1]))
        self._header_recurs = bool(
            cells.lazy().select((has_name | first.str.starts_with("#Fields")).any()).collect().item()
        )
        return super().fetch(columns, rows, derived) if self._header_recurs else cells

    def _scan_file(self, path: Path, layout: TableLayout) -> pl.LazyFrame:
        frame = pl.scan_csv(
            path,
            has_header=False,
            separator=layout.separator,
            quote_char='"' if layout.has_quotes else None,
            skip_lines=layout.skipped,
            schema=dict.fromkeys([*self.written, SPILL], pl.String),
            missing_columns="insert",
            extra_columns="ignore",
            truncate_ragged_lines=True,
            raise_if_empty=False,
            encoding="utf8-lossy",
            glob=False,
        )
        spills = (pl.col(SPILL).str.strip_chars() != "").fill_null(False)
        return frame.with_columns(pl.col(self.written[0]).alias(FIRST_CELL), spills)

    @cached_property
    def _tidied(self) -> Path:
        """The rows as strict CSV. Python's reader takes stray quotes and padding, which Polars' does not."""
        path = self.source.scratch / "tidy.csv"
        quoting: Literal[0, 3] = csv.QUOTE_MINIMAL if self._layout.has_quotes else csv.QUOTE_NONE
        with (
            self.source.path.open(encoding="utf-8", errors="replace") as text,
            path.open("w", encoding="utf-8", newline="") as file,
        ):
            lines = (line.strip(" \n") + "\n" for n, line in enumerate(text, 1) if n >= self.first_line)
            rows = csv.reader(lines, delimiter=self._layout.separator, skipinitialspace=True, quoting=quoting)
            csv.writer(file, lineterminator="\n").writerows(under_one_header(rows, self._layout.header))
        return path
