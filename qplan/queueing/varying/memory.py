"""What earlier days have solved, for a search that tries many days that differ in a few segments.

A queue forgets: some segments after a change, its law is again that of a day without the change.
"""

from __future__ import annotations

from collections import defaultdict, deque
from typing import Any, NamedTuple

from qplan.queueing.varying.states import StateWeights

_REJOINED = (
    1e-9  # the difference between two laws, summed over the states, up to which one stands for the other
)
_KEPT = 4  # laws for each segment


class Start(NamedTuple):
    law: StateWeights
    mean: float  # of the number present
    solved: dict[Any, Any]  # what has followed from this law


class Memory:
    def __init__(self) -> None:
        self._starts: defaultdict[int, deque[Start]] = defaultdict(lambda: deque(maxlen=_KEPT))

    def start(self, segment: int, law: StateWeights) -> tuple[Start, float]:
        """An earlier start of this segment that can stand for the law, or else a new one; and its error."""
        starts, mean = self._starts[segment], float(law.weights @ law.present)
        for place, start in enumerate(starts):
            if abs(start.mean - mean) < _REJOINED * (1 + mean):
                error = 0.0 if start.law is law else start.law.distance(law)
                if error < _REJOINED:
                    del starts[place]
                    starts.appendleft(start)
                    return start, error
        starts.appendleft(Start(law, mean, {}))
        return starts[0], 0.0
