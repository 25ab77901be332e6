"""The best mix of several settings."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import InputError, LimitError, NoAnswerError
from qplan.core.findings import Finding, plans
from qplan.core.findings.answers import Measured
from qplan.core.parallel import Progress
from qplan.core.result import Label, Status
from qplan.planning.axis import Axis
from qplan.planning.evaluator import Evaluator, Watched, on_paths
from qplan.planning.goal import Goal
from qplan.planning.joint.search import Index, JointSearch
from qplan.planning.plan import Evaluated, Mix, bound_under
from qplan.scenario.cost import COST
from qplan.scenario.evaluation import Question
from qplan.scenario.scenario import Scenario

MAX_POINTS = 1_000_000

_REAL_STEPS = 16  # into which the range of a real setting is cut
_ZOOMS, _SIMULATED_ZOOMS = 5, 2  # each narrows a real setting to four of its steps
_RUNNERS_UP = 4


def best_mix(scenario: Scenario, goal: Goal, question: Question, progress: Progress | None) -> Mix:
    if goal.aim is None and scenario.setting(COST) is None:
        hint = "add a formula such as `cost: 40 * servers + tokens`, or give --minimize or --maximize"
        raise scenario.locate(
            InputError("with several settings, there must be something to choose by", hint, (COST,))
        )
    axes = goal.axes(scenario)
    values = [_values_of(axis, axis.low, axis.high) for axis in axes]
    if (size := math.prod(map(len, values))) > MAX_POINTS:
        raise LimitError(
            f"the ranges have {size:,} points together, past the limit of {MAX_POINTS:,}", "narrow them"
        )
    paths = [axis.path for axis in axes]
    evaluator = Evaluator(scenario, on_paths(*paths), tuple(axis.start for axis in axes), question, progress)
    aim = goal.aim if goal.aim in paths else evaluator.catalog.find(goal.aim or COST).name
    corners = [tuple(own[end] for own in values) for end in (0, -1)]
    if too_slow := evaluator.work_alone_misses(corners):
        values = [[axis.low if axis.lever and axis.lever.wants == "most" else axis.high] for axis in axes]
    needed = () if aim in paths else (aim,)
    usual = tuple(name for name in (COST, "utilization") if name in evaluator.catalog.declared)
    is_priced = _prices(evaluator, axes, values, aim) is not None
    evaluator.watch(Watched(needed, usual, aim=None if is_priced else aim))
    shown = list(dict.fromkeys([*needed, *usual[:1], *(demand.metric.name for demand in evaluator.demands)]))
    while True:
        search, is_complete = _search(evaluator, axes, values, aim, -1 if goal.maximize else 1)
        if mix := _mix(evaluator, search, axes, aim, _claim(search, axes, is_complete), shown):
            headline, *rest = _findings(mix, axes)
            mix.findings[:0] = [headline, *(each for each in too_slow if each not in mix.findings), *rest]
            return mix


def _search(
    evaluator: Evaluator, axes: list[Axis], values: list[Sequence[float]], aim: str, sign: int
) -> tuple[JointSearch, bool]:
    """The finished search, and whether it tried or ruled out every point. Real settings are zoomed in on."""
    for zoom in range(_ZOOMS):
        search = JointSearch(evaluator, axes, values, aim, sign, _prices(evaluator, axes, values, aim))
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
        coarser = values
        values = [
            own if axis.whole else _around(axis, own, at)
            for axis, own, at in zip(axes, coarser, search.leader, strict=True)
        ]
        if all(set(own) <= set(before) for own, before in zip(values, coarser, strict=True)):
            break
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
    values = (float(f"{value:.10g}") for value in np.linspace(low, high, _REAL_STEPS + 1))
    return list(dict.fromkeys(map(axis.rounded, values)))


def _around(axis: Axis, values: Sequence[float], place: int) -> Sequence[float]:
    """Finer steps around `values[place]`. That value stays among them, so a zoom cannot lose it."""
    finer = _values_of(axis, values[max(place - 2, 0)], values[min(place + 2, len(values) - 1)])
    return sorted({*finer, values[place]})


def _prices(evaluator: Evaluator, axes: list[Axis], values: list[Sequence[float]], aim: str) -> Floats | None:
    """The aim at every point, with an axis for each setting. None if the aim takes solving."""
    grids = dict(
        zip((axis.path for axis in axes), np.meshgrid(*values, indexing="ij", sparse=True), strict=True)
    )
    shape = tuple(map(len, values))
    if aim in grids:
        return np.broadcast_to(grids[aim], shape).astype(float)
    scenario = evaluator.at(tuple(own[-1] for own in values))
    if aim != COST or (cost := scenario.checked.cost) is None or cost.metrics:
        return None
    by_place = {scenario.settings.place(path): grid for path, grid in grids.items()}
    named = {
        name: by_place.get(scenario.settings.place(name), value) for name, value in cost.settings.items()
    }
    return np.broadcast_to(cost.formula.value(named, cost.time_unit), shape).astype(float)


def _claim(search: JointSearch, axes: list[Axis], is_complete: bool) -> str:
    """How sure the optimum is: the `search` field of the plan."""
    if not is_complete or not all(axis.whole for axis in axes):
        return "local"
    if search.order_broke or not search.orders_used:
        return "exhaustive"
    is_proved = all(axes[place].is_proved(metric) for place, metric in search.orders_used)
    return "monotone" if is_proved else "assumed-monotone"


def _mix(
    evaluator: Evaluator, search: JointSearch, axes: list[Axis], aim: str, claim: str, shown: list[str]
) -> Mix | None:
    """None if the whole result rejects the best point, so that the search must be made again without it."""
    labels = {axis.path: Label(axis.path, axis.quantity.unit) for axis in axes}
    paths = list(labels)

    def rows(indices: list[Index]) -> list[Evaluated]:
        return [Evaluated.of(paths, search.trials[index]) for index in indices]

    others = search.runners_up(search.leader)[:_RUNNERS_UP] if search.trials[search.leader].feasible else []
    leader = search.leader  # looking around may have found a better point than a local search had
    best, steps = search.trials[leader], search.steps_from(leader)
    better = [search.trials[step] for step in steps if search.aim_of(step) < search.aim_of(leader)]
    blocked = [trial for trial in (better if best.feasible else [best]) if not trial.feasible]
    point = dict(zip(paths, best.point, strict=True))
    if (result := (evaluator.confirmed if best.feasible else evaluator.answer)(best.point)) is None:
        return None
    mix = Mix(
        **result.as_fields,
        setting=axes[0].path,
        optimum=point if best.feasible else None,
        feasible=[],
        binding=list(dict.fromkeys(obstacle for trial in blocked for obstacle in trial.obstacles)),
        search=claim,
        evaluated=[Evaluated.of(paths, trial) for _, trial in sorted(evaluator.tried.items())],
        undecided=[row.point for row in rows(search.undecided)],
        shown=shown,
        bound_under=bound_under(blocked),
        aim=aim,
        runners_up=rows([index for index in others if index != leader]),
        steps=rows(steps),
        point=point,
        setting_labels=labels,
    )
    mix.labels |= {name: evaluator.catalog.find(name).labelled() for name in mix.shown}
    mix.status = mix.status if best.feasible else Status.INFEASIBLE
    if search.order_broke:
        mix.findings.append(plans.OrderBroken(in_a_mix=True))
    return mix


def _findings(mix: Mix, axes: list[Axis]) -> Iterator[Finding]:
    chosen, *undecided = (
        {axis.label: each[axis.path] for axis in axes} for each in (mix.point, *mix.undecided)
    )
    if mix.optimum is None:
        yield plans.Infeasible(None)
        yield plans.Shown(chosen, fails=tuple(mix.binding))
        return
    yield plans.Choice(chosen, [Measured.of(mix, mix.aim)] if mix.aim in mix.metrics else [])
    if mix.binding:
        yield plans.StepFails(mix.aim, mix.binding)
    for axis in axes:
        value = mix.point[axis.path]
        if axis.low < axis.high and value in (axis.low, axis.high) and value != axis.quantity.low:
            yield plans.EndOfRange(axis.label)
    if undecided:
        yield plans.NotRuledOut(undecided)
