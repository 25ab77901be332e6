"""What is wanted of a scenario."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from qplan.core.errors import InputError, quote, suggest
from qplan.models.base import METHODS
from qplan.simulation.options import Sampling


@dataclass(frozen=True)
class Question:
    """What is wanted of a scenario, besides the metrics that its targets name."""

    metrics: tuple[str, ...] = ()
    defaults: bool = True  # also the model's usual metrics
    if_cheap: tuple[str, ...] = ()  # further metrics that, like the usual ones, may be left out
    sharp_targets: bool = False  # whether the targets' metrics must reach the precision too
    trusts_logs: bool = False  # whether a target can be met although it hangs on what a log leaves open
    distributions: bool = False
    joint: tuple[str, ...] | None = None
    method: str | None = None  # None follows the scenario
    sampling: Sampling = field(default_factory=Sampling)

    def __post_init__(self) -> None:
        if self.method not in (None, *METHODS):
            raise InputError(f"{quote(self.method)} is not a method", suggest(self.method, METHODS))

    def briefly(self) -> Question:
        """For the targets, and the metrics that it names, and no more."""
        return replace(self, defaults=False, if_cheap=(), distributions=False, joint=None)
