"""Who is where in a run, at this moment. Stations and steps are named by their numbers in the layout."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qplan.core.arrays import Array, Floats, Integers
from qplan.engine.layout import WORK
from qplan.engine.rules import NONE
from qplan.engine.state import ENDED, IN_LINE, IN_SERVICE, JOINING, State


class Counters(NamedTuple):
    """Of one station, over all its replicas. The first three only ever grow."""

    visits: float
    present_time: float
    busy_time: float
    present: int
    slots: float  # the servers or tokens of the open replicas


class Census:
    """Each array has an entry for each station, and counts over all its replicas."""

    def __init__(self, state: State) -> None:
        self._state = state

    @property
    def in_system(self) -> int:
        """Requests, and attempts that go on after their caller has timed out."""
        return self._state.in_system

    @property
    def present(self) -> Integers:
        return np.asarray(self._state.stations["present"] + self._state.stations["stored"])

    def counters(self, station: int) -> Counters:
        own = self._state.stations[station]
        totals = float(own["visits"]), float(own["present_time"]), float(own["busy_time"])
        return Counters(*totals, int(own["present"] + own["stored"]), float(own["staffed"]))

    @property
    def waiting(self) -> Integers:
        """At shared servers, those beyond the number of servers count as waiting."""
        stations = self._state.stations
        return np.asarray(self.present - np.where(stations["sharing"], stations["busy"], stations["held"]))

    @property
    def capacities(self) -> tuple[Integers, Floats, Floats]:
        """The open replicas, the servers or tokens of each, and their speed."""
        stations = self._state.stations
        return stations["open_copies"].copy(), stations["servers"].astype(float), stations["speed"].copy()

    def cpu_times(self, station: int) -> Floats:
        """What each replica of a station that `is_scraped` has used so far."""
        own = self._state.stations[station]
        return self._state.replicas["cpu_time"][own["first"] : own["first"] + own["copies"]].copy()

    @property
    def peaks(self) -> Integers:
        """The most replicas that were open or starting, in the measured time so far."""
        return self._state.stations["peak"].copy()

    @property
    def is_empty(self) -> bool:
        return not (self.in_system or self._state.stations["present"].any())

    @property
    def is_any_in_service(self) -> bool:
        return bool((self._state.tasks["status"] == IN_SERVICE).any())

    @property
    def backlogs(self) -> Integers:
        """Those who wait. Servers that slow each other down have their backlog in service too."""
        stations = self._state.stations
        return np.asarray(self.present - np.where(stations["is_paced"], 0, stations["busy"]))

    @property
    def at_fullest_replica(self) -> Integers:
        return self._most_in_a_replica(self._state.replicas["present"])

    def _most_in_a_replica(self, counts: Integers) -> Integers:
        return np.asarray(np.maximum.reduceat(counts, self._state.stations["first"]))

    def retrying(self, steps: Sequence[int]) -> int:
        """How many tasks are at one of these steps, and past their first round."""
        tasks = self._state.tasks
        is_retrying = (tasks["round"] > 0) & (tasks["status"] != ENDED)
        return int(np.isin(tasks["step"][is_retrying], steps).sum())

    def holders(self, entries: Sequence[int]) -> int:
        """How many hold a token from one of these steps."""
        return int(self._holds(entries).sum())

    def claimants(self, entries: Sequence[int]) -> Integers:
        """Those who hold a token from one of these steps, or wait for one, at the fullest replica."""
        tasks = self._state.tasks
        replicas = [tasks["token_replica"][self._holds(entries)], tasks["replica"][self._waits(entries)]]
        by_replica = np.bincount(np.concatenate(replicas), minlength=len(self._state.replicas))
        return self._most_in_a_replica(by_replica)

    def _holds(self, entries: Sequence[int]) -> Array:
        tasks = self._state.tasks
        return np.asarray((tasks["status"] != ENDED) & self._marked(entries)[tasks["entry"]])

    def _waits(self, entries: Sequence[int]) -> Array:
        tasks = self._state.tasks
        return np.asarray((tasks["status"] == IN_LINE) & self._marked(entries)[tasks["step"]])

    def _marked(self, steps: Sequence[int]) -> Array:
        """Whether each step is one of these. Looking that up is several times as fast as `np.isin`."""
        marked = np.zeros(len(self._state.steps) + 1, dtype=bool)  # the last is for NONE
        marked[list(steps)] = True
        return marked

    def waiting_work(self) -> Floats:
        """How many wait, and their work, in two rows."""
        stations, tasks, waiting = self._state.stations, self._state.tasks, self.waiting
        if not waiting.any():
            return np.zeros((2, len(stations)))
        steps = self._state.steps[tasks["step"]]
        is_shared = stations["sharing"][steps["station"]]
        waits = (steps["action"] == WORK) & (tasks["status"] == np.where(is_shared, IN_SERVICE, IN_LINE))
        on_the_clock = tasks["done_at"] - self._state.replicas["reading"][tasks["replica"]]
        work_left = np.where(is_shared, on_the_clock, tasks["work_left"])
        # The work of those who are stored has not been drawn yet, so the mean of the first in line stands in.
        usual = steps["mean"] * self._state.work_factors[tasks["asked_in"], tasks["flow"]]
        work_left = np.where(stations["stored"][steps["station"]] > 0, usual, work_left)
        count = np.bincount(steps["station"][waits], None, len(stations))
        work = np.bincount(steps["station"][waits], work_left[waits], len(stations))
        return np.array([waiting, waiting * work / np.maximum(count, 1)])

    def deadlocked(self, entries: Sequence[int]) -> Array:
        """Whether tasks are stuck in each station's line. At these steps, a task may wait for ever.

        It starts from all who wait, and strikes out those who wait for one who can move.
        """
        tasks = self._state.tasks
        in_line = self._waits(entries)
        joining = (tasks["status"] == JOINING) & (tasks["event"] == NONE)
        holds = (tasks["status"] != ENDED) & (tasks["entry"] != NONE)
        is_joined = tasks["is_branch"] & ~tasks["is_abandoned"]
        stuck = in_line | joining
        while True:
            will_free = np.isin(tasks["replica"], tasks["token_replica"][holds & ~stuck])
            has_stuck_branch = np.zeros(len(tasks), dtype=bool)
            has_stuck_branch[tasks["parent"][stuck & is_joined]] = True
            still_stuck = stuck & ((in_line & ~will_free) | (joining & has_stuck_branch))
            if (still_stuck == stuck).all():
                stations = self._state.steps["station"][tasks["step"][stuck & in_line]]
                return np.isin(self._state.stations["index"], stations)
            stuck = still_stuck
