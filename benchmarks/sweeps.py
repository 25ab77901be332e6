"""What a sweep adds to the bare solves, and what a second core gives."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import qplan
from benchmarks.harness import LARGE, Figure, best_seconds


def figures() -> Iterator[Figure]:
    paper = qplan.load(Path(__file__).parent.parent / "configs/papers/tokens-correlation-0.2.yaml")

    def scales(count: int) -> list[float]:
        return np.linspace(0.5, 1, count).tolist()

    def seconds(scenario: qplan.Scenario, count: int, jobs: int = 1, repeats: int = 3) -> float:
        return best_seconds(
            lambda: qplan.sweep(scenario, {"arrivals.scale": scales(count)}, jobs=jobs), repeats
        )

    for name, scenario, count in (("the paper's example", paper, 60), ("K = 500", qplan.load(LARGE), 10)):
        loaded = [qplan.load(scenario.with_settings({"arrivals.scale": scale})) for scale in scales(count)]
        bare = best_seconds(lambda: list(map(qplan.solve, loaded)))  # noqa: B023
        yield Figure(
            f"a point of a sweep over a bare solve: {name}", seconds(scenario, count) / bare, at_most=1.2
        )
    long = seconds(paper, 1500, repeats=1)
    yield Figure("1,500 points over 150", long / seconds(paper, 150), at_most=11)
    yield Figure("1,500 points: times as fast on two cores", long / seconds(paper, 1500, 2, 1), at_least=1.7)
