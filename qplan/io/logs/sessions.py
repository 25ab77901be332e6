"""Sessions: a client's requests, until it falls silent for longer than the timeout."""

from __future__ import annotations

import numpy as np

from qplan.core.arrays import EPSILON, Array, Floats
from qplan.core.compiled import compiled
from qplan.io.logs.log import NO_CLIENT, RequestLog
from qplan.io.logs.options import DEFAULT_SESSION_TIMEOUT, LogOptions, seconds
from qplan.processes.recording import Recording, Sessions

_FIRST_SLOTS = 1 << 16  # of the hash table of clients; a power of 2


@compiled
def _link(clients: Array, slots: int, previous: Array) -> bool:
    """Fill in each client's previous request, through an open hash table. False if that is too small."""
    keys, latest = np.zeros(slots, dtype=np.uint64), np.full(slots, -1, dtype=np.int32)
    used = 0
    for row, client in enumerate(clients):
        if client == NO_CLIENT:
            continue
        slot = np.int64(client & np.uint64(slots - 1))
        while latest[slot] >= 0 and keys[slot] != client:
            slot = (slot + 1) & (slots - 1)
        used += latest[slot] < 0
        if 2 * used > slots:
            return False
        previous[row], keys[slot], latest[slot] = latest[slot], client, row
    return True


@compiled
def _cut(times: Floats, previous: Array, timeout: float) -> tuple[Array, Array, Array]:
    """The arrays of `Sessions`, from each request's `previous` one of the same client."""
    number = np.empty(len(times), dtype=np.int32)
    is_first, is_last = np.zeros(len(times), dtype=np.bool_), np.ones(len(times), dtype=np.bool_)
    count = 0
    for row, before in enumerate(previous):
        # A silence of exactly the timeout ends no session, however the two times were rounded.
        if before >= 0 and times[row] - times[before] <= timeout + 4 * EPSILON * times[row]:
            number[row], is_last[before] = number[before], False
        else:
            number[row], is_first[row] = count, True
            count += 1
    return number, is_first, is_last


def previous_requests(log: RequestLog) -> Array:
    """For each request, the index of the same client's previous one, or -1."""
    assert log.clients is not None
    previous, slots = np.full(len(log.times), -1, dtype=np.int32), _FIRST_SLOTS
    while not _link(log.clients, slots, previous):
        slots *= 8
    return previous


def form_sessions(log: RequestLog, timeout: float) -> Sessions:
    return Sessions(*_cut(log.clock.uncut(log.times), previous_requests(log), timeout))


def session_timeout(options: LogOptions) -> float:
    given = options.get("session_timeout")
    return seconds(DEFAULT_SESSION_TIMEOUT if given is None else given, "--session-timeout", zero=True)


def recording_of(log: RequestLog, timeout: float) -> Recording:
    """A log without service times gets an empty `service`."""
    if timeout not in log.recordings:
        sessions, thinks = None if log.clients is None else form_sessions(log, timeout), None
        if sessions and log.reading.pacing == "closed" and log.responses is not None:
            thinks = np.maximum(log.times[sessions.following] - log.times - log.responses, 0.0)
        service = np.empty(0) if log.service is None else log.service
        log.recordings[timeout] = Recording(log.times, service, sessions, 0.0, thinks, log.rows)
    return log.recordings[timeout]
