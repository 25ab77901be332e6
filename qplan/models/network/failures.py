"""The ways in which the requests of each flow can fail, and the metrics that count them."""

from __future__ import annotations

import math
from collections.abc import Iterator

from qplan.models.failures import Failure
from qplan.models.network.system import Flow, Step, System


def failures_of(system: System) -> list[Failure]:
    return [
        Failure(f"{flow.name}.failure", tuple((*_counting_all(flow), *own) for own in _causes(flow.request)))
        for flow in system.flows
    ]


def _counting_all(flow: Flow) -> tuple[str, ...]:
    in_time = () if flow.answer_within is None else ("service_level", f"{flow.name}.service_level")
    return "failure", *in_time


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
