"""The best mix of several settings."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import InputError, LimitError, NoAnswerError
from qplan.core.parallel import Progress
from qplan.core.result import Label, Notice, Status
from qplan.planning import advice
from qplan.planning.axis import Axis, Range
from qplan.planning.evaluator import ScenarioEvaluator
from qplan.planning.plan import Evaluated, Mix, bound_under
from qplan.planning.remedies import work_alone_misses
from qplan.planning.search.joint import Index, JointSearch
from qplan.planning.space import axes_of
from qplan.scenario.cost import COST
from qplan.scenario.evaluation import Question
from qplan.scenario.scenario import Scenario

MAX_POINTS = 1_000_000

_REAL_STEPS = 16  # into which the range of a real setting is cut
_ZOOMS, _SIMULATED_ZOOMS = 5, 2  # each narrows a real setting to four of its steps
_RUNNERS_UP = 4


def best_mix(
    scenario: Scenario,
    ranges: dict[str, Range | None],
    aim: str | None,
    sign: int,
    question: Question,
    progress: Progress | None,
) -> Mix:
    """`sign` is +1 to minimize the aim, and -1 to maximize it."""
    if aim is None and scenario.setting(COST) is None:
        hint = "add a formula such as `cost: 40 * servers + tokens`, or give --minimize or --maximize"
        raise scenario.locate(
            InputError("with several settings, there must be something to choose by", hint, (COST,))
        )
    axes = axes_of(scenario, ranges)
    values = [_values_of(axis, axis.low, axis.high) for axis in axes]
    if (size := math.prod(map(len, values))) > MAX_POINTS:
        raise LimitError(
            f"the ranges have {size:,} points together, past the limit of {MAX_POINTS:,}", "narrow them"
        )
    evaluator = ScenarioEvaluator(
        scenario, [axis.path for axis in axes], tuple(axis.start for axis in axes), question, progress
    )
    is_setting = aim in evaluator.paths
    aim = aim if aim and is_setting else evaluator.catalog.find(aim or COST).name
    evaluator.shown = tuple(name for name in (COST, "utilization") if name in evaluator.catalog.declared)
    corners = [tuple(own[end] for own in values) for end in (0, -1)]
    if too_slow := work_alone_misses(evaluator, corners):
        values = [[axis.low if axis.lever and axis.lever.wants == "most" else axis.high] for axis in axes]
    while True:
        search, is_complete = _search(evaluator, axes, values, aim, sign)
        if mix := _mix(evaluator, search, axes, aim, _claim(search, axes, is_complete)):
            mix.summary[1:1] = [each for each in too_slow if each not in mix.summary]
            return mix


def _search(
    evaluator: ScenarioEvaluator, axes: list[Axis], values: list[Sequence[float]], aim: str, sign: int
) -> tuple[JointSearch, bool]:
    """The finished search, and whether it tried or ruled out every point. Real settings are zoomed in on."""
    for zoom in range(_ZOOMS):
        prices = _prices(evaluator, values, aim)
        evaluator.aim = aim if prices is None else None
        evaluator.wanted = () if aim in evaluator.paths else (aim,)
        search = JointSearch(evaluator, axes, values, aim, sign, prices)
        is_complete = search.run()
        if not search.trials:
            raise InputError("no point in these ranges is a valid scenario")
        best = search.trials[search.leader]
        if (
            all(axis.whole for axis in axes)
            or not best.feasible
            or (evaluator.simulated and zoom == _SIMULATED_ZOOMS)
        ):
            break
        values = [
            own if axis.whole else _around(axis, own, at)
            for axis, own, at in zip(axes, values, search.leader, strict=True)
        ]
    if not best.feasible and (search.undecided or not is_complete):
        failure = next(
            (trial.failure for index in search.undecided if (trial := search.trials[index]).failure), None
        )
        reason = f"; {failure.faults[0].message}" if failure else ""
        raise NoAnswerError(
            f"no point was shown to meet the targets, and not all were ruled out{reason}",
            "narrow the ranges, or raise --budget",
        )
    return search, is_complete


def _values_of(axis: Axis, low: float, high: float) -> Sequence[float]:
    if axis.whole:
        return range(int(low), int(high) + 1)
    return list(dict.fromkeys(float(f"{value:.10g}") for value in np.linspace(low, high, _REAL_STEPS + 1)))


def _around(axis: Axis, values: Sequence[float], place: int) -> Sequence[float]:
    """Finer steps around `values[place]`. That value stays among them, so a zoom cannot lose it."""
    finer = _values_of(axis, values[max(place - 2, 0)], values[min(place + 2, len(values) - 1)])
    return sorted({*finer, values[place]})


def _prices(evaluator: ScenarioEvaluator, values: list[Sequence[float]], aim: str) -> Floats | None:
    """The aim at every point, with an axis for each setting. None if the aim takes solving."""
    grids = dict(zip(evaluator.paths, np.meshgrid(*values, indexing="ij", sparse=True), strict=True))
    shape = tuple(map(len, values))
    if aim in grids:
        return np.broadcast_to(grids[aim], shape).astype(float)
    scenario = evaluator.at(tuple(own[-1] for own in values))
    if aim != COST or (cost := scenario.checked.cost) is None or cost.metrics:
        return None
    by_place = {scenario.path_to(path): grid for path, grid in grids.items()}
    named = {name: by_place.get(scenario.path_to(name), value) for name, value in cost.settings.items()}
    return np.broadcast_to(cost.formula.value(named, cost.time_unit), shape).astype(float)


def _claim(search: JointSearch, axes: list[Axis], is_complete: bool) -> str:
    """How sure the optimum is: the `search` field of the plan."""
    if not is_complete or not all(axis.whole for axis in axes):
        return "local"
    if search.order_broke or not search.orders_used:
        return "exhaustive"
    return (
        "monotone"
        if all(axes[place].is_proved(metric) for place, metric in search.orders_used)
        else "assumed-monotone"
    )


def _mix(
    evaluator: ScenarioEvaluator, search: JointSearch, axes: list[Axis], aim: str, claim: str
) -> Mix | None:
    """None if the whole result rejects the best point, so that the search must be made again without it."""

    def rows(indices: list[Index]) -> list[Evaluated]:
        return [Evaluated.of(evaluator.paths, search.trials[index]) for index in indices]

    others = search.runners_up(search.leader)[:_RUNNERS_UP] if search.trials[search.leader].feasible else []
    leader = search.leader  # looking around may have found a better point than a local search had
    best, steps = search.trials[leader], search.steps_from(leader)
    better = [search.trials[step] for step in steps if search.aim_of(step) < search.aim_of(leader)]
    blocked = [trial for trial in (better if best.feasible else [best]) if not trial.feasible]
    point = dict(zip(evaluator.paths, best.point, strict=True))
    if (result := (evaluator.confirmed if best.feasible else evaluator.answer)(best.point)) is None:
        return None
    labels = {axis.path: Label(axis.path, axis.quantity.unit) for axis in axes}
    shown = [*evaluator.wanted, *evaluator.shown[:1], *(demand.metric.name for demand in evaluator.demands)]
    mix = Mix(
        **{field.name: getattr(result, field.name) for field in fields(result)},
        setting=axes[0].path,
        optimum=point if best.feasible else None,
        feasible=[],
        binding=list(dict.fromkeys(obstacle for trial in blocked for obstacle in trial.obstacles)),
        search=claim,
        evaluated=[Evaluated.of(evaluator.paths, trial) for _, trial in sorted(evaluator.tried.items())],
        undecided=[row.point for row in rows(search.undecided)],
        reported=best.point[0],
        setting_label=labels[axes[0].path],
        shown=list(dict.fromkeys(shown)),
        bound_under=bound_under(blocked),
        aim=aim,
        runners_up=rows([index for index in others if index != leader]),
        steps=rows(steps),
        point=point,
        setting_labels=labels,
    )
    mix.labels |= {name: evaluator.catalog.find(name).labelled() for name in mix.shown}
    mix.status = mix.status if best.feasible else Status.INFEASIBLE
    mix.summary = [*advice.of_mix(mix, axes), *result.summary]
    if search.order_broke:
        mix.warnings.append(
            Notice("order-broken", "the points tried broke an assumed order, so no order was used")
        )
    return mix
