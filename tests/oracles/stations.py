"""`tokens` and `queue` by brute force: every session and every request is listed in the state.

Scenarios use `map` or `bmap` arrivals, `phase-type` durations, and `geometric` or `table` counts.
"""

from collections import defaultdict

import numpy as np

from tests.oracles.chain import Wait, flows, phase_moves, phase_starts, stationary, without


def _law(spec):
    return spec["initial"], spec["generator"]


def _sorted(*items):
    return tuple(sorted(items))


class _Station:
    """A state is (arrival phase, sessions, busy servers as (phase, owner), owners in line)."""

    def __init__(self, scenario, room):
        self.scenario, self.service = scenario, _law(scenario["service"])
        self.servers = scenario.get("servers", 1)
        self.places = self.servers + scenario.get("waiting_room", room)

    def join(self, busy, line, owner):
        if len(busy) == self.servers:
            return [(1.0, busy, (*line, owner))]
        return [
            (chance, _sorted(*busy, (phase, owner)), line) for chance, phase in phase_starts(self.service)
        ]

    def serving(self, busy, line):
        """Yields (rate, busy, line, the owner who is answered or None)."""
        for position, (phase, owner) in enumerate(busy):
            rest = without(busy, position)
            for rate, goal in phase_moves(self.service, phase):
                if goal is not None:
                    yield rate, _sorted(*rest, (goal, owner)), line, None
                else:
                    for chance, new_busy, _ in self.join(rest, (), line[0]) if line else [(1.0, rest, ())]:
                        yield rate * chance, new_busy, line[1:], owner

    def sight(self, mark, busy, line):
        return (mark, (len(line), tuple(phase for phase, _ in busy)) if len(busy) == self.servers else None)

    def wait(self, flow, marks, impatience=0.0):
        seen = defaultdict(float)
        for tag, rate in flow.items():
            if isinstance(tag, tuple) and tag[0] in marks:
                seen[tag[1]] += rate
        total = sum(seen.values())
        return total, Wait({k: v / total for k, v in seen.items() if k and v}, self.service, impatience)

    def common(self, law, wait):
        mean = np.array(self.service[0]) @ np.linalg.solve(
            -np.array(self.service[1]), np.ones(len(self.service[0]))
        )
        present = np.array([len(busy) + len(line) for *_, busy, line in law])
        chances = np.array(list(law.values()))
        return mean, {
            "requests_mean": chances @ present,
            "requests_std": np.sqrt(chances @ (present - chances @ present) ** 2),
            "idle_probability": chances[present == 0].sum(),
            "utilization": sum(p * len(state[-2]) for state, p in law.items()) / self.servers,
            "wait_mean": wait.moment(1),
            "wait_std": np.sqrt(wait.moment(2) - wait.moment(1) ** 2),
        }


