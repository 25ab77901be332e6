"""A small simulator of services that call each other, which writes a span for each visit and each call.

It shares nothing with qplan's engine. Each request is a generator, which yields what it waits for.
"""

import heapq
import math
import random
from collections import deque
from dataclasses import dataclass, field
from itertools import count


@dataclass(frozen=True)
class Service:
    name: str
    workers: float = math.inf  # of each host
    hosts: int = 1
    cores: int | None = None  # which `cpu_share` of its own time needs
    cpu_share: float = 1.0
    system: str | None = None  # of a database, which writes no spans of its own
    skew: float = 0.0  # of its clock


@dataclass(frozen=True, eq=False)
class Operation:
    """Its `steps` are calls in order. A list among them is done in parallel, and a tuple in that in order."""

    service: Service
    name: str
    mean: float
    cv: float = 0.6
    steps: tuple = ()


@dataclass(frozen=True)
class Call:
    operation: Operation
    probability: float = 1.0
    counts: tuple = (1,)  # one of which is drawn
    at_once: bool = False
    background: bool = False
    otherwise: "Call | None" = None


@dataclass
class Span:
    trace: str
    id: str
    parent: str | None
    service: str
    name: str
    kind: str | None
    start: float
    end: float = math.nan
    host: str | None = None
    attributes: dict = field(default_factory=dict)


class _Event:
    def __init__(self):
        self.has_come, self.waiting = False, []


class _Host:
    def __init__(self, service, number):
        self.service, self.free, self.line = service, service.workers, deque()
        self.name = f"{service.name}-{number}" if service.hosts > 1 else None
        self.jobs, self.since, self.version, self.cpu_time = {}, 0.0, 0, 0.0


class TracedSystem:
    """`slowness` is the correlation of the logarithms of one request's own times."""

    def __init__(self, seed, transit=0.001, slowness=0.0):
        self.spans, self.responses, self.now = [], [], 0.0
        self._rng, self._transit, self._slowness = random.Random(seed), transit, slowness
        self._calendar, self._order, self._hosts = [], count(), {}

    def run(self, flows, seconds, scale=1.0):
        """`flows` has a rate for each root operation. It goes on from where it stopped."""
        start = self.now
        for operation, rate in flows.items():
            time = start
            while (time := time + self._rng.expovariate(rate * scale)) < start + seconds:
                self._at(time, lambda operation=operation: self._start(self._request(operation)))
        while self._calendar:
            self.now, _, action = heapq.heappop(self._calendar)
            action()
        return self

    def cpu_use(self, service):
        hosts = self._hosts[service]
        return sum(host.cpu_time for host in hosts) / (self.now * service.cores * len(hosts))

    def _at(self, time, action):
        heapq.heappush(self._calendar, (time, next(self._order), action))

    def _start(self, process):
        done = _Event()

        def go_on():
            awaited = next(process, None)
            if awaited is None:
                self._fire(done)
            elif isinstance(awaited, float):
                self._at(self.now + awaited, go_on)
            elif awaited.has_come:
                self._at(self.now, go_on)
            else:
                awaited.waiting.append(go_on)

        go_on()
        return done

    def _fire(self, event):
        event.has_come = True
        for action in event.waiting:
            self._at(self.now, action)

    def _request(self, operation):
        began = self.now
        yield from self._visit(operation, f"{self._rng.getrandbits(128):032x}", None, self._rng.gauss(0, 1))
        self.responses.append(self.now - began)

    def _open(self, trace, parent, host, name, kind):
        service, own = host.service, f"{self._rng.getrandbits(64):016x}"
        self.spans.append(
            Span(trace, own, parent, service.name, name, kind, self.now + service.skew, host=host.name)
        )
        return self.spans[-1]

    def _visit(self, operation, trace, parent, score, kind="server"):
        service = operation.service
        hosts = self._hosts.setdefault(service, [_Host(service, number) for number in range(service.hosts)])
        host = self._rng.choice(hosts)
        if host.free:
            host.free -= 1
        else:
            host.line.append(turn := _Event())
            yield turn
        span = None if service.system else self._open(trace, parent, host, operation.name, kind)
        sigma = math.sqrt(math.log1p(operation.cv**2))
        own = math.sqrt(self._slowness) * score + math.sqrt(1 - self._slowness) * self._rng.gauss(0, 1)
        work = operation.mean * math.exp(sigma * own - sigma**2 / 2)
        yield from self._work(host, 0.7 * work)
        yield from self._steps(operation.steps, span, host, score)
        yield from self._work(host, 0.3 * work)
        if span:
            span.end = self.now + service.skew
        if host.line:
            self._fire(host.line.popleft())
        else:
            host.free += 1

    def _work(self, host, work):
        if host.service.cores:
            self._catch_up(host)
            host.jobs[done := _Event()] = host.service.cpu_share * work
            self._plan(host)
            yield done
            work *= 1 - host.service.cpu_share
        yield work

    def _pace(self, host):
        return min(1.0, host.service.cores / max(len(host.jobs), 1))

    def _catch_up(self, host):
        done, host.since = (self.now - host.since) * self._pace(host), self.now
        host.jobs = {job: left - done for job, left in host.jobs.items()}
        host.cpu_time += done * len(host.jobs)

    def _plan(self, host):
        version = host.version = host.version + 1

        def finish():
            if host.version == version:
                self._catch_up(host)
                self._fire(job := min(host.jobs, key=host.jobs.get))
                del host.jobs[job]
                self._plan(host)

        if host.jobs:
            self._at(self.now + max(min(host.jobs.values()), 0.0) / self._pace(host), finish)

    def _steps(self, steps, span, host, score):
        for step in steps:
            if isinstance(step, list):
                branches = [each if isinstance(each, tuple) else (each,) for each in step]
                yield from [self._start(self._steps(each, span, host, score)) for each in branches]
            elif self._rng.random() < step.probability:
                calls = [self._call(step, span, host, score) for _ in range(self._rng.choice(step.counts))]
                yield from list(map(self._start, calls)) if step.at_once else map(self._start, calls)
            elif step.otherwise:
                yield from self._steps([step.otherwise], span, host, score)

    def _call(self, call, above, host, score):
        operation = call.operation
        name = operation.name if operation.service.system else "send" if call.background else "GET"
        span = self._open(above.trace, above.id, host, name, "producer" if call.background else "client")
        if operation.service.system:
            span.attributes["db.system"] = operation.service.system
        yield self._transit * self._rng.uniform(0.3, 0.7)
        if call.background:
            self._start(self._visit(operation, span.trace, span.id, score, "consumer"))
        else:
            yield from self._visit(operation, span.trace, span.id, score)
            yield self._transit * self._rng.uniform(0.3, 0.7)
        span.end = self.now + host.service.skew


