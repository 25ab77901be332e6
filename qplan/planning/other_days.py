"""How a choice from a log would fare on other days, and a choice with a margin for that.

A log is one sample of its traffic. Its days, or its stretches, show how much the need varies. Logs like it
are made by drawing those at random (Künsch, "The Jackknife and the Bootstrap for General Stationary
Observations", 1989).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np
from scipy.special import ndtri, stdtrit

from qplan.core.arrays import Floats, Integers
from qplan.core.errors import InputError, NoAnswerError
from qplan.core.fields.display import show
from qplan.core.result import Notice, Status, Unit
from qplan.io.logs.blocks import FEWEST_BLOCKS, REQUESTS_IN_A_BLOCK, Blocks
from qplan.io.logs.log import RequestLog
from qplan.planning.axis import Axis
from qplan.planning.plan import Plan
from qplan.scenario.scenario import Scenario

_DRAWS = 100  # logs that are drawn, for `--confidence`
_MOST_DAYS_IN_A_DRAW = 14  # which bounds the cost of replaying a draw
_SHAKE = 0.8  # the noise that is put on each drawn day's load, as a share of the scatter between days


class OtherDays:
    """`choose` makes the same choice for another scenario, and `status` only judges one."""

    def __init__(
        self,
        scenario: Scenario,
        log: RequestLog,
        axis: Axis,
        choose: Callable[[Scenario], Plan],
        status: Callable[[Scenario], Status],
        wants_most: bool,
    ) -> None:
        self._scenario, self._log, self._axis, self._choose = scenario, log, axis, choose
        self._status = status
        self._safer = -1 if wants_most else 1  # the direction in which a margin lies
        self.blocks = Blocks.of(log)

    def _made_of(self, chosen: Sequence[int], speeds: Floats | None = None) -> Scenario:
        assert self.blocks
        return self._scenario.seeing_logs_as(cache(partial(self.blocks.joined, chosen=chosen, speeds=speeds)))

    def _need(self, scenario: Scenario) -> float:
        """The best value of the setting for this scenario. Infinite if no value is enough, or if any is."""
        try:
            plan = self._choose(scenario)
        except NoAnswerError:
            return self._safer * math.inf
        if not plan.feasible:
            return self._safer * math.inf
        is_unlimited = plan.optimum is None or (self._safer < 0 and plan.feasible[-1][1] is None)
        return -self._safer * math.inf if is_unlimited else plan.reported

    def describe(self, plan: Plan) -> None:
        """Add how the need varies, and any trend."""
        if len(plan.feasible) > 1:
            message = "the targets are missed between values that meet them, so the choice is partly luck"
            plan.warnings.append(Notice("uneven", message))
        if not (blocks := self.blocks):
            plan.details["variation"] = None
            plan.summary.insert(
                2, "The log is too short to show how the need varies. Another day may need more."
            )
            return
        needs = [self._need(self._made_of([block])) for block in range(len(blocks))]
        enough = sum(self._safer * need <= self._safer * plan.reported for need in needs)
        ends = " to ".join(dict.fromkeys(map(self._text, (min(needs), max(needs)))))
        advice = (
            "" if enough == len(needs) or "confidence" in plan.details else " --confidence adds a margin."
        )
        lines = [
            f"Over the log's {blocks_text(blocks)}, the best value is {ends};"
            f" {self._axis.number(plan.reported)} is enough in {enough} of them.{advice}"
        ]
        daily = blocks.trend and blocks.trend.slope * float(np.diff(blocks.starts).mean()) / float(
            blocks.loads.mean()
        )
        if daily:
            change = f"{'grows' if daily > 0 else 'falls'} by about {show(abs(daily), Unit.SHARE, digits=2)}"
            lines.append(f"The load {change} from one {'day' if blocks.are_days else 'stretch'} to the next.")
        if daily and daily > 0 and "confidence" not in plan.details:
            plan.warnings.append(
                Notice("trend", "the load grows through the log, and this choice does not allow for that")
            )
        place = next((index + 1 for index, line in enumerate(plan.summary) if line.startswith("Feasible")), 2)
        plan.summary[place:place] = lines
        plan.details["variation"] = {
            "by": "day" if blocks.are_days else "stretch",
            "starts": [self._log.clock.label(start) for start in blocks.starts],
            "optimum": [need if math.isfinite(need) else None for need in needs],
            "enough": enough,
            "trend": daily or None,
        }

    def _text(self, need: float) -> str:
        if math.isfinite(need):
            return self._axis.number(need)
        return "none that was tried" if need * self._safer > 0 else "no limit"

    def with_margin(self, share: float) -> float:
        """The value that is enough in this share of logs like this one, allowing for a load that grows."""
        if not (blocks := self.blocks):
            least = FEWEST_BLOCKS * REQUESTS_IN_A_BLOCK
            raise InputError(
                f"--confidence needs a log of at least {least} requests, spread over time", "leave it out"
            )
        # Days are grown along the trend to the middle of the next log. Stretches of one day are grown only to
        # the end of this log.
        speeds = blocks.growth_to(
            float(blocks.ends[-1] + blocks.are_days * (blocks.ends[-1] - blocks.starts[0]) / 2)
        )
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
        return self._status(scenario.with_settings({self._axis.path: value})) is Status.OK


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


def blocks_text(blocks: Blocks) -> str:
    length = show(float(blocks.ends[0] - blocks.starts[0]), Unit.TIME, digits=2)
    return f"{len(blocks)} days" if blocks.are_days else f"{len(blocks)} stretches of {length}"


def describe_mix(
    plan: Plan, at_optimum: Scenario, log: RequestLog, status: Callable[[Scenario], Status]
) -> None:
    """For a choice that is not one number: in how many of the blocks it holds."""
    if blocks := Blocks.of(log):
        views = (partial(blocks.joined, chosen=[block]) for block in range(len(blocks)))
        enough = sum(status(at_optimum.seeing_logs_as(view)) is Status.OK for view in views)
        plan.summary.append(f"That is enough in {enough} of the log's {blocks_text(blocks)}.")
        plan.details["variation"] = {"by": "day" if blocks.are_days else "stretch", "enough": enough}
