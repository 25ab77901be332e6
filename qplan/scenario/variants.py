"""A scenario under each of its conditions."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

from qplan.core.errors import InputError, QplanError, quote
from qplan.core.fields.quantities import parse_number
from qplan.core.fields.spec import fold
from qplan.core.findings.answers import WorkAloneMisses
from qplan.models.collapse import TIME_TO_COLLAPSE
from qplan.models.fields.conditions import OPERATIONS, Changes, Condition
from qplan.models.over_time import TimedModel
from qplan.scenario.cost import COST
from qplan.scenario.scenario import Scenario
from qplan.scenario.settings import Setting
from qplan.scenario.targets import parse_target

NOT_SETTINGS = ("model", "time_unit", "conditions", "measured", "targets", COST, "version")


class Variant(NamedTuple):
    """A scenario as written, or under one condition."""

    scenario: Scenario
    condition: str = ""
    exhausted: str = ""  # a count that the condition takes below its least, such as the servers to none

    def locate(self, error: QplanError) -> QplanError:
        if self.condition:
            prefix = f"under {self.condition}, "
            error.faults = tuple(
                replace(each, message=prefix + each.message.removeprefix(prefix)) for each in error.faults
            )
        return self.scenario.locate(error)

    def work_alone_misses(self) -> list[WorkAloneMisses]:
        """The targets that the work itself misses, before any request has waited for another."""
        model, targets = self.scenario.checked.model, self.scenario.checked.targets
        return [
            WorkAloneMisses(target.text, least)
            for target in targets
            if target.is_ceiling and (least := model.work_alone(target.metric)) > target.limit * (1 + 1e-9)
        ]


def variants_of(scenario: Scenario) -> list[Variant]:
    """As written first. Raises InputError with the faults of every condition."""
    variants, faults = [Variant(scenario)], []
    for index, condition in enumerate(scenario.checked.model.conditions or ()):
        try:
            if not condition.name or fold(condition.name) in (fold(each.condition) for each in variants):
                raise InputError("each condition needs a name of its own", "rename it", ("name",))
            variants.append(_under(scenario, condition))
        except InputError as error:
            faults += [fault.under("conditions", index) for fault in error.faults]
    if faults:
        raise scenario.locate(InputError.of(faults))
    return variants


def _under(scenario: Scenario, condition: Condition) -> Variant:
    checked, targets = scenario.checked, condition.targets
    if targets is None:
        texts = [target.text for target in checked.targets if not (target.metric.derive or target.implied)]
    else:
        texts = targets if isinstance(targets, list) else [targets]
        catalog = checked.model.catalog().extended([TIME_TO_COLLAPSE])
        for index, text in enumerate(texts):
            try:
                parse_target(text, catalog, checked.model.result_time_unit)
            except InputError as error:
                raise InputError.of([error.faults[0].under("targets", index)]) from None
    bare = scenario.without_targets().with_settings({"conditions": None, COST: None})
    changed, exhausted = with_changes(bare, condition)
    variant = Variant(changed.with_targets(texts), condition.name, exhausted)
    try:
        _ = variant.scenario.checked
    except InputError as error:
        fault = error.faults[0]
        raise InputError(replace(fault, file="", line=None).headline, fault.hint) from None
    return variant


def changeable(scenario: Scenario, path: str) -> Setting:
    """Raises InputError unless the path names a part of the system."""
    if (setting := scenario.settings[path]).place[0] in NOT_SETTINGS:
        raise InputError(f"{quote(path)} cannot be changed here")
    return setting


def with_changes(scenario: Scenario, changes: Changes) -> tuple[Scenario, str]:
    """The changed scenario, and any count that would have fallen below its least and was left there."""
    exhausted = ""
    for operation in OPERATIONS:
        for path, amount in (getattr(changes, operation) or {}).items():
            try:
                setting = changeable(scenario, path)
                if operation != "set" and scenario.checked.model.metric_for(setting.place):
                    hint = (
                        "change `autoscale.min` and `autoscale.max`; or use an incident, to lose some for"
                        " a while"
                    )
                    raise InputError("the autoscaler would undo this at once", hint)
                if operation == "set":
                    value = amount
                elif setting.is_schedule:
                    value = _rescheduled(scenario, path, operation, amount)
                else:
                    quantity = scenario.settings.quantity(path)
                    value = _changed(scenario.settings.number(path), scenario, path, operation, amount)
                    if quantity.whole and value != "unlimited" and value < quantity.low:
                        value, exhausted = int(quantity.low), path if quantity.low > 0 else exhausted
                scenario = scenario.with_settings({path: value})
            except InputError as error:
                raise InputError(error.faults[0].message, error.faults[0].hint, (operation, path)) from None
    return scenario, exhausted


def _rescheduled(scenario: Scenario, path: str, operation: str, amount: Any) -> Any:
    assert isinstance(scenario.checked.model, TimedModel)
    schedule = scenario.checked.model.schedules[scenario.settings.place(path)]
    return schedule.written(
        [max(_changed(each, scenario, path, operation, amount), 0) for each in schedule.values]
    )


def _changed(before: float, scenario: Scenario, path: str, operation: str, amount: Any) -> Any:
    quantity = scenario.settings.quantity(path)
    if operation == "multiply":
        after = before * parse_number(amount)
    else:
        after = before + quantity.parse(amount, scenario.time_unit)
    if math.isinf(before):
        return "unlimited"
    # 2/3 of 54 is 36, though rounding may make it a hair less.
    return math.floor(after + 1e-9 * abs(after)) if quantity.whole else after
