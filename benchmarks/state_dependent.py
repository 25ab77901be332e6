"""The `state-dependent` model: a large loss system with its inversion, and ten times that."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import qplan
from benchmarks.harness import Figure, best_seconds, peak_megabytes, unit_seconds
from qplan.models.state_dependent.inversion import invert


def loss_system(servers: int) -> dict[str, Any]:
    return {
        "model": "state-dependent",
        "service": {"type": "exponential", "mean": 1},
        "intended": {"traffic": servers - 500, "peakedness": 1.4},
        "servers": servers,
        "sources": servers * 11 // 10,
    }


def solve_afresh(scenario: dict[str, Any]) -> None:
    invert.cache_clear()
    qplan.solve(scenario)


def figures() -> Iterator[Figure]:
    large, larger = loss_system(100_000), loss_system(1_000_000)
    seconds = best_seconds(lambda: solve_afresh(large))
    yield Figure("state-dependent: 100,000 servers with the inversion, seconds", seconds)
    yield Figure("state-dependent: the same, in units", seconds / unit_seconds(), at_most=10)
    growth = best_seconds(lambda: solve_afresh(larger)) / seconds
    yield Figure("state-dependent: 1,000,000 servers, times as long", growth, at_most=12)
    for servers, scenario in (("100,000", large), ("1,000,000", larger)):
        megabytes = peak_megabytes(f"import qplan; qplan.solve({scenario!r})")
        yield Figure(f"state-dependent: {servers} servers, peak MB", megabytes)
