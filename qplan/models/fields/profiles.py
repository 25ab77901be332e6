"""Profiles as a scenario, or a table in a file, spells them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np

from qplan.core.arrays import Floats, first_true
from qplan.core.errors import InputError
from qplan.core.fields.quantities import is_plain, parse_time
from qplan.core.fields.spec import Choice, Context, Reader, TypedSpec, fold, in_field
from qplan.core.fields.types import NON_NEGATIVE, POSITIVE, Factors, Quantity, Text, Time, TimesOrZero
from qplan.core.fields.units import cycle_notices
from qplan.core.result import Unit
from qplan.io.tables.table import Table, read_table
from qplan.models.fields.matrices import check_length
from qplan.processes.profiles import Piecewise, Profile, Sinusoid, Steps

Amplitude = Annotated[float, Quantity(Unit.NUMBER, low=-1, high=1).reader()]

_TIME_OF_DAY = re.compile(r"(\d{1,2}):([0-5]\d)")


def checked_steps(times: Floats, period: float | None, context: Context) -> Steps:
    if times[0] != 0:
        raise InputError("the first time must be 0", "say what holds from time 0 on", ("times",))
    if (entry := first_true(np.diff(times, prepend=-np.inf) <= 0)) is not None:
        raise InputError(f"entry {entry + 1} is not later than the one before", "sort them", ("times", entry))
    if period is not None and period <= times[-1]:
        raise InputError("must be later than the last of the times", path=("period",))
    if period and times[-1] in context.plain_times:
        context.notices += cycle_notices(times[-1], period, context.time_unit)
    return Steps(times, period)


def _piecewise(
    times: Floats, factors: Floats, service: Floats | None, period: float | None, context: Context
) -> Profile:
    checked_steps(times, period, context)
    service = np.ones(len(times)) if service is None else service
    check_length(factors, len(times), "factors", "time")
    check_length(service, len(times), "service_factors", "time")
    if not factors.any():
        raise InputError("every factor is zero, so nothing ever arrives", path=("factors",))
    return Piecewise(times, factors, service, period)


class PiecewiseSpec(TypedSpec):
    times: TimesOrZero
    factors: Factors
    service_factors: Annotated[Floats, POSITIVE.vector()] | None = None
    period: Time | None = None

    def build(self, context: Context) -> Profile:
        return _piecewise(self.times, self.factors, self.service_factors, self.period, context)


class SinusoidSpec(TypedSpec):
    amplitude: Amplitude
    period: Time
    service_amplitude: Amplitude = 0.0

    def build(self, context: Context) -> Profile:
        return Sinusoid(self.amplitude, self.service_amplitude, self.period)


class TableSpec(TypedSpec):
    """A file with the columns `time`, `factor` and, optionally, `service_factor`."""

    path: Text
    period: Time | None = None
    unit: Text | None = None

    def build(self, context: Context) -> Profile:
        with in_field("path"):
            table = read_table(context.folder / self.path)
            time, factor = self._columns(table)
            factors = np.array(table.numbers(factor, NON_NEGATIVE, context))
            service = None
            if table.find("service_factor") is not None:
                service = np.array(table.numbers("service_factor", POSITIVE, context))
            times = self._times(table, time, context)
            order = np.argsort(times, kind="stable")
            service = None if service is None else service[order]
            return _piecewise(times[order], factors[order], service, self.period, context)

    @staticmethod
    def _columns(table: Table) -> tuple[str, str]:
        """The names of the columns of times and of factors. Of two columns, either implies the other."""
        time, factor = table.find("time", "times", "start"), table.find("factor", "factors", "scale")
        if len(table.columns) == 2:
            if time is None:
                time = 0 if factor is None else 1 - factor
            factor = 1 - time
        return (
            "time" if time is None else table.columns[time],
            "factor" if factor is None else table.columns[factor],
        )

    def _times(self, table: Table, column: str, context: Context) -> Floats:
        cells = [_TIME_OF_DAY.fullmatch(cell) for cell in table.column(column, str)]
        # `08:30` could be minutes and seconds, unless the cycle is a day.
        if all(cells) and self.period == parse_time("24h", context.time_unit):
            return np.array([parse_time(f"{cell[0]}:00", context.time_unit) for cell in cells if cell])
        times = np.array(table.times(column, self.unit, context.time_unit))
        if not (self.unit or table.unit_of(column)) and all(table.column(column, is_plain)):
            context.plain_times.add(float(times.max()))
        return times


PROFILES = Choice(
    "a profile",
    {"piecewise": PiecewiseSpec, "sinusoid": SinusoidSpec, "table": TableSpec},
    "{type: sinusoid, amplitude: 0.5, period: 24h}",
)


def _read(data: Any, context: Context) -> Profile:
    if isinstance(data, str):
        data = {"path": data}
    if isinstance(data, Mapping) and "path" in map(fold, data):
        kinds = [fold(value) for key, value in data.items() if fold(key) == "type"]
        if kinds in ([], ["piecewise"]):
            data = {**{key: value for key, value in data.items() if fold(key) != "type"}, "type": "table"}
    profile: Profile = PROFILES.read(data, context)
    return profile


def _schema() -> dict[str, Any]:
    by_path = [{"title": "path", "type": "string"}, {**TableSpec.model_json_schema(), "title": "path"}]
    return {"title": "a profile", "anyOf": [*PROFILES.schema()["anyOf"], *by_path]}


ProfileField = Annotated[Profile, Reader(_read, _schema, lambda: [PROFILES, TableSpec])]
