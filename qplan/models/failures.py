"""The ways in which a system can lose requests. Its times describe only those that it does not lose."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass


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
