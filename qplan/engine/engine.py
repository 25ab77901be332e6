"""A run in progress. This is the engine's whole interface: its tables are private."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from qplan.core.arrays import Array, Floats, Integers
from qplan.engine import loop, sampling, space, start, state as records
from qplan.engine.census import Census
from qplan.engine.histogram import Packed
from qplan.engine.layout import Layout
from qplan.engine.redraw import end_pauses, redraw
from qplan.engine.rules import NONE
from qplan.engine.state import ENDED, IN_LINE, IN_SERVICE
from qplan.engine.timetable import Timetable
from qplan.processes.profiles import Profile

# The tallies that have a row for each interval.
BY_INTERVAL = (*(records.TOTALS.names or ()), *(records.FLOW_TOTALS.names or ()), "in_system_time")
_BUFFER_ROWS = 1 << 14  # of logged requests, and of timings
_NEXT_KEY = np.uint64(0xA0761D6478BD642F)  # added to each flow's key at a restart, for other random numbers
_COPIED_IN_A_FORK = ("flows", "stations", "replicas", "lines", "serving", "budgets", "tasks", "calendar")


class Change(NamedTuple):
    """From this time on, a station has `count` servers or tokens in each of so many replicas.

    A value of NONE stays as it is.
    """

    time: float
    station: int
    count: float = NONE  # type: ignore[assignment]
    replicas: int = NONE
    speed: float = NONE
    starting: int = NONE  # further replicas, which are paid for but take no tasks yet


class LoggedRequest(NamedTuple):
    number: int  # in the order of arrival
    time: float
    work: float
    wait: float  # NaN for a request that was lost
    sojourn: float  # NaN unless it was served
    outcome: str
    session: int


class Engine:
    """`work_profiles` stretch the work of some flows. More tasks than `most_tasks` raise CrowdedError."""

    def __init__(
        self,
        layout: Layout,
        timetable: Timetable,
        work_profiles: Mapping[int, Profile],
        rng: np.random.Generator,
        most_tasks: int = space.MAX_AT_ONCE,
    ) -> None:
        self._layout, self._work_profiles, self.most_tasks = layout, work_profiles, most_tasks
        self._state = start.new_state(layout, timetable, work_profiles, rng)
        self._log: list[Array] = []
        self._timings: list[Array] = []

    # Running

    def advance(self, times: Floats, flows: Integers, end: float) -> Iterator[None]:
        """Runs through arrivals at these times, of these flows, and on to `end`.

        It yields after each short stretch, so that the caller can stop.
        """
        state, has_ended = self._state, False
        state.arrival_times, state.arrival_flows, state.arrived = times, flows, 0
        while not has_ended:
            space.make_space(state, self._layout, self.most_tasks)
            has_ended = loop.advance(state, float(end))
            if len(state.log):
                self._log.append(state.log[: state.logged].copy())
                state.logged = 0
            if len(state.timings):
                self._timings.append(state.timings[: state.timed].copy())
                state.timed = 0
            yield

    def restart(self) -> None:
        """Goes back to time 0 and an empty system, with other random numbers. The tallies are kept."""
        if self._state.scheduled or not self.census.is_empty:
            start.empty(self._state, self._layout)
        start.rewind(self._state, self._layout)
        self._state.flows["key"] += _NEXT_KEY

    def fork(self, rng: np.random.Generator) -> Engine:
        """An engine that goes on from here with other random numbers. Its tallies mean nothing."""
        other = copy(self)
        other._state = self._state.copy(*_COPIED_IN_A_FORK)
        other._state.flows["arrivals"] += rng.integers(2**32)  # to other rows of a log
        redraw(other._state, rng.integers(2**64, dtype=np.uint64))
        return other

    # Looking

    @property
    def now(self) -> float:
        return self._state.now

    @property
    def census(self) -> Census:
        return Census(self._state)

    @property
    def events(self) -> int:
        """That were ever scheduled."""
        return self._state.sequence

    @property
    def last_due(self) -> float | None:
        """The time of the latest event or change that is to come; None if there is none."""
        state = self._state
        due = np.append(
            state.calendar["order"][: state.scheduled], state.changes["time"][state.next_change :]
        )
        return float(due.max()) if len(due) else None

    @property
    def interval(self) -> int:
        return self._state.interval % self._state.own_intervals

    @property
    def changes_made(self) -> int:
        return self._state.changes_made

    @property
    def failures(self) -> int:
        """The visits that were ever refused or gave up, and the attempts that timed out."""
        return self._state.failures

    @property
    def last_request(self) -> float:
        """When a request was last sent."""
        return self._state.last_request

    @property
    def draws(self) -> Integers:
        """For each step, how often it has drawn from its law."""
        return self._state.steps["draws"].copy()

    @property
    def longest_draws(self) -> Floats:
        return self._state.steps["longest_draw"].copy()

    # Steering

    def plan(self, changes: Sequence[Change]) -> None:
        """Adds changes to those that are to come. Each is made before any arrival at its time."""
        state, added = self._state, np.array(list(changes), records.CHANGE)
        has_room = added["replicas"] <= state.stations["replicas"][added["station"]]
        assert (has_room & (added["time"] >= state.now)).all()
        if state.next_change < len(state.changes):
            added = np.append(state.changes[state.next_change :], added)
        state.changes, state.next_change = added[np.argsort(added["time"], kind="stable")], 0

    def make_due_changes(self) -> None:
        state = self._state
        is_due = (
            state.next_change < len(state.changes) and state.changes["time"][state.next_change] <= self.now
        )
        if is_due:
            deque(self.advance(np.zeros(0), np.zeros(0, np.int64), self.now), maxlen=0)

    def freeze_at(self, true_time: float) -> None:
        """In a frozen timetable, moves to another time of the scenario."""
        timetable = Timetable.frozen_at(true_time)
        self._state.intervals = timetable.intervals
        self._state.work_factors = start.work_factors(
            timetable.intervals, self._work_profiles, len(self._layout.flows)
        )

    def watch_for(self, level: int) -> None:
        """`level_reached` becomes the first time, from now on, with at most this many in the system."""
        if self._state.in_system <= level:
            self._state.level_reached = self.now
        else:
            self._state.watched_level, self._state.level_reached = level, math.inf

    @property
    def level_reached(self) -> float:
        return self._state.level_reached

    def store_arrivals(self, stations: Mapping[int, int]) -> None:
        """Call at time 0. Requests of these flows may wait for these stations without a task."""
        state, distinct = self._state, list(dict.fromkeys(stations.values()))
        state.stores = np.zeros(len(distinct), records.STORE)
        state.stored = np.zeros((len(distinct), space.FIRST_LENGTH), records.STORED)
        own = state.stations[distinct]
        state.stores["station"] = distinct
        state.stores["line"] = np.where(own["front"] == NONE, own["first"], own["front"])
        for flow, station in stations.items():
            state.flows["store"][flow] = distinct.index(station)

    def add_backlog(self, counts: Mapping[int, int], watched: Sequence[int]) -> None:
        """Call at time 0, with a count by flow. It has drained when nobody waits at `watched` stations."""
        state = self._state
        for flow, count in counts.items():
            state.flows["backlog"][flow] = state.flows["whole_backlog"][flow] = count
            state.unreleased, state.in_system = state.unreleased + count, state.in_system + count
            if (store := state.flows["store"][flow]) != NONE:
                state.stations["stored"][state.stores["station"][store]] += count
                state.has_stored = True
        state.stations["is_watched"][list(watched)] = True
        state.drained_at = math.inf

    @property
    def drained_at(self) -> float:
        """Infinite while the backlog has not drained."""
        return self._state.drained_at

    @property
    def is_timing(self) -> bool:
        """Whether it is watching for a level, or for a backlog to drain."""
        return self._state.watched_level != NONE or self._state.drained_at == math.inf

    def begin_sample(self, pace: int) -> None:
        """What happens from now on counts this many times. The pace is one of `sampling.PACES`."""
        sampling.begin(self._state, sampling.PACES.index(pace))

    def end_sample(self, end: float, length: float, pace: int, visit_rates: Floats, cores: Floats) -> None:
        """Jumps to the `end` of the stretch that the sample stands for. See `sampling.finish`."""
        sampling.finish(self._state, end, length, float(pace), visit_rates, cores)

    def force(self, step: int, draw: float) -> None:
        """The next task to take this step draws this value."""
        self._state.forced_step, self._state.forced_draw = step, draw

    @property
    def is_forcing(self) -> bool:
        """Whether the forced draw is still to come."""
        return self._state.forced_step != NONE

    def end_pauses(self, flow: int) -> None:
        """Has all the users of this flow who are thinking send at once."""
        end_pauses(self._state, flow)

    # Tallies

    def total(self, name: str) -> Floats:
        """One of the tallies `BY_INTERVAL`: interval × station or flow, or a plain column."""
        state = self._state
        table = state.totals if name in (records.TOTALS.names or ()) else state.flow_totals
        rows = state.in_system_time if name == "in_system_time" else table[name]
        own = state.own_intervals
        total: Floats = rows[:own].copy()
        for first, pace in zip(range(own, len(rows), own), sampling.PACES, strict=False):
            total += pace * rows[first : first + own]
        return total

    def tallies(self) -> dict[str, Any]:
        """`time_at` and `seen_at` are station × number present. Each timer is a histogram.

        `time_by_pace` has the time that was run in each interval: in full, and then at each pace of sampling.
        Those who were stored are missing from `time_at`, and `stores_used` tells whether there were any.
        """
        state = self._state
        visited = np.flatnonzero((state.levels["time"] + state.levels["seen"]).any(axis=0))
        levels = state.levels[:, : visited.max(initial=0) + 1]
        return {
            **{name: self.total(name) for name in BY_INTERVAL},
            "time_by_pace": state.totals["time"][:, 0].reshape(-1, state.own_intervals).copy(),
            "stores_used": int(state.has_stored),
            "time_spent": state.time_spent.copy(),
            "time_at": levels["time"].copy(),
            "seen_at": levels["seen"].copy(),
            **{name: Packed.of(rows) for name, rows in self._histograms().items()},
        }

    def take_tallies(self) -> dict[str, Any]:
        """The tallies, which then start again from zero."""
        state, tallies = self._state, self.tallies()
        by_level = state.levels["time"], state.levels["seen"]
        for table in (state.totals, state.flow_totals, state.in_system_time, state.time_spent, *by_level):
            table[...] = 0
        # Only the slots in use are cleared, since pages that are never written to take no memory.
        for name, rows in self._histograms().items():
            rows.ravel()[tallies[name].slots] = 0
        return tallies

    def _histograms(self) -> dict[str, Floats]:
        """That of each timer. With a series, also those of its rows for each timer and each station."""
        state, timers, stations = self._state, self._layout.timers, range(len(self._layout.stations))
        histograms = dict(zip(timers, state.timers, strict=True))
        if state.series_rows:
            for names, table in (
                (timers, state.timers_by_row),
                ([f"present at {each}" for each in stations], state.present_by_row),
                ([f"held at {each}" for each in stations], state.held_by_row),
            ):
                by_name = zip(names, table.reshape(len(names), state.series_rows, -1), strict=True)
                histograms |= {f"{name} by row": rows for name, rows in by_name}
        return histograms

    def count_stranded(self) -> None:
        """Call when nothing more can happen. Those who are left wait for ever, and their requests fail."""
        state, tasks = self._state, self._state.tasks
        for status, totals in ((IN_LINE, ("stranded", "admitted", "waited")), (IN_SERVICE, ("stranded",))):
            left = tasks[tasks["status"] == status]
            for name in totals:
                np.add.at(state.totals[name], (left["asked_in"], state.steps["station"][left["step"]]), 1)
        requests = tasks[(tasks["status"] != ENDED) & tasks["is_counted"] & ~tasks["is_abandoned"]]
        where = requests["began_in"], requests["flow"]
        np.add.at(state.flow_totals["failed"], where, 1)
        np.add.at(state.flow_totals["attempts"], where, requests["round"] + 1)
        for store, rows in zip(state.stores, state.stored, strict=True):
            left = rows[store["first"] : store["end"]]
            came_in = np.searchsorted(
                state.intervals["end"][: state.own_intervals], left["time"], side="right"
            )
            for name in ("stranded", "admitted", "waited"):
                np.add.at(state.totals[name], (came_in, store["station"]), 1)
            for name in ("begun", "failed", "attempts") if len(requests) else ():
                np.add.at(state.flow_totals[name], (came_in, left["flow"]), 1)

    def keep_log(self) -> None:
        self._state.log = np.zeros(_BUFFER_ROWS, records.LOG_ROW)

    def take_log(self) -> list[LoggedRequest]:
        """The requests that have left since the last call."""
        rows, self._log = [row for part in self._log for row in part.tolist()], []
        return [LoggedRequest(*row[:5], records.OUTCOMES[row[5]], row[6]) for row in rows]  # type: ignore[call-arg]

    def keep_timings(self) -> None:
        self._state.timings = np.zeros(_BUFFER_ROWS, records.TIMING)

    def timings(self) -> dict[str, Floats]:
        """Every value of each timer."""
        return {
            name: np.concatenate([part["value"][part["timer"] == timer] for part in self._timings])
            for timer, name in enumerate(self._layout.timers)
        }
