"""Workers that compute on shared cores, from a plain simulation that shares no code with qplan."""

import heapq
import math
import random
from collections import deque
from dataclasses import dataclass

import numpy as np

from tests.oracles.servers import Request


def lognormal(rng, mean, cv):
    variance = math.log1p(cv**2)
    return rng.lognormvariate(math.log(mean) - variance / 2, math.sqrt(variance))


def work_of(cpu, call, cpu_cv=0.7, call_cv=1.0):
    """Half of a request's CPU time comes before its call, and half after."""

    def draw(rng):
        half = lognormal(rng, cpu, cpu_cv) / 2
        return half, lognormal(rng, call, call_cv), half

    return draw


@dataclass
class Job:
    arrival: float
    client: int
    phases: list  # what is left of each: CPU time, a call, CPU time
    work: float

    @property
    def computes(self):
        return len(self.phases) % 2 == 1


class Machine:
    """Every period of a CPU limit is an event, and every job's progress is counted down."""

    def __init__(self, workers, cores, limit=math.inf, period=0.1):
        self.workers, self.cores, self.limit, self.period = workers, cores, limit, period
        self.cpu_time, self.throttled_periods = 0.0, set()

    def run(self, arrivals, work, rng, again=lambda request: None):
        """`arrivals` has (time, client). `again` may give the time at which a client sends its next."""
        coming, line, active, done = sorted(arrivals), deque(), [], []
        now, periods, quota = 0.0, 1, self.limit * self.period
        while coming or active:
            computing = sum(job.computes for job in active)
            in_use = min(computing, self.cores) if quota > 1e-12 else 0
            paces = [in_use / computing if job.computes else 1.0 for job in active]
            step = min(
                *(job.phases[0] / pace for job, pace in zip(active, paces, strict=True) if pace),
                coming[0][0] - now if coming else math.inf,
                periods * self.period - now,
                quota / in_use if in_use else math.inf,
            )
            if computing and not in_use:
                self.throttled_periods.add(periods)
            now, quota, self.cpu_time = now + step, quota - in_use * step, self.cpu_time + in_use * step
            if now >= periods * self.period - 1e-12:
                periods, quota = periods + 1, self.limit * self.period
            for job, pace in zip(list(active), paces, strict=True):
                job.phases[0] -= pace * step
                if job.phases[0] <= 1e-12:
                    job.phases.pop(0)
                if not job.phases:
                    active.remove(job)
                    done.append(Request(job.arrival, now, job.work, job.client))
                    if (next_time := again(done[-1])) is not None:
                        heapq.heappush(coming, (next_time, job.client))
            while coming and coming[0][0] <= now + 1e-12:
                phases = list(work(rng))
                line.append(Job(*heapq.heappop(coming), phases, sum(phases)))
            while line and len(active) < self.workers:
                active.append(line.popleft())
        self.span = now
        return done

    @property
    def cpu(self):
        """The share of the cores that the last run used."""
        return self.cpu_time / self.span / self.cores

    def at_random(self, rate, seconds, work, seed=0, scale=1.0):
        """With the same seed, every machine and every `scale` gets the same requests."""
        rng = random.Random(seed)
        times = sorted(rng.uniform(0, seconds) / scale for _ in range(round(rate * seconds)))
        return self.run([(time, client) for client, time in enumerate(times)], work, rng)

    def in_steps(self, users, seconds, think, work, seed=0):
        """A load test that has each number of `users` for so many `seconds`."""
        rng, end = random.Random(seed), len(users) * seconds
        joins = [
            seconds * next(i for i, count in enumerate(users) if count > user) for user in range(users[-1])
        ]

        def again(request):
            time = request.end + rng.expovariate(1 / think)
            return time if time < end else None

        return self.run([(time, user) for user, time in enumerate(joins)], work, rng, again)


def statistics(requests):
    times = [request.end - request.arrival for request in requests]
    return {
        "sojourn_mean": np.mean(times),
        "sojourn_p50": np.median(times),
        "sojourn_p99": np.quantile(times, 0.99),
    }
