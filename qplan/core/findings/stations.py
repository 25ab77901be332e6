"""What `queue` and `tokens` find of their servers and tokens; and what they and `network` assume."""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

from qplan.core.findings import Caveat, Finding
from qplan.core.result import Clock

Span = tuple[float, float]


class Assumed(Enum):
    FIRST_COME = auto()
    SERVER_FOR_EACH = auto()
    SHARED_SERVERS = auto()
    INDEPENDENT_SERVICE = auto()
    LOGGED_WORK = auto()
    SPEED_BY_NUMBER_IN_SERVICE = auto()
    NO_RETRY = auto()

    SESSIONS_WAIT = auto()
    SESSIONS_TURNED_AWAY = auto()
    OPEN_PACING = auto()
    CLOSED_PACING = auto()

    INDEPENDENT_STEPS = auto()
    CORRELATED_STEPS = auto()
    INSTANT_CALLS = auto()
    WORK_OUTLASTS_TIMEOUT = auto()

    LONG_RUN = auto()
    ONE_LOG = auto()
    EMPTY_START = auto()
    STEADY_START = auto()
    PERIODIC_START = auto()


class Assumption(Finding):
    what: Assumed


class KnownAs(Finding):
    name: str  # Kendall's notation, and any name such as Erlang C


class Peak(NamedTuple):
    """The highest load of any interval, which starts at this time."""

    load: float
    time: float
    clock: Clock | None
    mean: float


class LoadPeaks(Finding):
    peak: Peak


class BacklogNeverClears(Finding):
    pass


class ServersToKeepUp(Finding):
    servers: int
    more_can_hurt: bool = False


class NoServersKeepUp(Finding):
    best_share: float  # of the work that arrives


class SessionsTurnedAway(Finding):
    share: float
    is_bound: bool


class StableUpTo(Finding):
    tokens: int | None  # None for any number


class BacklogOnlyMoves(Finding):
    pass


class TokensToKeepUp(Finding):
    """The line for tokens grows without end. `fewest` is None if no number would do."""

    fewest: int | None
    most: int | None = None  # where the scenario has too many


class ManyFailures(Caveat):
    code = "many-failures"
    share: float
    flow: str  # empty outside a network


class CollapsedMode(Caveat):
    """The count of `law` is above its tipping point for this share of the time."""

    code = "collapse"
    tipping_point: int
    share: float
    law: str = "requests"
    is_simulated: bool = False


class WithinFit(Caveat):
    """The ranges at which a fitted scenario was checked, and the errors of its waits there."""

    code = "fitted"
    servers: Span
    load: Span
    tokens: Span | None
    errors: Span


class OutsideFit(Caveat):
    code = "outside-fit"
    checked: WithinFit
    outside: list[str]  # some of servers, load and tokens
