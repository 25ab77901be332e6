"""A path that stops when the network breaks down: in a deadlock, or with a backlog that grows without end.

No formula says whether a network with tokens or retries is stable. So the path notes each backlog at even
steps of time. In a stable network the changes from one step to the next add up to little, however long the
run. In an unstable one they keep one sign.
"""

from __future__ import annotations

import math

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import CrowdedError, LimitError
from qplan.engine.run import Run
from qplan.engine.state import ENDED
from qplan.models.network.simulation.chart import Chart
from qplan.models.network.simulation.deadlock import Deadlocks
from qplan.simulation.arrivals import longest_burst
from qplan.simulation.settling import LEAST_BACKLOG, MOST_NOTES, SURE_RISE, rise
from qplan.simulation.simulator import Replication
from qplan.simulation.sources import Sources
from qplan.simulation.statistics import Tallies

MAX_PRESENT = 1_000_000  # requests, attempts and visits

RETRYING = -1  # a backlog has an entry for each station, and then this one for those who are retrying

_FEWEST_CHANGES = 4  # from which a trend is judged
_RECENT_CHANGES = 16  # these are tested apart, to catch a collapse late in a run
_RARE = 1e-4  # growth is put down to one long draw if such a draw is likelier than this
_BURSTS = 12  # a burst lasts this many times its mean length about as rarely as `_RARE`
_MOST_EVENTS_UNPLANNED = 1 << 27  # allowed on top of a thousand times the planned events


class Watch:
    """What the paths of one network share."""

    def __init__(self, chart: Chart, sources: Sources, event_rate: float) -> None:
        self.chart, self.sources, self.event_rate, demand = chart, sources, event_rate, chart.demand
        can_grow = np.array([*map(demand.can_grow, demand.system.nodes), bool(demand.endless_retries)])
        self.can_grow = can_grow & (not demand.is_plain)
        self.deadlocks = Deadlocks(chart)

    def whole_cycles(self, time: float) -> float:
        period = self.sources.together.arrivals.period
        return math.ceil(time / period) * period if period else time

    def could_pass(self, span: float, now: float) -> bool:
        """Whether a backlog could grow for this long only because of a burst, or of one long draw."""
        if span < _BURSTS * longest_burst(self.sources.together.arrivals):
            return True
        demand, half = self.chart.demand, np.array([span / 2])
        chances = (
            demand.rates[call.flow] * call.times * now * float(law.survival(half)[0])
            for call in demand.calls
            if (law := call.step.service or call.step.delay) and call.step.within
        )
        return sum(chances) > _RARE


