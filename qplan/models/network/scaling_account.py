"""What an answer says of autoscalers: what they kept, when a target was missed and why, and any swings."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, cast

import numpy as np

from qplan.core.findings import Finding, autoscalers
from qplan.core.findings.autoscalers import Cause
from qplan.core.metrics.solution import Solution
from qplan.core.result import Result, ScaledPart, TargetCheck, Unit, Verdict
from qplan.models.network.solution import NetworkSolution
from qplan.models.network.system import Node, System
from qplan.processes.swings import count_swings

if TYPE_CHECKING:
    from qplan.simulation.by_interval import SimulatedOverTime

_SHARES_OF_REQUESTS = ("failure", "service_level", "loss", "abandonment")
_MINOR = 0.05  # a cause with less than this share of the time that a station was short is left out
_LEAST_SWINGS = 2  # more than the load has, in a horizon
_SLOWEST_SWING = 10  # times the autoscaler's memory


def add_scaling_account(result: Result, solution: Solution, system: System) -> None:
    if not system.autoscaled:
        return
    whole = cast(NetworkSolution, solution.whole)
    findings: list[Finding] = [*_why_missed(result, solution, system)]
    for node in system.autoscaled:
        own, scaling = node.autoscale, whole.scaling(node)
        assert own
        figures = (result.metrics.get(f"{node.name}.{kind}") for kind in ("replicas_peak", "replica_hours"))
        findings.append(
            autoscalers.Scaled(node.name, result.metrics[f"{node.name}.replicas_mean"] or 0.0, *figures)
        )
        if _swings(result, scaling.swing_rate, own.memory):
            findings.append(
                autoscalers.Swinging(node.name, scaling.low, scaling.high, 1 / scaling.swing_rate)
            )
        if own.startup is None:
            findings.append(autoscalers.InstantStartup(node.name))
        result.scaled.append(ScaledPart(node.name, own.max, own.cpu, own.cpu_request))
        result.details.setdefault("autoscalers", {})[node.name] = {
            "short_of_replicas": scaling.shortages,
            "swings_per_hour": scaling.swing_rate * system.hour,
        }
    result.findings[:0] = findings


def _swings(result: Result, rate: float, memory: float) -> bool:
    """Whether a count swings at this rate of itself, and not because its load does."""
    series = result.series or {}
    if "arrivals" not in series:
        return rate * _SLOWEST_SWING * memory > 1
    starts, ends, arrivals = (np.array(series[name], dtype=float) for name in ("time", "end", "arrivals"))
    return bool(rate * ends[-1] >= count_swings(arrivals / (ends - starts)) + _LEAST_SWINGS)


def _why_missed(result: Result, solution: Solution, system: System) -> Iterator[Finding]:
    """For the first missed target that more replicas could help."""
    missed = (check for check in result.targets if check.verdict is Verdict.MISSED)
    if (check := next((each for each in missed if _needs_replicas(result, each)), None)) is None:
        return
    series, intervals = result.series or {}, _intervals_that_miss(result, check)
    worst = _worst_run(intervals)
    if worst:
        stretch = autoscalers.Stretch(
            series["time"][worst[0]] or 0.0, series["end"][worst[-1]] or 0.0, result.clock
        )
        yield autoscalers.MissedDuring(check.wording, stretch, len(intervals) - len(worst))
    shortages = {node: _shortages(result, solution, node, worst) for node in system.autoscaled}
    for node, causes in shortages.items():
        if causes:
            yield autoscalers.ShortOfReplicas(node.name, causes, are_shares=not series)
    if not any(shortages.values()):
        yield from (
            autoscalers.OnTarget(node.name)
            for node in shortages
            if node.name == result.details.get("bottleneck")
        )


def _needs_replicas(result: Result, check: TargetCheck) -> bool:
    kind = check.column.rpartition(".")[2]
    is_a_delay = result.labels[check.metric].unit is Unit.TIME and kind != "time_to_collapse"
    return is_a_delay or kind in _SHARES_OF_REQUESTS or kind.startswith("requests_")


def _intervals_that_miss(result: Result, check: TargetCheck) -> dict[int, float]:
    """Each with how far it is past the limit. A value that is only a bound shows no miss."""
    name = check.column
    if name not in (result.series or {}):
        return {}
    assert result.series
    sign = 1 if "<" in check.target or "≤" in check.target else -1
    entries = enumerate(zip(result.series[name], result.series_signs(name), strict=True))
    past = {
        at: sign * (value - check.limit) for at, (value, bound) in entries if value is not None and not bound
    }
    return {at: amount for at, amount in past.items() if amount > 0}


def _worst_run(intervals: dict[int, float]) -> range:
    """The worst interval, and its neighbours for as long as they miss too."""
    if not intervals:
        return range(0)
    first = last = max(intervals, key=intervals.__getitem__)
    while first - 1 in intervals:
        first -= 1
    while last + 1 in intervals:
        last += 1
    return range(first, last + 1)


def _shortages(result: Result, solution: Solution, node: Node, intervals: range) -> dict[Cause, float]:
    """The time of each cause in these intervals, or in all. Without a series it is a share of the time."""
    times: Counter[Cause] = Counter()
    if series := result.series:
        for interval in intervals or range(len(series["time"])):
            part = cast(NetworkSolution, cast("SimulatedOverTime", solution).part(interval))
            length = (series["end"][interval] or 0.0) - (series["time"][interval] or 0.0)
            times.update({cause: share * length for cause, share in part.scaling(node).shortages.items()})
    else:
        times.update(cast(NetworkSolution, solution.whole).scaling(node).shortages)
    return {cause: time for cause, time in times.most_common() if time >= _MINOR * times.total()}
