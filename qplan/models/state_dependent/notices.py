"""What the solver and the simulator both have to say about a system."""

from __future__ import annotations

import math

from qplan.fields.display import show
from qplan.metrics.estimate import Estimate
from qplan.models.state_dependent.speeds import Measured
from qplan.models.state_dependent.system import System
from qplan.result import Notice, Unit


def collapse_notice(point: int, share: float) -> Notice:
    time = show(min(share, 1.0), Unit.SHARE)
    return Notice(
        "collapse",
        f"the system has a second, collapsed mode: with more than {point:,} present, it is so congested"
        f" that it serves more slowly than requests arrive. It is there {time} of the"
        " time, the means mix both modes, and a burst can tip it over; admit fewer at once to prevent that",
    )


def without_intended_law(system: System) -> Estimate | None:
    """The value of a metric of the intended traffic, if that has no law."""
    if isinstance(system.speed, Measured) and system.sources > system.speed.highest:
        return Estimate.undefined("it needs `sources`, within the concurrency that was measured")
    if math.isinf(system.sources) and not system.intended.stable:
        return Estimate.undefined("with unlimited servers the system would never settle; set `sources`")
    return None
