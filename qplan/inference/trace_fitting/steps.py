"""A flow's structure as the steps of a scenario."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qplan.core.arrays import Array, Floats
from qplan.inference.fitting.laws import Fields, best_count
from qplan.inference.trace_fitting.correlation import correlation_of
from qplan.inference.trace_fitting.laws import as_time, law_of, lognormal, without_stalls
from qplan.inference.trace_fitting.structure import Block, Site
from qplan.io.traces.calls import Calls
from qplan.io.traces.stations import NOWHERE

_NEGLIGIBLE = 0.01  # of the flow's mean time
_NO_TIME = 1e-7  # seconds
_ALL_CPU = 0.97  # of a visit's own time
_MOST_COUNTS = 5  # in a table


class StepWriter:
    def __init__(self, calls: Calls, root: Site) -> None:
        self._calls, self._root = calls, root
        self._mean = float(calls.seen[root.rows].mean())
        awaited = [site for site in root.all_sites() if not site.in_background]
        self.correlation = correlation_of(
            [(calls.request[site.rows], times) for site in awaited for times in (site.own, site.transit)]
        )

    def steps(self) -> list[Fields]:
        return [self._call(self._root, {})]

    def _negligible(self, site: Site) -> float:
        """For one of its calls. Those of a request may add up."""
        return _NEGLIGIBLE * self._mean / max(len(site.rows) / len(self._root.rows), 1.0)

    def _call(self, site: Site, how_often: Fields) -> Fields:
        if site.station == NOWHERE:
            return {**how_often, "delay": self._delay(site.own, site)}
        step: Fields = {"name": site.name} if site.name else {}
        step |= {"at": self._calls.services[site.station].name, **how_often}
        if site.in_background:
            step["background"] = True
        if site.transit.mean() > _NO_TIME:
            step["transit"] = self._delay(site.transit, site)
        inner = self._own_steps(site)
        if site.inner:
            inner += self._flattened(site.inner, np.ones(len(site.rows), dtype=bool))
        if len(inner) == 1 and len(inner[0]) == 1:
            return step | inner[0]
        return step | ({"steps": inner} if inner else {"delay": 0})

    def _delay(self, values: Floats, site: Site) -> Fields | str:
        if values.std() <= self._negligible(site) * 3 or values.mean() <= _NO_TIME:
            return as_time(float(values.mean()))
        return law_of(values, self._negligible(site))

    def _own_steps(self, site: Site) -> list[Fields]:
        """The work on its station; and any waiting for what the traces do not show, and any rare stall."""
        cpu, negligible = float(site.cpu.mean()), self._negligible(site)
        is_partly_cpu = _NO_TIME < cpu < _ALL_CPU * without_stalls(site.own).mean()
        own = site.own
        if not (is_partly_cpu or math.isnan(cpu)) and cpu > own.mean():
            own = own + cpu - own.mean()
        usual = without_stalls(own)
        steps: list[Fields] = []
        if is_partly_cpu:
            steps = [{"service": law_of(site.cpu, negligible)}, {"delay": self._rest(usual, site.cpu)}]
        elif usual.mean() > _NO_TIME:
            steps = [{"service": law_of(usual, negligible)}]
        if (stalled := own > usual).any():
            stall = {"delay" if is_partly_cpu else "service": law_of((own - usual)[stalled], negligible)}
            steps.append({"probability": _percent(float(stalled.mean())), **stall})
        return steps

    def _rest(self, own: Floats, cpu: Floats) -> Fields:
        """It is drawn apart from the CPU time, so its spread is set to give their sum the right one."""
        shared = self.correlation * float(cpu.std())
        deviation = math.sqrt(max(shared**2 + own.var() - cpu.var(), shared**2)) - shared
        return lognormal(float(own.mean() - cpu.mean()), deviation)

    def _flattened(self, block: Block, among: Array) -> list[Fields]:
        """As steps of a sequence. `among` marks the visits that come to it."""
        step = self._step(block, among)
        return step["steps"] if list(step) == ["steps"] else [step]

    def _step(self, block: Block, among: Array) -> Fields:
        is_done = among & (block.rounds > 0)
        if block.kind == "choice":
            return {"choice": _within_one([self._step(part, among) for part in block.parts])}
        how_often: dict[str, Any] = {}
        if (share := is_done.sum() / among.sum()) < 1:
            how_often["probability"] = _percent(share)
        if (block.rounds > 1).any():
            how_often["repeat"] = best_count(block.rounds[is_done], _MOST_COUNTS)
        if block.kind == "steps":
            return how_often | {
                "steps": [step for part in block.parts for step in self._flattened(part, is_done)]
            }
        if not block.site:
            return how_often | {block.kind: [self._step(part, is_done) for part in block.parts]}
        if block.lanes is None:
            return self._call(block.site, how_often)
        fan_out = {"fan_out": best_count(np.maximum(block.lanes[is_done], 1), _MOST_COUNTS)}
        if "repeat" in how_often:
            return how_often | {"steps": [self._call(block.site, fan_out)]}
        return self._call(block.site, how_often | fan_out)


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _within_one(steps: list[Fields]) -> list[Fields]:
    """Rounding, or a stray visit, may have made their probabilities add up to more."""
    shares = np.array([float(step.get("probability", "100%")[:-1]) for step in steps])
    largest = int(np.argmax(shares))
    steps[largest]["probability"] = f"{shares[largest] - max(shares.sum() - 100, 0):.8g}%"
    return steps
