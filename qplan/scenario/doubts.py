"""Targets that are undecided, or are met only with a margin, because an input is in doubt."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from qplan.core.fields.spec import Context
from qplan.core.fields.units import likelier_unit
from qplan.core.result import Result, Status, Unit, Verdict
from qplan.models.base import Model
from qplan.scenario.targets import Target

if TYPE_CHECKING:
    from qplan.io.logs.source import LogSource


def with_safe_limit(target: Target, model: Model, context: Context) -> Target:
    if target.metric.unit is not Unit.TIME:
        return target
    # `wait_p99 <= 250`, among times in ms, must hold both in seconds and in ms.
    if target.limit in context.plain_times and (unit := likelier_unit(target.limit, context)):
        return replace(target, safe_limit=target.limit * unit.size)
    if target.is_ceiling and target.metric.law.endswith(("wait", "sojourn")) and model.share_of_waits < 1:
        work = min(model.work_alone(target.metric), target.limit)
        return replace(target, safe_limit=work + (target.limit - work) * model.share_of_waits)
    return target


def rests_on_a_sample(model: Model, logs: Sequence[LogSource]) -> bool:
    """Traffic that was made up from a sample can miss the bursts that matter, so it meets no target."""
    return model.is_fitted_to_a_sample or any(each.log.reading.sampled for each in logs)


def leave_undecided(result: Result) -> None:
    for each in (result, *(result.conditions or ())):
        each.targets = [
            replace(check, verdict=Verdict.UNDECIDED) if check.verdict is Verdict.MET else check
            for check in each.targets
        ]
        if each.targets and each.status is Status.OK:
            each.status = Status.UNDECIDED
    if result.own_status is Status.OK and result.targets:
        result.own_status = Status.UNDECIDED
