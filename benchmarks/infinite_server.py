"""A day of 288 points under bursts, with its 99.9% peak."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import qplan
from benchmarks.harness import Figure, best_seconds, peak_megabytes, unit_seconds

PEAK = "busy_p99.9_max"


def day(busy: int = 5000, points: int = 288) -> dict[str, Any]:
    """Bursts of half as much again come every other day, and last an hour."""
    usual = 4 * busy * 1.02 / 1.03
    return {
        "model": "infinite-server",
        "time_unit": "h",
        "arrivals": {
            "type": "mmpp",
            "rates": [usual, 1.5 * usual],
            "generator": [[-0.02, 0.02], [1, -1]],
            "profile": {"type": "sinusoid", "amplitude": 0.6, "period": 24},
        },
        "service": {"type": "exponential", "mean": 0.25},
        "start": "periodic",
        "step": 24 / points,
    }


def _seconds(scenario: dict[str, Any], repeats: int = 1) -> float:
    return best_seconds(lambda: qplan.solve(scenario, metrics=PEAK, method="exact"), repeats)


def _megabytes(scenario: dict[str, Any]) -> float:
    return peak_megabytes(f"import qplan; qplan.solve({scenario!r}, metrics={PEAK!r})")


def figures() -> Iterator[Figure]:
    seconds, megabytes = _seconds(day(), 3), _megabytes(day())
    yield Figure("288 points, 5,000 busy, 99.9% peak: units", seconds / unit_seconds(), at_most=30)
    yield Figure("288 points, 5,000 busy, 99.9% peak: MB", megabytes)
    for name, scenario in (("50,000 busy", day(busy=50_000)), ("2,880 points", day(points=2880))):
        yield Figure(f"{name}: times as long", _seconds(scenario) / seconds, at_most=12)
        yield Figure(f"{name}: times the memory", _megabytes(scenario) / megabytes, at_most=2)
