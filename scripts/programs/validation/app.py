"""A web application that computes, sleeps and computes again. A sleep stands for a call to another system.

The query gives the seconds of each: `before`, `work` and `after`. From `slow_from` to `slow_until`, on the
system's clock, the sleep goes at `speed`.
"""

import time
from collections.abc import Callable
from typing import Any
from urllib.parse import parse_qsl


def _compute(seconds: float) -> None:
    """This clock runs only while the thread is on a core."""
    until = time.thread_time() + seconds
    while time.thread_time() < until:
        sum(range(200))


def _sleep(query: dict[str, float]) -> None:
    left, now = query["work"], time.time()
    for until, speed in ((query.get("slow_from", 0), 1), (query.get("slow_until", 0), query.get("speed", 1))):
        span = min(max(until - now, 0), left / speed)
        now, left = now + span, left - span * speed
    time.sleep(max(now + left - time.time(), 0))


def application(environ: dict[str, Any], start_response: Callable[..., object]) -> list[bytes]:
    query = {name: float(value) for name, value in parse_qsl(environ["QUERY_STRING"])}
    _compute(query.get("before", 0))
    if query["work"]:
        _sleep(query)
    _compute(query.get("after", 0))
    start_response("200 OK", [("Content-Length", "2")])
    return [b"ok"]
