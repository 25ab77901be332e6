"""Networks: against Ciw and SimPy, with few and many replicas, and in a search."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import qplan
from benchmarks.harness import Figure, best_seconds
from benchmarks.peers import ciw_requests_per_second
from benchmarks.simpy_web_service import simulate_web_service
from qplan.core.parallel import Workers
from qplan.simulation.experiment import Experiment
from qplan.simulation.options import Sampling

_WEB_SERVICE = Path(__file__).parent.parent / "configs/web-service.yaml"
_RANGES = ["stations.api.replicas=3..15", "stations.api.tokens=4..48", "stations.pool.tokens=2..16"]
_RATE, _SERVERS, _EVENTS = 3.2, 4, 2**23
_WORK = {"type": "exponential", "mean": 1}


def _network(stations: list[dict[str, Any]], rate: float) -> dict[str, Any]:
    steps = [{"at": station["name"], "service": _WORK} for station in stations]
    flow = {"name": "f", "arrivals": {"type": "poisson", "rate": rate}, "steps": steps}
    return {"model": "network", "stations": stations, "flows": [flow]}


def _requests_per_second(scenario: Any) -> float:
    """On one core, with the statistics of the run, and after the planning of its warm-up."""
    simulator, counts = qplan.load(scenario).checked.model.simulator(), []
    planned = Experiment(simulator, Sampling(budget=10**12)).least_events

    def run() -> None:
        experiment = Experiment(
            simulator, Sampling(budget=int(max(_EVENTS, planned + 1)), workers=Workers(1))
        )
        experiment.run_until(lambda: math.inf)
        counts.append(experiment.details()["requests"] - getattr(simulator, "requests_to_plan", 0))

    return 1 / best_seconds(run) * counts[-1]


def figures() -> Iterator[Figure]:
    own = _requests_per_second(_network([{"name": name, "servers": _SERVERS} for name in "abc"], _RATE))
    peer = max(ciw_requests_per_second(_RATE, _SERVERS, 30_000, stations=3) for _ in range(3))
    yield Figure("Three M/M/4 in series: million requests a second, on one core", own / 1e6)
    yield Figure("Three M/M/4 in series: times as fast as Ciw", own / peer, at_least=180)

    started, times = time.perf_counter(), simulate_web_service(seconds=120)
    peer = sum(map(len, times.values())) / (time.perf_counter() - started)
    yield Figure("The web service: times as fast as SimPy", _requests_per_second(_WEB_SERVICE) / peer)
    metrics = qplan.solve(_WEB_SERVICE).metrics
    for name, own_times in times.items():
        ratio = metrics[f"{name}.sojourn_mean"] * len(own_times) / sum(own_times)
        yield Figure(f"The web service: mean response time of {name}, over SimPy's", ratio)

    shared = {"name": "s", "servers": 2, "discipline": "sharing", "balancer": "least-requests"}
    few, many = (_requests_per_second(_network([shared | {"replicas": n}], 1.6 * n)) for n in (10, 1000))
    yield Figure(
        "least-requests and sharing: cost of a request, 1,000 replicas over 10", few / many, at_most=3
    )
    few, many = (
        _requests_per_second(_network([shared | {"servers": n, "slowdown": {1: 1}}], 0.8 * n))
        for n in (10, 1000)
    )
    yield Figure("One shared station: cost of a request, 1,000 servers over 10", few / many, at_most=3)

    seconds = best_seconds(lambda: qplan.optimize(_WEB_SERVICE, vary=_RANGES), 1)
    yield Figure("The web service: seconds to search three settings, on all cores", seconds, at_most=60)
