"""What qplan predicts of a server that computes on one core, from one log and from one stepped test."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import qplan
from qplan.core.result import Unit
from scripts.programs.validation.comparison import METRICS, STATISTICS, Comparison, of_times
from scripts.programs.validation.processes import Bench
from scripts.programs.validation.workloads import Measurement

STEPS = (0.3, 0.7, 1.1, 1.4, 1.7)  # times the logged load

_THROTTLED = "app.throttled"


class Setting(NamedTuple):
    workers: int
    scale: float  # times the logged load
    limit: float | None = None  # cores

    def name(self, cpu: float) -> str:
        limit = f", limit {self.limit:g}" if self.limit else ""
        return f"{self.workers} workers, {self.scale:g}× load{limit} ({cpu / (self.limit or 1):.0%} CPU)"


def table_of_steps(bench: Bench, by_rate: Mapping[float, Measurement]) -> Path:
    """As a person would note down a stepped test."""
    lines = [",".join(["offered_rps", *(f"{name}_ms" for name in STATISTICS), "cpu"])]
    for rate, step in by_rate.items():
        times = [f"{1000 * statistic(step.times):.4g}" for statistic in STATISTICS.values()]
        lines.append(",".join([f"{rate:.4g}", *times, f"{step.cpu:.0%}"]))
    return bench.write("steps.csv", "\n".join(lines) + "\n")


def by_replay(logged: Measurement, setting: Setting, **options: Any) -> Mapping[str, float | None]:
    """qplan is told the core and its use, but not the number of workers."""
    return qplan.replay(
        logged.log,
        logged_cores=1,
        logged_cpu=logged.cpu,
        servers=setting.workers,
        scale=setting.scale,
        metrics=METRICS,
        **options,
    ).metrics


def by_scenario(fitted: qplan.AppFit, setting: Setting, logged_rate: float) -> Mapping[str, float | None]:
    """A fit that did not reach its measurements predicts nothing, which counts as 0."""
    if fitted.scenario is None:
        return dict.fromkeys([*METRICS, _THROTTLED])
    settings = {
        "conditions": None,  # the best estimate, not the least favourable one
        "stations.app.tokens": setting.workers,
        "stations.app.cpu_limit": setting.limit,
        "flows.requests.arrivals.rate": logged_rate * setting.scale,
    }
    return qplan.solve(fitted.scenario.with_settings(settings), metrics=METRICS).metrics


def compared(
    source: str, setting: Setting, predicted: Mapping[str, float | None], measured: Measurement
) -> Iterator[Comparison]:
    name = f"{source}: {setting.name(measured.cpu)}"
    yield from (each for each in of_times(name, predicted, measured.times) if each.metric != "p95")
    if setting.limit:
        yield Comparison(name, "throttled", predicted[_THROTTLED] or 0.0, measured.throttled, unit=Unit.SHARE)
