"""Forecasts and schedules. One unit is the time that Ciw takes for 100,000 requests of M/M/4."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import qplan
from benchmarks.decisions import run_command
from benchmarks.harness import Figure, best_seconds
from benchmarks.peers import ciw_unit

_LOGNORMAL = {"type": "lognormal", "mean": "6min", "cv": 0.8}


def call_centre(days: int = 1, **more: Any) -> dict[str, Any]:
    """48 half hours a day, with up to 100 agents."""
    counts = [round(260 - 200 * math.cos(2 * math.pi * (interval - 3) / 48)) for interval in range(48)] * days
    return {
        "model": "queue",
        "arrivals": {"type": "forecast", "interval": "30min", "counts": counts},
        "service": {"type": "exponential", "mean": "6min"},
        "patience": {"type": "exponential", "mean": "4min"},
        "servers": [round(count / 5 + 0.8 * math.sqrt(count / 5)) for count in counts],
        "answer_within": "20s",
        "targets": ["service_level_min >= 80%"],
        **more,
    }


def fast_day(**more: Any) -> dict[str, Any]:
    """About 600 requests a second, for 24 hours."""
    counts = [1800 * (600 - 250 * math.cos(2 * math.pi * interval / 48)) for interval in range(48)]
    return {
        "model": "queue",
        "arrivals": {"type": "forecast", "interval": "30min", "counts": counts},
        "service": {"type": "exponential", "mean": "50ms"},
        "servers": 48,
        "answer_within": "20ms",
        **more,
    }


def five_minute_days(days: int = 1, **more: Any) -> dict[str, Any]:
    """288 intervals a day, with up to 66 agents. No two intervals have the same load."""
    shape = [28.3 - 23 * math.cos(2 * math.pi * (interval - 18.3) / 288) for interval in range(288)]
    counts = [(1.02 - 0.03 * day) * each for day in range(days) for each in shape]
    day = call_centre(arrivals={"type": "forecast", "interval": "5min", "counts": counts}, servers=1, **more)
    return {key: value for key, value in day.items() if value is not None}


def busy_half_hour() -> dict[str, Any]:
    """A web service and its database, at 200 to 800 requests a second."""
    counts = [60 * (500 - 300 * math.cos(2 * math.pi * minute / 30)) for minute in range(30)]
    steps = [
        {"at": "api", "service": {"type": "lognormal", "mean": "40ms", "cv": 1}},
        {"at": "db", "service": {"type": "exponential", "mean": "8ms"}},
    ]
    return {
        "model": "network",
        "stations": [{"name": "api", "replicas": 4, "servers": 4}, {"name": "db", "servers": 16}],
        "flows": [
            {
                "name": "web",
                "arrivals": {"type": "forecast", "interval": "1min", "counts": counts},
                "steps": steps,
            }
        ],
        "targets": ["sojourn_p99 <= 300ms"],
    }


def figures() -> Iterator[Figure]:
    unit = ciw_unit()
    one, seven = (best_seconds(lambda days=days: qplan.solve(call_centre(days)), 2) for days in (1, 7))
    yield Figure("An exact day of 48 intervals and 100 servers, in Ciw units", one / unit, at_most=1)
    yield Figure("Seven exact days, over one", seven / one, at_most=10)
    one, seven = (best_seconds(lambda days=days: qplan.schedule(call_centre(days)), 1) for days in (1, 7))
    yield Figure("Its schedule, in Ciw units", one / unit, at_most=10)
    yield Figure("The schedule of seven days, over one", seven / one, at_most=10)
    qplan.simulate(call_centre(), precision=0.5)  # so that nothing is left to compile
    seconds = best_seconds(lambda: qplan.schedule(call_centre(service=_LOGNORMAL)), 1)
    yield Figure(
        "Its schedule with lognormal service, on all cores, in Ciw units", seconds / unit, at_most=30
    )
    for method in ("exact", "simulate"):
        seconds = best_seconds(lambda method=method: qplan.solve(fast_day(), method=method), 1)
        yield Figure(f"600 requests a second for 24 hours, {method}, in Ciw units", seconds / unit)
    for name, scenario, setting, most in (
        ("An exact schedule of 288 intervals and 66 servers", five_minute_days(), "servers", 4),
        ("The same for a week", five_minute_days(7), "servers", 30),
        ("One day, with no patience", five_minute_days(patience=None), "servers", None),
        ("One day, for a percentile", five_minute_days(targets=["wait_p95 <= 1min"]), "servers", None),
        (
            "Replicas, for 30 min at up to 800 requests a second",
            busy_half_hour(),
            "stations.api.replicas",
            15,
        ),
    ):
        seconds, is_answered = run_command("schedule", scenario, "--vary", setting)
        yield Figure(f"{name}: units", seconds / unit if is_answered else math.inf, at_most=most)
