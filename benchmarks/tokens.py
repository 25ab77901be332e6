"""The `tokens` model against BuTools, and against itself at ten times the size."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import qplan
from benchmarks.harness import LARGE, Figure, best_seconds, mean_of, peak_megabytes, unit_seconds
from benchmarks.peers import butools_large


def at_95_percent(tokens: int) -> dict[str, Any]:
    system = {**LARGE, "arrivals": {"type": "poisson", "rate": 0.198 * tokens}, "tokens": tokens}
    system["service"] = {"type": "erlang", "order": 2, "mean": 1e-9}
    mean = 0.95 / mean_of(system, "throughput")
    return {**system, "service": {"type": "erlang", "order": 2, "mean": mean}}


def on_32_servers(system: dict[str, Any]) -> dict[str, Any]:
    return {
        **system,
        "servers": 32,
        "service": {"type": "exponential", "mean": 32 * system["service"]["mean"]},
    }


def figures() -> Iterator[Figure]:
    peer, peer_mean = butools_large()
    own = best_seconds(lambda: mean_of(LARGE), 7)
    yield Figure("K = 500: seconds for QBDSolve", peer)
    yield Figure("K = 500: seconds for the mean sojourn", own)
    yield Figure("K = 500: seconds for all the usual metrics (one unit)", unit_seconds())
    yield Figure("K = 500: the mean, times as fast as QBDSolve", peer / own)
    yield Figure(
        "K = 500: all the usual metrics, times as fast as QBDSolve", peer / unit_seconds(), at_least=500
    )
    yield Figure(
        "K = 500: relative difference from QBDSolve", abs(mean_of(LARGE) / peer_mean - 1), at_most=1e-8
    )

    small, large = at_95_percent(1000), at_95_percent(10_000)
    growth = best_seconds(lambda: qplan.solve(large)) / best_seconds(lambda: qplan.solve(small))
    yield Figure("K = 10,000 over K = 1,000, time", growth, at_most=15)
    yield Figure(
        "K = 10,000: peak megabytes", peak_megabytes(f"import qplan; qplan.solve({large})"), at_most=500
    )
    for system in (small, large):
        limit = f"sojourn_mean <= {2 * mean_of(system)}"
        plan = qplan.optimize(
            {**system, "arrivals": {**system["arrivals"], "scale": 1.2}, "targets": [limit]}
        )
        yield Figure(
            f"optimum near {system['tokens']:,}: points solved, with the table's", len(plan.evaluated)
        )

    gap = {"type": "hyperexponential", "weights": [0.8, 0.2], "rates": [8, 0.5]}
    phased = {**at_95_percent(250), "sessions": {**LARGE["sessions"], "gap": gap}}
    name = "K = 250 with two-phase gaps"
    yield Figure(
        f"{name}, the mean, over QBDSolve", best_seconds(lambda: mean_of(phased), 1) / peer, at_most=0.1
    )
    yield Figure(
        f"{name}, with percentiles, over QBDSolve", best_seconds(lambda: qplan.solve(phased), 1) / peer
    )
    yield Figure(
        f"{name}, peak megabytes", peak_megabytes(f"import qplan; qplan.solve({phased})"), at_most=550
    )
