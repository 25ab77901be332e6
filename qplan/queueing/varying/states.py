"""The chain on (busy, waiting), while the arrival rate and the servers stay the same.

With c servers and a line of at most W, states 0 to c + W are the numbers present, of which at most c are in
service. After a fall in the number of servers, more than c can be busy, and nobody starts service until fewer
than c are. So a further block of W + 1 states follows for each of c + 1, c + 2, ... busy servers.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from qplan.core.arrays import Array, Floats, Integers
from qplan.core.errors import check_limits
from qplan.numerics import transient
from qplan.numerics.transient import Bands

Solved = TypeVar("Solved")
StateTest = Callable[[Integers, Integers], Array]  # of the numbers busy and waiting

MAX_STATES = 2_000_000
MAX_WORK = 4e9  # products, in all
NEGLIGIBLE = 1e-13  # the weight that may be dropped when a law is trimmed

_FEW_JUMPS = 250  # the mean number of jumps up to which uniformization is quicker than Padé steps
_HINT = "use --method simulate"


@dataclass(frozen=True)
class Settings:
    arrival_rate: float
    servers: int
    service_rate: float
    impatience: float
    room: float

    def leaving(self, waiting: Array) -> Floats:
        """The rate at which the line shortens, with this many waiting and every server busy."""
        return np.asarray(self.servers * self.service_rate + self.impatience * waiting)

    def serves_like(self, other: Settings) -> bool:
        return (self.servers, self.service_rate) == (other.servers, other.service_rate)


class StateWeights(NamedTuple):
    """Weights on states. With several columns of weights, each is a law of its own."""

    busy: Integers
    waiting: Integers
    weights: Floats

    @classmethod
    def empty(cls) -> StateWeights:
        return cls.of_backlog(0)

    @classmethod
    def of_backlog(cls, count: int) -> StateWeights:
        """Before any server has started."""
        return cls(np.zeros(1, dtype=int), np.array([count]), np.ones(1))

    @classmethod
    def joined(cls, parts: Sequence[StateWeights]) -> StateWeights:
        """A state may then come more than once."""
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def present(self) -> Integers:
        return self.busy + self.waiting

    def where(self, kept: Array) -> StateWeights:
        return StateWeights(self.busy[kept], self.waiting[kept], self.weights[kept])

    def distance(self, other: StateWeights) -> float:
        """The difference, summed over the states."""
        width = max(self.waiting.max(), other.waiting.max()) + 1
        _, states = np.unique(
            np.append(self.busy * width + self.waiting, other.busy * width + other.waiting),
            return_inverse=True,
        )
        return float(np.abs(np.bincount(states, np.append(self.weights, -other.weights))).sum())

    def trimmed(self) -> StateWeights:
        """Without the longest lines, and the most busy servers, that together have next to no weight.

        The heaviest state always stays, so that a law with next to no weight in all is still a law.
        """
        weights = self.weights if self.weights.ndim == 1 else self.weights.max(axis=1)
        most_busy, longest = (
            np.count_nonzero(np.bincount(counts, weights)[::-1].cumsum() > NEGLIGIBLE)
            for counts in (self.busy, self.waiting)
        )
        kept = (self.busy < most_busy) & (self.waiting < longest)
        kept[weights.argmax()] = True
        return self.where(kept)

    def under(self, servers: int, overtime: bool) -> StateWeights:
        """The law just after a change to this many servers. With overtime, no more count as busy."""
        starting = np.minimum(np.maximum(servers - self.busy, 0), self.waiting)
        busy = self.busy + starting
        return StateWeights(
            np.minimum(busy, servers) if overtime else busy, self.waiting - starting, self.weights
        )


class StateCounts(NamedTuple):
    """The numbers busy and waiting in each state of a chain."""

    busy: Integers
    waiting: Integers


@dataclass(frozen=True, eq=False)
class SegmentChain:
    settings: Settings
    longest_line: int  # W
    most_past_the_count: int

    @classmethod
    def around(cls, law: StateWeights, settings: Settings, longest_line: int = 0) -> SegmentChain:
        line, past = (
            max(longest_line, int(law.waiting.max(initial=0))),
            int(law.busy.max(initial=0)) - settings.servers,
        )
        size = settings.servers + (line + 1) * (max(past, 0) + 1)
        check_limits("the queue over time has", {"states": (size, MAX_STATES)}, _HINT)
        return cls(settings, line, max(past, 0))

    @cached_property
    def states(self) -> StateCounts:
        servers, width = self.settings.servers, self.longest_line + 1
        places = np.arange(-servers, (self.most_past_the_count + 1) * width)
        past, waiting = np.divmod(np.maximum(places, 0), width)
        return StateCounts(servers + past + np.minimum(places, 0), waiting)

    def weights_of(self, law: StateWeights) -> Floats:
        servers, width = self.settings.servers, self.longest_line + 1
        places = np.minimum(law.busy, servers) + np.maximum(law.busy - servers, 0) * width + law.waiting
        size, columns = len(self.states.busy), law.weights.size // max(len(places), 1)
        if law.weights.ndim == 1:
            return np.bincount(places, law.weights, size).astype(float, copy=False)
        places = places[:, None] * columns + np.arange(columns)
        return (
            np.bincount(places.ravel(), law.weights.ravel(), size * columns)
            .astype(float, copy=False)
            .reshape(size, columns)
        )

    def law_of(self, weights: Floats) -> StateWeights:
        return StateWeights(*self.states, weights)

    def bands(self, absorbing: StateTest | None = None) -> Bands:
        """The `absorbing` states are never left."""
        own, (busy, waiting) = self.settings, self.states
        ends, is_past = busy * own.service_rate, busy > own.servers
        has_room = (busy < own.servers) | (waiting < self.longest_line)
        up, down, back = (
            own.arrival_rate * has_room,
            own.impatience * waiting + ends * ~is_past,
            ends * is_past,
        )
        if absorbing:
            up, down, back = (rates * ~absorbing(busy, waiting) for rates in (up, down, back))
        return Bands(up, down, back, self.longest_line + 1)


@dataclass
class Propagator:
    """Moves laws through time, and keeps account of the error and the work."""

    error: float = 0.0
    work: float = field(default=0.0, repr=False)

    def charge(self, passed: transient.Passed) -> None:
        self.error, self.work = self.error + passed.error, self.work + passed.products
        check_limits("the queue over time needs", {"products": (self.work, MAX_WORK)}, _HINT)

    def once(self, known: dict[Any, Any], key: Hashable, solve: Callable[[], Solved]) -> Solved:
        """What is `known` under this key, or else is solved now. Its error counts either way."""
        if key in known:
            self.error += known[key][1]
        else:
            before = self.error
            known[key] = solve(), self.error - before
        solved: Solved = known[key][0]
        return solved

    def after(
        self, law: StateWeights, settings: Settings, time: float, absorbing: StateTest | None = None
    ) -> tuple[StateWeights, list[StateWeights]]:
        """The law after this time, and the time spent in each state, with one entry for each stride.

        The `absorbing` states are never left.
        """
        parts = []
        while time > 0:
            law, spent, taken = self.stride(law, settings, time, absorbing)
            parts.append(spent)
            time = 0.0 if taken >= time * (1 - 1e-14) else time - taken
        return law, parts

    def stride(
        self, law: StateWeights, settings: Settings, time: float, absorbing: StateTest | None = None
    ) -> tuple[StateWeights, StateWeights, float]:
        """Advance by at most `time`. Returns the new law, the time spent in each state, and the time taken.

        While servers past the count are busy, strides are short, so that their blocks can be dropped as they
        empty.
        """
        law, self.error = law.trimmed(), self.error + 2 * NEGLIGIBLE
        past = int(law.busy.max()) - settings.servers
        if past > 0:
            fastest = (
                settings.arrival_rate + settings.leaving(law.waiting.max()) + past * settings.service_rate
            )
            time = min(time, (_FEW_JUMPS / 2 + 2 * past) / float(fastest))
        line = _line_within_reach(settings, int(law.waiting.max()), time)
        while True:
            chain = SegmentChain.around(law, settings, line)
            passed = self._pass(chain, chain.weights_of(law), time, absorbing)
            self.charge(passed)
            busy, waiting = chain.states
            is_at_the_end = (busy >= settings.servers) & (waiting == chain.longest_line)
            at_the_end = passed.time_spent[is_at_the_end].sum() / time + passed.law[is_at_the_end].sum()
            if (
                not settings.arrival_rate
                or chain.longest_line >= settings.room
                or at_the_end < 10 * NEGLIGIBLE
            ):
                return chain.law_of(passed.law), chain.law_of(passed.time_spent), time
            line = int(min(2 * chain.longest_line + 16, settings.room))

    def _pass(
        self, chain: SegmentChain, weights: Floats, time: float, absorbing: StateTest | None
    ) -> transient.Passed:
        bands = chain.bands(absorbing)
        if chain.most_past_the_count or bands.leaving.max() * time <= _FEW_JUMPS:
            return transient.uniformized(bands, weights, time)
        return transient.birth_death(bands.up, bands.down, weights, time)


def _line_within_reach(settings: Settings, longest_now: int, time: float) -> int:
    """A first guess at the longest line that has any weight in this time."""
    arriving, leaving = settings.arrival_rate, settings.servers * settings.service_rate
    if not arriving:
        return longest_now
    by_drift = max(arriving - leaving, 0.0) * time + 9 * math.sqrt((arriving + leaving) * time) + 16
    further = np.arange(1, min(by_drift, MAX_STATES))
    # Where the stationary weights have fallen by `depth`, in logs: from an empty line, and from the longest.
    reaches = []
    for start, depth in ((0, 31.0), (longest_now, 3.0)):
        logs = np.cumsum(np.log(arriving / np.maximum(settings.leaving(start + further), 1e-300)))
        is_beyond = logs < np.maximum.accumulate(np.maximum(logs, 0.0)) - depth
        reaches.append(start + (int(np.argmax(is_beyond)) + 1 if is_beyond.any() else len(further) + 1))
    return int(min(max(reaches), max(settings.room, longest_now)))
