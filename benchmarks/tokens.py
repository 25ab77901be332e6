"""The `tokens` model against BuTools, and against itself at ten times the size."""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import qplan
from benchmarks.harness import LARGE, Figure, best_seconds, mean_of, peak_megabytes, unit_seconds
from benchmarks.peers import butools_large


def _at_95_percent(tokens: int) -> dict[str, Any]:
    system = {**LARGE, "arrivals": {"type": "poisson", "rate": 0.198 * tokens}, "tokens": tokens}
    system["service"] = {"type": "erlang", "order": 2, "mean": 1e-9}
    mean = 0.95 / mean_of(system, "throughput")
    return {**system, "service": {"type": "erlang", "order": 2, "mean": mean}}


def _process_seconds(*arguments: str) -> float:
    return best_seconds(
        lambda: subprocess.run([sys.executable, *arguments], capture_output=True, check=True), 9
    )


def figures() -> Iterator[Figure]:
    peer, peer_mean = butools_large()
    own = best_seconds(lambda: mean_of(LARGE), 7)
    yield Figure("K = 500: seconds for QBDSolve", peer)
    yield Figure("K = 500: seconds for the mean sojourn", own)
    yield Figure("K = 500: seconds for all the usual metrics (one unit)", unit_seconds())
    yield Figure("K = 500: times as fast as QBDSolve", peer / own, at_least=300)
    yield Figure(
        "K = 500: relative difference from QBDSolve", abs(mean_of(LARGE) / peer_mean - 1), at_most=1e-8
    )

    small, large = _at_95_percent(1000), _at_95_percent(10_000)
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

    many = {**LARGE, "servers": 32, "service": {"type": "exponential", "mean": 32 * LARGE["service"]["mean"]}}
    yield Figure(
        "K = 500 on 32 servers, over QBDSolve", best_seconds(lambda: qplan.solve(many), 1) / peer, at_most=0.2
    )
    gap = {"type": "hyperexponential", "weights": [0.8, 0.2], "rates": [8, 0.5]}
    phased = {**_at_95_percent(100), "sessions": {**LARGE["sessions"], "gap": gap}}
    seconds = best_seconds(lambda: qplan.solve(phased), 1)
    yield Figure("K = 100 with two-phase gaps, over QBDSolve", seconds / peer, at_most=0.2)

    whole = _process_seconds(
        "-m", "qplan", "solve", str(Path(__file__).parent.parent / "configs/tokens.yaml")
    )
    importing = _process_seconds("-c", "import scipy.sparse.linalg")
    yield Figure("qplan solve configs/tokens.yaml, over importing SciPy", whole / importing, at_most=2.5)
