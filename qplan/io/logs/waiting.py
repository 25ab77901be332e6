"""Taking the waiting out of logged response times, and reading the number of servers off them."""

from __future__ import annotations

import heapq

import numpy as np

from qplan.core.arrays import Array, Floats
from qplan.core.compiled import compiled

_FEWEST_OF_A_KIND = 20  # requests that waited, and requests that did not
_CLEAR = 5.0  # the log odds, about 150 to 1, from which a number of servers counts as shown
_STRAYS = 0.001  # the share of requests that may have bypassed the servers, as a health check does
_LIKE_THE_OTHERS = 0.7, 1.5  # bounds on the mean service of those who waited, over that of the rest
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


def shared_work(arrivals: Floats, responses: Floats, servers: int) -> Floats:
    """With n present, each works at the pace min(1, servers / n). Its work is the integral over its stay."""
    moments = np.concatenate([arrivals, arrivals + responses])
    order = np.argsort(moments, kind="stable")
    present = np.cumsum(np.where(order < len(arrivals), 1, -1))[:-1]
    done = np.empty(len(moments))
    done[order] = np.append(0.0, np.cumsum(np.diff(moments[order]) * servers / np.maximum(present, servers)))
    return np.asarray(done[len(arrivals) :] - done[: len(arrivals)])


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


def servers_shown(arrivals: Floats, responses: Floats, tolerance: float) -> int | None:
    """The number of first-come, first-served servers that the log leaves no doubt of, if there is one.

    On N servers a request can overtake at most N - 1 others, so the most overtaken suggests N. But any log
    has such a maximum. N is accepted only if some requests waited, if their service times then look like
    those of the others, and if N + 1 servers fit clearly worse.
    """
    counts = np.bincount(_overtaken(arrivals, responses, tolerance))
    above = len(arrivals) - np.cumsum(counts)
    is_the_most = (counts > 0) & (above <= np.minimum(_STRAYS * len(arrivals) + 3, counts / 5))
    servers = int(np.argmax(is_the_most)) + 1
    waits, with_one_more = (first_come_waits(arrivals, responses, each) for each in (servers, servers + 1))
    waited, unhindered = waits > tolerance, np.sort(responses[waits == 0])
    if min(int(waited.sum()), len(unhindered)) < _FEWEST_OF_A_KIND:
        return None
    low, high = unhindered.mean() * np.array(_LIKE_THE_OTHERS)
    if not low < (responses - waits)[waited].mean() < high:
        return None

    def overtakings(later: Floats, sooner: Floats) -> float:
        """How many requests would be expected to end before their `later` start, if they began `sooner`.

        Their work is taken to be like that of the requests that did not wait.
        """
        return float(np.searchsorted(unhindered, later - sooner - tolerance).sum()) / len(unhindered)

    def surprise(some_waits: Floats) -> float:
        """Half the squared standard score of the waiters' mean service, against that of the others."""
        service = (responses - some_waits)[waited]
        variance = service.var() / len(service) + unhindered.var() / len(unhindered)
        return float((service.mean() - unhindered.mean()) ** 2 / (variance + tolerance**2) / 2)

    if servers > 1:
        with_one_fewer = first_come_waits(arrivals, responses, servers - 1)
        if counts[servers - 1] < overtakings(with_one_fewer, waits) / 4:
            return None
    # The log odds against one more server. The mean service adds to them only if it fits N servers well,
    # since work that grows with the load could otherwise pass for waiting.
    odds = overtakings(waits, with_one_more) - 5 * above[servers - 1]
    if surprise(waits) < 2 and odds > 1:
        odds += max(surprise(with_one_more) - surprise(waits), 0.0)
    return servers if odds >= _CLEAR else None
