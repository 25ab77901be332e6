"""From the fields as they were written to a model and its targets, with every fault at once."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from qplan.core.errors import Fault, FieldPath, InputError, quote
from qplan.core.fields.spec import Context
from qplan.core.fields.units import unit_notices
from qplan.core.metrics.catalog import Catalog, Metric
from qplan.core.result import Notice, Unit
from qplan.models.base import Model
from qplan.models.collapse import TIME_TO_COLLAPSE
from qplan.models.over_time import TimedModel
from qplan.scenario.cost import COST, Cost
from qplan.scenario.doubts import with_safe_limit
from qplan.scenario.implied import collapse_metric, with_implied
from qplan.scenario.paths import covers
from qplan.scenario.settings import Settings
from qplan.scenario.targets import Target, parse_target

if TYPE_CHECKING:
    from qplan.io.logs.source import LogSource


class Checked(NamedTuple):
    """A scenario that has no faults."""

    model: Model
    targets: list[Target]  # the user's own, and then those that they imply
    notices: list[Notice]
    catalog: Catalog  # the model's, with `time_to_collapse`, and `cost` if there is one
    cost: Cost | None
    logs: list[LogSource]  # that its arrivals come from


def checked(
    settings: Settings,
    context: Context,
    texts: Sequence[tuple[FieldPath, object]],
    earlier: list[Fault],
    for_schedule: bool,
) -> Checked:
    """`texts` are the targets, each with any place in the file. The `earlier` faults are of the YAML."""
    faults, model, cost, targets = list(earlier), None, None, []
    try:
        model = settings.model.read(settings.data, context)
    except InputError as error:
        faults += [fault for fault in error.faults if not _follows_from(fault, earlier)]
    catalog, time_unit = (model.catalog(), model.result_time_unit) if model else (settings.model.metrics, "s")
    if model and model.cost:
        try:
            cost = Cost.read(
                model.cost, partial(_priced, model, settings), settings.paths(), catalog, time_unit
            )
        except InputError as error:
            faults.append(error.faults[0].under(COST))
    if settings[COST].written is not None:
        catalog = catalog.adding(cost.metric if cost else Metric(COST, Unit.NUMBER, "", ""))
    catalog = catalog.extended([TIME_TO_COLLAPSE])
    # Without a valid model, targets can still be checked if its metrics do not depend on its fields.
    for path, text in texts if model or not settings.model.metric_names_vary else ():
        try:
            targets.append(target := parse_target(text, catalog, time_unit))
            if target.metric.unit is Unit.TIME and target.metric != TIME_TO_COLLAPSE:
                context.note_time(re.split("[<>=≤≥]", str(text))[-1], target.limit)
        except InputError as error:
            fault = error.faults[0]
            faults.append(fault.under(*path) if path else replace(fault, file=f"--target {quote(text)}"))
    if faults or model is None:
        raise InputError.of(faults)
    if targets:
        model.check_judgeable()
    targets = [with_safe_limit(target, model, context) for target in targets]
    catalog = catalog.extended([collapse_metric(model, targets)])
    targets = with_implied(targets, model, catalog, for_schedule)
    return Checked(model, targets, [*context.notices, *unit_notices(context)], catalog, cost, context.logs)


def _follows_from(fault: Fault, earlier: list[Fault]) -> bool:
    return any(other.line and other.path and covers(other.path, fault.path) for other in earlier)


def _priced(model: Model, settings: Settings, path: str) -> float | str:
    """A number, or the name of a metric. In a cost, a count that varies stands for its mean over time."""
    if metric := model.metric_for(settings[path].place):
        return metric
    if isinstance(model, TimedModel) and settings[path].is_schedule:
        return model.mean_setting(settings[path].place)
    return settings.number(path)
