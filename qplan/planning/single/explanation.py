"""The findings of a search on one setting: the choice and what binds it, or why there is none."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import takewhile

from qplan.core.findings import Finding, plans
from qplan.core.findings.answers import Measured
from qplan.core.result import Verdict
from qplan.models.collapse import TIME_TO_COLLAPSE
from qplan.planning.plan import Plan
from qplan.planning.single.trials import FeasibleSet, Trials
from qplan.planning.trial import LOAD, STABILITY, Demand, Trial

RANGE = "range"


def next_step(trials: Trials, best: Trial, upwards: bool) -> Trial | None:
    """The nearest point that fails, on the side that the optimizer would rather be on."""
    side = 1 if upwards else -1
    beyond = [trial for trial in trials.in_order()[::side] if side * (trial.value - best.value) > 0]
    failing = [trial for trial in takewhile(lambda trial: not trial.feasible, beyond) if trial.obstacles]
    # A point that is undecided on the way to a feasible one is no obstacle.
    doubtful = failing[0] if failing and not any(trial.feasible for trial in beyond) else None
    return next((trial for trial in failing if trial.verdict() is Verdict.MISSED), doubtful)


def binding(trials: Trials, best: Trial, wants_most: bool) -> list[str]:
    axis = trials.axis
    end, is_its_own = (axis.high, axis.saturates) if wants_most else (axis.low, axis.low == axis.quantity.low)
    if axis.given_range and best.value == end and not is_its_own:
        return [RANGE]
    return step.obstacles if (step := next_step(trials, best, wants_most)) else []


def of_choice(
    plan: Plan, trials: Trials, found: FeasibleSet, best: Trial | None, wants_most: bool
) -> Iterator[Finding]:
    label = trials.axis.label
    if best is None:
        yield plans.Unlimited(label, plan.reported)
        yield _feasible(plan, trials, found)
        return
    named = [name for name in trials.shown if best.metric(name) is not None][:2]
    outcomes = [Measured.of(plan, name) if name in plan.metrics else best.measured(name) for name in named]
    yield plans.Choice({label: best.value}, outcomes)
    if reason := _binding(plan, trials, best, wants_most):
        yield reason
    if plan.undecided:
        unsure = {each for row in plan.evaluated if row.point in plan.undecided for each in row.missed}
        is_near_collapse = bool(unsure) and all(TIME_TO_COLLAPSE.name in each for each in unsure)
        yield plans.NotRuledOut([{label: point[label.path]} for point in plan.undecided], is_near_collapse)
    yield _feasible(plan, trials, found)
    above = trials.tried.get(found.spans[-1][1] + 1)
    if above and above.verdict() is Verdict.MISSED and trials.axis.whole and not wants_most:
        yield plans.TooMuch(_step(trials, above))


def _binding(plan: Plan, trials: Trials, best: Trial, wants_most: bool) -> plans.Binding | None:
    axis, enough = trials.axis, trials.enough
    if plan.binding == [RANGE]:
        return plans.EndOfRange()
    if plan.binding and axis.whole and (step := next_step(trials, best, wants_most)):
        return _step(trials, step)
    if plan.binding:
        return plans.BreaksFirst([] if plan.binding == [STABILITY] else plan.binding, wants_most)
    if enough and wants_most and (trials.has_enough(best) or trials.simulated):
        return plans.Enough(enough.text, enough.metric.name == LOAD, trials.simulated, axis.given_range)
    return plans.BestAim(trials.aim) if trials.aim else None


def _step(trials: Trials, trial: Trial) -> plans.NextStep:
    return plans.NextStep({trials.axis.label: trial.value}, trial.first_obstacle)


def _feasible(plan: Plan, trials: Trials, found: FeasibleSet) -> plans.Feasible:
    """A simulated search finds only roughly the end that does not affect the choice."""
    last = max((trial.value for trial in trials.in_order() if trial.feasible), default=trials.axis.start)
    unsure = [value for value in found.undecided if {plan.setting: value} not in plan.undecided]
    return plans.Feasible(
        trials.axis.label,
        plan.feasible,
        known_up_to=last if found.open_ended else None,
        perhaps_from=min((value for value in unsure if value < found.spans[0][0]), default=None),
        perhaps_up_to=max((value for value in unsure if value > found.spans[-1][1]), default=None),
    )


def nearest(trials: Trials) -> Trial:
    """The stable point that misses by least; or, if none is stable, the least overloaded."""

    def distance(trial: Trial) -> tuple[bool, float, float]:
        if not trial.stable:
            return True, trial.metric(LOAD) or math.inf, 0.0
        shortfall = sum(map(trial.distance, trial.demands))
        return False, round(shortfall, 4), abs(trial.value - trials.axis.start)

    return min((trial for trial in trials.in_order() if trial.result), key=distance)


def why_infeasible(trials: Trials, close: Trial) -> Iterator[Finding]:
    stable = [trial for trial in trials.in_order() if trial.stable]
    yield plans.Infeasible(trials.axis.label, trials.axis.given_range, bool(stable))
    for demand in trials.demands if stable else ():
        # An implied target that is never in the way is no news.
        if not demand.target.implied or any(demand in trial.unmet for trial in stable):
            yield _how_near(trials, demand, [trial for trial in stable if trial.check(demand)])
    yield plans.Shown({trials.axis.label: close.value})


def _how_near(trials: Trials, demand: Demand, judged: list[Trial]) -> Finding:
    label, verdicts = trials.axis.label, [trial.verdict([demand]) for trial in judged]
    if met := [
        trial.value for trial, verdict in zip(judged, verdicts, strict=True) if verdict is Verdict.MET
    ]:
        lowest = None if met[0] == judged[0].value else {label: met[0]}
        is_open = met[-1] == judged[-1].value and (lowest or len(met) == len(judged))
        return plans.SometimesMet(
            demand.text, lowest, None if is_open else {label: met[-1]}, trials.simulated
        )
    if demand.target.demands_perfection or not judged or Verdict.UNDECIDED in verdicts:
        return plans.Unsettled(demand.text, demand.target.demands_perfection)
    best = min(judged, key=lambda trial: trial.distance(demand))
    return plans.NeverMet(demand.text, best.measured(demand.metric.name, demand.variant), {label: best.value})
