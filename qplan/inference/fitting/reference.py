"""What a fit is measured against: the waits of the log's own replay, in a few situations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from qplan.core.arrays import Floats
from qplan.inference.fitting.situations import (
    REPORTED,
    TUNED,
    WAITS,
    Coverage,
    Situation,
    around,
    measure,
    utilization,
)
from qplan.processes.recording import Recording

# A mean wait and a p99 wait that are too short to matter, in mean service times. The error of a shorter wait
# is taken relative to these.
_NEGLIGIBLE_WAITS = 0.01, 0.1

_UNDERESTIMATE_WEIGHT = 1.5  # a wait that is too short counts this many times as much as one that is too long
_THROUGHPUT_WEIGHT = 3  # a small error in throughput is a large one in sessions turned away


@dataclass(frozen=True, eq=False)
class Reference:
    recording: Recording
    servers: int  # that the scenario is written for
    tokens: int | None
    tick: float  # the step of the log's clock, after any scaling
    turned_away: Floats  # when the logged system refused sessions, which are not in the recording
    # The `servers` and `tokens` that the user's targets choose in the replay.
    chosen: dict[str, int] = field(default_factory=dict)

    @property
    def own(self) -> Situation:
        """The situation that the user gave."""
        return Situation(self.servers, self.tokens)

    @cached_property
    def own_load(self) -> float:
        return utilization(self.recording, self.own)

    def _around(self, coverage: Coverage) -> list[Situation]:
        # A log that a limit has already thinned cannot show what a tighter limit would do.
        return around(self.recording, self.own, self.chosen, coverage, may_limit=not self.turned_away.size)

    @cached_property
    def tuned(self) -> list[Situation]:
        """The situations in which drafts are tuned and ranked."""
        return self._around(TUNED)

    @cached_property
    def reported(self) -> list[Situation]:
        """The situations in which the chosen draft is checked for the report."""
        return self._around(REPORTED)

    @cached_property
    def replayed(self) -> Floats:
        """The log's figures in the reported situations."""
        return measure(self.recording, self.reported)

    @cached_property
    def _tuning_figures(self) -> Floats:
        return measure(self.recording, self.tuned)

    def floors(self, situations: Sequence[Situation]) -> Floats:
        """For each figure of each situation, the size that is too small to matter."""
        service = self.recording.work / len(self.recording.times)
        return np.outer([service * each.service_factor for each in situations], [*_NEGLIGIBLE_WAITS, 0.0])

    def errors(self, figures: Floats, wanted: Floats, situations: Sequence[Situation]) -> Floats:
        """The relative error of each figure."""
        return np.asarray((figures - wanted) / np.maximum(wanted, self.floors(situations)))

    def residuals(self, figures: Floats, wanted: Floats | None = None) -> Floats:
        """In the tuned situations: the weighted log ratio of each figure to the replay's, or to `wanted`."""
        floors = self.floors(self.tuned)
        ratios = np.log((figures + floors) / ((self._tuning_figures if wanted is None else wanted) + floors))
        weights = np.where(ratios[:, WAITS] < 0, 2 * _UNDERESTIMATE_WEIGHT, 2)
        ratios[:, WAITS] *= weights / (1 + _UNDERESTIMATE_WEIGHT)  # the two weights average 1
        return np.asarray(ratios * np.outer([each.weight for each in self.tuned], [1, 1, _THROUGHPUT_WEIGHT]))

    def score(self, figures: Floats, wanted: Floats | None = None) -> float:
        """The root mean square of the residuals, as a relative error: 0.1 is about 10% either way."""
        weights = 2 * sum(each.weight**2 for each in self.tuned)
        return float(np.expm1(np.sqrt((self.residuals(figures, wanted) ** 2).sum() / weights)))
