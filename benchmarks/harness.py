"""Timing, memory, and the two yardsticks that every topic is measured against."""

from __future__ import annotations

import functools
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import qplan
from qplan.scenario.evaluation import Question, evaluate

# 500 tokens, two-phase arrivals and Erlang-2 service, at 90% load.
LARGE: dict[str, Any] = {
    "model": "tokens",
    "arrivals": {
        "type": "map",
        "D0": [[-6.88, 0.0008], [0.0008, -0.22]],
        "D1": [[6.8, 0.0792], [0.016, 0.2032]],
        "rate": 90,
    },
    "sessions": {"requests": {"type": "geometric", "theta": 0.9}, "gap": {"type": "exponential", "rate": 2}},
    "service": {"type": "erlang", "order": 2, "mean": 0.00121},
    "tokens": 500,
}


@dataclass(frozen=True)
class Figure:
    """One measurement, with the bound that it aims for if it has one."""

    name: str
    value: float
    at_most: float | None = None
    at_least: float | None = None

    def __str__(self) -> str:
        line = f"{self.name:<72}{self.value:>10.3g}"
        if self.at_most is not None:
            return f"{line}  aim <= {self.at_most:g}{'' if self.value <= self.at_most else '  MISSED'}"
        if self.at_least is not None:
            return f"{line}  aim >= {self.at_least:g}{'' if self.value >= self.at_least else '  MISSED'}"
        return line


def best_seconds(job: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        job()
        times.append(time.perf_counter() - started)
    return min(times)


def command_seconds(*arguments: object) -> float:
    """One whole qplan command, in a fresh process. It must end with status 0."""
    command = [sys.executable, "-m", "qplan", *map(str, arguments)]
    return best_seconds(lambda: subprocess.run(command, capture_output=True, check=True), 1)


def peak_megabytes(code: str) -> float:
    """The most memory that a fresh Python process holds while it runs this code. Linux only."""
    report = "print(next(x.split()[1] for x in open('/proc/self/status') if x.startswith('VmHWM')))"
    done = subprocess.run(
        [sys.executable, "-c", f"{code}\n{report}"], check=True, capture_output=True, text=True
    )
    return int(done.stdout.split()[-1]) * 1024 / 1e6


def mean_of(scenario: dict[str, Any], metric: str = "sojourn_mean") -> float:
    """One exact metric and no other, from the text of the scenario on."""
    value = evaluate(qplan.load(scenario), Question((metric,), defaults=False, method="exact")).metrics[
        metric
    ]
    assert value is not None
    return value


@functools.cache
def unit_seconds() -> float:
    """One unit of time: `qplan.solve` on the large scenario, with its usual metrics."""
    return best_seconds(lambda: qplan.solve(LARGE), 5)


def peer_seconds() -> float:
    """What BuTools' QBDSolve takes on the large scenario."""
    from benchmarks.peers import butools_large

    return butools_large()[0]
