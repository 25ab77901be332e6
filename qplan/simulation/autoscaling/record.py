"""What a run notes of its autoscalers: what held each back, and how its count swung."""

from __future__ import annotations

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.findings.autoscalers import Cause
from qplan.engine.timetable import Timetable

CAUSES = tuple(Cause)


class Record:
    """Its tallies add up over the days of a run, as the engine's do."""

    def __init__(self, timetable: Timetable, stations: int) -> None:
        self._is_measured = timetable.intervals["weight"] > 0
        self._held_back = np.zeros((len(timetable.intervals), stations, len(CAUSES)))
        self._swings = np.zeros((stations, 3))  # their number, and the sums of their lows and of their highs
        self._saturated = np.zeros(1)  # the scrapes that found a station so

    def held_back(self, interval: int, station: int, cause: Cause, time: float) -> None:
        self._held_back[interval, station, CAUSES.index(cause)] += time

    def saturated(self, interval: int) -> None:
        self._saturated += self._is_measured[interval]

    def swung(self, interval: int, station: int, low: float, high: float) -> None:
        if self._is_measured[interval]:
            self._swings[station] += 1, low, high

    def tallies(self) -> dict[str, Floats]:
        return {
            "held_back": self._held_back.copy(),
            "swings": self._swings.copy(),
            "saturated": self._saturated.copy(),
        }

    def clear(self) -> None:
        self._held_back[...] = self._swings[...] = self._saturated[...] = 0
