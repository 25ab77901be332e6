"""The targets that a user's own imply.

A target on a time says nothing of the requests that fail, and a long-run mean says nothing of a collapse.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

from qplan.core.fields.display import show
from qplan.core.fields.quantities import parse_quantity
from qplan.core.metrics.catalog import Catalog, Metric
from qplan.core.metrics.over_time import WORK_LEFT
from qplan.core.result import Unit
from qplan.models.base import Model
from qplan.models.collapse import NOT_LOOKED_FOR, TIME_TO_COLLAPSE
from qplan.models.failures import Failure
from qplan.scenario.targets import Target, parse_target

MOST_LOST = 0.01
LEAST_RECOVERED = "99%"
MOST_WORK_LEFT = "1%"
LEAST_TIME_TO_COLLAPSE = "30 days"

_SERVICE_LEVELS = ("service_level", "wait_probability", "admission_wait_probability")


def collapse_metric(model: Model, targets: Sequence[Target]) -> Metric:
    """`time_to_collapse`, which is followed only as far as it takes to judge these targets."""
    limits = [target.limit for target in targets if target.metric.name == TIME_TO_COLLAPSE.name]
    limit = max(limits, default=parse_quantity(LEAST_TIME_TO_COLLAPSE, Unit.TIME, model.time_unit))
    return replace(
        TIME_TO_COLLAPSE,
        default=model.may_collapse,
        from_model=cache(partial(model.time_to_collapse, limit)) if limit > 0 else lambda: NOT_LOOKED_FOR,
    )


def with_implied(own: Sequence[Target], model: Model, catalog: Catalog, for_schedule: bool) -> list[Target]:
    """The user's own targets, and then those that they imply. The costliest to judge comes last."""
    named = {(target.metric.base or target.metric).name for target in own}
    limits: dict[str, str] = {}
    if any(_leaves_out_failures(target.metric) for target in own):
        for failure in model.failures():
            if not failure.is_counted_by(named) and (most := _most_lost(failure, own)):
                limits[failure.metric] = f"<= {show(most, Unit.SHARE)}"
    if any(target.metric.law == "recovery_time" for target in own):
        limits["recovery_probability"] = f">= {LEAST_RECOVERED}"
    if for_schedule and WORK_LEFT.name in catalog.declared:
        limits[WORK_LEFT.name] = f"<= {MOST_WORK_LEFT}"
    if own and model.may_collapse:
        limits[TIME_TO_COLLAPSE.name] = f">= {LEAST_TIME_TO_COLLAPSE}"
    implied = [
        replace(parse_target(f"{name} {limit}", catalog, model.result_time_unit), implied=True)
        for name, limit in limits.items()
        if name not in named
    ]
    targets = [replace(each, metric=catalog.find(each.metric.name)) for each in (*own, *implied)]
    return [target.in_every_interval() for target in targets] if for_schedule else targets


def _most_lost(failure: Failure, own: Sequence[Target]) -> float | None:
    """A target on all flows together is enough, but for a flow whose own time has a target.

    That flow may lose the share that all together may, and at least the usual one.
    """
    allowed = [
        target.limit if target.is_ceiling else 1 - target.limit
        for target in own
        if (target.metric.base or target.metric).name in failure.totals
    ]
    owner = failure.metric.rpartition(".")[0] + "."
    is_timed = any(each.metric.name.startswith(owner) and _leaves_out_failures(each.metric) for each in own)
    return max(min(allowed, default=0.0), MOST_LOST) if is_timed or not allowed else None


def _leaves_out_failures(metric: Metric) -> bool:
    """By Little's law, the number present is as good as a time."""
    is_time = metric.unit is Unit.TIME and metric.name != TIME_TO_COLLAPSE.name
    return is_time or metric.kind in _SERVICE_LEVELS or metric.law.rpartition(".")[2] == "requests"
