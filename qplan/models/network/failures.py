"""The ways in which the requests of each flow can fail, and the metrics that count them."""

from __future__ import annotations

import math
from collections.abc import Iterator

from qplan.models.failures import Failure
from qplan.models.network.system import Flow, Step, System


def failures_of(system: System) -> list[Failure]:
    """No request fails for a step in the background, so its losses count at its stations."""
    of_flows = [_failure(flow, is_alone=len(system.flows) == 1) for flow in system.flows]
    unawaited = [
        name for step in system.steps if step.starts for cause in _causes(step.starts) for name in cause
    ]
    return [*of_flows, *map(Failure, dict.fromkeys(unawaited))]


def _failure(flow: Flow, is_alone: bool) -> Failure:
    has_deadline = flow.answer_within is not None
    totals = ("failure", "service_level") if has_deadline else ("failure",)
    own = (f"{flow.name}.service_level",) if has_deadline else ()
    causes = tuple((*own, *totals, *cause) if is_alone else (*own, *cause) for cause in _causes(flow.request))
    return Failure(f"{flow.name}.failure", causes, () if is_alone else totals)


def _causes(request: Step) -> Iterator[tuple[str, ...]]:
    """For each way of failing, the metric of a station that counts it, if there is one."""
    for step in request.all_steps():
        if step.timeout:
            yield ()
        if node := step.at:
            if math.isfinite(min(step.limit, node.token_room, node.serving.capacity)) or node.can_vanish:
                yield (f"{node.name}.loss",)
            if node.token_patience or node.serving.patience:
                yield (f"{node.name}.abandonment",)
