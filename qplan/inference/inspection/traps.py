"""What in a log would mislead a plan. The reader itself reports the faults of the log."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qplan.core.findings import Caveat, logs
from qplan.inference.inspection.survey import Inspection
from qplan.io.logs.log import NO_CLIENT, NOTABLE_TIE_SHARE, RequestLog
from qplan.io.logs.options import LogOptions
from qplan.simulation.replay.recursions import serve

_SHUFFLES = 9  # random orders of the service times, whose waits show the range of chance
_MOST_SHUFFLED = 1_000_000  # requests
_TRIAL_LOAD = 0.7  # high enough for requests to wait, and well short of overload


def find_traps(log: RequestLog, found: Inspection, options: LogOptions) -> list[Caveat]:
    checks = [_drift, _overload, _fast_client]
    if log.weights is None:
        checks.append(_size_moves_with_load)
    # What the user has already settled needs no warning.
    if options.get("ties") is None:
        checks.append(_ties)
    if options.get("session_timeout") is None:
        checks.append(_timeout)
    return [notice for check in checks for notice in check(log, found)]


def _ties(log: RequestLog, found: Inspection) -> Iterator[Caveat]:
    if log.tied_share >= NOTABLE_TIE_SHARE:
        yield logs.Ties(log.tied_share, log.resolution)


def _drift(log: RequestLog, found: Inspection) -> Iterator[Caveat]:
    quarters = np.histogram(log.times, 4)[0]
    low, high = int(quarters.min()), int(quarters.max())
    # A change counts if it is large, and also more than chance would give a steady stream.
    if high > 1.3 * low and high - low > 5 * np.sqrt(high + low):
        yield logs.Drift(*(4 * found.rate * count / len(log.times) for count in (low, high)))


def _overload(log: RequestLog, found: Inspection) -> Iterator[Caveat]:
    loads = found.windows.utilization or []
    if any(load > 1 for load in loads):
        yield logs.OverloadedWindows(found.servers, found.utilization, loads, found.windows.length)


def _size_moves_with_load(log: RequestLog, found: Inspection) -> Iterator[Caveat]:
    """Whether it matters which request has which service time: replay them as they are, and shuffled."""
    if log.service is None or not found.utilization or len(log.times) < 100:
        return
    times, service = log.times[:_MOST_SHUFFLED], log.service[:_MOST_SHUFFLED]
    service_factor = _TRIAL_LOAD / found.utilization
    rng = np.random.default_rng(0)
    orders = (service, *(rng.permutation(service) for _ in range(_SHUFFLES)))
    own, *shuffled = (float(serve(times, each, found.servers, service_factor).mean()) for each in orders)
    if min(own, *shuffled) > 0 and not min(shuffled) / 1.25 <= own <= 1.25 * max(shuffled):
        yield logs.SizeMovesWithLoad(_TRIAL_LOAD, own / float(np.median(shuffled)))


def _fast_client(log: RequestLog, found: Inspection) -> Iterator[Caveat]:
    if log.clients is None or log.service is None or found.service is None or not found.service.mean:
        return
    # A window is long enough that one page and its pictures do not pass for a fast client.
    length = 100 * found.service.mean
    named = log.clients != NO_CLIENT
    windows = (log.times[named] / length).astype(np.uint64)
    pairs, counts = np.unique(log.clients[named] + windows, return_counts=True)
    if len(pairs) and counts.max() >= 50 * found.servers:
        yield logs.FastClient(int(counts.max()), length)


def _timeout(log: RequestLog, found: Inspection) -> Iterator[Caveat]:
    if not found.sessions:
        return
    shortest, longest = found.sessions[0], found.sessions[-1]
    if longest.most_open > 1.5 * shortest.most_open + 2:
        yield logs.TimeoutMatters(
            (shortest.timeout, longest.timeout), (shortest.most_open, longest.most_open)
        )
