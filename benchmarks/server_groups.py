"""The `server-groups` model: large groups under a shared limit, ten times that, and an overflow chain."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import qplan
from benchmarks.harness import Figure, best_seconds, peak_megabytes, unit_seconds

# 207,025 states: twelve servers in each group, and three units to a customer.
OVERFLOW: dict[str, Any] = {
    "model": "server-groups",
    "groups": [
        {"name": name, "servers": 12, "units": 3, "service": {"type": "exponential", "rate": rate}}
        for name, rate in (("fast", 4), ("slow", 2))
    ],
    "arrivals": {"type": "poisson", "rate": 20},
    "routing": "overflow",
}


def shared_limit(times: int) -> dict[str, Any]:
    groups = [
        {
            "name": name,
            "servers": servers * times,
            "service": {"type": "exponential", "rate": 1},
            "arrivals": {"type": "poisson", "rate": load * times},
        }
        for name, servers, load in (("a", 500, 480), ("b", 400, 370), ("c", 300, 290))
    ]
    return {"model": "server-groups", "groups": groups, "shared_limit": 1130 * times}


def figures() -> Iterator[Figure]:
    large, larger = shared_limit(1), shared_limit(10)
    seconds = best_seconds(lambda: qplan.solve(large))
    yield Figure("server-groups: 500, 400 and 300 under a shared limit, seconds", seconds)
    yield Figure("server-groups: the same, in units", seconds / unit_seconds(), at_most=10)
    growth = best_seconds(lambda: qplan.solve(larger)) / seconds
    yield Figure("server-groups: 5,000, 4,000 and 3,000, times as long", growth, at_most=12)
    for servers, scenario in (("1,200", large), ("12,000", larger)):
        megabytes = peak_megabytes(f"import qplan; qplan.solve({scenario!r})")
        yield Figure(f"server-groups: {servers} servers, peak MB", megabytes)
    overflow = best_seconds(lambda: qplan.solve(OVERFLOW), 1)
    yield Figure("server-groups: overflow with 207,025 states, seconds", overflow)
