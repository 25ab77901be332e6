"""A station that is solved as one finite Markov chain."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import TypeVar

import numpy as np

from qplan.core.arrays import Floats
from qplan.processes.station import Station
from qplan.queueing.bounded import BoundedStation
from qplan.queueing.servers import Servers
from qplan.queueing.station_chain import SeenOnArrival, StationChain

Solved = TypeVar("Solved")

FIRST_TRUNCATION = 64  # places in the first truncated line that `solve_truncated` is asked to try
_NEGLIGIBLE = 1e-16  # the share of a line's mass that may lie in its last quarter


def servers_of(station: Station, top: int, kinds: int = 1) -> Servers:
    """The station's servers, for a chain with at most `top` present."""
    count = int(min(station.slots, top))
    if station.is_steady:
        return Servers(count, station.service.phases, kinds)
    paces = station.pace(np.arange(1.0, count + 1))
    return Servers(count, station.service.phases, kinds, lambda busy: float(paces[busy - 1]))


class FiniteStation(BoundedStation):
    """A station's metrics, from its chain's stationary law and what the requests of each mark find."""

    method = "finite Markov chain"

    def __init__(
        self,
        chain: StationChain,
        servers: Servers,
        law: Floats,
        error: float,
        seen_on_arrival: Callable[[str], SeenOnArrival],
        impatience: float = 0.0,
    ) -> None:
        self.chain, self.servers, self.law, self.error = chain, servers, law, error
        self._find_seen, self._impatience = cache(seen_on_arrival), impatience
        self._levels = chain.by_level(law)
        self.masses = np.array([level.sum() for level in self._levels])

    def senders_at(self, present: int) -> Floats:
        """P(this many present, senders' state)."""
        return np.asarray(self._levels[present].sum(axis=1))

    def _seen_on_arrival(self, mark: str) -> SeenOnArrival:
        return self._find_seen(mark)

    @property
    def _while_busy(self) -> tuple[Floats, Floats]:
        return self.servers.while_busy


def solve_truncated(
    solve: Callable[[int], tuple[Solved, Floats]], first: int, most: float = math.inf
) -> tuple[Solved, float]:
    """Solve a line of `most` places as a truncated one, whose last quarter is practically never reached.

    `solve` takes a number of places. It returns a solution, and the masses of the line's lengths from 0 on.
    The first try has `first` places. Returns the solution, and the mass that was truncated, which is 0 if the
    line is whole.
    """
    places = first
    while places < most:
        solved, masses = solve(places)
        far, whole = masses[-places // 4 :].sum(), masses.sum()
        if far <= _NEGLIGIBLE * whole:
            return solved, max(float(far), 1e-300)
        # The tail is roughly geometric, so its depth so far tells how much longer the line must be.
        growth = 1.1 * math.log(_NEGLIGIBLE) / math.log(min(far / whole, 0.5))
        places = math.ceil(places * np.clip(growth, 1.3, 4))
    solved, _ = solve(int(most))
    return solved, 0.0
