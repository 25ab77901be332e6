"""Other tools on the same input. Only line-solver's native Python functions are called."""

from __future__ import annotations

import functools
import time

import numpy as np

from benchmarks.harness import LARGE


@functools.cache
def butools_large() -> tuple[float, float]:
    """Seconds and mean sojourn for the large scenario, from the paper's blocks and BuTools' QBDSolve."""
    from line_solver.lib.thirdparty.butools.mam.qbd import QBDSolve

    tokens, gap_rate, theta = LARGE["tokens"], 2.0, 0.9
    d0, d1 = (np.array(LARGE["arrivals"][name]) for name in ("D0", "D1"))
    phases = np.linalg.solve(np.vstack([(d0 + d1).T[:-1], np.ones(2)]), [0, 1])
    speed = LARGE["arrivals"]["rate"] / (phases @ d1.sum(axis=1))
    held = np.arange(tokens + 1)
    ending = gap_rate * ((1 - theta) * np.diag(held[1:], -1) - np.diag(held))
    silent = speed * (np.kron(np.eye(tokens + 1), d0) + np.kron(np.diag(held == tokens), d1)) + np.kron(
        ending, np.eye(2)
    )
    requests = speed * np.kron(np.eye(tokens + 1, k=1), d1) + np.kron(
        np.diag(held * gap_rate * theta), np.eye(2)
    )
    rate, same = 2 / LARGE["service"]["mean"], np.eye(len(silent))
    serving, restarting = rate * np.array([[-1, 1], [0, -1]]), rate * np.array([[0, 0], [1, 0]])
    # An idle server waits in its first phase, so level 0 has as many states as the others.
    idle = np.kron(silent, np.eye(2))
    blocks = np.kron(same, restarting), idle + np.kron(same, serving), np.kron(requests, np.eye(2)), idle
    started = time.perf_counter()
    empty, r = (np.asarray(part) for part in QBDSolve(*map(np.asmatrix, blocks)))
    seconds = time.perf_counter() - started
    series = np.linalg.inv(np.eye(len(r)) - r)
    present = empty @ r @ series @ series.sum(axis=1)
    return seconds, float(present[0] / (empty @ series @ blocks[2].sum(axis=1))[0])


def ciw_requests_per_second(rate: float, servers: int, requests: int = 100_000, stations: int = 1) -> float:
    """Through so many M/M/c stations in series."""
    import ciw

    ciw.seed(0)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(rate), *[None] * (stations - 1)],
        service_distributions=[ciw.dists.Exponential(1)] * stations,
        number_of_servers=[servers] * stations,
        routing=np.eye(stations, k=1).tolist(),
    )
    started = time.perf_counter()
    ciw.Simulation(network).simulate_until_max_customers(requests)
    return requests / (time.perf_counter() - started)


@functools.cache
def ciw_unit() -> float:
    """The seconds that Ciw takes for 100,000 requests of M/M/4."""
    return 100_000 / max(ciw_requests_per_second(3.2, 4) for _ in range(3))
