"""Shapes that the arrivals of a log may have, each with unconstrained parameters."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from qplan.core.arrays import Floats
from qplan.inference.fitting import laws
from qplan.inference.fitting.hidden_switch import likeliest_switch
from qplan.inference.fitting.processes import Modulated, PiecewiseRate, Process, Renewal, Switch
from qplan.inference.fitting.reference import Reference

_TREND_WINDOWS = 6  # in the coarse profile that stands for the trend
_REQUESTS_A_WINDOW = 10  # at the least, on average: with fewer, a window's rate is mostly chance
_MOST_GAP_PHASES = 8  # of a law of gaps that the exact solvers must take


@dataclass(frozen=True)
class ArrivalShape:
    name: str
    build: Callable[[Floats], Process]
    starts: Sequence[Sequence[float]] = ((),)  # starting values of the parameters
    # Only for a profile: the law of the service times once each window's own factor is divided out.
    service: laws.Fields | None = None


class ArrivalShapes:
    """Makes the shapes for one log. What arrives is a session if the log has sessions, or else a request."""

    def __init__(self, reference: Reference) -> None:
        self._recording, self._tick = reference.recording, reference.tick
        sessions = self._recording.sessions
        times = self._recording.times
        self._arrivals = times if sessions is None else times[sessions.is_first]
        self._load: tuple[Floats, Floats | None] = times, self._recording.service
        if reference.turned_away.size:  # a limit has flattened the work, so only the sessions show the swings
            self._arrivals = np.sort(np.append(self._arrivals, reference.turned_away))
            self._load = self._arrivals, None
        self._rate = len(self._arrivals) / self._recording.span

    @cached_property
    def arrivals_per_instant(self) -> float:
        """Above 1 where arrivals share a time, as in batches or on a coarse clock."""
        return len(self._arrivals) / len(np.unique(self._arrivals))

    def poisson(self) -> ArrivalShape:
        return ArrivalShape("Poisson", lambda _: Modulated(self._rate))

    def renewal(self, phase_type: bool) -> ArrivalShape:
        gap = laws.best_duration(np.diff(self._arrivals), _MOST_GAP_PHASES if phase_type else None)
        return ArrivalShape("independent gaps", lambda _: Renewal(self._rate, gap))

    def likeliest(self) -> ArrivalShape:
        process = Modulated(self._rate, (likeliest_switch(self._arrivals),))
        return ArrivalShape("likeliest MMPP", lambda _: process)

    def ticks(self) -> ArrivalShape:
        ticks = PiecewiseRate.on_ticks(self._rate, self._tick)
        return ArrivalShape(
            "batches on a clock",
            lambda parameters: replace(ticks, clumping=_clumping(abs(parameters[0]))),
            [(0.0,), (1.0,)],
        )

    def modulated(self, *stages: tuple[int, int]) -> ArrivalShape:
        """An MMPP with one switch for each pair of (quiet, busy) stages. The quickest switch comes first.

        Each switch has three parameters: its cycle, its share of busy time, and its share of the arrivals.
        """
        shortest, longest = math.log(2 / self._rate), math.log(max(self._recording.span, 4 / self._rate))

        def switch(parameters: Floats, stages: tuple[int, int]) -> Switch:
            cycle = math.exp(shortest + (longest - shortest) * expit(parameters[0] / 2))
            busy_time = 0.001 + 0.95 * expit(parameters[1])
            return Switch(cycle, busy_time, busy_time + (0.9999 - busy_time) * expit(parameters[2]), stages)

        def parameters_of(cycle: float, busy_time: float, busy_load: float) -> Sequence[float]:
            position = (math.log(cycle) - shortest) / (longest - shortest)
            shares = np.clip([position, busy_time, (busy_load - busy_time) / (1 - busy_time)], 0.002, 0.98)
            return tuple(logit(shares) * [2, 1, 1])

        slight_bursts = (-3.0, -3.0, -1.5) * (len(stages) - 1)  # for all switches but the slowest
        return ArrivalShape(
            f"MMPP of {math.prod(map(sum, stages))} phases",
            lambda parameters: Modulated(self._rate, tuple(map(switch, parameters.reshape(-1, 3), stages))),
            [(*slight_bursts, *parameters_of(*swing)) for swing in self._swings],
        )

    @cached_property
    def _swings(self) -> list[tuple[float, float, float]]:
        """Starting values for a switch, each as (cycle, share of busy time, share of the load).

        They come from cutting the log into ever shorter windows, and calling those above a level busy.
        """
        span, (times, weights) = self._recording.span, self._load
        swings = [(span / 10, 0.5, 0.51)]  # a switch that hardly changes the rate
        for count in np.geomspace(8, max(2 * len(self._arrivals), 16), 6).astype(int):
            work = np.histogram(times, count, (0, span), weights=weights)[0]
            for level in (1.0, 1.5, 3.0):
                busy = work > level * work.mean()
                if runs := np.count_nonzero(busy & ~np.roll(busy, 1)):
                    swings.append((span / runs, float(busy.mean()), float(work[busy].sum() / work.sum())))
        return list(dict.fromkeys(swings))

    def profile(self, most: int) -> ArrivalShape:
        """A piecewise profile of at most this many windows.

        The parameters are the strengths of the trend, of the detail around the trend, and of clumping. A
        window's measured rate includes random noise, and the model adds noise of its own. So the best values
        often damp the detail, or make the arrivals more regular than Poisson.
        """
        times, service = self._recording.times, self._recording.service
        fine = PiecewiseRate.of(self._rate, times, service, min(most, len(times) // _REQUESTS_A_WINDOW))
        trend = PiecewiseRate.of(self._rate, times, service, _TREND_WINDOWS)

        def build(parameters: Floats) -> Process:
            windows = fine.reshaped(trend, 2 * expit(parameters[0] / 4), 2 * expit(parameters[1]))
            return replace(windows, clumping=_clumping(parameters[2]))

        clumpings = [-2.5]
        if self._recording.sessions is None:
            clumpings = [0.0, -2.5, 2 * math.log(self.arrivals_per_instant)]
        starts = [(0.0, detail, clumping) for clumping in dict.fromkeys(clumpings) for detail in (0.0, -1.5)]
        residual = laws.best_duration(service / fine.service_factors_at(times))
        return ArrivalShape(f"profile of up to {most} windows", build, starts, residual)


def _clumping(parameter: float) -> float:
    """Rounded, so that what is nearly Poisson is written as Poisson."""
    return round(min(max(parameter / 2, -3.0), 6.0), 1)
