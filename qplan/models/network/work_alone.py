"""A lower bound on the time of a flow or a named step, if no request delayed another."""

from __future__ import annotations

from qplan.core.metrics.catalog import Metric
from qplan.models.network.demand import OfferedWork
from qplan.models.network.system import Flow, Step
from qplan.models.work_alone import time_alone


def work_alone(demand: OfferedWork, metric: Metric) -> float:
    """It is 0 under a timeout, which leaves the slow requests out."""
    owner, _, law = metric.law.rpartition(".")
    system = demand.system
    if law != "sojourn" or not (owner or len(system.flows) == 1):
        return 0.0
    part = system.by_name[owner] if owner else system.flows[0]
    step = part.request if isinstance(part, Flow) else part
    if not isinstance(step, Step) or any(call.is_timed for call in demand.calls_of(step)):
        return 0.0
    return _least_time(step, metric)


def _least_time(step: Step, metric: Metric) -> float:
    """Means add up. Any statistic is at least that of the longest step that is always taken."""
    if law := step.service or step.delay:
        return time_alone(law, metric, step.within.serving if step.service and step.within else None)
    if metric.statistic == "mean" and not (step.parallel or step.can_fail):
        return sum(inner.times_in_a_row * _least_time(inner, metric) for inner in step.steps)
    always = [
        each for each in step.steps if each.probability == 1 and (not each.repeat or each.repeat.minimum)
    ]
    return max((_least_time(each, metric) for each in always), default=0.0)
