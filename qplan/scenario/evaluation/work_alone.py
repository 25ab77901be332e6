"""Targets that the work itself misses, before any request has waited for another."""

from __future__ import annotations

from collections.abc import Sequence

from qplan.core.fields.display import show
from qplan.core.result import Unit
from qplan.models.base import Model
from qplan.scenario.targets import Target

_ROUNDING = 1e-9


def too_slow(model: Model, targets: Sequence[Target]) -> list[str]:
    """A sentence for each such target."""
    return [
        f"The service time alone misses {target.text}: even if nobody waited,"
        f" it would be at least {show(least, Unit.TIME, model.result_time_unit, 3)}."
        for target in targets
        if target.is_ceiling and (least := model.work_alone(target.metric)) > target.limit * (1 + _ROUNDING)
    ]
