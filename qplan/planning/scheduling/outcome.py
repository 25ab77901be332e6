"""A schedule, and how it compares with planning each interval alone."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from qplan.core.result import Result, json_ready


@dataclass(frozen=True)
class SteadyPlan:
    """Each interval sized as a steady state, and how that fares with the backlog carried over."""

    values: list[int]
    missed: list[int]  # the intervals, from 0
    result: Result

    def to_dict(self) -> dict[str, Any]:
        kept = {"status": self.result.status, "metrics": self.result.metrics, "series": self.result.series}
        return {"values": self.values, "missed": self.missed, **json_ready(kept)}


@dataclass(kw_only=True)
class Schedule(Result):
    """The result under the schedule.

    If none meets the targets, the result under the most generous one tried.
    """

    setting: str
    schedule: dict[str, list[Any]] | None = None  # its `times` and `values`, as a scenario takes them
    interval_by_interval: SteadyPlan | None = None
    search: str = "local"
    trials: int = field(default=0, repr=False)

    own_keys = ("setting", "schedule", "search", "interval_by_interval")
