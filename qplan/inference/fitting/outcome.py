"""What a fit answers with. Times are in seconds, and errors are relative: 0.1 is 10% too high."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from qplan.core.findings import Finding
from qplan.core.result import JSON_SCHEMA_VERSION, Notice, Status, json_ready
from qplan.inference.fitting.draft import Draft
from qplan.io.logs.log import LogReading
from qplan.scenario.files import parse_scenarios
from qplan.scenario.scenario import Scenario


@dataclass(frozen=True)
class Pair:
    """One figure in the replay and in the fitted scenario, with the relative error of the scenario's."""

    replay: float
    model: float
    error: float


@dataclass(frozen=True)
class FitComparison:
    """Log and model on these servers and tokens, with every service time multiplied by `service_factor`."""

    servers: int
    utilization: float
    service_factor: float
    tokens: int | None
    wait_mean: Pair
    wait_p99: Pair
    throughput: Pair


@dataclass(frozen=True)
class Ranked:
    name: str
    error: float  # its score: the typical relative error of a wait, in the situations that it was tuned in
    exact: bool


@dataclass(frozen=True)
class Holdout:
    """The same kind of scenario, fitted to the first half of the log and tested on the second."""

    median_error: float
    worst_error: float
    replay_error: float  # the median error of the first half's own replay, as a forecast
    load_change: float  # the second half's utilization over the first's, which the errors leave out


@dataclass(frozen=True)
class ScenarioFile:
    """The fields of the fitted scenario, and the facts that its comments give."""

    fields: dict[str, Any]
    draft: Draft
    requests: int
    span: float  # of the log, before any scaling
    scale: float
    timeout: float
    peak_sessions: int | None


@dataclass(kw_only=True)
class Fit:
    """`text` is the scenario as a commented YAML file."""

    model: str
    status: Status
    summary: list[str] = field(default_factory=list)
    candidate: str
    exact: bool  # whether the scenario has an exact solver
    steady_state: bool  # whether a steady-state scenario is within the tolerance, or off only by chance
    median_error: float
    worst_error: float
    comparison: list[FitComparison]
    speed: float  # below 1 where a margin keeps the scenario from accepting what the replay misses
    half_width: float | None  # of the model's mean waits, where they were simulated
    holdout: Holdout | None
    candidates: list[Ranked]
    log: LogReading
    warnings: list[Notice] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list, repr=False)
    file: ScenarioFile = field(repr=False)
    text: str = ""  # the API fills it, from `file`

    @property
    def scenario(self) -> Scenario:
        return parse_scenarios(self.text)[0]

    @property
    def exit_status(self) -> int:
        return int(self.status is not Status.OK)

    def to_dict(self) -> dict[str, Any]:
        own = {key: value for key, value in vars(self).items() if key not in ("findings", "file")}
        data: dict[str, Any] = json_ready(
            {"schema": JSON_SCHEMA_VERSION, "time_unit": "s", **own, "scenario": self.scenario}
        )
        return data
