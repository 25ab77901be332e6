"""The trials along one axis, and the feasible set that a search finds among them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from qplan.core.errors import NoAnswerError
from qplan.core.result import Unit
from qplan.planning.axis import Axis, Span
from qplan.planning.evaluator import Evaluator, Watched
from qplan.planning.trial import LOAD, Demand, Trial
from qplan.scenario.targets import parse_target

_EXACT_RESOLUTION = 2e-5  # relative; about the five digits that are shown
_ROUGHER = 5  # times the resolution, for an end that does not change the choice
_NEAR_A_COLLAPSE = 0.05  # the time to one is costly and rough, and moves tenfold with less load than this
# Until a search has simulated this many events, it finds a count to the last step.
_FREE_EVENTS_IF_ROUGH, _FREE_EVENTS_IF_THOROUGH = 2**21, 2**23
# This many failures in a row end a walk.
_EXACT_FAILURES, _SIMULATED_FAILURES = 2, 6


@dataclass(frozen=True)
class FeasibleSet:
    spans: list[Span]  # that surely meet the targets
    search: str  # exhaustive, monotone or assumed-monotone
    undecided: list[float] = field(default_factory=list)  # outside the spans, and not ruled out
    order_broke: bool = False
    open_ended: bool = False  # the search did not find where the last span ends


class Trials:
    """The evaluator's trials, by value. It keeps no state of its own."""

    def __init__(self, evaluator: Evaluator, axis: Axis, aim: str | None) -> None:
        self.evaluator, self.axis, self.demands = evaluator, axis, evaluator.demands
        catalog, lever = evaluator.catalog, axis.lever
        self.aim = catalog.find(aim).name if aim else None
        self.enough = parse_target(lever.enough, catalog, axis.time_unit) if lever and lever.enough else None
        usual = lever.shown if lever else [name for name in (LOAD,) if name in catalog.declared]
        usual = (*usual, *(name for name, metric in catalog.declared.items() if metric.derive))
        aims = [self.aim] if self.aim else []
        self.shown = list(dict.fromkeys([*usual, *(each.metric.name for each in self.demands), *aims]))
        needed = [*aims, self.enough.metric.name] if self.enough else aims
        in_use = (f"{lever.in_use}_mean", f"{lever.in_use}_std") if lever and lever.in_use else ()
        evaluator.watch(Watched(tuple(needed), usual, in_use, self.aim))

    def __getitem__(self, value: float) -> Trial:
        return self.evaluator.judge((value,))

    def judge(self, value: float, effort: float | None = None) -> Trial:
        return self.evaluator.judge((value,), effort=effort)

    def exact_at(self, value: float) -> Trial | None:
        return self.evaluator.exact_at((value,))

    @property
    def tried(self) -> dict[float, Trial]:
        """In order of value."""
        return {point[0]: trial for point, trial in sorted(self.evaluator.tried.items())}

    def in_order(self) -> list[Trial]:
        return list(self.tried.values())

    @property
    def simulated(self) -> bool:
        return self.evaluator.simulated

    def resolution(self, thorough: bool = True) -> float:
        """The relative width to which a value is worth found."""
        if not self.simulated:
            return 0.0 if self.axis.whole else _EXACT_RESOLUTION
        free_events = _FREE_EVENTS_IF_THOROUGH if thorough else _FREE_EVENTS_IF_ROUGH
        if self.axis.whole and self.evaluator.events < free_events:
            return 0.0
        if not self.axis.whole and any(each.metric.from_model for t in self.in_order() for each in t.unmet):
            return max(self.evaluator.precision, _NEAR_A_COLLAPSE)
        return self.evaluator.precision * (1 if thorough else _ROUGHER)

    def is_failing(self, path: list[Trial]) -> bool:
        count = _SIMULATED_FAILURES if self.simulated else _EXACT_FAILURES
        return len(path) >= count and all(trial.failure for trial in path[-count:])

    def stuck(self, trial: Trial) -> NoAnswerError:
        """The error to raise when the search needs a point that has no answer."""
        assert trial.failure
        fault = trial.failure.faults[0]
        feasible = [each.value for each in self.in_order() if each.feasible]
        nearest = min(feasible, key=lambda value: abs(value - trial.value), default=None)
        known = "" if nearest is None else f"; the targets are met at {self.axis.label.text(nearest)}"
        message = f"the search needs {self.axis.label.text(trial.value)}, where {fault.message}{known}"
        return type(trial.failure)(message, fault.hint or "narrow the search with --range", fault.path)

    def has_enough(self, trial: Trial) -> bool:
        """Whether more of the setting would be pointless. A simulated interval counts by its hopeful end."""
        if self.enough is None or None in trial.results or not trial.stable:
            return False
        name, limit, values = self.enough.metric.name, self.enough.limit, []
        for result in filter(None, trial.results):
            low, high = (result.intervals or {}).get(name, (result.metrics.get(name) or 0.0,) * 2)
            values.append(low if self.enough.is_ceiling else high)
        return max(values) <= limit if self.enough.is_ceiling else min(values) >= limit

    def have_settled(self, last: list[Trial], demands: Sequence[Demand]) -> bool:
        """Whether these metrics have stopped changing over the `last` trials.

        A metric that moves in steps, or sits at 0 or 100%, never counts as settled: it may yet move.
        """

        def is_at_rest(demand: Demand) -> bool:
            metric = demand.metric
            value = last[-1].metric(metric.name, demand.variant)
            is_pinned = not value or (metric.unit is Unit.SHARE and value > 1 - 1e-4)
            may_rest = not is_pinned and not (metric.unit is Unit.COUNT and metric.share)
            return may_rest and all(trial.is_like(last[-1], metric.name, demand.variant) for trial in last)

        # Noise makes neighbours alike, so a simulation must have gone far.
        has_gone_far = not self.simulated or last[-1].value > 2 * self.axis.start + 16
        return (
            has_gone_far
            and bool(demands)
            and all(each.stable for each in last)
            and all(map(is_at_rest, demands))
        )
