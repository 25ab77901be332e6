"""`autoscale` as a scenario spells it. Its `behavior` is spelt as in Kubernetes."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from qplan.core.errors import InputError
from qplan.core.fields.quantities import SECONDS
from qplan.core.fields.spec import Context, Spec
from qplan.core.fields.types import (
    NON_NEGATIVE,
    Flag,
    Natural,
    Positive,
    Quantity,
    Rate,
    ShareBelowOne,
    Time,
    TimeOrZero,
    Whole,
    keyword,
)
from qplan.core.result import Unit
from qplan.processes.autoscale import TOTALS, Autoscale, Policy, ScalingRules, Tolerance
from qplan.processes.durations import Duration

# The defaults of Kubernetes and KEDA, with times in seconds.
_SCALE_UP = ScalingRules(0, (Policy("Pods", 4, 15), Policy("Percent", 100, 15)))
_SCALE_DOWN = ScalingRules(300, (Policy("Percent", 100, 15),))
_SYNC, _SCRAPE, _POLLING, _COOLDOWN = 15, 15, 30, 300

# A request is only what is reserved, so the target may be above 100%.
_CpuTarget = Annotated[float, Quantity(Unit.SHARE, low=0.01, high=20).reader()]


class PolicySpec(Spec):
    type: Annotated[str, keyword("Pods", "Percent")] = Field(description="What `value` counts.")
    value: Natural = Field(description="How many may be added, or taken away, in a period.")
    periodSeconds: Natural = Field(description="That period.")


class RulesSpec(Spec):
    stabilizationWindowSeconds: Whole | None = Field(None, description="By default 0 up, and 300 down.")
    policies: list[PolicySpec] | None = Field(None, description="Limits on the rate of change.")
    selectPolicy: Annotated[str, keyword("Max", "Min", "Disabled")] = Field(
        "Max", description="Whether the policy that allows the most counts, or the least."
    )
    tolerance: ShareBelowOne | None = Field(None, description="For this direction alone.")


class BehaviorSpec(Spec):
    scaleUp: RulesSpec | None = Field(
        None, description="By default 4 pods or 100% in 15 s, whichever is more."
    )
    scaleDown: RulesSpec | None = Field(None, description="By default 100% in 15 s.")


class AutoscaleSpec(Spec):
    min: Whole = Field(1, description="The fewest replicas. With 0, it scales to zero as KEDA does.")
    max: Natural = Field(description="The most replicas.")
    cpu: _CpuTarget | None = Field(None, description="A target: CPU use, as a share of `cpu_request`.")
    rate: Rate | None = Field(None, description="A target: the rate of visits for each replica.")
    concurrency: Positive | None = Field(None, description="A target: the visits present for each replica.")
    backlog: Positive | None = Field(None, description="A target: the visits waiting for each replica.")
    behavior: BehaviorSpec | None = Field(None, description="Stabilization and policies, as in Kubernetes.")
    sync: Time | None = Field(None, description="The controller's period; by default 15 s.")
    scrape: Time | None = Field(None, description="The period of its metrics; by default 15 s.")
    tolerance: ShareBelowOne = Field(
        0.1, description="Nothing changes while a metric is this near its target."
    )
    one_at_a_time: Flag = Field(False, description="Each replica starts only when the last is ready.")
    idle_at_zero: Flag = Field(False, description="It scales to zero too, and from there straight to `min`.")
    cooldown: TimeOrZero | None = Field(None, description="The idle time before zero; by default 300 s.")
    polling: Time | None = Field(None, description="How often it looks if it is idle; by default 30 s.")
    activation: Annotated[float, NON_NEGATIVE.reader()] = Field(
        0.0, description="It counts as idle up to this total of its target's metric."
    )

    @property
    def totals(self) -> dict[str, float]:
        return {name: target for name in TOTALS if (target := getattr(self, name))}

    @property
    def scales_to_zero(self) -> bool:
        return self.min == 0 or self.idle_at_zero

    @property
    def is_pinned(self) -> bool:
        return self.min == self.max and not self.scales_to_zero

    def check(self, context: Context) -> None:
        if self.min > self.max:
            raise InputError(
                f"`min` is {self.min}, which is above `max`, {self.max}", "lower it, or raise `max`", ("min",)
            )
        if not (self.cpu or self.totals or self.is_pinned):
            raise InputError(
                "it has no target to scale by", "add `cpu: 60%`, `rate`, `concurrency` or `backlog`"
            )
        if self.scales_to_zero and not self.totals:
            hint = "add a target on `rate`, `concurrency` or `backlog`, or keep a `min` of 1"
            raise InputError("with no replica there is no CPU use to scale up on", hint, ("min",))

    def built(self, cpu_request: float | None, startup: Duration | None, time_unit: str) -> Autoscale:
        second = 1 / SECONDS[time_unit]
        up, down = (self.behavior.scaleUp, self.behavior.scaleDown) if self.behavior else (None, None)
        return Autoscale(
            max(self.min, 1),
            self.max,
            self.cpu,
            cpu_request,
            self.totals,
            up=_rules(up, _SCALE_UP, second) if self.behavior else None,
            down=_rules(down, _SCALE_DOWN, second),
            tolerance=Tolerance(self._tolerance(down), self._tolerance(up)),
            sync=self.sync or _SYNC * second,
            scrape=self.scrape or _SCRAPE * second,
            startup=startup,
            one_at_a_time=self.one_at_a_time,
            scales_to_zero=self.scales_to_zero,
            cooldown=_COOLDOWN * second if self.cooldown is None else self.cooldown,
            polling=self.polling or _POLLING * second,
            activation=self.activation,
        )

    def _tolerance(self, rules: RulesSpec | None) -> float:
        return self.tolerance if rules is None or rules.tolerance is None else rules.tolerance


def _rules(spec: RulesSpec | None, usual: ScalingRules, second: float) -> ScalingRules:
    spec = spec or RulesSpec.read({})
    window = usual.window if spec.stabilizationWindowSeconds is None else spec.stabilizationWindowSeconds
    policies = [Policy(each.type, each.value, each.periodSeconds) for each in spec.policies or ()]
    in_time_units = (each._replace(period=each.period * second) for each in policies or usual.policies)
    return ScalingRules(window * second, tuple(in_time_units), spec.selectPolicy)
