"""What an optimizer is asked for, and the search that finds it."""

from __future__ import annotations

from dataclasses import dataclass

from qplan.core.errors import InputError
from qplan.core.parallel import Progress
from qplan.planning.axis import Axis, Range
from qplan.planning.choice import NEIGHBOURS, Preference, choose
from qplan.planning.evaluator import ScenarioEvaluator
from qplan.planning.growth import GrowthEvaluator
from qplan.planning.mix import best_mix
from qplan.planning.plan import Plan
from qplan.planning.space import axes_of, axis_of
from qplan.scenario.evaluation import Question
from qplan.scenario.scenario import Scenario

Varied = tuple[tuple[str | None, Range | None], ...]  # settings with their ranges; None is the model's own

_SHEDDING = ("limit", "waiting_room")


@dataclass(frozen=True)
class Goal:
    """By default the model's own setting, and the least of a resource or the most of a load."""

    varied: Varied = ((None, None),)
    minimize: str | None = None
    maximize: str | None = None
    neighbours: int = NEIGHBOURS
    confidence: float | None = None  # for a log: the share of logs like it in which the choice must be enough
    is_growth: bool = False  # whether the setting is the growth of all traffic

    def __post_init__(self) -> None:
        if self.minimize and self.maximize:
            raise InputError("give one of --minimize and --maximize, not both")

    @property
    def aim(self) -> str | None:
        return self.minimize or self.maximize

    @property
    def ranges(self) -> dict[str, Range | None]:
        """The range of each setting, where several are varied."""
        if len(ranges := {str(path): span for path, span in self.varied}) < len(self.varied):
            raise InputError("one setting is varied twice", "give it one range")
        return ranges

    def axes(self, scenario: Scenario) -> list[Axis]:
        if len(self.varied) > 1:
            return axes_of(scenario, self.ranges)
        return [axis_of(scenario, *self.varied[0], (self.aim or "").strip().lower())]


def varied(settings: list[str], span: Range | None) -> Varied:
    """Parses `PATH` or `PATH=LO..HI` for each setting. `span` is the value of `--range`."""
    pairs = [
        (path.strip(), own.strip() or None) for path, _, own in (text.partition("=") for text in settings)
    ]
    if span is not None and (len(pairs) > 1 or (pairs and pairs[0][1])):
        raise InputError(
            "--range is for one setting that has no range of its own", "write --vary PATH=LO..HI"
        )
    return tuple((path, own or span) for path, own in pairs) or ((None, span),)


def best_plan(scenario: Scenario, goal: Goal, question: Question, progress: Progress | None = None) -> Plan:
    if len(goal.varied) > 1:
        return best_mix(scenario, goal.ranges, goal.aim, -1 if goal.maximize else 1, question, progress)
    (axis,) = goal.axes(scenario)
    if not goal.aim:
        _check_shedding(scenario, axis)
    kind = GrowthEvaluator if goal.is_growth else ScenarioEvaluator
    evaluator = kind(scenario, [axis.path], (axis.start,), question, progress)
    return choose(evaluator, axis, Preference(goal.aim, -1 if goal.minimize else 1, goal.neighbours))


def _check_shedding(scenario: Scenario, axis: Axis) -> None:
    """The surest way to recover is to turn everybody away, and no share of failures suits every incident."""
    if axis.path.rpartition(".")[2].lower() not in _SHEDDING:
        return
    checked = scenario.with_settings({axis.path: axis.start}).checked
    named = {(target.metric.base or target.metric).name for target in checked.targets}
    uncounted = [
        each.metric
        for each in checked.model.failures()
        if not (each.is_counted_by(named) or named & set(each.totals))
    ]
    if "recovery_probability" in named and uncounted:
        message = f"the least {axis.path} recovers by turning nearly everybody away"
        raise InputError(message, f"say how many may fail, as in `{uncounted[0]} <= 20%`", ("targets",))
