"""What a model knows about how one setting moves its metrics. The optimizer reads nothing else."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from qplan.core.metrics.catalog import matches
from qplan.processes.logged import OnCores
from qplan.processes.station import Station

# These metrics still change when the capacity that is added is never used.
IDLE_METRICS = ("utilization", "occupancy", "staff", "cost", "server_hours", "staff_hours")
_HASTEN_RECOVERY = ("servers", "replicas", "speed", "scale", "rate", "min", "max", "cpu_limit")
_HOURS = ("server_hours", "staff_hours")
# These are taken to move as `utilization` does, or against it.
_WITH_THE_LOAD = {"work_left": 1, "time_to_collapse": -1}


@dataclass(frozen=True)
class Lever:
    """How the metrics move as one setting grows.

    Metrics are named by patterns such as `wait_*`. The first match counts, in the order `unordered`, `flat`,
    `falls`, `rises`. A metric with no match has no known direction, so a target on it is searched point by
    point. A setting that raises `utilization` is taken to move the system towards overload.
    """

    noun: str  # "token", for "Use 5 tokens"; empty for a setting that counts nothing
    wants: Literal["least", "most"]
    rises: tuple[str, ...] = ()
    falls: tuple[str, ...] = ()
    flat: tuple[str, ...] = ()
    unordered: tuple[str, ...] = ()  # exceptions to those three
    proved: tuple[str, ...] = ()  # the metrics whose direction is a theorem; the others' is assumed
    start: float | None = None  # a first guess for the search
    low: float | None = None  # a bound tighter than the field's own
    grain: float = 0.0  # of a real setting: the steps in which it can be set, such as whole percents
    saturates_at: float | None = None  # past this value, only the `IDLE_METRICS` change
    ends_there: bool = False  # past `saturates_at`, not even the `IDLE_METRICS` change
    enough: str | None = None  # a target; once it is met, more is pointless
    in_use: str | None = None  # the name of the law of the amount in use: `sessions`, for tokens
    maximizes: str | None = None  # the metric to maximize, where the highest setting need not be best
    shown: tuple[str, ...] = ()  # the metrics that show the trade-off
    can_hurt: bool = False  # too much misses targets, as too little does; the good values form one range
    collapses: bool = False  # a high enough value is sure to overload the system

    def direction(self, metric: str) -> int | None:
        """+1, -1 or 0 as the metric rises, falls or stays when the setting grows; None if unknown."""
        metric = metric.removesuffix("_min").removesuffix("_max")
        if metric == "time_to_collapse" and self.noun.endswith("place"):
            return None  # a longer line lets a collapse happen, but takes longer to fill
        if metric in _WITH_THE_LOAD:
            sign = self.direction("utilization")
            return sign * _WITH_THE_LOAD[metric] if sign else None
        if metric in _HOURS:
            return 1 if self.noun.endswith("server") else None
        for sign, patterns in ((None, self.unordered), (0, self.flat), (-1, self.falls), (1, self.rises)):
            if matches(metric, patterns):
                return sign
        return None

    def reversed(self) -> Lever:
        """The lever of the setting's reciprocal: a rate for a mean."""
        wants: Literal["least", "most"] = "least" if self.wants == "most" else "most"
        return replace(self, wants=wants, rises=self.falls, falls=self.rises)

    def without_order(self) -> Lever:
        return replace(self, rises=(), falls=(), proved=())

    def is_proved(self, metric: str) -> bool:
        return self.direction(metric) == 0 or matches(metric, self.proved)


class Tunable(NamedTuple):
    """An autoscaler, as a search needs it. The ranges are those to try if the user names no setting."""

    name: str  # of its station
    path: str  # of its mapping, which has `min` and `max`
    ranges: dict[str, tuple[float, float]]
    price: str  # a formula for what it reserves, in a scenario that has no `cost`


def with_slowdown(levers: dict[str, Lever], station: Station, request_rate: float) -> dict[str, Lever]:
    """The levers of a station, without the directions that no longer hold under a slowdown.

    More load can then mean less throughput, and so can any setting that lets more requests into service.
    """
    kept = {}
    all_in_service = replace(
        station, servers=station.servers if station.sharing else math.inf, waiting_room=math.inf
    )
    collapses = all_in_service.load(request_rate) >= 1
    for path, lever in levers.items():
        if path == ("waiting_room" if station.sharing else "servers"):
            kept[path] = replace(lever.without_order(), can_hurt=True, collapses=collapses)
        elif path == "waiting_room" or any(slowdown.can_speed_up for slowdown in station.slowdowns):
            kept[path] = lever.without_order()
        else:
            kept[path] = replace(lever, unordered=(*lever.unordered, "throughput"))
    return kept


def on_shared_cores(levers: dict[str, Lever], station: Station) -> dict[str, Lever]:
    """More workers on the same cores shorten the wait for one, but can lengthen the slowest responses."""
    if not isinstance(station.service, OnCores):
        return levers
    return {**levers, "servers": replace(levers["servers"].without_order(), can_hurt=True)}


def over_time(levers: Mapping[str, Lever]) -> dict[str, Lever]:
    """The levers for a stretch of time, where no direction is proved.

    A setting that lowers the utilization is assumed to hasten the recovery from an incident, or a backlog.
    """
    kept = {}
    for path, lever in levers.items():
        if sign := lever.direction("utilization") if path.rpartition(".")[2] in _HASTEN_RECOVERY else None:
            worse, better = (
                ("recovery_time_mean", "recovery_time_p*", "drain_time_mean", "drain_time_p*"),
                ("recovery_probability",),
            )
            rises, falls = (worse, better) if sign > 0 else (better, worse)
            lever = replace(lever, rises=(*lever.rises, *rises), falls=(*lever.falls, *falls))
        kept[path] = replace(lever, proved=(), collapses=False)
    return kept


def when(condition: bool, *metrics: str) -> tuple[str, ...]:
    return metrics if condition else ()
