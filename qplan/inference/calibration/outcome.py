"""What a calibration answers with. Errors are relative: 0.1 is 10% too high."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from qplan.core.fields.display import SettingLabel
from qplan.core.findings import Finding
from qplan.core.result import JSON_SCHEMA_VERSION, Label, Notice, Status, json_ready
from qplan.scenario.scenario import Scenario


@dataclass(frozen=True)
class Compared:
    """One figure beside its prediction, which is None where the scenario has no value."""

    measurement: int  # from 0
    set: dict[str, Any]
    metric: str
    measured: float
    margin: float  # the half-width of the measurement's 95% interval
    predicted: float | None
    error: float | None
    is_off: bool


class LoadCurves(NamedTuple):
    """For a plot: each measurement's place on an axis, and each metric's prediction along it."""

    across: Label
    places: list[float]
    grid: list[float]
    lines: dict[str, list[float]]  # by metric; none if the measurements differ in more than one setting


@dataclass(kw_only=True)
class Calibration:
    """`scenario` has the values and the conditions. It is None if the measurements were not reached."""

    name: str
    model: str
    status: Status
    time_unit: str
    summary: list[str] = field(default_factory=list)
    calibrated: dict[str, float]
    ranges: dict[str, tuple[float, float]]
    measured: list[Compared]
    worst_error: float | None
    holdout: float | None  # the worst error at the highest load, when that is left out of the fit
    exact: bool
    warnings: list[Notice] = field(default_factory=list)
    scenario: Scenario | None = field(repr=False)
    findings: list[Finding] = field(default_factory=list, repr=False)
    settings: dict[str, SettingLabel] = field(repr=False)
    labels: dict[str, Label] = field(repr=False)  # of the metrics
    curves: Callable[[], LoadCurves] = field(repr=False)

    @property
    def exit_status(self) -> int:
        return int(self.status is not Status.OK)

    def to_dict(self) -> dict[str, Any]:
        hidden = ("findings", "settings", "labels", "curves")
        own = {key: value for key, value in vars(self).items() if key not in hidden}
        data: dict[str, Any] = json_ready({"schema": JSON_SCHEMA_VERSION, **own})
        return data
