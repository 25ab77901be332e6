"""The contract of a log's layout."""

from __future__ import annotations

import csv
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property

import polars as pl

from qplan.core.errors import InputError, shorten
from qplan.io.logs.reading.columns import usual_columns
from qplan.io.logs.reading.programs.format import ROW, Format
from qplan.io.logs.reading.unpacking import PlainFile
from qplan.io.tables.names import matching_columns

# Columns that every fetch has besides those asked for. No cell of a header can hold these names.
FIRST_CELL, SPILL, OTHER_EVENT = "\0first", "\0spill", "\0other"

_MARKS = {FIRST_CELL: "{", SPILL: False, OTHER_EVENT: False}  # with their values where a layout has none
_ASIDE = "\0written "

SAMPLE_ROWS = 500


class RawLog(ABC):
    """`fetch` gives a row for each line from `first_line` on.

    FIRST_CELL is how the line starts, which tells a comment or a total. SPILL marks a row with too many
    cells, and OTHER_EVENT a line that does not have the layout.
    """

    name: str
    first_line = 1
    known: Format | None = None
    has_keys = False  # whether each row names its own fields; a row without a duration is then another event
    doubt: str = ""  # why the duration cannot be told, though the log seems to have one

    def __init__(self, source: PlainFile) -> None:
        self.source = source

    @property
    @abstractmethod
    def written(self) -> list[str]:
        """The columns that the file itself has, as opposed to computed ones."""

    @property
    def columns(self) -> list[str]:
        computed = [name for name in self._computed if not name.startswith("_")]
        return list(dict.fromkeys([*self.written, *computed]))

    @property
    def _computed(self) -> Mapping[str, pl.Expr]:
        return self.known.computed if self.known else {}

    @property
    def is_traces(self) -> bool:
        return bool(self.known and self.known.is_traces)

    def aliased(self, role: str) -> str | None:
        """The column that the file's program is known to use in this role."""
        aliases = self.known.aliases if self.known else {}
        names = (name for name, own in aliases.items() if own == role)
        return next((column for name in names for column in matching_columns(name, self.columns)), None)

    def written_as(self, name: str) -> str | None:
        """The written column that an expression means by this name. A hidden name has none."""
        if name.startswith("_"):
            return None
        written = self.written
        found = [self.aliased(name), *usual_columns(name, written), *matching_columns(name, written)]
        return next((each for each in found if each in written), None)

    @abstractmethod
    def _scan(self, columns: list[str]) -> pl.LazyFrame:
        """With at least these columns."""

    def _scan_leniently(self, columns: list[str]) -> pl.LazyFrame:
        """A slower way, for a file that Polars' own reader refuses."""
        return self._scan(columns)

    def _slimmed(self, frame: pl.LazyFrame) -> pl.LazyFrame:
        return frame

    def _collect(self, frame: pl.LazyFrame) -> pl.DataFrame:
        return frame.collect()

    def fetch(
        self, columns: list[str], rows: int | None = None, derived: Mapping[str, pl.Expr] | None = None
    ) -> pl.DataFrame:
        """These columns, and those `derived` by expressions of the kind that a `Format` holds."""
        computed = {**self._computed, **(derived or {})}
        names = {name for expression in computed.values() for name in expression.meta.root_names()}
        inputs = {name: self.written_as(name) for name in sorted(names - {ROW})}
        written = [name for name in columns if name not in computed]

        def collect(scan: Callable[[list[str]], pl.LazyFrame]) -> pl.DataFrame:
            frame = scan(list(dict.fromkeys([*written, *filter(None, inputs.values())])))
            own = frame.collect_schema()
            frame = (frame if rows is None else frame.head(rows)).select(
                # An expression's name for one column may be the real name of another, so set those aside.
                *(pl.col(name).alias(_ASIDE + name) for name in written),
                *(_as_text(column).alias(name) for name, column in inputs.items()),
                *(name if name in own else pl.lit(value).alias(name) for name, value in _MARKS.items()),
            )
            frame = self._slimmed(frame).with_row_index(ROW)
            for name, expression in computed.items():
                frame = frame.with_columns(expression.alias(name))
            chosen = (name if name in computed else pl.col(_ASIDE + name).alias(name) for name in columns)
            return self._collect(frame.select(*chosen, *(derived or ()), *_MARKS))

        with suppress(pl.exceptions.PolarsError):
            return collect(self._scan)
        try:
            return collect(self._scan_leniently)
        except (pl.exceptions.PolarsError, csv.Error) as error:
            raise unreadable(self.name, error) from None

    @cached_property
    def sample(self) -> pl.DataFrame:
        return self.fetch(self.columns, SAMPLE_ROWS).filter(~pl.col(OTHER_EVENT))


def _as_text(column: str | None) -> pl.Expr:
    return pl.lit(None, pl.String) if column is None else pl.col(column).cast(pl.String).str.strip_chars()


def literal(name: str) -> str:
    """A name that Polars will not take for a pattern, as it would `*` or `^a$`."""
    return f"({name})" if name == "*" or name.startswith("^") else name


def unreadable(kind: str, error: Exception) -> InputError:
    return InputError(f"cannot be read as {kind}: {shorten(str(error).splitlines()[0], 120)}")
