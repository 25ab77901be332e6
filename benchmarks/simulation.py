"""The simulator against Ciw, and its memory."""

from __future__ import annotations

import math
from collections.abc import Iterator

import qplan
from benchmarks.harness import Figure, best_seconds, peak_megabytes
from benchmarks.peers import ciw_requests_per_second
from qplan.core.parallel import Workers
from qplan.simulation.experiment import Experiment
from qplan.simulation.options import Sampling

_RATE, _SERVERS, _REQUESTS = 3.2, 4, 2**23
_QUEUE = {
    "model": "queue",
    "arrivals": {"type": "poisson", "rate": _RATE},
    "service": {"type": "exponential", "mean": 1},
    "servers": _SERVERS,
}
# Most of its timeouts never fire, which is where a calendar could leak.
_POOL = {
    "model": "tokens",
    "arrivals": {"type": "poisson", "rate": 1},
    "admission": {"patience": {"type": "constant", "value": 1e6}},
    "sessions": {"requests": 4, "gap": {"type": "exponential", "mean": 1}, "pacing": "closed", "linger": 0},
    "service": {"type": "lognormal", "mean": 0.6, "cv": 1},
    "servers": _SERVERS,
    "discipline": "sharing",
    "tokens": 8,
}


def _requests_per_second() -> float:
    simulator = qplan.load(_QUEUE).checked.model.simulator()
    sampling = Sampling(budget=_REQUESTS, workers=Workers(1))
    return _REQUESTS / best_seconds(lambda: Experiment(simulator, sampling).run_until(lambda: math.inf))


def figures() -> Iterator[Figure]:
    peer = max(ciw_requests_per_second(_RATE, _SERVERS) for _ in range(3))
    own = _requests_per_second()
    yield Figure("M/M/4: million requests a second, on one core", own / 1e6)
    yield Figure("M/M/4: times as fast as Ciw", own / peer, at_least=200)
    for name, scenario in (("M/M/4", _QUEUE), ("a pool", _POOL)):
        short, long = (
            peak_megabytes(f"import qplan; qplan.simulate({scenario}, precision=1e-6, budget={budget})")
            for budget in (_REQUESTS, 10 * _REQUESTS)
        )
        yield Figure(f"{name}: peak memory of a run ten times as long", long / short, at_most=1.1)
