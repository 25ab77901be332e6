"""Starts PostgreSQL, and loads it with pgbench."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from scripts.programs.validation.processes import HOST, Bench

USER = "bench"


def postgres(bench: Bench, *options: object) -> int:
    bench.finish("initdb", bench.start("initdb", "--auth=trust", "--no-sync", "--username", USER, "data"), 60)
    port = bench.free_port()
    bench.serve(port, "postgres", "-D", "data", "-h", HOST, "-p", port, "-k", "", *options)
    return port


def fill(bench: Bench, port: int, branches: int) -> None:
    """With the tables of pgbench's own transactions."""
    run = bench.start("pgbench", "-i", "-s", branches, "-h", HOST, "-p", port, "-U", USER, "postgres")
    bench.finish("pgbench", run, 300)


def pgbench(bench: Bench, ports: Sequence[int], seconds: float, *options: object) -> list[Path]:
    """Loads every port at once, and returns the log of each."""
    shared = ["-n", "-h", HOST, "-U", USER, "-T", math.ceil(seconds), "-l", "--log-prefix", "times", *options]
    runs = [bench.start("pgbench", *shared, "-p", port, "postgres") for port in ports]
    for run in runs:
        bench.finish("pgbench", run, seconds + 60)
    return [bench.folder / f"times.{run.pid}" for run in runs]


def logged_times(log: Path) -> np.ndarray:
    """The response times, from when each transaction was due."""
    return np.loadtxt(log, usecols=2) / 1e6
