"""Logs that lack part of the truth: the servers chosen from each, over those that the whole would choose."""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks.harness import Figure
from qplan.api.logs import replay
from qplan.core.arrays import Floats

SECONDS, RATE, TRIALS = 1800, 200, 6
_STEP = 0.01  # seconds


def figures(path: Path) -> Iterator[Figure]:
    rng = np.random.default_rng(1)
    for name, level in _levels(rng).items():
        counts = rng.poisson(level / level.mean() * RATE * _STEP)
        times = np.sort(np.repeat(np.arange(len(level)), counts) + rng.random(counts.sum())) * _STEP
        whole = pl.DataFrame({"time": times, "service": rng.lognormal(-2.6, 0.8, len(times))})
        needed = _chosen(whole, path)
        for share in (0.1, 0.01):
            samples = (whole.filter(rng.random(len(whole)) < share) for _ in range(TRIALS))
            chosen = [_chosen(sample, path, sampled=share) / needed for sample in samples]
            yield Figure(f"a {share:.0%} sample of {name}: fewest servers, over those needed", min(chosen))
            yield Figure("  most", max(chosen))
        failing = whole.with_columns(status=_statuses(times, whole["service"].to_numpy(), needed // 3))
        failing = failing.with_columns(pl.col("service") * (pl.col("status") == 200))
        refused = (failing["status"] == 503).mean()
        label = f"{name} with {refused:.0%} refused: servers, over those needed"
        yield Figure(label, _chosen(failing, path) / needed, at_least=0.95)


def _levels(rng: np.random.Generator) -> dict[str, Floats]:
    steps = round(SECONDS / _STEP)

    def bursts(seconds: float) -> Floats:
        """At 2.5 times the usual rate, for a tenth of the time."""
        lengths = rng.exponential(np.tile([9 * seconds, seconds], round(SECONDS / seconds)))
        return np.where(np.searchsorted(np.cumsum(lengths), np.arange(steps) * _STEP) % 2, 2.5, 1.0)

    return {
        "steady traffic": np.ones(steps),
        "a slow wave": 1 + 0.5 * np.sin(np.linspace(0, 2 * np.pi, steps)),
        "bursts of 3 s": bursts(3),
        "bursts of 0.3 s": bursts(0.3),
    }


def _statuses(times: Floats, service: Floats, servers: int) -> pl.Series:
    """From servers that refuse whoever finds them all busy."""
    free, statuses = [0.0] * servers, []
    for time, work in zip(times.tolist(), service.tolist(), strict=True):
        statuses.append(200 if free[0] <= time else 503)
        if free[0] <= time:
            heapq.heapreplace(free, time + work)
    return pl.Series(statuses)


def _chosen(log: pl.DataFrame, path: Path, **options: Any) -> int:
    log.write_csv(path)
    plan = replay(path, servers="1..200", targets="wait_p99 <= 100ms", stamp="start", **options)
    return int(plan.to_dict()["optimum"]["servers"])
