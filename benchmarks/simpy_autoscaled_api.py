"""configs/autoscaled-api.yaml as a user would write it in SimPy."""

from __future__ import annotations

import math
import random
from collections import deque
from collections.abc import Generator, Sequence
from typing import Any

import simpy

Process = Generator[Any, Any, Any]

_CORES, _PERIOD, _QUOTA = 2, 0.1, 0.1
_MIN, _MAX, _TARGET, _SYNC, _WINDOW, _STARTUP = 8, 20, 0.5, 15, 300, 90
_INTERVAL, _TIMEOUT = 180, 2
_SIGMA = math.sqrt(math.log(1 + 0.8**2))
_MU = math.log(0.015) - _SIGMA**2 / 2
_DUST = 1e-9


class Pod:
    """Shares its cores among its jobs, until the quota of the period is spent."""

    def __init__(self, env: simpy.Environment, ready_at: float) -> None:
        self.env, self.ready_at, self.cpu = env, ready_at, 0.0
        self.jobs: dict[simpy.Event, float] = {}
        self.changed = env.event()
        env.process(self._run())

    def wake(self) -> None:
        if not self.changed.triggered:
            self.changed.succeed()

    def _run(self) -> Process:
        period_end = quota = 0.0
        while True:
            began, running, self.changed = self.env.now, list(self.jobs), self.env.event()
            if not running:
                yield self.changed
                continue
            if began >= period_end - _DUST:
                period_end, quota = _PERIOD * (math.floor((began + _DUST) / _PERIOD) + 1), _QUOTA
            cores, span = (min(len(running), _CORES) if quota > _DUST else 0), period_end - began
            if cores:
                span = min(span, quota / cores, min(self.jobs.values()) * len(running) / cores)
            yield self.env.timeout(span) | self.changed
            used = cores * (self.env.now - began)
            quota, self.cpu = quota - used, self.cpu + used
            for job in filter(self.jobs.__contains__, running):
                self.jobs[job] -= used / len(running)
                if self.jobs[job] <= _DUST:
                    del self.jobs[job]
                    job.succeed()


class Api:
    def __init__(self) -> None:
        self.env = simpy.Environment()
        self.pods = [Pod(self.env, 0.0) for _ in range(_MIN)]
        self.times: list[float] = []
        self.pod_hours = 0.0

    def request(self) -> Process:
        began, done = self.env.now, self.env.event()
        ready = (pod for pod in self.pods if pod.ready_at <= began)
        pod = min(ready, key=lambda each: (len(each.jobs), random.random()))
        pod.jobs[done] = random.lognormvariate(_MU, _SIGMA)
        pod.wake()
        if done in (yield done | self.env.timeout(_TIMEOUT)):
            self.times.append(self.env.now - began)
        else:
            pod.jobs.pop(done, None)
            pod.wake()

    def arrivals(self, rates: Sequence[float]) -> Process:
        while True:
            yield self.env.timeout(random.expovariate(rates[int(self.env.now / _INTERVAL)]))
            self.env.process(self.request())

    def autoscaler(self) -> Process:
        proposals = deque([_MIN], maxlen=_WINDOW // _SYNC)
        while True:
            yield self.env.timeout(_SYNC)
            now, current = self.env.now, len(self.pods)
            self.pod_hours += current * _SYNC / 3600
            uses = [pod.cpu / _SYNC for pod in self.pods if pod.ready_at <= now - _SYNC]
            for pod in self.pods:
                pod.cpu = 0.0
            proposals.append(_proposal(current, uses))
            count = max(_MIN, min(max(proposals), 2 * current, _MAX))
            self.pods = self.pods[:count] + [Pod(self.env, now + _STARTUP) for _ in range(count - current)]


def _proposal(current: int, uses: list[float]) -> int:
    needed = sum(uses) / _TARGET
    if needed > 1.1 * current or needed < 0.9 * len(uses):
        return math.ceil(needed)
    return current


def simulate_autoscaled_api(rates: Sequence[float]) -> Api:
    """One morning, with a rate for every three minutes."""
    random.seed(0)
    api = Api()
    api.env.process(api.arrivals(rates))
    api.env.process(api.autoscaler())
    api.env.run(_INTERVAL * len(rates))
    return api
