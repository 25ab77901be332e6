"""Requests that were refused or timed out. They are demand, but the time that they took is not their work."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from qplan.core.arrays import Array, Floats, Integers
from qplan.core.fields.display import counted, show
from qplan.core.findings.logs import NotServed
from qplan.core.result import Unit
from qplan.io.logs.log import NO_CLIENT, REFUSED, SERVED, TIMED_OUT, RequestLog

_BY_CHANCE = 1e-3  # below this, it is no accident that every request of one operation timed out
_NOTABLE_REFUSALS = 0.01  # clients who never got in, for each one who did, from which that is reported
_OF_THE_FAILURES = 0.9  # the share that must fall on clients who never got in, to show a limit on sessions


def with_drawn_work(log: RequestLog, operations: Array, causes: Mapping[str, int], keep: bool) -> RequestLog:
    """Gives each failed request the work of a served one of the same operation, and says so.

    `causes` counts the failures by cause. With `keep`, a failed request keeps any time that was logged.
    """
    assert log.outcomes is not None
    failed = np.flatnonzero(log.outcomes != SERVED)
    donors = _donors(log.outcomes, operations, failed)
    remark = ""
    if log.service is not None:
        logged = log.service[failed]
        took_longer = (log.outcomes[failed] == TIMED_OUT) & (logged > log.service[donors])
        is_slow = took_longer & _always_time_out(log.outcomes, operations, failed, donors)
        donors = np.where(logged > 0 if keep else is_slow, failed, donors)
        remark = "" if keep else _on_timeouts(int(took_longer.sum()), int(is_slow.sum()))
    _account_for(log, causes, keep, remark)
    sources = np.arange(len(log.times), dtype=np.int32)
    sources[failed] = donors
    return replace(log, service=None if log.service is None else log.service[sources], rows=log.rows[sources])


def _on_timeouts(took_longer: int, kept: int) -> str:
    remark = f"; {kept:,} keep their logged time, as their operation never finished sooner" if kept else ""
    if took_longer > kept:
        remark += "; if those that timed out truly need so long, add --failed keep"
    return remark


def _donors(outcomes: Array, operations: Array, failed: Integers) -> Integers:
    """A served request for each failed one: of its operation if any was served, or else of any.

    This is a systematic sample of the served requests, so its mean is nearer theirs than a random one's.
    """
    rng, served = np.random.default_rng(0), np.flatnonzero(outcomes == SERVED)
    wanted, group = np.unique(operations[failed], return_inverse=True)
    indices = np.searchsorted(wanted, operations[served]).clip(max=len(wanted) - 1)
    is_wanted = wanted[indices] == operations[served]
    indices = indices[is_wanted].astype(np.min_scalar_type(len(wanted)))  # small numbers sort far faster
    # The pool has the served requests operation by operation, and then all of them, as a last group.
    pool = np.concatenate([served[is_wanted][np.argsort(indices, kind="stable")], served])
    sizes = np.append(np.bincount(indices, minlength=len(wanted)), len(served))
    group = np.where(sizes[group] > 0, group, len(wanted))
    needs = np.bincount(group, minlength=len(sizes))
    turns = np.empty(len(failed))
    turns[np.lexsort((rng.random(len(failed)), group))] = np.arange(len(failed))
    turns -= (np.cumsum(needs) - needs)[group]
    shares = (turns + rng.random(len(sizes))[group]) / needs[group]
    return np.asarray(pool[(np.cumsum(sizes) - sizes)[group] + (shares * sizes[group]).astype(int)])


def _always_time_out(outcomes: Array, operations: Array, failed: Integers, donors: Integers) -> Array:
    """Which failures belong to an operation that is too slow in itself, and so was never served."""
    _, group = np.unique(operations[failed], return_inverse=True)
    timeouts = np.bincount(group, weights=outcomes[failed] == TIMED_OUT)[group]
    is_no_accident = (len(failed) / len(outcomes)) ** timeouts < _BY_CHANCE
    return np.asarray((operations[donors] != operations[failed]) & is_no_accident)


def in_words(causes: Mapping[str, int]) -> str:
    commonest = sorted(causes, key=lambda cause: -causes[cause])
    return ", ".join(f"{causes[cause]:,} {cause}" for cause in commonest)


def _account_for(log: RequestLog, causes: Mapping[str, int], keep: bool, remark: str) -> None:
    assert log.outcomes is not None
    reading = log.reading
    counts = np.bincount(log.outcomes, minlength=3).tolist()
    reading.refused, reading.timed_out = counts[REFUSED], counts[TIMED_OUT]
    failures = reading.refused + reading.timed_out
    reading.findings.append(NotServed(len(log.times), failures))
    work = f"the work of a similar one among the {counts[SERVED]:,} that were served"
    message = f"{counted(failures, 'request')} failed ({in_words(causes)}); each is planned for, with "
    message += f"its logged time, or failing that {work}" if keep else work
    reading.warn("never-served", message + remark)
    if (turned_away := _of_refused_sessions(log)).any():
        assert log.clients is not None
        reading.warn(
            "refused-sessions",
            f"{counted(len(np.unique(log.clients[turned_away])), 'client')} never got in, so the log lacks"
            " what they would have sent next; `fit` allows for that, but a replay has only"
            f" {show(_share_of_demand(log, turned_away), Unit.SHARE, digits=2)} of the demand",
        )


def _share_of_demand(log: RequestLog, turned_away: Array) -> float:
    assert log.clients is not None
    let_in, kept_out = (len(np.unique(log.clients[each])) for each in (~turned_away, turned_away))
    return min(len(log.times) / (np.count_nonzero(~turned_away) * (1 + kept_out / let_in)), 1.0)


def _of_refused_sessions(log: RequestLog) -> Array:
    """Which requests come from clients who never got in, where the logged system limited its sessions.

    Such a limit shows in that those who got in sent several requests, and were hardly ever refused.
    """
    nobody = np.zeros(len(log.times), dtype=bool)
    if log.clients is None or log.outcomes is None:
        return nobody
    is_refused = log.outcomes == REFUSED
    refused = np.unique(log.clients[is_refused])
    got_in = log.clients[~is_refused & np.isin(log.clients, refused)]
    kept_out = is_refused & (log.clients != NO_CLIENT)
    kept_out[kept_out] = ~np.isin(log.clients[kept_out], got_in)
    if kept_out.sum() <= _OF_THE_FAILURES * is_refused.sum() or is_refused.all():
        return nobody
    let_in = len(np.unique(log.clients[~kept_out]))
    has_long_sessions = np.count_nonzero(~kept_out) >= 2 * let_in
    return kept_out if has_long_sessions and kept_out.sum() >= _NOTABLE_REFUSALS * let_in else nobody


def without_refused_sessions(log: RequestLog) -> tuple[RequestLog, Floats]:
    """The sessions that got in, and the times at which the others came."""
    turned_away = _of_refused_sessions(log)
    if not turned_away.any():
        return log, np.empty(0)
    first, last = log.times[~turned_away][[0, -1]]
    times = log.times[turned_away]
    return log.part(~turned_away), times[(times >= first) & (times <= last)] - first
