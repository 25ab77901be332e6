"""The simulator against Ciw, and its memory."""

from __future__ import annotations

from collections.abc import Iterator

import qplan
from benchmarks.harness import Figure, best_seconds, peak_megabytes
from benchmarks.peers import ciw_requests_per_second

_RATE, _SERVERS, _REQUESTS = 3.2, 4, 2**23
_QUEUE = {
    "model": "queue",
    "arrivals": {"type": "poisson", "rate": _RATE},
    "service": {"type": "exponential", "mean": 1},
    "servers": _SERVERS,
}


def figures() -> Iterator[Figure]:
    # The shorter runs that lead up to the last one take time too, but their requests are not counted.
    own = _REQUESTS / best_seconds(lambda: qplan.simulate(_QUEUE, precision=1e-6, budget=_REQUESTS, jobs=1))
    yield Figure("M/M/4: million requests a second, on one core", own / 1e6)
    yield Figure("M/M/4: times as fast as Ciw", own / ciw_requests_per_second(_RATE, _SERVERS), at_least=100)
    short, long = (
        peak_megabytes(f"import qplan; qplan.simulate({_QUEUE}, precision=1e-6, budget={budget})")
        for budget in (_REQUESTS, 10 * _REQUESTS)
    )
    yield Figure("peak memory of a run ten times as long", long / short, at_most=1.1)
