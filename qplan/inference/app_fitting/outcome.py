"""What the fit of an application answers with."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from qplan.inference.calibration.outcome import Calibration
from qplan.io.logs.log import LogReading


@dataclass(kw_only=True)
class AppFit(Calibration):
    """`text` is the scenario as a commented YAML file. It is empty if the measurements were not reached."""

    steps: list[str]  # what each measurement was taken at
    capacity: float | None = None  # requests a second; None if the load never came near it
    capacity_at_least: float | None = None
    log: LogReading | None = None  # None for a table
    text: str = ""  # the API fills it
    are_workers_known: bool = field(default=True, repr=False)
    has_heavy_requests: bool = field(default=False, repr=False)

    def to_dict(self) -> dict[str, Any]:
        hidden = ("are_workers_known", "has_heavy_requests")
        return {key: value for key, value in super().to_dict().items() if key not in hidden}
