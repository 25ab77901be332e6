"""What the infinite-server, server-groups, slotted-buffer and state-dependent models assume and warn of."""

from __future__ import annotations

from enum import Enum, auto

from qplan.core.findings import Caveat, Finding


class Assumed(Enum):
    ALWAYS_A_FREE_SERVER = auto()
    INDEPENDENT_SERVICE = auto()
    PERIODIC_START = auto()
    EMPTY_START = auto()
    POINTWISE_MAXIMUM = auto()

    NOBODY_WAITS = auto()
    ONE_SERVER_FOR_ALL_UNITS = auto()
    LONG_RUN = auto()

    ONE_PACKET_A_SLOT = auto()
    INDEPENDENT_SESSIONS = auto()
    UNLIMITED_BUFFER = auto()

    SPEED_BY_NUMBER_IN_SERVICE = auto()
    SPEED_BY_NUMBER_PRESENT = auto()
    NO_RETRY_OR_ABANDONMENT = auto()
    LONG_RUN_OF_OPEN_ARRIVALS = auto()


class Assumption(Finding):
    what: Assumed


class RareHugeSessions(Caveat):
    code = "heavy-tail"
    reason: str  # as for an infinite estimate


class NoProductForm(Caveat):
    """With these numbers busy, it matters which of two groups gets a customer first."""

    code = "no-product-form"
    busy: list[int]
    first: str
    second: str


class ScalabilityFitted(Finding):
    worst_residual: float
    measurements: int
    peak: float  # the concurrency with the highest throughput, or infinity


class PoorFit(Caveat):
    code = "poor-fit"
    worst_residual: float


class UncheckedFit(Caveat):
    code = "unchecked-fit"


class Extrapolated(Caveat):
    code = "extrapolated"
    highest_tested: float
