"""The rules of Kubernetes' HorizontalPodAutoscaler, version 1.34, down to how it rounds."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from qplan.processes.autoscale import Autoscale, Policy, ScalingRules, Tolerance

_ROUNDING = 1e-9


def cpu_proposal(
    current: int, uses: Sequence[float], unready: int, missing: int, target: float, tolerance: Tolerance
) -> int:
    """`uses` and `target` are shares of the request. `missing` pods are ready, but have no sample."""
    used, pods = sum(uses), len(uses)
    ratio = _ratio(used, pods, target)
    if not missing and not (unready and ratio > 1):
        return current if tolerance.covers(ratio) else math.ceil(ratio * pods)
    # The pods of unknown use are counted in whichever way damps the change.
    if ratio > 1:
        pods += unready + missing
    elif ratio < 1:
        used, pods = used + missing * max(1.0, target), pods + missing
    damped = _ratio(used, pods, target)
    if tolerance.covers(damped) or (ratio - 1) * (damped - 1) < 0:
        return current
    proposal = math.ceil(damped * pods)
    return max(proposal, current) if damped > 1 else min(proposal, current)


def _ratio(used: float, pods: int, target: float) -> float:
    """Utilization is cut down to a whole percent."""
    return math.floor(100 * used / pods + _ROUNDING) / round(100 * target, 9)


def total_proposal(current: int, total: float, target: float, tolerance: Tolerance) -> int:
    """For a total from outside, with a target for each replica."""
    return current if tolerance.covers(total / (target * current)) else math.ceil(total / target - _ROUNDING)


class Decision(NamedTuple):
    replicas: int
    is_held: bool  # below the proposal, by stabilization or a policy


class Scaler:
    """From proposals to counts. It remembers the proposals and the changes that are recent enough."""

    def __init__(self, settings: Autoscale, current: int) -> None:
        self._settings = settings
        self._proposals = deque([(0.0, current)])
        self._changes: deque[tuple[float, int]] = deque()

    def decide(self, now: float, current: int, proposal: int) -> Decision:
        own = self._settings
        if not own.min <= current <= own.max:
            return Decision(min(max(current, own.min), own.max), is_held=False)
        limited = self.limited(now, current, self._stabilized(now, current, proposal))
        replicas = min(max(limited, own.min), own.max)
        if replicas != current:
            self.note_change(now, replicas - current)
        return Decision(replicas, is_held=replicas < min(proposal, own.max))

    def note_change(self, now: float, change: int) -> None:
        _forget(self._changes, now, self._settings.memory)
        self._changes.append((now, change))

    def _stabilized(self, now: float, current: int, proposal: int) -> int:
        up, down = self._settings.up, self._settings.down
        _forget(self._proposals, now, max(down.window, up.window if up else 0.0))
        highest = max([proposal, *_recent(self._proposals, now, down.window)])
        lowest = min([proposal, *_recent(self._proposals, now, up.window)]) if up else highest
        self._proposals.append((now, proposal))
        return min(max(current, lowest), highest)

    def limited(self, now: float, current: int, wanted: int) -> int:
        """As far towards the wanted count as the policies allow."""
        up, down = self._settings.up, self._settings.down
        if up is None:
            return min(wanted, max(2 * current, 4))
        if wanted > current:
            return min(wanted, current + self._allowance(up, now, current, 1))
        return max(wanted, current - self._allowance(down, now, current, -1)) if wanted < current else current

    def _allowance(self, rules: ScalingRules, now: float, current: int, direction: int) -> int:
        """How many may be added, or taken away. Each policy counts from the start of its period."""
        if rules.select == "Disabled":
            return 0
        steps = []
        for policy in rules.policies:
            at_start = current - sum(_recent(self._changes, now, policy.period))
            steps.append(direction * (_reach(policy, at_start, direction) - current))
        return max(min(steps) if rules.select == "Min" else max(steps), 0)


def _reach(policy: Policy, at_start: int, direction: int) -> int:
    if policy.kind == "Pods":
        return at_start + direction * policy.value
    scaled = at_start * (1 + direction * policy.value / 100)
    return math.ceil(scaled) if direction > 0 else int(scaled)


def _recent(entries: deque[tuple[float, int]], now: float, span: float) -> list[int]:
    """One that is exactly this old is left out, since real syncs come a little more than a period apart."""
    since = now - span * (1 - _ROUNDING)
    return [value for time, value in entries if time > since]


def _forget(entries: deque[tuple[float, int]], now: float, span: float) -> None:
    while entries and entries[0][0] < now - span:
        entries.popleft()
