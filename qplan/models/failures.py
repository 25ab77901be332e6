"""The ways in which a system can lose requests. Its times describe only those that it does not lose."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

from qplan.core.findings import Finding
from qplan.core.findings.stations import ManyFailures
from qplan.core.result import Result

_MANY = 0.01  # from this share on, an answer warns that its times leave the failures out


@dataclass(frozen=True)
class Failure:
    """A metric that is a share of requests lost.

    `causes` has an entry for each way of being lost: the other metrics that count those requests too.
    `totals` count them among the requests of other flows, where a small flow's failures hardly show.
    """

    metric: str
    causes: tuple[tuple[str, ...], ...] = ((),)
    totals: tuple[str, ...] = ()

    def is_counted_by(self, metrics: Collection[str]) -> bool:
        return self.metric in metrics or all(any(name in metrics for name in cause) for cause in self.causes)


def many_failures(result: Result, failures: Iterable[Failure]) -> Iterator[Finding]:
    """A warning for each flow that loses many requests, unless the user's own targets allow for them."""
    named = {check.column for check in result.targets if not check.implied}
    kept: dict[str, float] = {}  # by flow: the share of its requests that is not lost
    for failure in failures:
        if failure.metric not in result.upper_bounds and not failure.is_counted_by(named):
            flow = failure.metric.rpartition(".")[0]
            kept[flow] = kept.get(flow, 1.0) * (1 - (result.metrics.get(failure.metric) or 0.0))
    return (ManyFailures(1 - share, flow) for flow, share in kept.items() if 1 - share >= _MANY)
