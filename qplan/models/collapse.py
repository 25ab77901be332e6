"""A system that has a healthy mode and a collapsed one: how soon it collapses, and the warning."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from qplan.core.arrays import Floats
from qplan.core.findings import Finding, values
from qplan.core.findings.stations import CollapsedMode
from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import CountLaw, Law
from qplan.core.result import Unit
from qplan.processes.crowding import Crowding

if TYPE_CHECKING:
    from qplan.simulation.collapse.estimate import CollapseTime

TIME_TO_COLLAPSE = Metric(
    "time_to_collapse",
    Unit.TIME,
    "Time to collapse",
    "The mean time until ordinary traffic brings a deadlock, or a collapsed state that lasts.",
    needs_stability=True,
    by_interval=False,
)
NO_COLLAPSE = Estimate.infinite("the system has no collapsed state that it stays in")
NOT_LOOKED_FOR = Estimate(0.0, math.inf, interval=(0.0, math.inf))  # which meets a limit of 0

_REQUESTS_TO_LAST = 5000  # a mode that is left sooner is only congestion, which the long-run figures include
_DOUBT = 3.0  # the factor by which a chain that lumps states together may be off


def time_by_chain(
    crowding: Crowding, arriving: Callable[[Floats], Floats], request_time: float, *, is_exact: bool
) -> Estimate:
    """From a birth-death chain that has the system's own stationary law.

    It `is_exact` if it has the system's transitions too.
    """
    times = crowding.passage_times(arriving)
    if times is None or times[1] < _REQUESTS_TO_LAST * request_time:
        return NO_COLLAPSE
    time = times[0]
    if is_exact:
        return Estimate.within(time, 1e-9)
    return Estimate(time, (_DOUBT - 1) * time, interval=(time / _DOUBT, time * _DOUBT))


def time_by_simulation(found: CollapseTime | None) -> Estimate:
    if found is None:
        return NO_COLLAPSE
    return Estimate(
        found.value,
        found.high - found.value,
        interval=(found.low, found.high),
        caveat=values.CollapseTime(found.low, found.high) if found.is_shown else None,
    )


def collapsed_mode(
    point: int | None, count: Law, law: str = "requests", *, simulated: bool = False
) -> list[Finding]:
    """With the share of the time read from the law of the count. Nothing if there is no tipping point."""
    if point is None or not isinstance(count, CountLaw):
        return []
    return [CollapsedMode(point, float(count.probabilities()[point + 1 :].sum()), law, simulated)]
