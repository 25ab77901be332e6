"""Example 1 of Kim, with the buffer sized for an overflow of one in a million."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import zeta

import qplan
from benchmarks.harness import Figure, best_seconds, peak_megabytes, unit_seconds

SIZE = "buffer_p99.9999"

_RUNS = itertools.count()


def example(load: float = 0.9, stickiness: float = 3, states: int = 9, copies: int = 1) -> dict[str, Any]:
    """With `copies` of each session type. `stickiness` is the paper's epsilon."""
    line = np.arange(1, states + 1)
    weights = np.exp(-stickiness * np.abs(line - line[:, None]))
    starts = load / 2 / copies / sum(float(zeta(k + 2) / zeta(k + 3)) * (k + 1) / 2 for k in range(1, 11))
    types = [
        {
            "starts": {"type": "geometric", "mean": starts},
            "length": {"type": "zeta", "exponent": k + 3},
            "packets": {"type": "uniform", "min": 1, "max": k},
        }
        for k in range(1, 11)
    ]
    transitions = weights / weights.sum(axis=1, keepdims=True)
    return {
        "model": "slotted-buffer",
        "line": {"transitions": transitions.tolist(), "success": (line / (states + 1)).tolist()},
        "sessions": types * copies,
    }


def _seconds(scenario: dict[str, Any], repeats: int = 1) -> float:
    def solve() -> None:
        # A slightly different load each time, since an unchanged system's law is remembered.
        qplan.solve({**scenario, "scale": 1 - 1e-12 * next(_RUNS)}, metrics=SIZE, method="exact")

    return best_seconds(solve, repeats)


def _megabytes(**changes: float) -> float:
    scenario = f"benchmarks.slotted_buffer.example(**{changes!r})"
    return peak_megabytes(
        f"import qplan, benchmarks.slotted_buffer; qplan.solve({scenario}, metrics={SIZE!r})"
    )


def figures() -> Iterator[Figure]:
    seconds, megabytes = _seconds(example(), 3), _megabytes()
    yield Figure("Example 1 at load 0.9, 1e-6 size: units", seconds / unit_seconds(), at_most=30)
    yield Figure("Example 1 at load 0.9, 1e-6 size: MB", megabytes)
    larger: dict[str, dict[str, Any]] = {
        "load 0.99, ten times the buffer": {"load": 0.99},
        "load 0.99 and epsilon 9, 4,000 times the buffer": {"load": 0.99, "stickiness": 9},
        "100 session types": {"copies": 10},
    }
    for name, changes in larger.items():
        yield Figure(f"{name}: times as long", _seconds(example(**changes)) / seconds, at_most=12)
        yield Figure(f"{name}: times the memory", _megabytes(**changes) / megabytes, at_most=2)
    yield Figure("90 line states: times as long", _seconds(example(states=90)) / seconds)
