"""Why a metric of the intended traffic may have no value."""

from __future__ import annotations

import math

from qplan.core.metrics.estimate import Estimate
from qplan.models.state_dependent.system import System


def without_intended_law(system: System) -> Estimate | None:
    """An undefined estimate with the reason, if the intended system has no law; otherwise None."""
    if system.intended.most_busy > system.speed.highest:
        return Estimate.undefined("it needs `sources`, within the concurrency for which the speed is known")
    if math.isinf(system.sources) and not system.intended.stable:
        return Estimate.undefined("with unlimited servers the system would never settle; set `sources`")
    return None
