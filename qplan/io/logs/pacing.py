"""Whether a log's clients wait for each reply before they send again."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qplan.io.logs.log import RequestLog
from qplan.io.logs.sessions import previous_requests

_CLEAR = 15.0  # overlaps that independent timing must predict, for their absence to mean anything
_STRAY_SHARE = 0.1  # of the predicted overlaps, that a log with closed pacing may still have


@dataclass(frozen=True)
class Overlaps:
    """Requests that were sent before the same client's previous request was answered."""

    pairs: int  # of one client's successive requests
    seen: int
    by_chance: float  # if the gaps had nothing to do with the response times

    @property
    def show_closed_pacing(self) -> bool:
        return self.by_chance >= _CLEAR and self.seen <= _STRAY_SHARE * self.by_chance


def overlaps_in(log: RequestLog, tolerance: float) -> Overlaps:
    assert log.responses is not None
    previous = previous_requests(log)
    later = np.flatnonzero(previous >= 0)
    gaps, responses = log.times[later] - log.times[previous[later]], log.responses[previous[later]]
    by_chance = np.searchsorted(np.sort(gaps), responses - tolerance).sum() / max(len(gaps), 1)
    return Overlaps(len(gaps), int(np.count_nonzero(gaps < responses - tolerance)), float(by_chance))
