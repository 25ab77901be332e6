"""Controllers look at a run from time to time, and steer it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from qplan.engine.engine import Change, Engine


class Controller(Protocol):
    """Each run has its own shallow copy, which may keep what it has seen. Ticks are no rows of the series."""

    def tick(self, engine: Engine) -> float:
        """Called at time 0, and then at the time that it last returned.

        It may read the engine's `census` and its totals, and `plan` changes for now or for later.
        """


@dataclass(frozen=True)
class Schedule:
    """The changes of a schedule and of incidents. They are known at time 0, so one tick is enough."""

    changes: Sequence[Change]

    def tick(self, engine: Engine) -> float:
        engine.plan(self.changes)
        return math.inf


@dataclass(frozen=True)
class RecoveryWatch:
    """From the end of the incidents, has the engine watch for this many in the system or fewer."""

    incidents_end: float
    level: int

    def tick(self, engine: Engine) -> float:
        if engine.now < self.incidents_end:
            return self.incidents_end
        engine.watch_for(self.level)
        return math.inf


@dataclass(frozen=True)
class Backlog:
    """What is there at time 0 of a day, and where requests can wait without a task."""

    counts: Mapping[int, int] = field(default_factory=dict)  # by flow
    watched: Sequence[int] = ()  # the stations at which nobody waits once it has drained
    # By flow: the station at which it first waits, if nobody can leave that line or pass another in it.
    stores: Mapping[int, int] = field(default_factory=dict)

    def tick(self, engine: Engine) -> float:
        engine.store_arrivals(self.stores)
        if self.counts:
            engine.add_backlog(self.counts, self.watched)
        return math.inf
