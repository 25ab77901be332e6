"""What would help, where no value of a setting meets the targets. Each remedy is tried before it is named."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from qplan.core.errors import QplanError
from qplan.core.fields.display import counted, show
from qplan.core.result import Unit, Verdict
from qplan.models.levers import Lever
from qplan.planning.evaluator import Evaluator
from qplan.planning.search.trials import Trials
from qplan.planning.trial import Point, Trial
from qplan.scenario.evaluation.work_alone import too_slow
from qplan.scenario.scenario import Scenario
from qplan.scenario.variants import variants_of

_MORE = (1.25, 2, 4)  # factors on a resource or a speed
_LESS_TRAFFIC = (0.8, 0.5, 0.1)
_LIMITS = (128, 32, 8, 2)  # for a line or a pool that has none
_WELL_USED = 0.3  # a resource with less work than this share of it is not what is short
_MOST_VALUES = 3  # of the optimizer's own setting, at which each change is tried
_STRIDES, _LARGEST_WALKED = 4, 200  # past that value of the setting, an exact point may take seconds
_EFFORT, _MOST_EVENTS = 2**20, 2**24  # events for one try, and for all


class Change(NamedTuple):
    path: str
    value: float
    wording: str


def work_alone_misses(evaluator: Evaluator, points: Sequence[Point]) -> list[str]:
    """A sentence for each target that the work alone misses, by the same amount at all these points."""
    try:
        first, *others = (sentences_on_work_alone(evaluator.at(point)) for point in points)
    except QplanError:  # a corner of the ranges that is no valid scenario
        return []
    return [sentence for sentence in first if all(sentence in each for each in others)]


def sentences_on_work_alone(scenario: Scenario) -> list[str]:
    sentences: dict[str, str] = {}
    for variant in variants_of(scenario):
        for sentence in too_slow(variant.scenario.checked.model, variant.scenario.checked.targets):
            where = f"Under {variant.condition}: " if variant.condition else ""
            sentences.setdefault(sentence, where + sentence)
    return list(sentences.values())


def tried_remedies(trials: Trials, nearest: Trial) -> list[str]:
    """For each other setting, the mildest change with which some value meets every target."""
    evaluator, events = trials.evaluator, 0
    remedies: list[str] = []
    if any(each.target.demands_perfection for each in trials.demands):
        return []
    values = _promising(trials, nearest)
    for changes in _changes(evaluator.at(nearest.point), trials.axis.path):
        for change in changes:
            if events > _MOST_EVENTS:
                return remedies
            with suppress(QplanError):
                changed = evaluator.with_settings({change.path: change.value}, nearest.point)
                works = _value_that_works(Trials(changed, trials.axis, None), values)
                events += changed.events
                if works is not None:
                    remedies.append(f"{change.wording}, with {trials.axis.text(works)})")
                    break
    return remedies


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
        if trials.decided(value, _EFFORT).feasible:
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


def _changes(scenario: Scenario, varied: str) -> Iterator[list[Change]]:
    """Each list has changes of one kind, the mildest first."""
    model = scenario.checked.model
    for path, lever in model.levers().items():
        with suppress(QplanError):
            if "*" in path or scenario.place_of(path) == scenario.place_of(varied):
                continue
            if path == model.growth and not varied.endswith((".rate", ".users")):
                now = scenario.number_at(path)
                yield [
                    Change(path, now * share, f"less traffic ({show(share, Unit.SHARE)} of it")
                    for share in _LESS_TRAFFIC
                ]
            elif path == "speed":
                now = scenario.number_at(path)
                yield [
                    Change(path, now * each, f"faster service ({each:g} times the speed") for each in _MORE
                ]
            elif lever.noun and lever.wants == "least" and not scenario.has_schedule_at(path):
                yield from _of_a_count(path, lever, scenario.number_at(path), model.may_collapse)


def _of_a_count(path: str, lever: Lever, now: float, may_collapse: bool) -> Iterator[list[Change]]:
    """A new limit adds no capacity, and so can help only where a backlog takes some away."""

    def to(counts: Sequence[float], wording: str) -> list[Change]:
        return [
            Change(path, count, f"{wording} ({counted(count, lever.noun)}") for count in dict.fromkeys(counts)
        ]

    is_a_limit = path.endswith(("waiting_room", "tokens"))
    if math.isinf(now):
        yield to(_LIMITS, "a limit") if is_a_limit and may_collapse else []
        return
    if path.endswith("waiting_room") or (lever.start or now) >= _WELL_USED * now:
        yield to([math.ceil(max(now, 1) * each) for each in _MORE], f"more {lever.noun}s")
    if is_a_limit or lever.can_hurt:
        yield to([math.floor(now / each) for each in _MORE if now >= each], f"fewer {lever.noun}s")
