"""Whole fits to measurements, in units of the time that Ciw takes for 100,000 requests of M/M/4."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Figure, command_seconds
from benchmarks.peers import ciw_unit

_CONFIGS = Path(__file__).parents[1] / "configs"
_STEPS = "flows.web.steps.0.steps"
_VARIED = ("compute.service.mean", "calls.delay.mean", "calls.delay.cv")
# A tail that takes a second kind of request, and no number of workers: `fit` tries every candidate.
_HARD_TABLE = """users,rps,p50_ms,p99_ms
1,33,12,290
3,96,13,300
6,160,18,330
12,190,40,390
24,192,100,610
48,192,220,1100
"""


def figures() -> Iterator[Figure]:
    unit = ciw_unit()
    yield Figure("seconds for Ciw (one unit)", unit)
    command_seconds("simulate", _CONFIGS / "dashboard-app.yaml")  # compiles the engine, if it has not been

    varied = [f"--vary={_STEPS}.{each}" for each in _VARIED]
    seconds = command_seconds("calibrate", _CONFIGS / "dashboard-app.yaml", *varied)
    yield Figure("calibrate, three settings of a simulated network: units", seconds / unit, at_most=10)

    seconds = command_seconds(
        "fit", _CONFIGS / "logs/k6-steps.csv.gz", "--logged-cores", 1, "--logged-servers", 8
    )
    yield Figure("fit, a k6 test of five steps: units", seconds / unit, at_most=10)

    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "steps.csv")
        table.write_text(_HARD_TABLE, encoding="utf-8")
        seconds = command_seconds("fit", table, "--logged-cores", 2)
    yield Figure("fit, a table with a long tail and unknown workers: units", seconds / unit, at_most=10)
