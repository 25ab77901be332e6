"""The time from some moment until the queue first reaches a goal, such as an empty line."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from qplan.queueing.varying.day import Day
from qplan.queueing.varying.states import StateTest, StateWeights


class _Underway(NamedTuple):
    laws: list[StateWeights]  # at each cut, of the cases that have not reached the goal yet
    time: float  # the mean time until the goal or the horizon, whichever comes first


class FirstPassage:
    """Time is counted from the cut with the index `cut`. The states of the `goal` are made absorbing."""

    def __init__(self, day: Day, cut: int, goal: StateTest) -> None:
        self._day, self._cut, self._goal = day, cut, goal
        self._times = day.cuts[cut:] - day.cuts[cut]

    def _underway(self, law: StateWeights) -> StateWeights:
        return law._replace(weights=law.weights * ~self._goal(law.busy, law.waiting))

    def _after(self, law: StateWeights, segment: int, time: float) -> tuple[StateWeights, float]:
        """The law of the cases that are still underway after this time, and the mean time spent so."""
        settings = self._day.settings[self._cut + segment]
        if law.weights.sum() < 1e-14:
            return law, 0.0
        law = law.under(settings.servers, self._day.overtime)
        law, parts = self._day.passage.after(law, settings, time, self._goal)
        return self._underway(law), sum(float(self._underway(part).weights.sum()) for part in parts)

    @cached_property
    def _walk(self) -> _Underway:
        laws, time = [self._underway(self._day.law_before(self._cut))], 0.0
        for segment, length in enumerate(np.diff(self._times)):
            law, spent = self._after(laws[-1], segment, length)
            laws.append(law)
            time += spent
        return _Underway(laws, time)

    @property
    def chance(self) -> float:
        """Of reaching the goal within the horizon."""
        return 1 - float(self._walk.laws[-1].weights.sum())

    @property
    def capped_mean(self) -> float:
        """With the horizon in place of any time that is longer."""
        return self._walk.time

    @property
    def mean_if_reached(self) -> float:
        return float(self._walk.time - self._times[-1] * (1 - self.chance)) / self.chance

    def time_for(self, share: float) -> float:
        """By which this share of all cases have reached the goal. It must be less than `chance`."""
        left = 1 - share
        segment = sum(law.weights.sum() > left for law in self._walk.laws) - 1
        if segment < 0:
            return 0.0

        def surplus(time: float) -> float:
            law, _ = self._after(self._walk.laws[segment], segment, time)
            return float(law.weights.sum()) - left

        start, length = self._times[segment], self._times[segment + 1] - self._times[segment]
        if surplus(0.0) <= 0:  # new servers have taken the whole line
            return float(start)
        return float(start + brentq(surplus, 0.0, length, rtol=1e-9, xtol=1e-12 * length))
