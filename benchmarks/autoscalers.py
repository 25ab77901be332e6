"""Whole commands on autoscalers and backlogs, in units of Ciw's time for 100,000 requests of M/M/4."""

from __future__ import annotations

import csv
import json
import math
import statistics
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import qplan
from benchmarks.harness import Figure, command_seconds, peak_megabytes
from benchmarks.peers import ciw_unit
from benchmarks.simpy_autoscaled_api import simulate_autoscaled_api

_CONFIGS = Path(__file__).parents[1] / "configs"
_EXAMPLE = _CONFIGS / "autoscaled-api.yaml"

# Both have a mean of 1,000 requests a second.
_SPIKE = [800] * 10 + [1600] * 5 + [880] * 15
_DAY = [1000 - 600 * math.cos(2 * math.pi * (step - 14) / 288) for step in range(288)]


def _service(rates: Sequence[float], interval: int) -> dict[str, Any]:
    station = {"name": "api", "servers": 2, "discipline": "sharing", "balancer": "least-requests"}
    scaling = {"cpu_request": 1, "startup": 60, "autoscale": {"min": 4, "max": 60, "cpu": "60%"}}
    arrivals = {"type": "forecast", "interval": interval, "counts": [rate * interval for rate in rates]}
    step = {"at": "api", "service": {"type": "lognormal", "mean": "10ms", "cv": 1}}
    return {
        "model": "network",
        "start": "steady",
        "stations": [station | scaling],
        "flows": [{"name": "page", "arrivals": arrivals, "steps": [step]}],
        "targets": ["sojourn_p99 <= 250ms"],
    }


def _backlog(count: int) -> dict[str, Any]:
    """It drains at 9,000 messages a second."""
    return {
        "model": "queue",
        "arrivals": {"type": "poisson", "rate": 1000},
        "service": {"type": "lognormal", "mean": "10ms", "cv": 1},
        "servers": 100,
        "backlog": count,
        "horizon": count / 8000,
    }


def _seconds_to_solve(scenario: dict[str, Any]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "plan.json")
        path.write_text(json.dumps(scenario), encoding="utf-8")
        return command_seconds("solve", path)


def _beside_simpy(own_seconds: float) -> Iterator[Figure]:
    with (_CONFIGS / "autoscaled-api-morning.csv").open(encoding="utf-8") as file:
        rates = [float(row["Requests/s"]) for row in csv.DictReader(file)]
    started, peer = time.perf_counter(), simulate_autoscaled_api(rates)
    yield Figure(
        "One run of it in SimPy, over qplan's whole answer", (time.perf_counter() - started) / own_seconds
    )
    metrics = qplan.solve(_EXAMPLE).metrics
    theirs = {
        "api.replica_hours": peer.pod_hours,
        "sojourn_mean": statistics.fmean(peer.times),
        "sojourn_p99": statistics.quantiles(peer.times, n=100)[-1],
    }
    for name, value in theirs.items():
        yield Figure(f"  {name}, over SimPy's", metrics[name] / value)


def figures() -> Iterator[Figure]:
    unit = ciw_unit()
    yield Figure("seconds for Ciw (one unit)", unit)
    command_seconds("solve", _EXAMPLE)  # compiles the engine, if it has not been

    seconds = _seconds_to_solve(_service(_SPIKE, 60))
    yield Figure("Half an hour with a spike, at 1,000 requests a second: units", seconds / unit, at_most=5)
    seconds = _seconds_to_solve(_service(_DAY, 300))
    yield Figure("A whole day at that rate: units", seconds / unit, at_most=20)

    seconds = command_seconds("optimize", _EXAMPLE)
    yield Figure("The web example: units to search its minimum and target", seconds / unit, at_most=30)
    seconds = command_seconds("solve", _EXAMPLE)
    yield Figure("The web example: units to solve it", seconds / unit)
    yield from _beside_simpy(seconds)

    yield Figure("A backlog of ten million: units", _seconds_to_solve(_backlog(10**7)) / unit)
    for count in (10**5, 10**7):
        megabytes = peak_megabytes(f"import qplan; qplan.solve({_backlog(count)})")
        yield Figure(f"A backlog of {count:,}: MB", megabytes)
