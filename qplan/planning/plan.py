"""What an optimizer answers with."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from qplan.result import Label, Result, Status, json_ready


@dataclass(frozen=True)
class Evaluated:
    """One point that was tried."""

    point: dict[str, float]
    status: Status
    metrics: dict[str, float | None]
    missed: list[str]


@dataclass(kw_only=True)
class Plan(Result):
    """The result at the optimum. When nothing is feasible, the result at the point that came nearest."""

    setting: str
    optimum: dict[str, float] | None
    feasible: list[tuple[float | None, float | None]]
    binding: list[str]  # the targets that stop the next step, `stability`, or `range`
    search: str
    evaluated: list[Evaluated]
    reported: float = field(repr=False)  # the value that the metrics are for
    setting_label: Label = field(repr=False)
    shown: list[str] = field(repr=False)  # the metrics that tell the trade-off

    def to_dict(self) -> dict[str, Any]:
        own = ("optimum", "feasible", "binding", "search", "evaluated")
        return super().to_dict() | {key: json_ready(getattr(self, key)) for key in own}
