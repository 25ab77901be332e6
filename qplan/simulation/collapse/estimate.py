"""The time to a collapse, as one over the rates at which its triggers bring one about."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qplan.core.arrays import Floats
from qplan.simulation.collapse.burst import Gauge, aftermath_of_burst
from qplan.simulation.collapse.healthy import Healthy, healthy_state
from qplan.simulation.collapse.splitting import Splitting, Start
from qplan.simulation.collapse.subject import Subject
from qplan.simulation.collapse.triggers import Trigger, rare_triggers
from qplan.simulation.runner import Run

# The trials in each stage, each with the factor by which its answer must clear the limit. An estimate from
# few trials is more often too hopeful than its variance suggests.
_EFFORTS = ((40, 100), (160, 10), (640, 1))
_MOST_EVENTS_TO_GO_ON = 2**24  # past this, no more trials are made, and the interval is widened instead
_MARGIN = 10  # a trigger is left out if it is this many times too rare to reach the limit
_LOOKS_FOR_A_DRAW = 40  # in the mean time until a step is next taken
_STEPS_IN_A_STRETCH = 8  # of ordinary traffic, which counts as one trigger
_PROBES = 4  # trials that show whether a rare event has any effect
_ALIKE = 0.6  # the correlation of two looks at a gauge that are one step apart
_LIGHT, _RAISED = 0.25, 0.5  # a gauge with a mean below the first is tried with traffic that gives the second


@dataclass(frozen=True)
class CollapseTime:
    """With its 95% interval. Where only a lower bound is known, `high` is infinite and `value` is `low`."""

    value: float
    low: float
    high: float
    is_shown: bool = True  # whether a burst really brought a collapse about


def steady_collapse_time(subject: Subject, limit: float) -> CollapseTime | None:
    if isinstance(healthy := healthy_state(subject), Healthy):
        return collapse_time(healthy, limit)
    return CollapseTime(healthy, 0.0, 2 * healthy)


def collapse_time(healthy: Healthy, limit: float) -> CollapseTime | None:
    """None if it has no collapsed state. A lower bound will do, where that is above `limit`."""
    rng = np.random.default_rng(0)
    aftermath = aftermath_of_burst(healthy, rng)
    if not aftermath.gauges:
        return None
    rates = np.zeros(3)
    for gauge in aftermath.gauges:
        if rates[1] * limit <= 1:  # or else the limit is missed, whatever the other gauges show
            rates = np.maximum(rates, _rates_by(gauge, healthy, limit, rng))
    value, high, low = (1 / rate if rate else math.inf for rate in rates.tolist())
    return CollapseTime(value if rates[0] else low, low, high, aftermath.has_collapsed)


def _rates_by(gauge: Gauge, healthy: Healthy, limit: float, rng: np.random.Generator) -> Floats:
    """The rate of collapses, and the ends of its interval."""
    if busier := _with_more_traffic(healthy, gauge):
        # Under light traffic the gauge seldom climbs. More traffic collapses sooner, and so gives a bound.
        own = Gauge.of(busier, gauge.column, gauge.full)
        if (most := _Hazard(busier, own, limit, rng).settled_rates()[2]) * limit < 1:
            return np.array([0.0, 0.0, most])
    return _Hazard(healthy, gauge, limit, rng).settled_rates()


def _with_more_traffic(healthy: Healthy, gauge: Gauge) -> Healthy | None:
    """None unless the gauge is mostly at 0. If the system is busy elsewhere, only its minor flows grow."""
    mean = max(gauge.mean, 0.5 / len(healthy.settled))
    present = healthy.request_time * healthy.rates.sum()
    if mean >= _LIGHT or not present:
        return None
    if present < _LIGHT:
        factors = np.full(len(healthy.rates), _RAISED / present)
    else:
        factors = np.where(healthy.rates < healthy.rates.sum() / 10, _RAISED / mean, 1.0)
    busier = healthy_state(healthy.subject.busier(factors))
    return busier if isinstance(busier, Healthy) else None


@dataclass(frozen=True, eq=False)
class _Hazard:
    healthy: Healthy
    gauge: Gauge
    limit: float
    rng: np.random.Generator

    def settled_rates(self) -> Floats:
        """With as many trials as it takes to tell on which side of the limit the time lies."""
        for trials, clearance in _EFFORTS:
            rates = self._rates(trials, clearance)
            if rates[1] * self.limit > 1 or rates[2] * self.limit * clearance < 1:
                break
            if self._splitting.events > _MOST_EVENTS_TO_GO_ON:
                rates[2] *= math.sqrt(clearance)
                break
        return rates

    def _rates(self, trials: int, clearance: float) -> Floats:
        """The rate of collapses from all triggers together, and the ends of its interval."""
        rates, states = np.zeros(3), self._states(trials)
        for number, trigger in enumerate(self._triggers(states[:_PROBES])):
            # A trigger that lasts longer than a trial has that many chances.
            chances = max(trigger.length / self.healthy.lasting, 1.0)
            negligible = 1 / (_MARGIN * clearance * self.limit * trigger.rate * chances)
            own = trials if number == 0 else max(trials // 4, _EFFORTS[0][0])  # a rare event needs few stages
            starts = self._starts(trigger, states[:own] if number else self._calm(states))
            chance = self._splitting.chance(starts, own, negligible, self.rng)
            rates += trigger.rate * np.minimum(chances * np.array(chance), 1.0)
            if rates[1] * self.limit > _MARGIN and trigger.rate * chances * chance.high < rates[0] / _MARGIN:
                break
        return rates

    def _calm(self, states: list[Run]) -> list[Run]:
        """Congestion that is under way belongs to the stretch in which it began, and must count only once."""
        return [run for run in states if self.gauge.read(run) <= self.gauge.normal] or states

    def _triggers(self, states: list[Run]) -> Iterator[Trigger]:
        stretch = _STEPS_IN_A_STRETCH * self._splitting.step
        yield Trigger(1 / stretch, stretch)
        for rungs in rare_triggers(self.healthy, 1 / (_MARGIN * self.limit)):
            for trigger in rungs:
                if self._is_harmless(trigger, states):
                    break
                yield trigger

    def _is_harmless(self, trigger: Trigger, states: list[Run]) -> bool:
        """Whether the gauge stays as low after it as it does in ordinary traffic for as long."""
        ordinary = Trigger(trigger.rate, trigger.length)
        with_it, without = (
            [self._splitting.trial(start, seed).peak for seed, start in enumerate(self._starts(each, states))]
            for each in (trigger, ordinary)
        )
        return bool(np.median(with_it) <= max(*without, 2 * self.gauge.normal) + 1)

    def _starts(self, trigger: Trigger, states: list[Run]) -> list[Start]:
        wait = 0.5 / self.healthy.draw_rates[trigger.draw[0]] if trigger.draw else 0.0
        step = max(self._splitting.step, wait / _LOOKS_FOR_A_DRAW)
        runs = [trigger.applied_to(run, self.rng, step) for run in states]
        return [
            Start(run, run.now + min(trigger.length, self.healthy.lasting), run.now, self._splitting.step)
            for run in runs
        ]

    def _states(self, count: int) -> list[Run]:
        """Of the healthy system, for trials to start from."""
        states, run = [], self.healthy.run.fork(self.rng)
        for _ in range(count):
            run.run_until(run.now + _STEPS_IN_A_STRETCH * self._splitting.step)
            states.append(run.fork(self.rng))
        return states

    @cached_property
    def _splitting(self) -> Splitting:
        """Its step is so short that the gauge changes little in one."""
        step, shortest = self.healthy.spacing, self.healthy.request_time / 64
        while step > shortest and self._correlation_over(step) < _ALIKE:
            step /= 2
        return Splitting(self.gauge, step, self.healthy.lasting)

    def _correlation_over(self, step: float) -> float:
        run, readings = self.healthy.run.fork(self.rng), np.zeros(128)
        for look in range(len(readings)):
            run.run_until(run.now + step)
            readings[look] = self.gauge.read(run)
        off = readings - readings.mean()
        return float(off[1:] @ off[:-1] / (off @ off)) if off.any() else 0.0
