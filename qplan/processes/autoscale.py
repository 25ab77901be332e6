"""How an autoscaler is set, in the terms of Kubernetes' HorizontalPodAutoscaler and of KEDA."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from qplan.processes.durations import Duration

TOTALS = ("rate", "concurrency", "backlog")  # the targets besides `cpu`


class Policy(NamedTuple):
    """At most so many pods, or percent, may be added or taken away in each period."""

    kind: str  # Pods or Percent
    value: int
    period: float


class ScalingRules(NamedTuple):
    """For one direction."""

    window: float  # of stabilization
    policies: tuple[Policy, ...]
    select: str = "Max"  # Max, Min or Disabled


class Tolerance(NamedTuple):
    down: float
    up: float

    def covers(self, ratio: float) -> bool:
        return 1 - self.down <= ratio <= 1 + self.up


@dataclass(frozen=True, eq=False)
class Autoscale:
    min: int  # while it has any replicas, so at least 1
    max: int
    cpu: float | None  # the target, as a share of `cpu_request`
    cpu_request: float | None
    totals: Mapping[str, float]  # the target for each replica, of `rate`, `concurrency` or `backlog`
    up: ScalingRules | None  # None without a `behavior` block, which has rules of its own
    down: ScalingRules
    tolerance: Tolerance
    sync: float
    scrape: float
    startup: Duration | None
    one_at_a_time: bool
    # As KEDA does
    scales_to_zero: bool
    cooldown: float
    polling: float
    activation: float

    @property
    def cores(self) -> float | None:
        """The CPU use that it aims at in each replica."""
        return self.cpu * self.cpu_request if self.cpu and self.cpu_request else None

    @property
    def reaction_time(self) -> float:
        """From a rise in load until the first new replica takes visits, at the most."""
        waits = self.polling * self.scales_to_zero + (self.up.window if self.up else 0.0)
        return waits + 2 * self.scrape + self.sync + (self.startup.mean if self.startup else 0.0)

    @property
    def memory(self) -> float:
        """About how long it takes to add replicas, and to take them away again."""
        periods = [policy.period for rules in (self.up, self.down) if rules for policy in rules.policies]
        holds = max(self.down.window, self.cooldown * self.scales_to_zero)
        return self.reaction_time + holds + max(periods, default=0.0)

    @property
    def tick_rate(self) -> float:
        """How often it looks or acts."""
        return 1 / self.sync + 1 / self.scrape + self.scales_to_zero / self.polling
