"""What the fit of traces answers with. Times are in seconds, and an error of 0.1 is 10% too high."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from qplan.core.findings import Finding
from qplan.core.result import JSON_SCHEMA_VERSION, Notice, Result, Status, json_ready
from qplan.io.logs.log import LogReading
from qplan.scenario.scenario import Scenario


@dataclass(frozen=True)
class Beside:
    """A figure of the traces beside the scenario's, which is None if the scenario is overloaded."""

    traced: float
    margin: float  # the half-width of the traced figure's 95% interval
    scenario: float | None
    error: float | None
    is_off: bool  # by more than the tolerance, and by more than the margin


Figures = dict[str, Beside]  # by metric


@dataclass(frozen=True)
class FlowFit:
    name: str
    operation: str | None  # None where rare ones are folded together
    traces: int
    figures: Figures


@dataclass(frozen=True)
class ServiceFit:
    """Counts are for one replica."""

    name: str
    service: str  # as the traces name it
    calls: list[str]
    replicas: int
    workers: int | None
    workers_from: str | None  # options or traces
    cores: float | None
    cpu: float | None
    cpu_limit: float | None
    unknown: list[str]
    wait: float  # the mean that was taken out
    figures: Figures


@dataclass(frozen=True)
class LoadFit:
    scale: float
    traces: int
    gave_the_laws: bool
    figures: Figures


@dataclass(kw_only=True)
class TraceFit:
    """`figures`, `flows` and `services` are at the heaviest load that gave the laws."""

    name: str
    model: str = "network"
    status: Status
    time_unit: str = "s"
    summary: list[str] = field(default_factory=list)
    figures: Figures
    flows: list[FlowFit]
    services: list[ServiceFit]
    loads: list[LoadFit]
    worst_error: float | None
    log: LogReading
    warnings: list[Notice] = field(default_factory=list)
    scenario: Scenario = field(repr=False)
    text: str = ""  # the API fills it
    findings: list[Finding] = field(default_factory=list, repr=False)
    result: Result = field(repr=False)  # of the simulation that was compared

    @property
    def exit_status(self) -> int:
        return int(self.status is not Status.OK)

    def to_dict(self) -> dict[str, Any]:
        own = {key: value for key, value in vars(self).items() if key not in ("findings", "result")}
        data: dict[str, Any] = json_ready({"schema": JSON_SCHEMA_VERSION, **own})
        return data