class WatchedPath:
    """A path that notes its backlogs. Its tallies `growing` and `deadlocked` mark where it broke down."""

    def __init__(self, watch: Watch, replication: Replication, spacing: float) -> None:
        self._watch, self._replication, self.spacing = watch, replication, watch.whole_cycles(spacing)
        self.run = self._new_run()
        self.now = 0.0
        self.notes: list[Floats] = [np.zeros(len(watch.can_grow))]
        self.growing, self.deadlocked = np.zeros((2, len(watch.can_grow)))

    def _new_run(self) -> Run:
        return Run(self._watch.chart.layout, self._watch.sources, self._replication, most_at_once=MAX_PRESENT)

    @property
    def has_stopped(self) -> bool:
        return bool(self.growing.any() or self.deadlocked.any())

    def measure_until(self, end: float) -> Tallies:
        had_stopped = self.has_stopped
        self.run_until(end)
        tallies = self.run.tallies() if self.has_stopped else self.run.measure_until(end)
        if self.has_stopped and not had_stopped:
            self.run = self._new_run()  # to give back the memory of the backlog
        return {**tallies, "growing": self.growing, "deadlocked": self.deadlocked}

    def run_until(self, end: float) -> None:
        while self.now < end and not self.has_stopped:
            due = self.spacing * len(self.notes)
            self._advance(min(due, end))
            self._look_for_deadlock()
            if self.now == due and not self.has_stopped:
                self._note()

    def _advance(self, end: float) -> None:
        head, allowed = self.run.state.head[0], _MOST_EVENTS_UNPLANNED + 1000 * self._watch.event_rate * end
        try:
            for _ in self.run.stretches(end):
                if head["sequence"] > allowed:
                    message = "retries make over a thousand times as many events as the requests themselves"
                    raise LimitError(message, "use a longer `backoff`, or fewer `attempts`")
        except CrowdedError:
            self._look_for_deadlock()
            if not self.has_stopped:
                entry = int(np.argmax(self.backlog() * self._watch.can_grow))
                if not self._is_endless(entry):
                    raise
                self._blame(entry)
        self.now = end

    def _is_endless(self, entry: int) -> bool:
        """Whether this backlog, which has filled the simulator, rose for longer than a stall explains."""
        backlogs = np.array([*self.notes, self.backlog()])[:, entry]
        rises = len(backlogs) - 1 - np.flatnonzero(np.diff(backlogs, prepend=np.inf) < LEAST_BACKLOG).max()
        is_large = self._watch.can_grow[entry] and backlogs[-1] > MAX_PRESENT / 20
        return bool(
            is_large and rises > 1 and not self._watch.could_pass((rises - 1) * self.spacing, self.run.now)
        )

    def _look_for_deadlock(self) -> None:
        nodes = self._watch.chart.demand.system.nodes
        for node in self._watch.deadlocks.found(self.run.state):
            self.deadlocked[nodes.index(node)] = 1

    def backlog(self) -> Floats:
        chart, state = self._watch.chart, self.run.state
        stations = state.stations
        # Unlimited servers that slow each other down have their backlog in service.
        waiting = stations["present"] - np.where(stations["paced"], 0, stations["busy"])
        by_node = [
            waiting[chart.servers[node]] + (waiting[chart.gates[node]] if node in chart.gates else 0)
            for node in chart.demand.system.nodes
        ]
        return np.array([*by_node, self._retrying() if self._watch.can_grow[RETRYING] else 0], dtype=float)

    def _retrying(self) -> int:
        chart, tasks = self._watch.chart, self.run.state.tasks
        steps = [step for call in chart.demand.endless_retries for step in chart.retry_loops[call.step]]
        return int(
            np.count_nonzero((tasks["round"] > 0) & (tasks["state"] != ENDED) & np.isin(tasks["step"], steps))
        )

    def _note(self) -> None:
        self.notes.append(self.backlog())
        grows = self._watch.can_grow & (self.notes[-1] >= LEAST_BACKLOG)
        for count in (len(self.notes) // 2, _RECENT_CHANGES) if grows.any() else ():
            if _FEWEST_CHANGES <= count <= len(self.notes) // 2:
                sure = grows & (
                    rise(np.array(self.notes), count) > SURE_RISE * max(1.0, _RECENT_CHANGES / 2 / count)
                )
                if sure.any() and not self._watch.could_pass(count * self.spacing, self.now):
                    self._blame(int(np.argmax(self.notes[-1] * sure)))
                    return
        if len(self.notes) > MOST_NOTES:
            self.notes, self.spacing = self.notes[::2], 2 * self.spacing

    def _blame(self, entry: int) -> None:
        """Mark this entry of the backlog as growing.

        If it is the number retrying, also mark the station that fails most visits, or else has the longest
        line.
        """
        self.growing[entry] = 1
        chart, totals = self._watch.chart, self.run.state.totals
        if entry == len(self.growing) - 1 and entry:
            failed = (totals["refused"] + totals["gave_up"]).sum(axis=0)
            by_node = [
                failed[list({chart.servers[node], chart.visited(node)})].sum()
                for node in chart.demand.system.nodes
            ]
            self.growing[np.argmax(by_node if any(by_node) else self.backlog()[:RETRYING])] = 1
