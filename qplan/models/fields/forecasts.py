"""A forecast as a scenario spells it."""

from __future__ import annotations

import re
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from qplan.core.arrays import Floats
from qplan.core.errors import InputError, quote
from qplan.core.fields.quantities import SECONDS
from qplan.core.fields.spec import Context, ListOf, Reader, TypedSpec, in_field
from qplan.core.fields.types import NON_NEGATIVE, TIME, Flag, Positive, Text, Time, keyword, read_each
from qplan.io.forecasts.amounts import zero_if_closed
from qplan.io.forecasts.terms import Columns, FileOptions, ForecastValues
from qplan.io.tables.prometheus import is_answer, read_answer, text_of
from qplan.io.tables.table import read_table
from qplan.models.fields.arrivals import BatchField, in_batches
from qplan.models.fields.matrices import check_length
from qplan.processes.arrivals import Arrivals, poisson_arrivals
from qplan.processes.profiles import Forecast

_OF_A_FILE = ("time", "count", "rate", "stamp", "counter", "service_unit", "rate_unit")
_WORD = re.compile(r"(?i)(?!pt?\d)[^\W\d]")  # but not a duration such as PT5M


def _read_name(value: object) -> str:
    if value is None or isinstance(value, dict | list):
        raise InputError(f"expected the name of a column, but found {quote(value)}", "put the name in quotes")
    return str(value)


def _read_columns(value: object, _context: Context) -> str | Columns:
    return tuple(read_each(value, _read_name)) if isinstance(value, list) else _read_name(value)


def _as_columns(names: object) -> Columns:
    if isinstance(names, str):
        return (names,)
    return names if isinstance(names, tuple) else ()


def _read_service_mean(value: object, context: Context) -> str | Columns | Floats:
    """A list holds times, unless every entry starts with a word."""
    if isinstance(value, list) and not all(_WORD.match(str(each)) for each in value):
        times: Floats = TIME.vector().read(value, context)
        return times
    return _read_columns(value, context)


def _read_counts(value: object, context: Context) -> object:
    if isinstance(value, list):
        value = [zero_if_closed(count) if isinstance(count, str) else count for count in value]
    return NON_NEGATIVE.vector().read(value, context)


def _one_or_several(title: str) -> dict[str, Any]:
    return {"title": title, "type": ["string", "number", "array"]}


ColumnNames = Annotated[str | Columns, Reader(_read_columns, lambda: _one_or_several("a column, or several"))]


class ForecastSpec(TypedSpec):
    counts: (
        Annotated[Floats, Reader(_read_counts, NON_NEGATIVE.vector().schema, lambda: [ListOf(NON_NEGATIVE)])]
        | None
    ) = Field(None, description="Arrivals in each interval.")
    interval: Time | None = None
    path: Text | None = None
    time: ColumnNames | None = Field(None, description="The column of times, or those of days and times.")
    count: ColumnNames | None = Field(None, description="The column of counts, or one for each day.")
    rate: ColumnNames | None = Field(None, description="The column of rates, or one for each day.")
    stamp: Annotated[str, keyword("start", "end")] | None = Field(
        None, description="Which end of its interval a time marks."
    )
    counter: Flag | None = Field(None, description="Whether the values are running totals.")
    service_mean: Annotated[
        object,
        Reader(
            _read_service_mean, lambda: _one_or_several("columns, a grid, or times"), lambda: [ListOf(TIME)]
        ),
    ] = None
    service_unit: Text | None = None
    rate_unit: Text | None = None
    scale: Positive = 1.0
    batch: BatchField = None

    def build(self, context: Context) -> Arrivals:
        if self.one_of("counts", "path") == "counts":
            return self._arrivals(self._from_list())
        with in_field("path", unless_placed=True):
            return self._arrivals(self._from_file(context))

    def _from_list(self) -> ForecastValues:
        assert self.counts is not None
        for name in _OF_A_FILE:
            if getattr(self, name) is not None:
                raise InputError("this is for a forecast in a file", "remove it, or give a `path`", (name,))
        if self.interval is None:
            raise InputError("`counts` need the length of an interval", "add `interval: 30min`", ("counts",))
        if _as_columns(self.service_mean):
            raise InputError("there is no file for this column", "give a list of times", ("service_mean",))
        return ForecastValues(self.counts / self.interval, self.interval)

    def _from_file(self, context: Context) -> ForecastValues:
        from qplan.io.forecasts.grid import read_grid
        from qplan.io.forecasts.query import read_query
        from qplan.io.forecasts.rows import read_rows

        path, options = context.folder / str(self.path), self._options(context)
        text = text_of(path)
        if isinstance(self.count or self.rate, tuple):
            if is_answer(text):
                message = "a list names the days of a grid, which a query is not"
                raise InputError(message, "name one series, or add them up in the query with sum()")
            return read_grid(path, options, context)
        if is_answer(text):
            return read_query(read_answer(text, str(path)), options, context)
        return read_rows(read_table(path, options.count or options.rate), options, context)

    def _options(self, context: Context) -> FileOptions:
        if self.count and self.rate:
            self.one_of("count", "rate")
        if len(_as_columns(self.time)) > 2:
            raise InputError("too many columns", "name that of the days and that of the times", ("time",))
        return FileOptions(
            time=_as_columns(self.time),
            count=_as_columns(self.count),
            rate=_as_columns(self.rate),
            service_mean=_as_columns(self.service_mean),
            length=self.interval and self.interval * SECONDS[context.time_unit],
            stamp=self.stamp,
            counter=self.counter,
            rate_unit=self.rate_unit,
            service_unit=self.service_unit,
        )

    def _arrivals(self, demand: ForecastValues) -> Arrivals:
        rates, length, means, clock = demand
        if not rates.any():
            raise InputError("nobody arrives in any interval")
        if isinstance(self.service_mean, np.ndarray):
            check_length(means := self.service_mean, len(rates), "service_mean", "interval")
        times, ones = np.arange(len(rates)) * length, np.ones(len(rates))
        forecast = Forecast(times, rates / rates.mean(), ones, len(rates) * length, means, clock)
        return in_batches(poisson_arrivals(float(rates.mean()) * self.scale, forecast), self.batch)
