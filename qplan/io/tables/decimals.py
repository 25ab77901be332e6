"""Whether a column's decimal mark is a point or a comma. Tables and logs share these rules."""

from __future__ import annotations

import re
from collections.abc import Sequence

from qplan.core.errors import InputError, quote


def groups(mark: str) -> str:
    """A pattern for a whole number with this mark between its thousands. Polars must accept it too."""
    return rf"^[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+"


def _decimals(cells: Sequence[str], mark: str, other: str) -> int:
    """How many cells show that `mark` is the decimal mark, and not a separator of thousands."""
    decimal = re.compile(rf"[+-]?[\d\{other}]*\{mark}\d+([eE][+-]?\d+)?")
    either, twice_grouped = re.compile(groups(mark)), re.compile(groups(other) + rf"\{other}\d{{3}}")
    return sum(
        bool((decimal.fullmatch(cell) and not either.fullmatch(cell)) or twice_grouped.fullmatch(cell))
        for cell in cells
    )


def decimal_mark(cells: Sequence[str]) -> str | None:
    """`point` or `comma`, or None if no cell shows it."""
    commas, points = _decimals(cells, ",", "."), _decimals(cells, ".", ",")
    if not (commas or points):
        return None
    return "comma" if commas > points else "point"


def two_readings(cell: str, column: str, hint: str) -> InputError:
    return InputError(
        f"{quote(cell)} in '{column}' has two readings: the mark may be a decimal or group thousands", hint
    )


def with_point(cells: Sequence[str], column: str, usual: str | None = None) -> list[str]:
    """The cells rewritten with decimal points. An ambiguous comma stays, and is refused when it is read.

    `usual` is the mark of the table's other columns, for one that does not show its own.
    """
    mark = decimal_mark(cells) or usual
    if mark is None:
        dotted = [cell for cell in cells if re.fullmatch(groups("."), cell)]
        # Beside a plain 110, 7.430 may mean 7430: a program that writes decimals would drop the last zero.
        if any(cell.endswith("0") for cell in dotted) and any(
            re.fullmatch(r"[1-9]\d{1,2}", cell) for cell in cells
        ):
            raise two_readings(dotted[0], column, "write its numbers without marks between thousands")
        return list(cells)
    own, other = (",", ".") if mark == "comma" else (".", ",")
    number = re.compile(rf"({groups(other)}|[+-]?\d+)(\{own}\d+)?")
    return [cell.replace(other, "").replace(own, ".") if number.fullmatch(cell) else cell for cell in cells]
