"""How far a scenario that was fitted to a log can be trusted. Errors are relative: 0.1 is 10%."""

from __future__ import annotations

from qplan.core.findings import Caveat, Finding


class Fitted(Finding):
    candidate: str
    median_error: float
    worst_error: float


class Overloaded(Finding):
    servers: int
    load: float


class NotSteady(Finding):
    tolerance: float
    is_close: bool  # whether the scenario, with its cycle of load, is within the tolerance


class CouldBeChance(Finding):
    candidate: str  # a steady one, which the log could have come from


class ReplayNeeds(Finding):
    chosen: dict[str, int]  # the fewest `servers` and the most `tokens` that meet the targets
    speed: float


class HoldoutError(Finding):
    median_error: float
    replay_error: float
    load_change: float


class NoHoldout(Caveat):
    code = "no-holdout"


class TooOptimistic(Caveat):
    code = "too-hopeful"


class FittedFirstCome(Caveat):
    code = "fitted-first-come"


class PassedOver(Caveat):
    code = "passed-over"
    candidate: str
    error: str  # the solver's message
