"""The kinds of scenario that a fit tries, the simplest first."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from qplan.arrays import Array, Floats
from qplan.logs.fitting import laws
from qplan.logs.fitting.arrivals import Modulated, Process, Renewal, Switch, Windows
from qplan.logs.fitting.draft import Draft, SessionClass
from qplan.logs.fitting.laws import Fields
from qplan.logs.fitting.trials import Evidence

_FEW_WINDOWS, _MANY_WINDOWS = 24, 100
_REQUESTS_A_WINDOW = 10
_PHASES_ALONE, _PHASES_SHARED = 8, 2  # of a service law that is solved exactly, on one server and on several
_FEWEST_GAPS = 20
_OFTEN_TOGETHER = 1.5  # requests for each distinct time
# Irregular bursts; regular swings; short bursts at regular times; irregular bursts within regular swings.
_SWITCHES = (((1, 1),), ((4, 4),), ((8, 1),), ((1, 1), (3, 3)))


@dataclass(frozen=True)
class Candidate:
    """`build` takes any real numbers as its knobs, and `starts` are settings to begin from."""

    name: str
    steady: bool
    build: Callable[[Floats], Draft]
    starts: Sequence[Sequence[float]]


@dataclass(frozen=True)
class _Arrivals:
    name: str
    build: Callable[[Floats], Process]
    starts: Sequence[Sequence[float]] = ((),)
    service: Fields | None = None  # what is left of the service times once a profile has explained its part


@dataclass(frozen=True)
class _Sessions:
    name: str
    build: Callable[[Floats], tuple[SessionClass, ...]]
    knobs: int = 0


class Proposer:
    """With `exact`, only laws that the exact solvers take are proposed."""

    def __init__(self, evidence: Evidence, exact: bool) -> None:
        self._evidence, self._traffic, self._exact = evidence, evidence.traffic, exact
        sessions = self._traffic.sessions
        self._starts = self._traffic.times if sessions is None else self._traffic.times[sessions.is_first]
        self._rate = (len(self._starts) + evidence.turned_away) / self._traffic.span

    def candidates(self) -> list[Candidate]:
        found = self._for_requests() if self._traffic.sessions is None else self._for_sessions()
        return [candidate for candidate in found if candidate.steady or not self._exact]

    def _for_requests(self) -> list[Candidate]:
        kinds = [self._poisson(), self._renewal(), *(self._modulated(*each) for each in _SWITCHES)]
        if self._together > _OFTEN_TOGETHER:
            kinds.insert(2, self._ticks())
        kinds += [self._windows(count, batches=True) for count in (_FEW_WINDOWS, _MANY_WINDOWS)]
        return [self._joined(arrivals) for arrivals in kinds]

    def _for_sessions(self) -> list[Candidate]:
        poisson, modulated, textbook = (
            self._poisson(),
            self._modulated((1, 1)),
            self._geometric(1, tuned=False),
        )
        found = [self._joined(poisson, textbook)]
        if self._evidence.turned_away and not self._traffic.linger:
            found.append(self._joined(poisson, textbook, linger="gap"))
        if len(self._gaps[0]) < _FEWEST_GAPS:
            pairs = [(modulated, textbook), (self._windows(_MANY_WINDOWS), textbook)]
        else:
            two_speeds = self._geometric(2, tuned=True)
            one_speed, regular = self._geometric(1, tuned=True), self._modulated((3, 3))
            pairs = [
                (poisson, self._geometric(2, tuned=False)),
                (poisson, self._as_measured()),
                (modulated, one_speed),
                (regular, one_speed),
                (self._modulated((1, 1), (3, 3)), one_speed),
                (modulated, two_speeds),
                (regular, two_speeds),
                (self._windows(_FEW_WINDOWS), self._in_classes(1)),
                (self._windows(_MANY_WINDOWS), self._in_classes(2)),
            ]
        return found + [self._joined(*pair) for pair in pairs]

    def _joined(self, arrivals: _Arrivals, sessions: _Sessions | None = None, linger: str = "") -> Candidate:
        split = len(arrivals.starts[0])

        def build(knobs: Floats) -> Draft:
            classes = sessions.build(knobs[split:]) if sessions else ()
            return Draft(
                arrivals.build(knobs[:split]),
                arrivals.service or self._service,
                classes,
                linger or self._linger,
            )

        name = ", ".join(
            filter(None, (arrivals.name, sessions and sessions.name, linger and "lingering a gap"))
        )
        starts = [(*start, *[0.0] * (sessions.knobs if sessions else 0)) for start in arrivals.starts]
        steady = arrivals.service is None
        return Candidate(name, steady, build, starts)

    @property
    def _linger(self) -> Fields | float:
        linger = float(self._traffic.linger)
        return laws.exponential(linger) if linger and self._exact else linger

    @cached_property
    def _service(self) -> Fields:
        phases = _PHASES_ALONE if self._evidence.servers == 1 else _PHASES_SHARED
        return laws.best_duration(self._traffic.service, phases if self._exact else None)

    def _poisson(self) -> _Arrivals:
        return _Arrivals("Poisson", lambda _: Modulated(self._rate))

    def _renewal(self) -> _Arrivals:
        process = Renewal(self._rate, laws.best_duration(np.diff(self._starts), _PHASES_ALONE))
        return _Arrivals("independent gaps", lambda _: process)

    def _modulated(self, *stages: tuple[int, int]) -> _Arrivals:
        """A switch for each pair of stages, the quickest first. Each has three knobs."""
        shortest, longest = math.log(2 / self._rate), math.log(max(self._traffic.span, 4 / self._rate))

        def switch(knobs: Floats, stages: tuple[int, int]) -> Switch:
            cycle = math.exp(shortest + (longest - shortest) * expit(knobs[0] / 2))
            busy_time = 0.001 + 0.95 * expit(knobs[1])
            return Switch(cycle, busy_time, busy_time + (0.9999 - busy_time) * expit(knobs[2]), stages)

        def build(knobs: Floats) -> Process:
            return Modulated(self._rate, tuple(map(switch, knobs.reshape(-1, 3), stages)))

        def knobs_of(cycle: float, busy_time: float, busy_load: float) -> Sequence[float]:
            place = (math.log(cycle) - shortest) / (longest - shortest)
            shares = np.clip([place, busy_time, (busy_load - busy_time) / (1 - busy_time)], 0.002, 0.98)
            return tuple(logit(shares) * [2, 1, 1])

        starts = [knobs_of(*swing) for swing in self._swings] or [(0.0, 0.0, -3.0)]
        if len(stages) == 2:
            starts = [(-3.0, -3.0, -1.5, *start) for start in starts]
        phases = math.prod(map(sum, stages))
        return _Arrivals(f"MMPP of {phases} phases", build, starts)

    @cached_property
    def _swings(self) -> list[tuple[float, float, float]]:
        """The log as quiet and busy stretches, seen at several sharpnesses: cycle, busy time, busy load."""
        times, swings = self._traffic.times, []
        for count in np.geomspace(8, max(2 * len(self._starts), 16), 6).astype(int):
            work = np.bincount(
                (times * (count / times[-1])).astype(int).clip(max=count - 1), self._traffic.service
            )
            for level in (1.0, 1.5, 3.0):
                busy = work > level * work.mean()
                if runs := np.count_nonzero(busy & ~np.roll(busy, 1)):
                    swings.append(
                        (times[-1] / runs, float(busy.mean()), float(work[busy].sum() / work.sum()))
                    )
        return list(dict.fromkeys(swings))

    @cached_property
    def _together(self) -> float:
        return len(self._traffic.times) / len(np.unique(self._traffic.times))

    def _ticks(self) -> _Arrivals:
        ticks = Windows.on_ticks(self._rate, self._evidence.tick)
        return _Arrivals(
            "batches on a clock",
            lambda knobs: replace(ticks, batch=_batch(knobs[0])),
            [(0.0,), (1.0,)],
            self._service,
        )

    def _windows(self, most: int, batches: bool = False) -> _Arrivals:
        """The knobs are the contrast between windows and, with `batches`, how many arrive at once."""
        times = self._traffic.times
        windows = Windows.of(
            self._rate, times, self._traffic.service, min(most, len(times) // _REQUESTS_A_WINDOW)
        )
        together = self._together

        def build(knobs: Floats) -> Process:
            batch = _batch(knobs[1]) if batches else 1.0
            return replace(windows.with_contrast(2 * expit(knobs[0] / 2)), batch=batch)

        starts = (
            [(0.0, 0.0), (0.0, 2 * math.log(together)), (0.0, math.log(together))] if batches else [(0.0,)]
        )
        service = laws.best_duration(self._traffic.service / windows.sizes_at(times))
        return _Arrivals(f"profile of up to {most} windows", build, list(dict.fromkeys(starts)), service)

    @cached_property
    def _sizes(self) -> Array:
        assert self._traffic.sessions is not None
        return self._traffic.sessions.sizes

    @cached_property
    def _gaps(self) -> tuple[Floats, Array]:
        assert self._traffic.sessions is not None
        gaps, owners = self._traffic.sessions.gaps(self._traffic.times)
        # A scenario has no gap of zero, and two times on one tick of a clock are a third of it apart.
        return np.where(gaps > 0, gaps, self._evidence.tick / 3), owners

    def _as_measured(self) -> _Sessions:
        only = SessionClass(1.0, laws.best_count(self._sizes), laws.best_duration(self._gaps[0]))
        return _Sessions("sessions as measured", lambda _: (only,))

    def _geometric(self, speeds: int, tuned: bool) -> _Sessions:
        gaps = self._gaps[0] if len(self._gaps[0]) else np.ones(1)
        weights, means = (
            laws.erlang_mixture(gaps, [1] * speeds) if speeds > 1 else (np.ones(1), gaps.mean(keepdims=True))
        )
        requests = laws.geometric(self._sizes)
        return _Sessions(
            "exponential gaps" if speeds == 1 else "two-phase gaps",
            lambda knobs: (SessionClass(1.0, requests, _bent_gaps(weights, means, knobs)),),
            (1 if speeds == 1 else 3) if tuned else 0,
        )

    def _in_classes(self, count: int) -> _Sessions:
        """Two classes split the sessions so that the short and the long send half of the gaps each."""
        gaps, owners = self._gaps
        is_long = self._sizes > (np.median(self._sizes[owners]) if count == 2 else 0)
        groups = [group for group in (~is_long, is_long) if group[owners].any()]
        groups = groups if len(groups) == 2 else [np.ones(len(self._sizes), dtype=bool)]
        fitted = [
            (
                float(group.mean()),
                laws.best_count(self._sizes[group]),
                laws.erlang_mixture(gaps[group[owners]], [1] * 3),
            )
            for group in groups
        ]
        return _Sessions(
            "three-phase gaps" if len(groups) == 1 else "short and long sessions",
            lambda knobs: tuple(
                SessionClass(share, size, _bent_gaps(*gap, knobs)) for share, size, gap in fitted
            ),
            3,
        )


def _batch(knob: float) -> float:
    return math.exp(min(max(knob / 2, 0.0), 6.0))


def _bent_gaps(weights: Floats, means: Floats, knobs: Floats) -> Fields:
    """The knobs move the mean gap, the length of the quick gaps, and how rare the slowest are."""
    whole, quick, rarity = np.exp(2 * np.tanh(np.append(knobs, [0.0] * 3)[:3] / [12, 3, 3]))
    order = np.argsort(means)
    weights, means, mean = weights[order], means[order], float(weights @ means) * whole
    weights[-1] *= rarity
    weights /= weights.sum()
    means[:-1] *= quick
    means[-1] = max((mean - weights[:-1] @ means[:-1]) / weights[-1], 0.1 * mean)
    return laws.hyperexponential(weights, means * mean / (weights @ means))