def random_flows(seed):
    """A few root operations over up to ten services, and workers that are at most a fifth busy."""
    rng = random.Random(seed)
    names = [f"svc{number}" for number in range(rng.randint(3, 9))]

    def steps(first):
        calls = [
            call(number)
            for number in rng.sample(range(first, len(names)), min(rng.randint(0, 3), len(names) - first))
        ]
        return (calls[:2], *calls[2:]) if len(calls) > 1 and rng.random() < 0.5 else tuple(calls)

    def call(number):
        operation = (
            number,
            f"GET /{rng.choice(['list', 'read', 'write'])}",
            rng.uniform(0.003, 0.04),
            rng.uniform(0.3, 1.2),
        )
        inner = steps(number + 1) if rng.random() < 0.4 else ()
        ways = [
            {},
            {},
            {"probability": rng.uniform(0.2, 0.8)},
            {"counts": (1, 2, 5)},
            {"counts": (2, 3), "at_once": True},
        ]
        return {"operation": (*operation, inner), **rng.choice([*ways, {"background": True}])}

    roots = {
        (0, f"GET /page{letter}", rng.uniform(0.003, 0.02), 0.5): (call(1), *steps(2))
        for letter in "ABC"[: rng.randint(1, 3)]
    }
    rates = [rng.uniform(3, 10) for _ in roots]

    def flows(services):
        def built(step):
            if isinstance(step, list):
                return list(map(built, step))
            number, name, mean, cv, inner = step["operation"]
            return Call(
                **step | {"operation": Operation(services[number], name, mean, cv, tuple(map(built, inner)))}
            )

        return {
            Operation(services[0], name, mean, cv, tuple(map(built, inner))): rate
            for ((_, name, mean, cv), inner), rate in zip(roots.items(), rates, strict=True)
        }

    busy = dict.fromkeys(names, 0.0)
    for span in TracedSystem(seed).run(flows(list(map(Service, names))), 30).spans:
        busy[span.service] += (span.end - span.start) / 30 * (span.kind in ("server", "consumer"))
    # A caller's workers also wait for its callees, so it gets more.
    workers = {
        name: math.ceil(each / (0.1 if name == names[0] else 0.2)) for name, each in busy.items() if each
    }
    return flows([Service(name, workers.get(name, 1), skew=rng.uniform(-2, 2)) for name in names]), workers
