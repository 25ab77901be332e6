"""The arrivals in one column of a forecast, which holds counts or rates."""

from __future__ import annotations

import math
import re

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import InputError, quote
from qplan.core.fields.display import show
from qplan.core.fields.quantities import SECONDS, in_full, is_plain, parse_rate
from qplan.core.fields.spec import Context, fold
from qplan.core.fields.types import NON_NEGATIVE, RATE_OR_ZERO
from qplan.core.result import Unit
from qplan.io.tables.decimals import two_readings
from qplan.io.tables.names import rate_unit_in_name
from qplan.io.tables.table import Table

# Grafana may name a column after its query.
_RATE_QUERY = re.compile(r"\bi?rate\(")
_INCREASE_QUERY = re.compile(r"\bincrease\(.*\[(\d+[smhd])\]")
_ARITHMETIC = re.compile(r"\)\s*[*/]|[*/]\s*\w+\s*(\(|by\b)")


def zero_if_closed(cell: str) -> str:
    return "0" if fold(cell) == "closed" else cell


def named_rate_unit(name: str) -> str | None:
    """What a column's rates are per, if its name says."""
    if _RATE_QUERY.search(name):
        return None if _ARITHMETIC.search(name) else "s"
    if window := _INCREASE_QUERY.search(name):
        return None if _ARITHMETIC.search(name) else window[1]
    return rate_unit_in_name(name)


def has_rate_cells(table: Table, name: str) -> bool:
    """Whether the cells carry a unit of rate, as `950 req/s` does."""

    def is_rate(cell: str) -> bool:
        try:
            parse_rate(cell)
        except InputError:
            return False
        return not is_plain(in_full(cell))

    return any(table.column(name, is_rate))


def read_counts(table: Table, name: str, context: Context) -> Floats:
    table = table.with_cells(name, lambda _, cell: in_full(zero_if_closed(cell)))
    return np.array(table.numbers(name, NON_NEGATIVE, context))


def rates_from_counts(table: Table, name: str, length: float, context: Context) -> Floats:
    """`length` is that of an interval, in seconds."""
    per = named_rate_unit(table.full_name(name))
    if per and not math.isclose(parse_rate(f"{length} per {per}"), 1.0, rel_tol=1e-3):
        message = f"{quote(name)} counts per {per}, but an interval lasts {show(length, Unit.TIME)}"
        raise InputError(message, "name it in `rate`, and not in `count`")
    _refuse_grouped_thousands(table, name)
    return read_counts(table, name, context) * SECONDS[context.time_unit] / length


def _refuse_grouped_thousands(table: Table, name: str) -> None:
    """In 950, 1.234, 1.105 the point hardly marks decimals."""
    cells = table.column(name, zero_if_closed)
    dotted = [cell for cell in cells if re.fullmatch(r"[1-9]\.\d{3}", cell)]
    if dotted and all(cell in dotted or re.fullmatch(r"0|\d{3}", cell) for cell in cells):
        raise two_readings(dotted[0], name, "write thousands without a mark, or decimals with two places")


def read_rates(table: Table, name: str, unit: str | None, context: Context) -> Floats:
    table = table.with_cells(name, lambda _, cell: zero_if_closed(cell))
    unit = unit or named_rate_unit(table.full_name(name))
    return np.array(table.rates(name, unit, context.time_unit, RATE_OR_ZERO))
