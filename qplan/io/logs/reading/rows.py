"""Which rows of a file are still in, and why the others are not."""

from __future__ import annotations

import numpy as np
import polars as pl

from qplan.core.arrays import Array
from qplan.core.errors import Fault, InputError, quote
from qplan.core.fields.display import counted
from qplan.io.logs.log import Dropped, LogReading

MOST_DAMAGED = 0.2  # past this share of unreadable rows, the log is being misread, not merely damaged


class Rows:
    def __init__(self, kept: Array, first_line: int, reading: LogReading) -> None:
        self.kept, self._first_line, self._reading = kept, first_line, reading

    def followed_by(self, others: list[Rows]) -> Rows:
        """The rows of several files. Lines are then counted on through all of them."""
        return Rows(
            np.concatenate([self.kept, *(each.kept for each in others)]), self._first_line, self._reading
        )

    def among(self, indices: pl.Series) -> Array:
        """A mask that marks the rows with these indices."""
        mask = np.zeros(len(self.kept), dtype=bool)
        mask[indices.to_numpy()] = True
        return mask

    def drop(self, rows: Array, reason: str) -> Array:
        """Drops the rows that this mask marks. Returns the indices of those that were not dropped before."""
        dropped: Array = np.flatnonzero(rows & self.kept)
        if len(dropped):
            self.kept[dropped] = False
            self._reading.add_dropped(Dropped(reason, len(dropped), int(dropped[0]) + self._first_line))
        return dropped

    def hand_over(self, rows: Array) -> None:
        """Takes out rows that another reader will count."""
        self._reading.rows -= int(np.count_nonzero(rows & self.kept))
        self.kept[rows] = False

    def drop_unread(self, rows: Array) -> None:
        if len(dropped := self.drop(rows, "other events with a duration")):
            self._reading.warn(
                "unread-lines",
                f"left out {counted(len(dropped), 'line')} with a duration, but not in the format of the"
                f" requests, first at line {dropped[0] + self._first_line}; if those are requests too, the"
                " load is too low",
            )

    def drop_spilled(self, rows: Array) -> None:
        self.drop_damaged(
            rows, "more cells than the header has", "quote any cell that holds the separator", []
        )

    def drop_damaged(self, rows: Array, reason: str, hint: str, cells: list[pl.Series]) -> None:
        before = int(self.kept.sum())
        dropped = self.drop(rows, reason)
        if not len(dropped):
            return
        line = int(dropped[0]) + self._first_line
        if len(dropped) == before or len(dropped) > max(MOST_DAMAGED * before, 2):
            found = ", ".join(f"{column.name} is {quote(column[int(dropped[0])])}" for column in cells)
            message = f"{len(dropped):,} of {before:,} rows have {reason}" + (found and f"; here {found}")
            raise InputError.of([Fault(message, hint, line=line)])
        message = f"dropped {counted(len(dropped), 'row')} of {before} with {reason}, first at line {line}"
        self._reading.warn("dropped-rows", message)
