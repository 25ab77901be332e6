"""The settings of a scenario as axes to search: their ranges, where to start, and what the model knows."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from fnmatch import fnmatchcase

from qplan.core.errors import InputError, QplanError, dotted
from qplan.core.fields.types import SMALLEST, Quantity
from qplan.models.base import Model
from qplan.models.levers import IDLE_METRICS, Lever
from qplan.planning.axis import FARTHEST, Axis
from qplan.planning.budget import with_budget
from qplan.planning.ranges import Range, parse_range
from qplan.scenario.cost import COST
from qplan.scenario.scenario import Scenario

_NUDGE = 1e-9  # inside a bound that is not itself allowed
_SPARE_VALUES = (1, 0.5, 2, 10, 1000)  # tried in turn, for a setting that the file leaves out


def model_despite_gap(scenario: Scenario, path: str | None = None) -> Model:
    """The model, with a stand-in for the setting to be optimized if the file leaves that out."""
    try:
        return scenario.checked.model
    except InputError as error:
        missing = [dotted(fault.path) for fault in error.faults if fault.missing]
        gap = path or next((each for each in missing if _is_whole(scenario, each)), None)
        if gap is None or scenario.setting(gap) is not None:
            raise
        failures = []
        for value in _SPARE_VALUES:
            try:
                model = scenario.with_settings({gap: value}).checked.model
            except InputError as failure:
                failures.append(failure)
                continue
            if path or scenario.settings.place(model.decision or "?") == scenario.settings.place(gap):
                return model
        raise (failures[0] if failures else error) from None


def _is_whole(scenario: Scenario, path: str) -> bool:
    try:
        return scenario.settings.quantity(path).whole
    except InputError:
        return False


def lever_of(scenario: Scenario, model: Model, path: str) -> Lever | None:
    by_position = dotted(scenario.settings.place(path))
    return next(
        (lever for pattern, lever in model.levers().items() if fnmatchcase(by_position, pattern)), None
    )


def axis_of(scenario: Scenario, path: str | None, span: Range | None, aim: str | None = None) -> Axis:
    quantity = scenario.settings.quantity(path) if path else None
    model = model_despite_gap(scenario, path)
    path = path or model.decision
    if path is None:
        raise InputError(
            f"the {scenario.model} model has no setting of its own to optimize", "name one with --vary"
        )
    quantity = quantity or scenario.settings.quantity(path)
    lever = lever_of(scenario, model, path)
    low = max(quantity.low * (1 + _NUDGE), SMALLEST) if quantity.open_low else quantity.low
    high = quantity.high * (1 - _NUDGE) if quantity.open_high else quantity.high
    high = high if high < FARTHEST else math.inf
    if lever:
        low = max(low, lever.low or low)
    if span is not None:
        ends = parse_range(span, quantity, model.time_unit)
        if ends[0] < quantity.low or ends[1] > quantity.high:
            raise InputError(
                f"{path} cannot take every value of that range", f"start it at {quantity.low:g} or above"
            )
        low, high = max(ends[0], low), max(min(ends[1], high), ends[0], low)
    start = _start(scenario, path, quantity, lever, model.time_unit)
    if not quantity.whole and span is not None and not low < start < high:
        start = (low + high) / 2
        start = round(start / lever.grain) * lever.grain if lever and lever.grain else start
    start = min(max(start, low), high)
    if quantity.whole:
        low, high, start = int(low), int(high) if math.isfinite(high) else high, math.ceil(start)
    axis = Axis(path, quantity, lever, model.time_unit, low, high, start, span is not None)
    if lever and lever.saturates_at and (span is None or lever.ends_there) and lever.saturates_at <= high:
        targets = scenario.with_settings({path: start}).checked.targets
        if lever.ends_there or not {aim, *(target.metric.name for target in targets)} & set(IDLE_METRICS):
            end = max(int(lever.saturates_at), low)
            axis = replace(axis, high=end, start=min(start, end), saturates=True)
    axis = replace(axis, low=_last_valid(scenario, axis, False), high=_last_valid(scenario, axis, True))
    return with_budget(axis, scenario) if scenario.setting(COST) is not None else axis


def _last_valid(scenario: Scenario, axis: Axis, upwards: bool) -> float:
    """The end of the axis, narrowed to the values that the other fields allow.

    For example, a mean count must be at least its `min`.
    """

    def is_valid(value: float) -> bool:
        try:
            return bool(scenario.with_settings({axis.path: value}).checked)
        except InputError:
            return False
        except QplanError:
            return True  # a size limit is the solver's to report, if the search gets there

    values = [axis.start, *axis.walk(axis.start, upwards)]
    if len(values) == 1 or is_valid(values[-1]) or not is_valid(axis.start):
        return axis.high if upwards else axis.low
    bad = next(value for value in values if not is_valid(value))
    return axis.last_where(is_valid, values[values.index(bad) - 1], bad, 0.0 if axis.whole else 1e-6)


def _start(scenario: Scenario, path: str, quantity: Quantity, lever: Lever | None, time_unit: str) -> float:
    """The model's guess comes first, so that the answer's table does not depend on the file's own value."""
    if lever and lever.start is not None and quantity.whole:
        return lever.start
    try:
        return quantity.parse(scenario.settings[path].written, time_unit)
    except InputError:
        return 1.0


def axes_of(scenario: Scenario, ranges: list[tuple[str, Range | None]]) -> list[Axis]:
    """The axes of several settings. Each keeps only the orders that also hold at the ends of the ranges."""
    if len({scenario.settings.place(path) for path, _ in ranges}) < len(ranges):
        raise InputError("one setting is varied twice", "give it one range")
    ends, time_unit = {}, scenario.time_unit
    for path, span in ranges:
        if span is None:
            raise InputError(f"with several settings, {path} needs a range", f"write --vary {path}=LO..HI")
        ends[path] = parse_range(span, scenario.settings.quantity(path), time_unit)
    filled = scenario.with_settings(
        {path: high for path, (_, high) in ends.items() if scenario.settings[path].written is None}
    )
    axes = [axis_of(filled, path, span) for path, span in ranges]
    for corner in ({axis.path: axis.low for axis in axes}, {axis.path: axis.high for axis in axes}):
        with suppress(InputError):
            there = filled.with_settings(corner)
            levers = [lever_of(there, there.checked.model, axis.path) for axis in axes]
            axes = [
                replace(axis, further_levers=(*axis.further_levers, lever))
                for axis, lever in zip(axes, levers, strict=True)
            ]
    return axes
