"""Who waited behind whom: the waits in logged response times, and the overtaking that bounds the servers."""

from __future__ import annotations

import heapq

import numpy as np

from qplan.core.arrays import Array, Floats
from qplan.core.compiled import compiled

AT_ONCE = 1e-7  # seconds: a request that takes a freed worker starts this much after the other has ended

_STRAYS = 0.02  # the share of requests that may have joined the line out of order, or bypassed it
_MOST_PRESENT = 20_000  # requests that are tracked at once, which bounds the cost of each insertion


@compiled
def first_come_waits(arrivals: Floats, responses: Floats, servers: int) -> Floats:
    """The wait of each request: until the earliest of the `servers` latest ends among those before it."""
    waits = np.empty(len(arrivals))
    ends = [-np.inf] * min(servers, len(arrivals))  # a heap
    for row, arrival in enumerate(arrivals):
        waits[row] = max(ends[0] - arrival, 0.0)
        heapq.heappushpop(ends, arrival + responses[row])
    return waits


@compiled
def most_present(arrivals: Floats, responses: Floats) -> int:
    """The fewest servers on which nobody would have waited."""
    ends = [-np.inf]  # a heap, with an entry for each server
    for row, arrival in enumerate(arrivals):
        if ends[0] <= arrival + AT_ONCE:
            heapq.heapreplace(ends, arrival + responses[row])
        else:
            heapq.heappush(ends, arrival + responses[row])
    return len(ends)


@compiled
def _overtaken(arrivals: Floats, responses: Floats, tolerance: float) -> Array:
    """For each request: how many that came before it were still there when it ended."""
    counts = np.zeros(len(arrivals), dtype=np.int64)
    ends, present = np.empty(_MOST_PRESENT + 1), 0  # the latest first
    for row, arrival in enumerate(arrivals):
        while present and (ends[present - 1] <= arrival or present == _MOST_PRESENT):
            present -= 1
        end, index = arrival + responses[row], present
        while index and ends[index - 1] < end:
            ends[index] = ends[index - 1]
            index -= 1
        ends[index] = end
        present += 1
        while index and ends[index - 1] <= end + tolerance:
            index -= 1
        counts[row] = index
    return counts


def fewest_servers(arrivals: Floats, responses: Floats, tolerance: float) -> int:
    """On N servers a request can overtake at most N - 1 others. A few that overtook more are passed over."""
    counts = np.bincount(_overtaken(arrivals, responses, tolerance))
    above = len(arrivals) - np.cumsum(counts)
    is_the_most = (counts > 0) & (above <= np.minimum(_STRAYS * len(arrivals) + 3, counts / 2))
    return int(np.argmax(is_the_most)) + 1
