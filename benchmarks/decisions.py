"""Whole commands on one core, in units of the time that Ciw takes for 100,000 requests of M/M/4."""

from __future__ import annotations

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import LARGE, Figure
from benchmarks.peers import ciw_unit
from benchmarks.realistic import Scenario, realistic_scenarios
from benchmarks.tokens import at_95_percent, on_32_servers


def run_command(command: str, scenario: Scenario, *options: str) -> tuple[float, bool]:
    """The seconds that it took, and whether it gave an answer."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scenario.json")
        path.write_text(json.dumps(scenario), encoding="utf-8")
        started = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-m", "qplan", command, str(path), "--jobs", "1", *options],
            capture_output=True,
            check=False,
        )
        return time.perf_counter() - started, done.returncode in (0, 1)


def figures() -> Iterator[Figure]:
    unit = ciw_unit()
    yield Figure("seconds for Ciw (one unit)", unit)

    scenarios = realistic_scenarios(30)
    run_command("simulate", scenarios[0])  # compiles the engine, if it has not been
    times, answers = zip(*(run_command("optimize", scenario) for scenario in scenarios), strict=True)
    yield Figure("optimize, 30 realistic scenarios: median units", statistics.median(times) / unit, at_most=1)
    yield Figure("optimize: longest, in units", max(times) / unit, at_most=10)
    yield Figure("optimize: answered", sum(answers), at_least=30)

    for scenario, most in ((LARGE, 1), (at_95_percent(10_000), 8)):
        seconds, _ = run_command("solve", on_32_servers(scenario) | {"method": "exact"})
        yield Figure(f"exact on 32 servers, K = {scenario['tokens']:,}: units", seconds / unit, at_most=most)
