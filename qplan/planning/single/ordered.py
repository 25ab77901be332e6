"""The feasible values of one setting, by the orders that the model declares.

Targets whose order the model declares are bracketed and bisected. What is left of the range is then tried
point by point if any target, or the aim, has no declared order, or if the points tried break an assumed one.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from itertools import pairwise

from qplan.core.result import Verdict
from qplan.planning.evaluator import EFFORT_GROWTH
from qplan.planning.single.edge import Edge, EdgeSearch
from qplan.planning.single.grid import try_each
from qplan.planning.single.trials import FeasibleSet, Trials
from qplan.planning.single.valley import search_valley, with_upper_end
from qplan.planning.trial import LOAD, Demand, Trial

FEW = 24  # a range this small is tried in full, so that nothing need be assumed


def search(trials: Trials, wants_most: bool) -> FeasibleSet:
    axis = trials.axis
    if axis.lever and axis.lever.can_hurt:
        found = search_valley(trials)
        return try_each(trials, *found.spans[0], wants_most) if trials.aim and found.spans else found
    orders, evaluator = _Orders(trials), trials.evaluator
    found, effort = orders.between_edges({}), evaluator.first_effort
    # Where the two edges are close, they take turns until a value is met or all are ruled out.
    while found.undecided and not found.spans and effort < evaluator.budget and evaluator.may_insist():
        effort *= EFFORT_GROWTH
        found = orders.between_edges({1: effort, -1: effort})
    if found.spans:  # one of the edges makes the choice
        found = orders.between_edges({1 if wants_most else -1: math.inf})
    if not _order_holds(trials):
        high = max(trials.tried) if math.isinf(axis.high) else axis.high
        return replace(try_each(trials, axis.low, high, wants_most), order_broke=True)
    aims = [trials.aim] if trials.aim else []
    if (found.spans or found.undecided) and None in (
        *orders.sides.values(),
        orders.overload_side,
        *map(axis.direction, aims),
    ):
        reach = [*found.undecided, *(found.spans[0] if found.spans else ())]
        found = try_each(trials, min(reach), max(reach), wants_most)
        if found.open_ended and axis.whole and not (wants_most or aims):
            return with_upper_end(trials, found)
        return found
    ordered = [demand.metric.name for demand, side in orders.sides.items() if side]
    if all(map(axis.is_proved, (*ordered, *aims))):
        return replace(found, search="monotone")
    if axis.whole and not trials.simulated and (last := _try_few(trials, orders.overload_side)) is not None:
        return try_each(trials, axis.low, last, wants_most)
    return found


class _Orders:
    """A side is +1 for what a high value breaks, -1 for a low value, 0 for neither, and None if unknown."""

    def __init__(self, trials: Trials) -> None:
        self._trials, self._axis = trials, trials.axis
        self.sides = {
            demand: (sign := self._axis.direction(demand.metric.name))
            and sign * (1 if demand.target.is_ceiling else -1)
            for demand in trials.demands
        }
        if None in self.sides.values():
            # Each value is then tried anyway. A collapse may never set an edge, and looking for one goes far.
            self.sides |= {demand: None for demand in self.sides if demand.metric.from_model}
        self.overload_side = self._axis.direction(LOAD) if trials.evaluator.can_overload else 0

    def _demands_of(self, side: int) -> list[Demand]:
        return [demand for demand, own in self.sides.items() if own == side]

    def between_edges(self, efforts: dict[int, float]) -> FeasibleSet:
        """The values that no ordered target rules out.

        A side that has an entry in `efforts` is searched thoroughly, with at most so many events for a point.
        """
        # The side that overloads goes first, so that the other is searched among stable points.
        first, start, edges = self.overload_side or 1, self._axis.start, dict[int, Edge]()
        for side in (first, -first):
            met, missed, _ = edges.get(first, Edge(None, None, []))
            origin = start if met is None or missed is None else met
            if not self._demands_of(side) and side != self.overload_side:
                edges[side] = Edge(None, None, [])
            elif self._is_hopeless(side, origin):
                edges[side] = Edge(None, origin, [])
            else:
                edges[side] = self._edge_search(side, efforts.get(side)).run(origin)
        low, high = (self._last_met(side, edges[side]) for side in (-1, 1))
        undecided = self._not_ruled_out(edges[-1], edges[1], low, high)
        if low is None or high is None or low > high:
            return FeasibleSet([], "assumed-monotone", undecided)
        if 0 in (*self.sides.values(), self.overload_side):
            inside, flat = min(max(start, low), high), self._demands_of(0)
            verdict = self._trials.evaluator.judge((inside,), flat, math.inf).verdict(
                flat, self.overload_side == 0
            )
            if verdict is not Verdict.MET:
                return FeasibleSet([], "assumed-monotone", [inside] if verdict is Verdict.UNDECIDED else [])
        return FeasibleSet([(low, high)], "assumed-monotone", undecided)

    def _last_met(self, side: int, edge: Edge) -> float | None:
        if edge.missed is None and not edge.undecided:
            return self._axis.high if side > 0 else self._axis.low
        return edge.met

    def _not_ruled_out(self, lower: Edge, upper: Edge, low: float | None, high: float | None) -> list[float]:
        """The values that lie between the two that are missed, and are not met."""
        floor = -math.inf if lower.missed is None else lower.missed
        ceiling = math.inf if upper.missed is None else upper.missed
        if (low is None and not lower.undecided) or (high is None and not upper.undecided):
            return []
        values = {*lower.undecided, *upper.undecided}
        for met, missed, _ in (lower, upper):
            if self._axis.whole and met is not None and missed is not None:
                values |= set(range(int(min(met, missed)) + 1, int(max(met, missed))))
        return sorted(value for value in values if floor < value < ceiling)

    def _edge_search(self, side: int, most_effort: float | None) -> EdgeSearch:
        return EdgeSearch(
            self._trials,
            side,
            self._demands_of(side),
            stability=side == self.overload_side,
            thorough=most_effort is not None,
            most_effort=most_effort or 0.0,
            ends_walk=partial(self._has_levelled_off, self._demands_of(side)),
            is_pointless=partial(self._is_pointless, side),
        )

    def _is_pointless(self, side: int, edge: Edge) -> bool:
        """Whether the targets of the other side already rule out every value that this edge leaves open."""
        others = self._demands_of(-side)
        return edge.missed is not None and any(
            trial.verdict(others, stability=False) is Verdict.MISSED
            for value, trial in self._trials.tried.items()
            if side * (value - edge.missed) >= (-1 if self._axis.whole else 0)
        )

    def _is_hopeless(self, side: int, start: float) -> bool:
        """Whether a target asks for perfection, such as no loss, which an endless axis never reaches."""
        endless = math.isinf(self._axis.high) if side < 0 else self._axis.starts_near_zero
        perfect = [demand for demand in self._demands_of(side) if demand.target.demands_perfection]
        return endless and bool(perfect) and self._trials[start].verdict(perfect) is not Verdict.MET

    def _has_levelled_off(self, own: list[Demand], path: list[Trial]) -> bool:
        """Whether still longer strides would take no metric across its limit."""
        trials, compared = self._trials, 2 if own else 1  # the last trials, which must all have enough
        if len(path) < compared or not trials.has_enough(path[-compared]):
            return len(path) > 3 and trials.have_settled(path[-3:], own)

        def stays(demand: Demand) -> bool:
            margin = abs(demand.target.limit - (path[-1].metric(demand.metric.name, demand.variant) or 0.0))
            return path[-2].is_like(path[-1], demand.metric.name, demand.variant, absolute=margin / 1000)

        return all(map(stays, own))


def _order_holds(trials: Trials) -> bool:
    """Whether the trials follow the declared orders. Simulated ones may deviate by twice their errors."""
    for demand in trials.demands:
        name, variant = demand.metric.name, demand.variant
        sign = trials.axis.direction(name) or 0
        known = [
            (trial, value)
            for trial in trials.in_order()
            if (value := trial.metric(name, variant)) is not None
        ]
        for (a, before), (b, after) in pairwise(known):
            noise = a.error(name, variant) + b.error(name, variant) if trials.simulated else 0.0
            if sign * (after - before) < 0 and not a.is_like(b, name, variant, absolute=noise):
                return False
    return True


def _try_few(trials: Trials, overload_side: int | None) -> float | None:
    """Try every value up to the end of the range or of stability, if that is near. Returns the last."""
    low, high = int(trials.axis.low), trials.axis.high
    if high - low >= FEW and (overload_side != 1 or trials.axis.start - low >= FEW):
        return None
    for value in range(low, low + FEW):
        trial = trials.exact_at(value)
        if trial is None or trials.has_enough(trial):
            return None
        if value == high or (overload_side == 1 and not trial.stable):
            return value
    return None
