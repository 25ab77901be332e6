"""One replica of an application, as a `network`. Times are in seconds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from qplan.processes.shared_cores import Capacity
from qplan.scenario.files import scenario_of
from qplan.scenario.scenario import Scenario

FLOW = "flows.requests"
WORKERS, VISIT = "stations.app.tokens", f"{FLOW}.steps.0"
CPU, CALLS, HEAVY = f"{VISIT}.steps.0.service", f"{VISIT}.steps.1.delay", f"{VISIT}.steps.2"
HEAVY_SHARE, HEAVY_CPU, HEAVY_CALLS = (
    f"{HEAVY}.probability",
    f"{HEAVY}.steps.0.service",
    f"{HEAVY}.steps.1.delay",
)
THINK, GAP_CV = f"{FLOW}.think.mean", f"{FLOW}.arrivals.gap.cv"  # of a test

NAMES = {
    f"{CPU}.mean": "CPU time, mean",
    f"{CPU}.cv": "CPU time, cv",
    f"{CALLS}.mean": "Other systems, mean",
    f"{CALLS}.cv": "Other systems, cv",
    WORKERS: "Workers",
    THINK: "The test's pauses, mean",
    GAP_CV: "The test's gaps, cv",
}

_HEAVY_CV = 0.6


class Guess(NamedTuple):
    """Of a setting that is to be found."""

    start: float
    low: float
    high: float
    prior: float | None = None  # as in an `Unknown`


def app_scenario(senders: Mapping[str, Any], workers: int | None, cores: float, has_heavy: bool) -> Scenario:
    """Its laws are stand-ins. With `has_heavy`, some requests have further CPU time and further calls."""

    def work(cv: float) -> list[dict[str, Any]]:
        return [{kind: {"type": "lognormal", "mean": 1, "cv": cv}} for kind in ("service", "delay")]

    steps = [*work(1), {"probability": 0.5, "steps": work(_HEAVY_CV)}] if has_heavy else work(1)
    station = {"name": "app", "replicas": 1, "tokens": workers or "unlimited", "servers": round(cores)}
    return scenario_of(
        {
            "model": "network",
            "stations": [{**station, "discipline": "sharing"}],
            "flows": [{"name": "requests", **senders, "steps": [{"at": "app", "steps": steps}]}],
        }
    )


def laws_of(scenario: Scenario) -> list[str]:
    """The paths of the settings that say what a request does."""
    usual = [f"{law}.{part}" for law in (CPU, CALLS) for part in ("mean", "cv")]
    has_heavy = len(scenario.setting(f"{VISIT}.steps")) > 2
    return [*usual, HEAVY_SHARE, f"{HEAVY_CPU}.mean", f"{HEAVY_CALLS}.mean"] if has_heavy else usual


def mean_times(values: Mapping[str, float]) -> tuple[float, float]:
    """The CPU time and the calls of a request."""
    share = values.get(HEAVY_SHARE, 0.0)
    return (
        values[f"{CPU}.mean"] + share * values.get(f"{HEAVY_CPU}.mean", 0.0),
        values[f"{CALLS}.mean"] + share * values.get(f"{HEAVY_CALLS}.mean", 0.0),
    )


def capacity_of(values: Mapping[str, float], workers: float, cores: float) -> Capacity:
    cpu, calls = mean_times(values)
    return Capacity.of(cpu + calls, cpu, workers, cores)
