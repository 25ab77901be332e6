"""Which way each setting moves each metric."""

from __future__ import annotations

import math
from dataclasses import replace

from qplan.models.levers import Lever, on_shared_cores, with_slowdown
from qplan.models.queue.system import System

_WAITS = ("wait_mean", "wait_p*", "abandonment")  # wait_p* also covers wait_probability
_SOJOURNS = ("sojourn_mean", "sojourn_p*")
_REQUESTS = ("requests_mean", "requests_p*")
_LOADS = ("utilization", "occupancy")
_LOSSES = ("loss", "time_congestion", "failure", "attempts_mean")


def levers_of(system: System) -> dict[str, Lever]:
    station = system.station
    waits = ("wait_probability", "wait_mean") if system.answer_within is None else ("service_level",)
    shown = (
        *(("staff",) if system.shrinkage else ()),
        *(("loss",) if math.isfinite(station.capacity) else ()),
        *(waits if station.can_wait else () if station.is_plain else ("sojourn_mean",)),
        *(("abandonment",) if station.patience else ()),
        "utilization",
    )
    # With nothing lost, a sample-path argument orders the waits; Erlang's loss formula is monotone too.
    proved = (
        ("*",)
        if system.can_overload or (station.waiting_room == 0 and system.arrivals.poisson)
        else ("staff",)
    )
    is_paced = system.arrivals.is_paced_log
    proved = proved if station.is_steady and not (is_paced or system.retry) else ("staff",)
    source = system.arrivals.finite_source
    traffic = Lever(
        "",
        "most",
        flat=("staff",),
        falls=("service_level", "idle_probability"),
        rises=(*_LOADS, "throughput", *_LOSSES, *_WAITS, *_SOJOURNS, *_REQUESTS),
        proved=proved if system.arrivals.poisson else (),
        shown=shown,
    )
    slowness = replace(
        traffic, falls=(*traffic.falls, "throughput"), rises=tuple(set(traffic.rises) - {"throughput"})
    )
    levers = {
        "servers": Lever(
            "server",
            "least",
            falls=(
                *_LOADS,
                *_LOSSES,
                *_WAITS,
                *_SOJOURNS,
                *(_REQUESTS if system.can_overload else ()),
            ),
            rises=("service_level", "throughput", "staff"),
            proved=proved,
            start=system.arrivals.rate * station.service.mean,
            saturates_at=source.sources + 1 if source else None,  # one more, and it is never full
            shown=shown,
        ),
        "waiting_room": Lever(
            "waiting place",
            "least",
            flat=("staff",),
            falls=(*_LOSSES, "service_level", "idle_probability"),
            rises=(*_LOADS, "throughput", *_WAITS, *_SOJOURNS, *_REQUESTS),
            saturates_at=source.sources if source else None,
            shown=("loss", "wait_mean", "utilization"),
        ),
        "arrivals.scale": traffic,
        "arrivals.rate": traffic,
        "arrivals.sources": replace(traffic, noun="source", proved=()),
        "service.mean": slowness,
        "service.value": slowness,
        "service.*rate": slowness.reversed(),
        "speed": slowness.reversed(),
    }
    return (
        with_slowdown(levers, station, 0.0 if source else system.arrivals.rate)
        if station.slowdowns
        else on_shared_cores(levers, station)
    )
