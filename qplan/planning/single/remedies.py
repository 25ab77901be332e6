"""What would help, where no value of a setting meets the targets. Each remedy is tried before it is named."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from qplan.core.errors import QplanError
from qplan.core.findings.plans import Change, Point, Remedies
from qplan.core.result import Verdict
from qplan.models.levers import Lever
from qplan.planning.single.trials import Trials
from qplan.planning.trial import Trial
from qplan.scenario.scenario import Scenario

_MORE = (1.25, 2, 4)  # factors on a resource or a speed
_LESS_TRAFFIC = (0.8, 0.5, 0.1)
_LIMITS = (128, 32, 8, 2)  # for a line or a pool that has none
_WELL_USED = 0.3  # a resource with less work than this share of it is not what is short
_MOST_VALUES = 3  # of the optimizer's own setting, at which each change is tried
_STRIDES, _LARGEST_WALKED = 4, 200  # past that value of the setting, an exact point may take seconds
_EFFORT, _MOST_EVENTS = 2**20, 2**24  # events for one try, and for all


def remedies(trials: Trials, nearest: Trial, try_changes: bool) -> list[Remedies]:
    """Changes of other settings, and the limits that the nearest point would meet, if there are any."""
    unmet = nearest.unmet if nearest.stable else []
    limits = [(nearest.measured(each.metric.name, each.variant), each.target.is_ceiling) for each in unmet]
    is_perfect = any(each.target.demands_perfection for each in unmet)
    if is_perfect or any(measured.value is None or measured.sign for measured, _ in limits):
        limits = []
    changes = list(_changes_that_work(trials, nearest)) if try_changes else []
    return [Remedies(changes, limits)] if changes or limits else []


def _changes_that_work(trials: Trials, nearest: Trial) -> Iterator[tuple[Change, Point]]:
    """For each other setting, the mildest change with which some value meets every target."""
    if any(each.target.demands_perfection for each in trials.demands):
        return
    values, events = _promising(trials, nearest), 0
    for path, changes in _changes(trials.evaluator.at(nearest.point), trials.axis.path):
        for change, value in changes.items():
            if events > _MOST_EVENTS:
                return
            with suppress(QplanError):
                changed = trials.evaluator.with_settings({path: value}, nearest.point)
                works = _value_that_works(Trials(changed, trials.axis, None), values)
                events += changed.events
                if works is not None:
                    yield change, {trials.axis.label: works}
                    break


def _value_that_works(trials: Trials, promising: list[float]) -> float | None:
    """Where points are quick to solve, a few strides each way are tried too."""
    axis, values = trials.axis, list(promising)
    if axis.start <= _LARGEST_WALKED:
        values += [
            each for upwards in (True, False) for each in islice(axis.walk(values[0], upwards), _STRIDES)
        ]
    for number, value in enumerate(values):
        if number >= len(promising) and trials.simulated:
            break
        if trials.judge(value, _EFFORT).feasible:
            return value
    return None


def _promising(trials: Trials, nearest: Trial) -> list[float]:
    """The nearest value; and for each target that it misses, the closest value that meets that one."""
    values = [nearest.value]
    for demand in nearest.unmet:
        met = [t.value for t in trials.in_order() if t.check(demand) and t.verdict([demand]) is Verdict.MET]
        values += sorted(met, key=lambda value: abs(value - nearest.value))[:1]
    if not nearest.stable:
        values += [trials.axis.start, max(trials.tried)]
    return list(dict.fromkeys(values))[:_MOST_VALUES]


def _changes(scenario: Scenario, varied: str) -> Iterator[tuple[str, dict[Change, float]]]:
    """A setting, and its value under each change of one kind, the mildest first."""
    model = scenario.checked.model
    for path, lever in model.levers().items():
        with suppress(QplanError):
            if "*" in path or scenario.settings.place(path) == scenario.settings.place(varied):
                continue
            if path == model.growth and not varied.endswith((".rate", ".users")):
                yield (
                    path,
                    {
                        Change("traffic", each): scenario.settings.number(path) * each
                        for each in _LESS_TRAFFIC
                    },
                )
            elif path == "speed":
                yield path, {Change("speed", each): scenario.settings.number(path) * each for each in _MORE}
            elif lever.noun and lever.wants == "least" and not scenario.settings[path].is_schedule:
                for changes in _of_a_count(path, lever, scenario.settings.number(path), model.may_collapse):
                    yield path, {change: change.amount for change in changes}


def _of_a_count(path: str, lever: Lever, now: float, may_collapse: bool) -> Iterator[list[Change]]:
    """A new limit adds no capacity, and so can help only where a backlog takes some away."""
    is_a_limit = path.endswith(("waiting_room", "tokens"))
    if math.isinf(now):
        if is_a_limit and may_collapse:
            yield [Change("limit", count, lever.noun) for count in _LIMITS]
        return
    if path.endswith("waiting_room") or (lever.start or now) >= _WELL_USED * now:
        yield [Change("more", math.ceil(max(now, 1) * each), lever.noun) for each in _MORE]
    if is_a_limit or lever.can_hurt:
        yield [Change("fewer", math.floor(now / each), lever.noun) for each in _MORE if now >= each]
