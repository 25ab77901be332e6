"""The `queue` model at a million servers, and against line-solver."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import qplan
from benchmarks.harness import Figure, best_seconds, mean_of, unit_seconds

_WEIGHTS, _RATES = np.array([0.8, 0.2]), np.array([2.0, 1 / 3])


def _erlang() -> Iterator[Figure]:
    base: dict[str, Any] = {
        "model": "queue",
        "arrivals": {"type": "poisson", "rate": 999_000},
        "service": {"type": "exponential", "mean": 1},
        "servers": 1_000_000,
    }
    for name, own in {"B": {"waiting_room": 0}, "C": {}, "A": {"patience": base["service"]}}.items():
        seconds = best_seconds(partial(qplan.solve, base | own))
        yield Figure(f"Erlang {name} with 1,000,000 servers, in units", seconds / unit_seconds(), at_most=1)


def _against_line_solver(servers: int) -> Iterator[Figure]:
    from line_solver.api.qsys import qsys_mapphc

    speed = 0.8 * servers / 3  # at loads of 0.75 and 0.85, the peer's iteration overflows for 32 servers
    d0, d1 = speed * np.array([[-8.0, 2], [1, -3]]), speed * np.array([[5.0, 1], [0, 2]])
    scenario = {
        "model": "queue",
        "arrivals": {"type": "map", "D0": d0.tolist(), "D1": d1.tolist()},
        "service": {"type": "hyperexponential", "weights": _WEIGHTS.tolist(), "rates": _RATES.tolist()},
        "servers": servers,
    }
    answers = []
    peer = best_seconds(lambda: answers.append(qsys_mapphc(d0, d1, _WEIGHTS, -np.diag(_RATES), servers)))
    own = best_seconds(lambda: answers.append(mean_of(scenario, "wait_mean")))
    yield Figure(f"MAP/H2/{servers}: times as fast as qsys_mapphc", peer / own, at_least=1)
    yield Figure(
        f"MAP/H2/{servers}: relative difference",
        abs(answers[-1] / answers[0].meanWaitingTime - 1),
        at_most=1e-8,
    )


def figures() -> Iterator[Figure]:
    yield from _erlang()
    for servers in (8, 32):
        yield from _against_line_solver(servers)