class BruteTokens(_Station):
    """A session between requests is (class, requests sent, "gap" or "linger", phase)."""

    def __init__(self, scenario, room=None):
        super().__init__(scenario, room)
        classes = scenario["sessions"]
        self.classes = classes if isinstance(classes, list) else [classes]
        self.law = stationary((0, (), (), ()), self.moves)
        self.flow = flows(self.law, self.moves)

    def carry_on(self, sessions, kind, sent):
        spec = self.classes[kind]
        count = spec["requests"]
        if count["type"] == "geometric":
            more, sent = count["theta"], 0
        else:
            table = count["probabilities"]
            more = sum(p for n, p in table.items() if n > sent) / sum(
                p for n, p in table.items() if n >= sent
            )
        linger = spec.get("linger", spec["gap"])
        for share, mode, law in ((more, "gap", spec["gap"]), (1 - more, "linger", linger)):
            if law == 0:
                yield share, sessions
            elif share > 1e-15:
                for chance, phase in phase_starts(_law(law)):
                    yield (
                        share * chance,
                        _sorted(*sessions, (kind, sent if mode == "gap" else 0, mode, phase)),
                    )

    def send(self, state, kind, sent, mark):
        phase, sessions, busy, line = state
        closed = self.classes[kind].get("pacing") == "closed"
        geometric = self.classes[kind]["requests"]["type"] == "geometric"
        owner = (kind, 0 if geometric else sent) if closed else ()
        for chance, new_busy, new_line in self.join(busy, line, owner):
            for share, after in [(1.0, sessions)] if closed else self.carry_on(sessions, kind, sent):
                yield chance * share, (phase, after, new_busy, new_line), self.sight(mark, busy, line)

    def moves(self, state):
        phase, sessions, busy, line = state
        arrivals, full = self.scenario["arrivals"], len(busy) + len(line) == self.places
        for goal, (silent, arriving) in enumerate(
            zip(arrivals["D0"][phase], arrivals["D1"][phase], strict=True)
        ):
            yield max(silent, 0), (goal, *state[1:])
            if full or self.held(state) == self.scenario["tokens"]:
                yield arriving, (goal, *state[1:]), "refused"
                continue
            for kind, spec in enumerate(self.classes):
                for chance, *rest in self.send((goal, *state[1:]), kind, 1, "first"):
                    yield arriving * spec.get("share", 1) * chance, *rest
        for position, (kind, sent, mode, stage) in enumerate(sessions):
            others, spec = without(sessions, position), self.classes[kind]
            for rate, goal in phase_moves(_law(spec.get(mode, spec["gap"])), stage):
                if goal is not None:
                    yield rate, (phase, _sorted(*others, (kind, sent, mode, goal)), busy, line)
                elif mode == "linger":
                    yield rate, (phase, others, busy, line)
                elif full:
                    abort = self.scenario.get("abort_on_loss", 0)
                    yield rate * abort, (phase, others, busy, line), "dropped"
                    for share, after in self.carry_on(others, kind, sent + 1):
                        yield rate * (1 - abort) * share, (phase, after, busy, line), "dropped"
                else:
                    for chance, *rest in self.send((phase, others, busy, line), kind, sent + 1, "later"):
                        yield rate * chance, *rest
        for rate, new_busy, new_line, owner in self.serving(busy, line):
            for share, after in self.carry_on(sessions, *owner) if owner else [(1.0, sessions)]:
                yield rate * share, (phase, after, new_busy, new_line)

    @staticmethod
    def held(state):
        return len(state[1]) + sum(bool(owner) for _, owner in state[2]) + sum(map(bool, state[3]))

    def metrics(self):
        throughput, self.any_wait = self.wait(self.flow, ("first", "later"))
        admitted, first = self.wait(self.flow, ("first",))
        service, common = self.common(self.law, self.any_wait)
        refused, lost = self.flow["refused"], self.flow["refused"] + self.flow["dropped"]
        held = sum(p * self.held(state) for state, p in self.law.items())
        return common | {
            "throughput": throughput,
            "session_loss": refused / (refused + admitted),
            "request_loss": lost / (lost + throughput),
            "sessions_mean": held,
            "token_hold_mean": held / admitted,
            "sojourn_mean": common["requests_mean"] / throughput,
            "first_sojourn_mean": first.moment(1) + service,
            "session_request_time": common["requests_mean"] / admitted,
        }


class BruteQueue(_Station):
    def __init__(self, scenario, room=None):
        super().__init__(scenario, room)
        self.impatience = scenario["patience"]["rate"] if "patience" in scenario else 0.0
        self.law = stationary((0, (), ()), self.moves)
        self.flow = flows(self.law, self.moves)

    def enter(self, busy, line, count):
        """Yields (chance, busy, line, a tag for each of the batch)."""
        if count == 0 or len(busy) + len(line) == self.places:
            yield 1.0, busy, line, ["lost"] * count
            return
        for chance, new_busy, new_line in self.join(busy, line, ()):
            for share, *after, tags in self.enter(new_busy, new_line, count - 1):
                yield chance * share, *after, [self.sight("any", busy, line), *tags]

    def moves(self, state):
        phase, busy, line = state
        arrivals = self.scenario["arrivals"]
        matrices = arrivals.get("D") or [
            [[0]],
            [[(arrivals["sources"] - len(busy) - len(line)) * arrivals["rate"]]],
        ]
        for size, matrix in enumerate(matrices):
            for goal, rate in enumerate(matrix[phase]):
                for chance, *after, tags in self.enter(busy, line, size) if rate > 0 else ():
                    yield rate * chance, (goal, *after), *tags
        yield len(line) * self.impatience, (phase, busy, line[1:]), "gave up"
        for rate, new_busy, new_line, _ in self.serving(busy, line):
            yield rate, (phase, new_busy, new_line)

    def metrics(self):
        admitted, wait = self.wait(self.flow, ("any",), self.impatience)
        self.any_wait = wait
        _, common = self.common(self.law, wait)
        return common | {
            "throughput": admitted - self.flow["gave up"],
            "loss": self.flow["lost"] / (self.flow["lost"] + admitted),
            "abandonment": self.flow["gave up"] / admitted,
            "time_congestion": sum(
                p for (_, busy, line), p in self.law.items() if len(busy + line) == self.places
            ),
            "wait_probability": wait.start.sum(),
            "service_level": 1 - wait.start.sum() + wait.at(self.scenario["answer_within"])[1],
        }
