"""A plain simulation of one autoscaled station, request by request. It shares no code with qplan.

The pods have one server each, and take requests from one line. The autoscaler has no `behavior` block.
"""

import heapq
import math
from collections import deque
from dataclasses import dataclass, field
from itertools import count

import numpy as np


@dataclass(eq=False)
class Pod:
    asked: float
    ready: float
    busy_until: float = 0.0
    work: float = 0.0  # begun so far
    samples: list = field(default_factory=list)


class PlainAutoscaler:
    """`rates` each hold for `interval`. It scales on `cpu`, or else on a backlog `per_pod`."""

    def __init__(self, rates, interval, mean, first, least, most, startup, rng, cpu=None, per_pod=None):
        self.rng, self.mean, self.least, self.most, self.startup = rng, mean, least, most, startup
        self.cpu, self.per_pod, self.horizon = cpu, per_pod, interval * len(rates)
        self.pods, self.line, self.events, self.order = (
            [Pod(0, 0) for _ in range(first)],
            deque(),
            [],
            count(),
        )
        self.proposals, self.last_active, self.scrapes, self.backlog = [(0, first)], 0.0, [], None
        self.paid, self.peak, self.waits = 0.0, first, []
        for number, rate in enumerate(rates):
            for time in (number + rng.random(rng.poisson(rate * interval))) * interval:
                self.at(time, self.arrive)
        for period, action in ((15, self.scrape), (15, self.sync), *([(30, self.poll)] if not least else [])):
            for time in np.arange(rng.random() * period, self.horizon + 900, period):
                self.at(time, action)
        while self.events:
            self.now, _, action = heapq.heappop(self.events)
            action()
        self.paid += sum(max(self.horizon - pod.asked, 0) for pod in self.pods)

    def at(self, time, action):
        heapq.heappush(self.events, (time, next(self.order), action))

    def arrive(self):
        self.line.append(self.now)
        self.serve()

    def serve(self):
        for pod in self.pods:
            if self.line and max(pod.ready, pod.busy_until) <= self.now:
                work = self.rng.exponential(self.mean)
                self.waits.append(self.now - self.line.popleft())
                pod.work, pod.busy_until = pod.work + work, self.now + work
                self.at(pod.busy_until, self.serve)

    def scrape(self):
        self.scrapes.append(self.now)
        self.backlog = len(self.line)
        for pod in self.pods:
            pod.samples.append(pod.work - max(pod.busy_until - self.now, 0))

    def proposal(self):
        current = len(self.pods)
        if self.per_pod:
            is_near = 0.9 <= self.backlog / self.per_pod / current <= 1.1
            return current if is_near else math.ceil(self.backlog / self.per_pod)
        uses = [
            (pod.samples[-1] - pod.samples[-2]) / 15 for pod in self.pods if pod.ready <= self.scrapes[-2]
        ]
        pods = len(uses)
        ratio = int(100 * sum(uses) / pods) / self.cpu
        if ratio > 1 and pods < current:
            pods, ratio = current, max(int(100 * sum(uses) / current) / self.cpu, 1)
        return current if 0.9 <= ratio <= 1.1 else math.ceil(ratio * pods)

    def sync(self):
        if self.pods and len(self.scrapes) > 1:
            self.proposals.append((self.now, self.proposal()))
            wanted = max(proposal for time, proposal in self.proposals if time > self.now - 299.9)
            self.resize(max(min(wanted, max(2 * len(self.pods), 4), self.most), self.least, 1))

    def poll(self):
        if self.line:
            self.last_active = self.now
            self.resize(max(len(self.pods), 1))
        elif self.now - self.last_active > 299.9:
            self.resize(0)

    def resize(self, wanted):
        while len(self.pods) < wanted:
            self.pods.append(Pod(self.now, self.now + self.startup))
            self.at(self.now + self.startup, self.serve)
        while len(self.pods) > wanted:
            pod = self.pods.pop()
            self.paid += max(min(max(self.now, pod.busy_until), self.horizon) - pod.asked, 0)
        self.peak = max(self.peak, wanted if self.now < self.horizon else 0)


def plain_metrics(runs, **settings):
    """The mean and the standard error of each, by the name that a station's metric has."""
    rng = np.random.default_rng(1)
    done = [PlainAutoscaler(**settings, rng=rng) for _ in range(runs)]
    columns = {
        "replica_hours": [each.paid / 3600 for each in done],
        "replicas_peak": [each.peak for each in done],
        "wait_mean": [np.mean(each.waits) for each in done],
    }
    return {name: (np.mean(own), np.std(own, ddof=1) / runs**0.5) for name, own in columns.items()}
