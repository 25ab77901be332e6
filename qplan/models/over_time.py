"""The base of the models that take forecasts, schedules and incidents."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from qplan.core.arrays import Floats
from qplan.core.errors import FieldPath
from qplan.core.fields.quantities import SECONDS
from qplan.core.fields.types import Flag
from qplan.core.findings import Finding
from qplan.core.findings.days import Drains
from qplan.core.findings.stations import Assumed, Assumption
from qplan.core.metrics.catalog import Catalog
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.over_time import TimeFacts, with_time
from qplan.core.result import Result
from qplan.models.collapse import NO_COLLAPSE, time_by_simulation
from qplan.models.levers import Lever, over_time
from qplan.models.timeline import ModelWithTimeline
from qplan.processes.timeline import Timeline

if TYPE_CHECKING:
    from qplan.simulation.days.day import Day
    from qplan.simulation.program import Program
    from qplan.simulation.replay.simulator import Replay
    from qplan.simulation.simulator import Simulator

_LONG_CYCLE = 1 << 22  # arrivals in one cycle; a longer cycle is simulated as a day that repeats


class TimedModel(ModelWithTimeline):
    """It is answered over its `timeline`, over a log, or in the long run."""

    overtime: Flag = Field(False, description="When servers leave, busy ones finish outside the count.")

    @abstractmethod
    def steady_catalog(self) -> Catalog:
        """The model's metrics in the long run."""

    @abstractmethod
    def steady_levers(self) -> Mapping[str, Lever]: ...

    @property
    @abstractmethod
    def can_overload_in_the_long_run(self) -> bool: ...

    @abstractmethod
    def program(self) -> Program:
        """The system from an empty start, which serves for a day, a replay and the time to a collapse."""

    @abstractmethod
    def long_run(self) -> Simulator:
        """The program with a plan for its long run: where it starts, and how long it warms up."""

    def day(self, timeline: Timeline) -> Day:
        from qplan.simulation.days.day import Day

        return Day(self.program(), timeline)

    def replay(self) -> Replay:
        from qplan.simulation.replay.simulator import Replay

        return Replay(self.program())

    @property
    def paid_share(self) -> float | None:
        """The share of paid time that is spent serving, or None in a model that has no staff."""
        return None

    def catalog(self) -> Catalog:
        steady, repeats = self.steady_catalog(), any(each.varies for each in self.loads().values())
        if self.timeline is None:
            return steady.over_time() if repeats else steady
        return with_time(
            steady,
            has_staff=self.paid_share is not None,
            has_incidents=bool(self.incidents),
            has_end=self.timeline.start != "periodic",
            has_backlog=self.backlog_size > 0,
        )

    @property
    def has_paced_log(self) -> bool:
        """Whether a log's clients wait for each answer. Only the log itself says what they send."""
        return any(each.is_paced_log for each in self.loads().values())

    def collapse_by_formula(self) -> Estimate | None:
        """The time to a collapse under a steady load, where that takes no simulation."""
        return None

    def time_to_collapse(self, limit: float) -> Estimate:
        """Where the load or the capacity varies, it is that of the worst interval."""
        if not self.may_collapse:
            return NO_COLLAPSE
        if self.timeline or self._period:
            times = [time for _, time in self.collapse_times(limit)]
            return min(times, key=lambda time: time.bounds[0], default=NO_COLLAPSE)
        if not self.has_log and (known := self.collapse_by_formula()):
            return known
        from qplan.simulation.collapse.estimate import steady_collapse_time
        from qplan.simulation.collapse.subject import Subject

        whole = np.array([0.0, self._horizon() if self.has_log else 1.0])
        subject = Subject.of(self.day(Timeline(whole, whole, "empty", {}, {})), 0)
        return time_by_simulation(steady_collapse_time(subject, limit))

    def collapse_times(self, limit: float) -> list[tuple[list[int], Estimate]]:
        """The intervals that are nearest to a collapse under each capacity, and their time to one."""
        from qplan.simulation.collapse.by_segment import collapse_times

        timeline = self.cycle()
        return [
            (timeline.intervals[segments].tolist(), time_by_simulation(time))
            for segments, time in collapse_times(self.day(timeline), limit)
        ]

    def simulator(self) -> Simulator:
        """A cycle with too many events for the long-run simulator is run as a day that repeats."""
        timeline, rate = self.timeline, sum(each.rate for each in self.loads().values())
        if timeline is None and self._period and self.is_long_cycle(rate, self._period):
            timeline = self.cycle()
        if timeline is None:
            return self.replay() if self.has_log else self.long_run()
        from qplan.simulation.days.simulator import DaySimulator

        return DaySimulator(self.day(timeline), self.time_facts(timeline))

    def is_long_cycle(self, rate: float, period: float) -> bool:
        return rate * period > _LONG_CYCLE

    def add_drain_time(self, result: Result) -> None:
        if self.backlog_size and (time := result.metrics.get("drain_time_mean")) is not None:
            result.findings.insert(
                0, Drains(self.backlog_size, time, "drain_time_mean" in result.bound_signs)
            )

    def levers(self) -> Mapping[str, Lever]:
        return over_time(self.steady_levers()) if self.timeline else self.steady_levers()

    @property
    def can_overload(self) -> bool:
        """A stretch of time that starts empty has an answer at any load."""
        return self.can_overload_in_the_long_run and not (self.timeline and self.timeline.start == "empty")

    def time_facts(self, timeline: Timeline) -> TimeFacts:
        """What is known of each interval without solving."""
        rates = sum(
            (
                timeline.arrival_rates(each) * timeline.course(path, 1).actual
                for path, each in self.loads().items()
            ),
            np.zeros(len(timeline.lengths)),
        )
        varying = {path: course for path, course in timeline.courses.items() if path in self.counts()}
        return TimeFacts(
            timeline.edges,
            timeline.by_interval(rates) if self.loads() and not self.has_users else None,
            {self.named(path): timeline.by_interval(course.actual) for path, course in varying.items()},
            sum(self.paid_for(timeline), np.zeros(len(rates))),
            timeline.lengths * SECONDS[self.time_unit] / 3600,
            timeline.intervals,
            self.paid_share,
            timeline.clock,
            self._calm_time(timeline),
        )

    def _calm_time(self, timeline: Timeline) -> float:
        is_plain = all(each.poisson for each in self.loads().values()) and not self.has_users
        if not (timeline.incidents and is_plain) or self.may_collapse or self.autoscalers():
            return 0.0
        end = timeline.incidents[1]
        later = [course.actual[timeline.middles > end] for course in timeline.courses.values()]
        return 0.0 if any(len(set(values)) > 1 for values in later) else timeline.horizon - end

    @property
    def has_users(self) -> bool:
        return False

    def paid_for(self, timeline: Timeline) -> list[Floats]:
        """What `server_hours` sums, by segment: the counts that have a schedule, or else the servers."""
        servers = {path: n for path, n in self.counts().items() if n and path[-1] == "servers"}
        return [timeline.course(path, count).planned for path, count in (self.schedules or servers).items()]

    def mean_setting(self, path: FieldPath) -> float:
        """The time average of a scheduled count."""
        assert self.timeline
        return float(self.timeline.courses[path].planned @ self.timeline.lengths / self.timeline.horizon)

    @abstractmethod
    def assumed(self) -> list[Assumed]:
        """What the model takes for granted, besides how its time starts."""

    def assumptions(self) -> list[Finding]:
        of_time = Assumed[f"{self.timeline.start.upper()}_START"] if self.timeline else Assumed.LONG_RUN
        return [Assumption(each) for each in (*self.assumed(), Assumed.ONE_LOG if self.has_log else of_time)]
