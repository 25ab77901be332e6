"""A visit's own time: its length, less the union of the calls that it waited for."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qplan.core.arrays import Floats, Integers
from qplan.core.compiled import compiled
from qplan.io.traces.calls import Calls
from qplan.io.traces.parents import ROOT


@dataclass(frozen=True, eq=False)
class OwnTime:
    # The pieces of time that no call covers
    visit: Integers  # the row of the call whose visit each is in
    start: Floats
    end: Floats
    # For each call
    lead: Floats  # the piece of its caller's own time that ends when it is sent
    on_the_path: Floats  # the share of it that its request waited for, and that no later call covers

    @cached_property
    def by_call(self) -> Floats:
        return np.bincount(self.visit, self.end - self.start, len(self.lead)).astype(float)


def own_time_of(calls: Calls) -> OwnTime:
    awaited = np.flatnonzero((calls.caller != ROOT) & ~calls.in_background)
    awaited = awaited[np.lexsort((-calls.answered[awaited], calls.caller[awaited]))]
    caller = calls.caller[awaited]
    sent, answered = (
        each[awaited].clip(calls.start[caller], calls.end[caller]) for each in (calls.sent, calls.answered)
    )
    first_sent = calls.end.copy()
    next_sent = _walk_back(caller, sent, first_sent)
    answered = np.minimum(answered, next_sent)

    # Going back in time, the piece before a call is the one after the next in this order, or else the first.
    lead, is_earliest = np.zeros(len(calls.caller)), np.diff(caller, append=-1) != 0
    lead[awaited] = np.maximum(sent - np.where(is_earliest, calls.start[caller], np.roll(answered, -1)), 0.0)
    on_the_path = (calls.caller == ROOT).astype(float)
    on_the_path[awaited] = np.maximum(answered - sent, 0) / np.maximum(calls.seen[awaited], 1e-12)
    for level in calls.levels[1:]:
        on_the_path[level] *= on_the_path[calls.caller[level]]
    visit = np.concatenate([np.arange(len(lead)), caller])
    start, end = np.concatenate([calls.start, answered]), np.concatenate([first_sent, next_sent])
    return OwnTime(visit[end > start], start[end > start], end[end > start], lead, on_the_path)


@compiled
def _walk_back(caller: Integers, sent: Floats, first_sent: Floats) -> Floats:
    """For each call, the earliest `sent` of its caller's rows before it. It fills in `first_sent`."""
    next_sent = np.empty(len(caller))
    for row, visit in enumerate(caller):
        next_sent[row] = first_sent[visit]
        first_sent[visit] = min(first_sent[visit], sent[row])
    return next_sent
