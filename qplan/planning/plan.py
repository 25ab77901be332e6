"""What an optimizer answers with."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

from qplan.core.findings import Finding
from qplan.core.result import Label, Result, Status, json_ready
from qplan.planning.trial import Trial


class Column(NamedTuple):
    """A metric, as written or under a condition."""

    metric: str
    condition: str = ""


@dataclass(frozen=True)
class Evaluated:
    """One point that was tried."""

    point: dict[str, float]
    status: Status
    metrics: dict[str, float | None]
    missed: list[str]
    conditions: dict[str, dict[str, float | None]] = field(default_factory=dict)  # the metrics under each
    bound_signs: dict[Column, str] = field(default_factory=dict)  # as in `Result`

    @classmethod
    def of(cls, paths: Sequence[str], trial: Trial) -> Evaluated:
        conditions = {each.name: each.metrics for each in trial.results[1:] if each}
        metrics = trial.result.metrics if trial.result else {}
        point = dict(zip(paths, trial.point, strict=True))
        bounds = {
            Column(metric, result.name if index else ""): sign
            for index, result in enumerate(trial.results)
            if result
            for metric, sign in result.bound_signs.items()
        }
        return cls(point, trial.status, metrics, trial.obstacles, conditions, bounds)

    def value(self, column: Column) -> float | None:
        metrics = self.conditions.get(column.condition, {}) if column.condition else self.metrics
        return metrics.get(column.metric)

    def to_dict(self) -> dict[str, Any]:
        keys = ["point", "status", "metrics", "missed"]
        if self.conditions:
            keys.append("conditions")
        return {key: json_ready(getattr(self, key)) for key in keys}


@dataclass(kw_only=True)
class Plan(Result):
    """The result at the optimum. When nothing is feasible, the result at the point that came nearest."""

    setting: str
    optimum: dict[str, float] | None
    feasible: list[tuple[float | None, float | None]]
    binding: list[str]  # the targets that stop the next step, `stability`, or `range`
    search: str  # how sure the optimum is: exhaustive, monotone, assumed-monotone or local
    evaluated: list[Evaluated]
    undecided: list[dict[str, float]] = field(default_factory=list)  # better points that were not ruled out
    point: dict[str, float] = field(repr=False)  # that the metrics are for
    setting_labels: dict[str, Label] = field(repr=False)
    shown: list[str] = field(repr=False)  # the metrics that show the trade-off
    bound_under: list[Column] = field(default_factory=list, repr=False)  # those that bind under a condition

    own_keys: ClassVar[tuple[str, ...]] = (
        "optimum",
        "feasible",
        "binding",
        "search",
        "undecided",
        "evaluated",
    )

    @property
    def reported(self) -> float:
        return self.point[self.setting]

    @property
    def columns(self) -> list[Column]:
        return [*map(Column, self.shown), *self.bound_under]

    def replace_findings(self, kind: type[Finding], new: Finding) -> None:
        """`new` takes the place of the first finding of this kind, and the others go."""
        place = next((at for at, each in enumerate(self.findings) if isinstance(each, kind)), 1)
        self.findings = [each for each in self.findings if not isinstance(each, kind)]
        self.findings.insert(place, new)

    def heading(self, column: Column) -> Label:
        label = self.labels[column.metric]
        return Label(f"{label.text} ({column.condition})", label.unit) if column.condition else label


@dataclass(kw_only=True)
class Mix(Plan):
    """For several settings. `setting` and `reported` are those of the first, and `feasible` is empty."""

    aim: str
    runners_up: list[Evaluated]
    steps: list[Evaluated]  # one down and one up in each setting

    own_keys = (*Plan.own_keys, "aim", "runners_up", "steps")


def bound_under(trials: Sequence[Trial]) -> list[Column]:
    """The metrics that these trials miss under a condition."""
    unmet = (demand for trial in trials for demand in trial.unmet if demand.condition)
    return list(dict.fromkeys(Column(demand.metric.name, demand.condition) for demand in unmet))
