"""What an exact answer leaves out, because it would take too long."""

from __future__ import annotations

from qplan.core.findings import Caveat, Finding


class PercentilesOnRequest(Finding):
    pass


class CostlyMetric(Caveat):
    code = "too-costly"
    metric: str


class OnlyMoments(Caveat):
    code = "too-costly"
    error: str  # the solver's message
