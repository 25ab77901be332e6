"""Simulated requests as a CSV log, which `replay` and `fit` can read."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from qplan.engine.engine import LoggedRequest
from qplan.engine.rules import in_no_time
from qplan.simulation.runner import Run


def write_requests(run: Run, count: int, path: Path, seconds: float) -> int:
    """Writes the first requests of a run, and returns how many. A unit of time is `seconds` long.

    The log starts from an empty system and includes the warm-up, so that no session is cut in two.
    """
    servers, *tokens = run.program.layout.stations
    columns = ["time", "service", "wait", "sojourn", "outcome", *(["session"] if tokens else [])]
    written = 0
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(columns) + "\n")
        for request in islice(_in_order_of_arrival(run, 1e3 * count / run.program.arrivals.rate), count):
            delays = (math.nan, math.nan) if servers.pace is in_no_time else (request.wait, request.sojourn)
            times = (
                "" if math.isnan(each) else repr(each * seconds)
                for each in (request.time, request.work, *delays)
            )
            file.write(",".join([*times, request.outcome, str(request.session)][: len(columns)]) + "\n")
            written += 1
    return written


def _in_order_of_arrival(run: Run, end: float) -> Iterator[LoggedRequest]:
    """A request is logged when it leaves, so it is held back until all earlier ones have."""
    held: dict[int, LoggedRequest] = {}
    following = 0
    run.engine.keep_log()
    for _ in run.stretches(end):
        held |= {request.number: request for request in run.engine.take_log()}
        while following in held:
            yield held.pop(following)
            following += 1
