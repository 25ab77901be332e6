"""Targets that are met only with a margin, because an input is in doubt."""

from __future__ import annotations

from dataclasses import replace

from qplan.core.fields.spec import Context
from qplan.core.fields.units import likelier_unit
from qplan.core.result import Unit
from qplan.models.base import Model
from qplan.scenario.targets import Target


def with_safe_limit(target: Target, model: Model, context: Context) -> Target:
    if target.metric.unit is not Unit.TIME:
        return target
    # `wait_p99 <= 250`, among times in ms, must hold both in seconds and in ms.
    if target.limit in context.plain_times and (unit := likelier_unit(target.limit, context)):
        return replace(target, safe_limit=target.limit * unit.size)
    if target.is_ceiling and target.metric.law.endswith(("wait", "sojourn")) and model.share_of_waits < 1:
        work = min(model.work_alone(target.metric), target.limit)
        return replace(target, safe_limit=work + (target.limit - work) * model.share_of_waits)
    if target.is_ceiling and target.metric.law.endswith("sojourn") and model.share_of_times < 1:
        return replace(target, safe_limit=target.limit * model.share_of_times)
    return target
