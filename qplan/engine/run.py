"""Drives the main loop: feeds it arrivals, gives it space, and collects its tallies."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy

import numpy as np

from qplan.core.arrays import Array, Floats, Integers
from qplan.core.errors import CrowdedError
from qplan.engine import histogram, loop, shifts, state as records
from qplan.engine.layout import MOST_SAVED, Layout
from qplan.engine.redraw import redraw
from qplan.engine.rules import NONE
from qplan.engine.start import empty_state
from qplan.simulation.simulator import Replication
from qplan.simulation.sources import Phase, Traffic
from qplan.simulation.statistics import Tallies

MAX_AT_ONCE = 10_000_000  # servers, sessions or requests present

_LOG_ROWS = 1 << 14  # in the buffers of logged requests and of timings
_FIRST_LENGTH = 64
# added to each flow's key, so that the next day has other random numbers
_NEXT_KEY = np.uint64(0xA0761D6478BD642F)
_RESET_ON_RESTART = ("head", "stations", "replicas", "lines", "serving", "tasks", "ledgers", "calendar")
_COPIED_IN_A_FORK = (
    "head",
    "flows",
    "stations",
    "replicas",
    "lines",
    "serving",
    "budgets",
    "tasks",
    "calendar",
)


class Run:
    """One sample path, from time 0."""

    def __init__(
        self,
        layout: Layout,
        source: Traffic,
        replication: Replication,
        logging: bool = False,
        *,
        keeps_timings: bool = False,
        most_at_once: int = MAX_AT_ONCE,
    ) -> None:
        self._timings: list[list[Floats]] = [[np.empty(0)] for _ in layout.timers]
        self._layout, self._replication, self._most_at_once = layout, replication, most_at_once
        self._traffic, self.feed = source, source.feed(replication)
        self.state = empty_state(layout, source, replication, _LOG_ROWS * logging, _LOG_ROWS * keeps_timings)
        if self.state.shifts.size:
            self._begin_first_interval()

    def _begin_first_interval(self) -> None:
        self.state.head["interval"] = len(self.state.intervals) - 1
        shifts.begin_next_interval(self.state)

    def begin_again(self) -> None:
        """Go back to time 0 and an empty system, with other random numbers. The tallies are kept."""
        state = self.state
        if state.head[0]["in_system"] or state.stations["present"].any() or state.head[0]["scheduled"]:
            fresh = empty_state(self._layout, self._traffic, self._replication, 0, 0)
            self.state = state = state._replace(**{name: getattr(fresh, name) for name in _RESET_ON_RESTART})
        state.head["now"] = state.head["in_system_since"] = state.stations["since"] = 0.0
        state.replicas["read_at"], state.replicas["turn"], state.budgets[:] = 0.0, -1, MOST_SAVED
        state.flows["arrivals"] = 0
        state.flows["key"] += _NEXT_KEY
        self._begin_first_interval()
        self.feed.begin_again()

    @property
    def now(self) -> float:
        return float(self.state.head[0]["now"])

    def fork(self, rng: np.random.Generator, phase: Phase | None = None) -> Run:
        """A run that goes on from this state with other random numbers. Its tallies mean nothing."""
        other = copy(self)
        copies = {name: _copy_of(getattr(self.state, name)) for name in _COPIED_IN_A_FORK}
        other.state, other.feed = self.state._replace(**copies), self.feed.fork(rng, phase)
        other.state.flows["arrivals"] += rng.integers(2**32)  # to other rows of a log
        redraw(other.state, rng.integers(2**64, dtype=np.uint64))
        return other

    def force(self, step: int, draw: float) -> None:
        """The next task to take this step draws this value."""
        self.state.head["forced_step"], self.state.head["forced_draw"] = step, draw

    @property
    def is_forcing(self) -> bool:
        """Whether the forced draw is still to come."""
        return bool(self.state.head[0]["forced_step"] != NONE)

    def measure_until(self, end: float) -> Tallies:
        """Run on, and give the tallies of the time since the last call."""
        self.run_until(end)
        tallies = self.tallies()
        self._clear_tallies(tallies)
        return tallies

    def run_until(self, end: float) -> None:
        for _ in self.stretches(end):
            pass

    def stretches(self, end: float) -> Iterator[Array]:
        """Run on to `end`, yielding the rows that were logged in each short stretch."""
        head = self.state.head[0]
        for times, flows, stop in self.feed.until(end):
            head["arrived"], reached = 0, False
            while not reached:
                self._replication.checkpoint()
                self._make_space()
                reached = self._advance(times, flows, float(stop))
                yield self.state.log[: head["logged"]]
                self._keep(self.state.timings[: head["timed"]])
                head["logged"], head["timed"], head["needs_space"] = 0, 0, False

    def _keep(self, timings: Array) -> None:
        for timer, values in enumerate(self._timings if len(timings) else ()):
            values.append(timings["value"][timings["timer"] == timer])

    @property
    def timings(self) -> dict[str, Floats]:
        """Every value of each timer, if they were kept."""
        return dict(zip(self._layout.timers, map(np.concatenate, self._timings), strict=True))

    def finish(self) -> None:
        """Run on until nothing is left to happen. The source must have no more arrivals."""
        while scheduled := self.state.head[0]["scheduled"]:
            self.run_until(max(2 * float(self.state.calendar["order"][:scheduled].max()), 1e-30))

    def _advance(self, times: Floats, flows: Integers, end: float) -> bool:
        return loop.advance(self.state, times, flows, end)

    def _make_space(self) -> None:
        if self.state.head[0]["free"] == NONE:
            self._add_tasks()
        if self.state.stations["present"].max(initial=0) + 1 >= self.state.levels.shape[1]:
            self._add_levels()

    def _add_tasks(self) -> None:
        state, used = self.state, len(self.state.tasks)
        length = _next_length(used, self._most_at_once)
        tasks, calendar = lengthened(state.tasks, length), lengthened(state.calendar, length)
        tasks["state"][used:] = records.ENDED
        tasks["behind"][used:] = np.append(np.arange(used + 1, length), NONE)
        state.head["free"] = used
        self.state = state._replace(
            tasks=tasks, calendar=calendar, ledgers=lengthened(state.ledgers, length, 0)
        )

    def _add_levels(self) -> None:
        levels = lengthened(self.state.levels, _next_length(self.state.levels.shape[1], MAX_AT_ONCE))
        for row, rules in zip(levels, self._layout.stations, strict=True):
            if rules.is_paced:
                most = rules.capacity if rules.pace_counts_line else rules.slots
                counts = np.clip(np.arange(len(row), dtype=float), 1, most)
                row["pace"] = rules.pace(counts) if rules.pace else 1.0
        self.state = self.state._replace(levels=levels)

    def _clear_tallies(self, tallies: Tallies) -> None:
        state = self.state
        by_level = state.levels["time"], state.levels["seen"]
        for tally in (
            state.totals,
            state.flow_totals,
            state.in_system_time,
            state.time_spent,
            state.timers,
            *by_level,
        ):
            tally[...] = 0
        # Only the slots in use are cleared, since pages that are never written to take no memory.
        for name, rows in self._by_row().items():
            rows.ravel()[tallies[name].slots] = 0
        self.feed.forget()

    def _by_row(self) -> dict[str, Floats]:
        """The histograms of each row of the series, if there is one."""
        state = self.state
        counts = [f"{what} at {at}" for at in range(len(state.stations)) for what in ("present", "held")]
        pairs = zip([*self._layout.timers, *counts], [*state.row_timers, *state.row_counts], strict=True)
        return {f"{name} by row": rows for name, rows in pairs if rows.size}

    def tallies(self) -> Tallies:
        """Totals are by [interval, station or flow]. `time_at` and `seen_at` are by [station, present]."""
        state = self.state
        visited = np.flatnonzero((state.levels["time"] + state.levels["seen"]).any(axis=0))
        levels = state.levels[:, : visited.max(initial=0) + 1]
        return {
            **{name: state.totals[name].copy() for name in records.TOTALS.fields or ()},
            **{name: state.flow_totals[name].copy() for name in records.FLOW_TOTALS.fields or ()},
            "in_system_time": state.in_system_time.copy(),
            "time_spent": state.time_spent.copy(),
            "time_at": levels["time"].copy(),
            "seen_at": levels["seen"].copy(),
            **dict(zip(self._layout.timers, map(histogram.Packed.of, state.timers), strict=True)),
            **{name: histogram.Packed.of(rows) for name, rows in self._by_row().items()},
            **self.feed.tallies(),
        }


def _copy_of(records: Array) -> Array:
    """As bytes, since NumPy copies records one field at a time."""
    return records.view(np.uint8).copy().view(records.dtype)


def _next_length(length: int, most: int) -> int:
    if length > most:
        raise CrowdedError(
            f"more than the simulator's limit of {most:,} were present at once",
            "scale the traffic and the capacity down together",
        )
    return min(max(2 * length, _FIRST_LENGTH), most + 2)


def lengthened(array: Array, length: int, axis: int = -1) -> Array:
    """A copy in which one axis has this length, filled up with zeros."""
    shape = list(array.shape)
    shape[axis] = length
    longer = np.zeros(shape, array.dtype)
    longer[tuple(map(slice, array.shape))] = array
    return longer
