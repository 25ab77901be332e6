"""A scenario's `measured` field, as figures with the settings at which they were measured."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from qplan.core.errors import Fault, InputError, LimitError, QplanError, quote, suggest
from qplan.core.fields.quantities import parse_number, parse_quantity
from qplan.core.fields.spec import in_field
from qplan.core.metrics.catalog import LOADS, Catalog, Metric
from qplan.core.result import Unit
from qplan.inference.calibration.figures import HALF_WIDTH_95, Figure, Measurement
from qplan.io.tables.names import NO_VALUE, split_unit, with_unit
from qplan.io.tables.table import read_table
from qplan.models.fields.measured import MeasurementSpec
from qplan.scenario.cost import COST
from qplan.scenario.scenario import Scenario
from qplan.scenario.variants import changeable

MAX_MEASUREMENTS = 200

_PLUS_OR_MINUS = re.compile(r"±|\+/?-")
_LABELS = ("time", "timestamp", "date", "day", "name", "note", "notes", "comment", "label")


def bare(scenario: Scenario) -> Scenario:
    """The system alone."""
    return scenario.without_targets().with_settings(dict.fromkeys(("conditions", "measured", COST)))


def read_measurements(scenario: Scenario) -> list[Measurement]:
    """Raises InputError with the faults of all of them."""
    specs, system = scenario.checked.model.measured, bare(scenario)
    if not specs:
        hint = "add `measured: [{set: {arrivals.rate: 40/s}, metrics: {sojourn_p99: 210ms}}]`"
        raise scenario.locate(InputError("the scenario has no measurements", hint))
    measurements, faults = list[Measurement](), list[Fault]()
    for index, spec in enumerate(specs):
        try:
            if spec.metrics:
                measurements.append(_read(system, spec.set, spec.metrics))
            else:
                measurements += (_from_table if spec.path else _from_traces)(system, spec)
        except InputError as error:
            faults += [fault if fault.file else fault.under("measured", index) for fault in error.faults]
    if faults:
        raise scenario.locate(InputError.of(faults))
    _check_count(len(measurements))
    return measurements


def _check_count(count: int) -> None:
    if count > MAX_MEASUREMENTS:
        message = f"there are {count:,} measurements, past the limit of {MAX_MEASUREMENTS}"
        raise LimitError(message, "keep a few at each load, or average those of like load")


def _read(
    system: Scenario, settings: Mapping[str, Any] | None, metrics: Mapping[str, Any] | None
) -> Measurement:
    checked, figures = _changed(system, settings or {}).checked, []
    for name, written in (metrics or {}).items():
        with in_field("metrics"), in_field(name):
            metric = _metric(checked.catalog, name)
            figures.append(_figure(metric, written, checked.model.result_time_unit))
    sizes = {
        unit: max((each.value for each in figures if each.metric.unit is unit), default=0.0) for unit in Unit
    }
    return Measurement(
        [replace(each, size=sizes[each.metric.unit] or 1.0) for each in figures], dict(settings or {})
    )


def _changed(system: Scenario, settings: Mapping[str, Any]) -> Scenario:
    try:
        for path in settings:
            changeable(system, path)
        changed = system.with_settings(settings)
        _ = changed.checked
    except QplanError as error:
        fault = error.faults[0]
        raise InputError(replace(fault, file="", line=None).headline, fault.hint, ("set",)) from None
    return changed


def _metric(catalog: Catalog, name: str) -> Metric:
    if (metric := catalog.find(name)).from_model:
        raise InputError(f"{metric.name} is only known to a factor of ten", "measure something else")
    return metric


def _figure(metric: Metric, written: object, time_unit: str) -> Figure:
    """From `52ms`, `52ms ± 3ms` or `52ms ± 5%`. For a share, `± 2%` is two points."""
    text, *margin = _PLUS_OR_MINUS.split(written, maxsplit=1) if isinstance(written, str) else [written]
    value = parse_quantity(text, metric.unit, time_unit)
    if value < 0:
        raise InputError(f"cannot be below 0, but is {quote(text)}")
    if metric.unit is Unit.SHARE and value > 1 and not (metric.kind == LOADS[0] and "%" in str(text)):
        hint = "write 44% or 0.44" + ("; it is a share of all the servers" if metric.kind in LOADS else "")
        raise InputError(f"a share cannot be above 100%, but is {quote(text)}", hint)
    if not margin:
        return Figure(metric, value)
    is_relative = str(margin[0]).strip().endswith("%") and metric.unit is not Unit.SHARE
    half_width = (
        value * parse_number(margin[0]) if is_relative else parse_quantity(margin[0], metric.unit, time_unit)
    )
    if half_width <= 0:
        raise InputError(f"an error must be above 0, but is {quote(margin[0])}")
    return Figure(metric, value, half_width / HALF_WIDTH_95)


def _from_traces(system: Scenario, spec: MeasurementSpec) -> Iterator[Measurement]:
    """One for each load that they show."""
    from qplan.inference.trace_fitting.measuring import measured_in

    found = measured_in(system.folder / str(spec.traces), spec.sampled, _changed(system, spec.set or {}))
    return (_read(system, {**(spec.set or {}), "scale": scale}, metrics) for scale, metrics in found)


def _from_table(system: Scenario, spec: MeasurementSpec) -> Iterator[Measurement]:
    """A row for each measurement. A metric with an empty cell was not measured."""
    with in_field("path"):
        table = read_table(system.folder / str(spec.path))
        _check_count(len(table.rows))
        columns = {name: found for name in table.columns if (found := _column(system, name, table.file))}
        if not any(is_metric for _, _, is_metric in columns.values()):
            raise InputError(f"no column of {table.file} names a metric", "name one as `--metric` takes it")
    for row, cells in enumerate(table.rows):
        settings, metrics = dict(spec.set or {}), dict[str, Any]()
        try:
            for column, (name, unit, is_metric) in columns.items():
                cell = cells[table.columns.index(column)]
                if cell.lower() not in NO_VALUE:
                    (metrics if is_metric else settings)[name] = with_unit(cell, split_unit(column)[1], unit)
            missing = [
                name for name, _, is_metric in columns.values() if not is_metric and name not in settings
            ]
            if metrics and missing:
                raise InputError(f"this row has no {missing[0]}", "fill it in, or remove the row")
            if metrics:
                yield _read(system, settings, metrics)
        except InputError as error:
            fault = error.faults[0]
            raise table.fault(row, replace(fault, path=fault.path[1:]).headline, fault.hint) from None


def _column(system: Scenario, column: str, file: str) -> tuple[str, Unit, bool] | None:
    """What a column names, its unit, and whether that is a metric. None for a label, such as the date."""
    name, catalog = split_unit(column)[0], system.checked.catalog
    with suppress(InputError):
        return name, catalog.find(name).unit, True
    with suppress(InputError):
        quantity = system.settings[name].quantity
        if system.settings[name].place != ("name",):
            return name, quantity.unit if quantity else Unit.NUMBER, False
    if name.lower() in _LABELS:
        return None
    known = [*(each.name for each in catalog.defaults()), *system.settings.paths()]
    raise InputError(
        f"the column {quote(column)} of {file} names no metric and no setting", suggest(name, known)
    )
