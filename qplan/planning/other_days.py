"""How a choice from a log would fare on other days, and a choice with a margin for that.

A log is one sample of its traffic. Its days, or its stretches, show how much the need varies. Logs like it
are made by drawing those at random (Künsch, "The Jackknife and the Bootstrap for General Stationary
Observations", 1989).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy.special import ndtri, stdtrit

from qplan.core.arrays import Floats, Integers
from qplan.core.errors import InputError, NoAnswerError
from qplan.core.findings import Caveat, Finding, other_days, plans
from qplan.core.result import Status
from qplan.io.logs.blocks import FEWEST_BLOCKS, REQUESTS_IN_A_BLOCK, Blocks
from qplan.planning.goal import Goal
from qplan.planning.plan import Plan
from qplan.scenario.evaluation import Question, evaluate
from qplan.scenario.scenario import Scenario

_DRAWS = 100  # logs that are drawn, for `--confidence`
_MOST_DAYS_IN_A_DRAW = 14  # which bounds the cost of replaying a draw
_SHAKE = 0.8  # the noise that is put on each drawn day's load, as a share of the scatter between days

Search = Callable[[Scenario, Goal, Question], Plan]


def with_other_days(plan: Plan, scenario: Scenario, goal: Goal, question: Question, search: Search) -> Plan:
    """`search` made the plan, and makes the same choice for other logs."""
    days = _OtherDays(plan, scenario, goal, question, search)
    if len(goal.varied) > 1 or goal.aim not in (None, plan.setting) or not (days.axis.lever or goal.aim):
        if goal.confidence:
            message = "--confidence needs one setting, and the least or the most of it"
            raise InputError(message, "fix the others")
        days.count_where_enough(plan)
        return plan
    if goal.confidence:
        plan = days.with_margin(plan, goal.confidence)
    if plan.optimum:
        days.describe(plan)
    return plan


class _OtherDays:
    def __init__(
        self, plan: Plan, scenario: Scenario, goal: Goal, question: Question, search: Search
    ) -> None:
        self._scenario, self._goal, self._question, self._search = scenario, goal, question, search
        self._log = scenario.with_settings(plan.optimum or {}).checked.logs[0].log
        self._blocks, self.axis = Blocks.of(self._log), goal.axes(scenario)[0]
        wants_most = goal.maximize if goal.aim else self.axis.lever and self.axis.lever.wants == "most"
        self._safer = -1 if wants_most else 1  # the direction in which a margin lies

    def _made_of(self, chosen: Sequence[int], speeds: Floats | None = None) -> Scenario:
        assert self._blocks
        return self._scenario.seeing_logs_as(
            cache(partial(self._blocks.joined, chosen=chosen, speeds=speeds))
        )

    def _need(self, scenario: Scenario) -> float:
        """The best value of the setting for this scenario. Infinite if no value is enough, or if any is."""
        try:
            plan = self._search(scenario, replace(self._goal, neighbours=0), self._question.briefly())
        except NoAnswerError:
            return self._safer * math.inf
        if not plan.feasible:
            return self._safer * math.inf
        is_unlimited = plan.optimum is None or (self._safer < 0 and plan.feasible[-1][1] is None)
        return -self._safer * math.inf if is_unlimited else plan.reported

    def _is_met(self, scenario: Scenario, point: dict[str, float]) -> bool:
        return evaluate(scenario.with_settings(point), self._question.briefly()).status is Status.OK

    def count_where_enough(self, plan: Plan) -> None:
        """For a choice that is not one number: in how many of the blocks it holds."""
        if blocks := self._blocks:
            enough = sum(
                self._is_met(self._made_of([each]), plan.optimum or {}) for each in range(len(blocks))
            )
            plan.findings.append(other_days.EnoughIn(_parts(blocks), enough))
            plan.details["variation"] = {"by": "day" if blocks.are_days else "stretch", "enough": enough}

    def describe(self, plan: Plan) -> None:
        """Adds how the need varies, and any trend."""
        if len(plan.feasible) > 1:
            plan.findings.append(other_days.Uneven())
        of_the_choice = (plans.Headline, plans.Binding, plans.Feasible)
        place = 1 + max(at for at, each in enumerate(plan.findings) if isinstance(each, of_the_choice))
        if not (blocks := self._blocks):
            plan.details["variation"] = None
            plan.findings.insert(place, other_days.TooShort())
            return
        needs = [self._need(self._made_of([block])) for block in range(len(blocks))]
        enough = sum(self._safer * need <= self._safer * plan.reported for need in needs)
        parts, has_margin = _parts(blocks), bool(self._goal.confidence)
        findings: list[Finding] = [
            other_days.NeedVaries(
                parts, self.axis.label, needs, self._safer, plan.reported, enough, has_margin
            )
        ]
        spacing, load = float(np.diff(blocks.starts).mean()), float(blocks.loads.mean())
        if change := blocks.trend and blocks.trend.slope * spacing / load:
            findings.append(other_days.Trend(parts, change))
            if change > 0 and not has_margin:
                findings.append(other_days.GrowingLoad())
        plan.findings[place:place] = findings
        plan.details["variation"] = {
            "by": "day" if blocks.are_days else "stretch",
            "starts": [self._log.clock.label(start) for start in blocks.starts],
            "optimum": [need if math.isfinite(need) else None for need in needs],
            "enough": enough,
            "trend": change or None,
        }

    def with_margin(self, plain: Plan, share: float) -> Plan:
        """The best value that is enough in this share of logs like this one, and in the log itself."""
        value = self._safer * max(self._safer * self._enough_in(share), self._safer * plain.reported)
        ends = [value, *(end for span in plain.feasible for end in span if end is not None)]
        plan, path = plain, self.axis.path
        if math.isfinite(value) and value != plain.reported:
            span = (min(ends), value) if self._safer < 0 else (value, max(ends))
            plan = self._search(self._scenario, replace(self._goal, varied=((path, span),)), self._question)
            rows = {row.point[path]: row for row in (*plain.evaluated, *plan.evaluated)}
            plan.evaluated = [rows[each] for each in sorted(rows)]
        is_reached = bool(plan.optimum) and math.isfinite(value)
        margin = other_days.Margin(self.axis.label, share, is_reached, plain.reported)
        if is_reached:
            plan.findings = [each for each in plan.findings if not isinstance(each, plans.Feasible)]
            plan.replace_findings(plans.Binding, margin)
            plan.feasible, plan.binding = plain.feasible, plan.binding if plan is plain else ["confidence"]
        else:
            plan.status, plan.optimum = Status.INFEASIBLE, None
            plan.findings = [margin, *(each for each in plan.findings if isinstance(each, Caveat))]
        plan.details["confidence"] = {"share": share, "without": plain.reported}
        return plan

    def _enough_in(self, share: float) -> float:
        """The value that is enough in this share of logs like this one, allowing for a load that grows."""
        if not (blocks := self._blocks):
            least = FEWEST_BLOCKS * REQUESTS_IN_A_BLOCK
            raise InputError(
                f"--confidence needs a log of at least {least} requests, spread over time", "leave it out"
            )
        # Days are grown along the trend to the middle of the next log. Stretches of one day are grown only to
        # the end of this log.
        ahead = (blocks.ends[-1] - blocks.starts[0]) / 2 if blocks.are_days else 0.0
        speeds = blocks.growth_to(float(blocks.ends[-1] + ahead))
        draws, shakes = (_draw_days if blocks.are_days else partial(_draw_stretches, share))(blocks)
        allowed = _DRAWS - min(math.ceil(share * (_DRAWS + 1)), _DRAWS)  # draws in which it may fall short
        worst: list[float] = []  # needs, with the sign that makes the worst the largest
        for chosen, factors in zip(draws.tolist(), speeds[draws] * shakes, strict=True):
            scenario = self._made_of(chosen, factors)
            if len(worst) <= allowed or not self._is_enough(self._safer * worst[0], scenario):
                worst = sorted([*worst, self._safer * self._need(scenario)])[-allowed - 1 :]
        return self._safer * worst[0]

    def _is_enough(self, value: float, scenario: Scenario) -> bool:
        """Checks one value with one replay, which spares most draws a whole search."""
        if math.isinf(value):
            return value * self._safer > 0
        return self._is_met(scenario, {self.axis.path: value})


def _draw_days(blocks: Blocks) -> tuple[Integers, Floats]:
    """The days of each draw, and a random factor on each one's load. Both are draws × days.

    The factors allow for a future day that is busier than any in the log.
    """
    rng, count = np.random.default_rng(0), len(blocks)
    shape = _DRAWS, min(count, _MOST_DAYS_IN_A_DRAW)
    # Few days leave their scatter in doubt, and their mean too.
    scatters = blocks.scatter / np.sqrt(rng.chisquare(count // 2, (_DRAWS, 1)) / (count // 2))
    chance = _SHAKE * rng.standard_normal(shape) + rng.standard_normal((_DRAWS, 1)) / math.sqrt(count)
    return rng.integers(count, size=shape), np.exp(np.clip(scatters * chance, -3, 3))


def _draw_stretches(share: float, blocks: Blocks) -> tuple[Integers, Floats]:
    """The stretches of each draw, and factors of 1 on their loads. Both are draws × stretches.

    A draw has fewer stretches than the log, so that draws vary as much as the next log will differ from this
    one. That difference has twice the variance of one log, and more where few stretches leave the variance in
    doubt.
    """
    count, level = len(blocks), max(share, 0.6)
    doubt = (stdtrit(count - 1, level) / ndtri(level)) ** 2 * count / (count - 1)
    draws = np.random.default_rng(0).integers(count, size=(_DRAWS, max(1, int(count / (2 * doubt)))))
    return draws, np.ones(draws.shape)


def _parts(blocks: Blocks) -> other_days.Parts:
    return other_days.Parts(
        len(blocks), None if blocks.are_days else float(blocks.ends[0] - blocks.starts[0])
    )
