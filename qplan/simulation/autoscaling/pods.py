"""The replicas that an autoscaler has asked for, and which of them take visits."""

from __future__ import annotations

import math
from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from qplan.processes.autoscale import Autoscale


class Pod(NamedTuple):
    ready_at: float
    asked_at: float


class Pods:
    """In the order in which they become ready, which is that of the engine's replicas."""

    def __init__(self, settings: Autoscale, count: int) -> None:
        self._settings = settings
        self._pods = [Pod(0.0, 0.0)] * count
        self._serving_since: list[float] = []  # for each that takes visits

    def __len__(self) -> int:
        return len(self._pods)

    @property
    def serving(self) -> int:
        return len(self._serving_since)

    def ready(self, now: float) -> int:
        return bisect_right(self._pods, (now, math.inf))

    def next_ready(self, now: float) -> float:
        ready = self.ready(now)
        return self._pods[ready].ready_at if ready < len(self._pods) else math.inf

    def resize(self, count: int, now: float, rng: np.random.Generator) -> None:
        """Those that are not ready go first, and among either kind the newest."""
        ready, startup = self.ready(now), self._settings.startup
        starting = sorted(self._pods[ready:], key=lambda pod: pod.asked_at)
        pods = [*self._pods[:ready], *starting][:count]
        added = count - len(pods)
        for length in (startup.sample(rng, added) if startup else np.zeros(added)).tolist():
            begins = max(now, pods[-1].ready_at) if self._settings.one_at_a_time and pods else now
            pods.append(Pod(begins + length, now))
        self._pods = sorted(pods)

    def serve(self, count: int, now: float) -> None:
        self._serving_since = self._serving_since[:count] + [now] * (count - self.serving)

    def serving_throughout(self, since: float) -> int:
        """They are the first so many."""
        return bisect_right(self._serving_since, since)

    def serving_and_younger(self, since: float) -> int:
        """Those that take visits, but did not even exist at this time."""
        return sum(pod.asked_at > since for pod in self._pods[self.serving_throughout(since) : self.serving])
