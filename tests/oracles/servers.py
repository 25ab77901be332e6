"""Logs as a server would write them, from a plain simulation that shares no code with qplan."""

import heapq
import random
from typing import NamedTuple


class Request(NamedTuple):
    arrival: float
    end: float
    work: float
    client: int


def clients(count, seconds, seed, work=lambda rng: rng.lognormvariate(-1.5, 0.8), think=1.0):
    """For each client: when it comes, and the work and the pause after it of each of its requests."""
    rng = random.Random(seed)
    return [
        (start, [(work(rng), rng.expovariate(1 / think)) for _ in range(1 + int(rng.expovariate(1 / 4)))])
        for start in sorted(rng.uniform(0, seconds) for _ in range(count))
    ]


def serve(visits, workers, closed=True):
    """In order of their ends."""
    coming = [(start, client, 0) for client, (start, _) in enumerate(visits)]
    free, done = [0.0] * workers, []
    while coming:
        now, client, step = heapq.heappop(coming)
        work, pause = visits[client][1][step]
        end = max(now, free[0]) + work
        heapq.heapreplace(free, end)
        done.append(Request(now, end, work, client))
        if step + 1 < len(visits[client][1]):
            heapq.heappush(coming, ((end if closed else now) + pause, client, step + 1))
    return sorted(done, key=lambda request: request.end)


def share(visits, cores):
    """Only each client's first request, on cores that all who are present share."""
    coming, left, done, now = [(start, steps[0][0]) for start, steps in visits][::-1], {}, [], 0.0
    while coming or left:
        pace = min(1, cores / max(len(left), 1))
        soonest = min(left, key=left.get, default=None)
        ends = now + left[soonest] / pace if left else float("inf")
        until = min(ends, coming[-1][0] if coming else ends)
        left = {request: work - (until - now) * pace for request, work in left.items()}
        now = until
        if until == ends:
            del left[soonest]
            done.append(Request(soonest[0], now, soonest[1], len(done)))
        else:
            request = coming.pop()
            left[request] = request[1]
    return done


def as_csv(requests, time="msec", digits=3, stamp="end"):
    def line(request):
        stamped = int((1.7e9 + getattr(request, stamp)) * 10**digits) / 10**digits
        return f"{stamped:.{digits}f},c{request.client},{request.end - request.arrival:.3f}\n"

    return f"{time},client,duration\n" + "".join(map(line, requests))
