"""From forecasts, schedules and incidents to the stretch of time that a scenario asks about."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from qplan.core.arrays import Floats
from qplan.core.errors import FieldPath, InputError, dotted
from qplan.core.fields.display import counted, joined, show
from qplan.core.fields.spec import Context
from qplan.core.fields.types import Time, keyword
from qplan.core.result import Clock, Notice, Unit
from qplan.models.base import Model
from qplan.models.fields.incidents import CAN_CHANGE_HINT, Change, Incidents
from qplan.models.fields.schedules import Scheduled
from qplan.models.horizon import check_series_length, even_times, horizon_is_missing
from qplan.processes.arrivals import Arrivals
from qplan.processes.profiles import Sinusoid
from qplan.processes.timeline import Course, Timeline

MAX_INTERVALS = 3000

_PAST_THE_LAST = 1 + 1e-10  # a factor on a log's span, so that its last request is inside the horizon
_DEFAULT_INTERVALS = 48  # half hours, if the horizon is a day
_SAME_TIME = 1e-9  # two times that differ by less than this share of the horizon are equal


class ModelWithTimeline(Model):
    """A subclass lists its arrivals and its counts.

    It then has a `timeline`, unless it asks for the long run.
    """

    horizon: Time | None = Field(None, description="Asks for this stretch of time, and not for the long run.")
    step: Time | None = Field(None, description="The length of an interval, where no forecast gives it.")
    start: Annotated[str, keyword("empty", "steady", "periodic")] | None = Field(
        None, description="The state at time 0: by default `empty`, or `steady` with incidents."
    )
    incidents: Incidents | None = Field(None, description="Changes that hold for a while.")

    @abstractmethod
    def loads(self) -> Mapping[FieldPath, Arrivals]:
        """Each arrival process, by its path with positions."""

    @abstractmethod
    def counts(self) -> Mapping[FieldPath, int | None]:
        """Each number of servers, tokens or replicas, by its path with positions."""

    def named(self, path: FieldPath) -> str:
        """The path as a user would write it."""
        return dotted(path)

    @property
    def backlog_size(self) -> int:
        """The requests that are already there at time 0."""
        return 0

    @property
    def schedules(self) -> dict[FieldPath, Scheduled]:
        return {path: count for path, count in self.counts().items() if isinstance(count, Scheduled)}

    @property
    def has_log(self) -> bool:
        return any(each.logged for each in self.loads().values())

    def check_time(self, context: Context) -> None:
        if self.timeline and self.step and self._forecast_edges is not None:
            context.notices.append(
                Notice("unused", "`step` has no effect, because the forecast sets the intervals")
            )
        if len({clock.start for clock in self._clocks.values()}) > 1:
            starts = [f"{self.named(path)} at {clock.label(0)}" for path, clock in self._clocks.items()]
            message = f"the forecasts are taken to start together, but their files start {joined(starts)}"
            context.notices.append(Notice("forecast-start", message))

    @property
    def _clocks(self) -> dict[FieldPath, Clock]:
        forecasts = {path: each.forecast for path, each in self.loads().items() if each.forecast}
        return {path: each.clock for path, each in forecasts.items() if each.clock}

    @cached_property
    def timeline(self) -> Timeline | None:
        asks = (
            self.horizon or self.step or self.start or self.incidents or self.schedules or self.backlog_size
        )
        return self.cycle() if asks or self._forecast_edges is not None else None

    def cycle(self) -> Timeline:
        """The timeline that the scenario asks for, or else that of one cycle of its repeating load."""
        horizon, changes = self._horizon(), self.incidents or []
        edges = self._edges(horizon)
        times = {path: self._times_of(path, each, edges) for path, each in self.schedules.items()}
        for change in changes:
            if change.end > horizon * (1 + _SAME_TIME):
                message = f"it ends at {self._shown(change.end)}, past the horizon of {self._shown(horizon)}"
                raise InputError(message, "lengthen `horizon`, to see the recovery too", change.place[:2])
        moments = [
            *times.values(),
            self._jumps(horizon),
            *(np.array([each.start, each.end]) for each in changes),
        ]
        cuts = _with_times(edges, np.concatenate(moments))
        check_series_length(len(cuts) - 1, MAX_INTERVALS, "horizon")
        return Timeline(
            edges,
            cuts,
            self._start(),
            self._courses(times, (cuts[:-1] + cuts[1:]) / 2),
            {path: self.named(path) for path in self.schedules},
            (min(each.start for each in changes), max(each.end for each in changes)) if changes else None,
            next(iter(self._clocks.values()), None),
        )

    def _shown(self, time: float) -> str:
        return show(time, Unit.TIME, self.time_unit)

    @cached_property
    def _forecast_edges(self) -> Floats | None:
        forecasts = {path: each.forecast for path, each in self.loads().items() if each.forecast}
        edges = {path: np.append(each.times, each.period or 0.0) for path, each in forecasts.items()}
        first = next(iter(edges.values()), None)
        for path, own in edges.items():
            assert first is not None
            if not math.isclose(own[-1], first[-1], rel_tol=_SAME_TIME):
                message = (
                    f"this forecast lasts {self._shown(own[-1])}, and an earlier one {self._shown(first[-1])}"
                )
                raise InputError(message, "give them the same length", path)
        return None if first is None else _with_times(first, np.concatenate(list(edges.values())))

    @property
    def _period(self) -> float | None:
        return Arrivals(tuple(stream for each in self.loads().values() for stream in each.streams)).period

    def _horizon(self) -> float:
        spans = [each.logged.recording.span * _PAST_THE_LAST for each in self.loads().values() if each.logged]
        if self._forecast_edges is not None:
            end = float(self._forecast_edges[-1])
            if self.horizon and self.horizon > end * (1 + _SAME_TIME):
                message = f"the forecast ends at {self._shown(end)}"
                raise InputError(message, "add intervals to it, or leave `horizon` out", ("horizon",))
            return self.horizon or end
        if horizon := self.horizon or max(spans, default=self._period):
            return horizon
        if self.incidents or self.backlog_size:
            raise horizon_is_missing("of the incidents" if self.incidents else "of the backlog")
        raise horizon_is_missing("of the schedule" if self.schedules else "of `step` or `start`")

    def _jumps(self, horizon: float) -> Floats:
        periods = [
            period for each in self.loads().values() for stream in each.streams for period in stream.periods
        ]
        check_series_length(horizon / min(filter(None, periods), default=math.inf), MAX_INTERVALS, "horizon")
        return np.concatenate([np.empty(0), *(each.jumps(0, horizon) for each in self.loads().values())])

    def _edges(self, horizon: float) -> Floats:
        """The bounds of the intervals by which results are reported."""
        whole, schedules = np.array([0.0, horizon]), self.schedules.values()
        if self._forecast_edges is not None:
            return _with_times(whole, self._forecast_edges)
        if self.step:
            check_series_length(horizon / self.step, MAX_INTERVALS)
            return even_times(horizon, self.step)
        is_smooth = any(
            isinstance(s.profile, Sinusoid) for each in self.loads().values() for s in each.streams
        )
        if len(jumps := self._jumps(horizon)) and not is_smooth:
            return _with_times(whole, jumps)
        if lists := [each for each in schedules if each.times is None]:
            return np.linspace(0, horizon, len(lists[0].values) + 1)
        if schedules and not (self.incidents or is_smooth):
            return _with_times(
                whole, np.concatenate([each.times for each in schedules if each.times is not None])
            )
        return np.linspace(0, horizon, _DEFAULT_INTERVALS + 1)

    def _times_of(self, path: FieldPath, schedule: Scheduled, edges: Floats) -> Floats:
        """The time from which each value of a schedule holds."""
        if schedule.times is not None:
            return schedule.times
        for own in (edges, self._forecast_edges):
            if own is not None and len(schedule.values) == len(own) - 1:
                return own[:-1]
        message = (
            f"has {counted(len(schedule.values), 'value')}, but there are"
            f" {counted(len(edges) - 1, 'interval')}"
        )
        raise InputError(message, "give one for each interval, or write {times, values}", path)

    def _start(self) -> str:
        if self.has_log and self.start not in (None, "empty"):
            raise InputError("a log is replayed from an empty system", "leave it out", ("start",))
        if self.backlog_size and self.start not in (None, "empty"):
            raise InputError("the backlog says what is there at time 0", "leave it out", ("start",))
        if self.start or self.has_log or self.backlog_size:
            return self.start or "empty"
        is_one_cycle = self.horizon is None and self._forecast_edges is None
        return "steady" if self.incidents else "periodic" if is_one_cycle else "empty"

    @property
    def planned_incidents(self) -> list[Change]:
        """Those whose effect is known before the run."""
        return self.incidents or []

    def _courses(self, times: Mapping[FieldPath, Floats], middles: Floats) -> dict[FieldPath, Course]:
        """The value of each varying setting in each segment, both as planned and with the incidents.

        A count keeps its own values. A rate, scale or speed becomes a factor on its planned value.
        """
        planned = {
            path: each.values[np.searchsorted(times[path], middles) - 1]
            for path, each in self.schedules.items()
        }
        actual, settings = dict(planned), {}
        for change in self.planned_incidents:
            path, settings[change.setting.path] = change.setting.path, change
            planned.setdefault(path, np.full(len(middles), change.setting.value))
            actual[path] = change.applied(actual.get(path, planned[path]), middles)
        courses = {path: Course(planned[path], actual[path]) for path in planned if path in self.counts()}
        for path, change in settings.items():
            for target in () if path in courses else self._scaled_by(path, change.place):
                before = courses[target].actual if target in courses else 1.0
                courses[target] = Course(np.ones(len(middles)), before * actual[path] / planned[path])
        return courses

    def _scaled_by(self, path: FieldPath, place: FieldPath) -> list[FieldPath]:
        """The paths of the speed, or of the arrivals, that are in proportion to the setting at `path`."""
        if path[-1] == "speed":
            return [path]
        loads = {each: own for each, own in self.loads().items() if path == ("scale",) or path[:-1] == each}
        if not loads or any(own.logged for own in loads.values()):
            raise InputError("an incident cannot change this", f"{CAN_CHANGE_HINT}, but not a log", place)
        return list(loads)


def _with_times(edges: Floats, times: Any) -> Floats:
    """`edges` merged with the `times` that lie inside them. A time within rounding of another is dropped."""
    times = np.unique(times[(times > edges[0]) & (times < edges[-1])])
    above = np.searchsorted(edges, times)
    apart = np.minimum(times - edges[above - 1], edges[above] - times)
    is_new = np.minimum(apart, np.diff(times, prepend=-np.inf)) > _SAME_TIME * edges[-1]
    return np.union1d(edges, times[is_new])
