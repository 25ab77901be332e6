"""The fields that say how a caller tries again. They mean the same in every model that has them."""

from __future__ import annotations

import math
from typing import Annotated

from pydantic import Field

from qplan.core.fields.spec import Spec
from qplan.core.fields.types import NaturalOrUnlimited, Quantity, Share, Time, keyword
from qplan.core.result import Unit
from qplan.models.fields.durations import DurationOrTimeField
from qplan.processes.general_durations import Discrete
from qplan.processes.retries import Retry


class RetrySpec(Spec):
    attempts: NaturalOrUnlimited = Field(description="The most attempts, the first included.")
    backoff: DurationOrTimeField | None = Field(
        None, description="The pause before a retry; by default none."
    )
    multiplier: Annotated[float, Quantity(Unit.NUMBER, low=1).reader()] = Field(
        1.0, description="A factor on each further backoff."
    )
    max_backoff: Time | None = Field(None, description="The longest backoff.")
    jitter: Annotated[str, keyword("none", "full")] = Field(
        "none", description="`full`: the pause is uniform between 0 and the backoff."
    )
    probability: Share = Field(1.0, description="The chance of trying again after each failure.")
    budget: Annotated[float, Quantity(Unit.SHARE).reader()] | None = Field(
        None, description="The share of a retry that each first attempt earns. At most 10 are saved up."
    )

    @property
    def policy(self) -> Retry | None:
        """None if it never tries again."""
        if self.attempts == 1 or self.probability == 0:
            return None
        return Retry(
            self.attempts or math.inf,
            self.backoff or Discrete.of([0.0]),
            self.multiplier,
            self.max_backoff or math.inf,
            self.jitter == "full",
            self.probability,
            self.budget,
        )
