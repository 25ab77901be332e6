"""Which way each setting moves each metric."""

from __future__ import annotations

from dataclasses import replace

from qplan.models.levers import Lever, on_shared_cores, with_slowdown
from qplan.models.tokens.saturation import likely_fewest
from qplan.models.tokens.system import System

# Deviations are left out: they have no known order.
_CONGESTION = ("*_mean", "*_p[0-9]*", "session_request_time", "*wait_probability")
_LOSSES = ("session_loss", "request_loss", "admission_timeout")
_LOADS = ("utilization", "occupancy")
_ADMISSION = (*_LOSSES, *_LOADS, "throughput", "idle_probability", "sessions_*")
# A lost request shortens its session, which frees a token for another.
_UPSET_BY_LOSSES = ("session*", "token_hold_*", "admission_*", "idle_probability")
_SHOWN = ("throughput", "session_loss", "utilization", "sojourn_mean")
_SHOWN_WITH_LINE = ("admission_wait_mean", "session_response_mean", "utilization")


def levers_of(system: System) -> dict[str, Lever]:
    return {"tokens": _tokens_lever(system), **_other_levers(system)}


def levers_with_log(system: System, most_tokens_used: int) -> dict[str, Lever]:
    """One admitted session more or less can move a percentile either way, so tokens have no order."""
    assert system.arrivals.logged
    levers, station = _other_levers(system), system.station
    tokens = Lever("token", "most", saturates_at=most_tokens_used, ends_there=True, shown=_SHOWN[:3])
    if system.sessions_wait:
        tokens = replace(
            tokens, wants="least", can_hurt=True, start=most_tokens_used / 2, shown=_SHOWN_WITH_LINE
        )
    sooner = ("utilization", "wait_mean", "wait_p*", "*sojourn_mean", "*sojourn_p*", "service_level")
    levers["servers"] = replace(
        levers["servers"],
        # With one more server, no request of an open log starts later. This follows from the recursion of
        # Kiefer and Wolfowitz, "On the Theory of Queues with Many Servers", 1955.
        proved=sooner if system.is_open and station.is_steady else (),
        start=system.arrivals.rate * station.service.mean,
        saturates_at=None,
        shown=("utilization", "wait_mean"),
    )
    return {"tokens": tokens, **on_shared_cores(levers, station)}


def _other_levers(system: System) -> dict[str, Lever]:
    station = system.station
    shown = _SHOWN_WITH_LINE if system.sessions_wait else _SHOWN
    of_admission = (*_LOSSES, "throughput", "sessions_*", "token_hold_*", "admission_*")
    unmoved_by_servers = ("arrival_*", *(of_admission if system.is_open else ()))
    traffic = Lever(
        "",
        "most",
        flat=("token_hold_*",) if system.is_open else (),
        falls=("idle_probability", "service_level"),
        rises=(*_LOSSES, *_LOADS, "throughput", "arrival_rate", *_CONGESTION),
        shown=shown,
    )
    slowness = Lever(
        "",
        "most",
        flat=unmoved_by_servers,
        falls=("idle_probability", "throughput", "service_level"),
        rises=(*_LOADS, *_LOSSES, *_CONGESTION),
        shown=shown,
    )
    levers = {
        "servers": Lever(
            "server",
            "least",
            flat=unmoved_by_servers,
            falls=(*_LOADS, *_LOSSES, *(() if station.loses_requests else _CONGESTION)),
            rises=("throughput", "idle_probability", "service_level"),
            proved=("utilization",) if system.is_open and station.is_steady else (),
            start=system.most_admitted * system.requests_per_session * station.service.mean,
            saturates_at=system.tokens if system.is_closed else None,
            shown=shown,
        ),
        "waiting_room": Lever(
            "waiting place",
            "least",
            flat=("arrival_*",),
            falls=("request_loss", "idle_probability"),
            rises=("throughput", *_LOADS, "*sojourn_mean", "*sojourn_p[0-9]*", "wait_mean", "wait_p*"),
            shown=("throughput", "request_loss", "sojourn_mean"),
        ),
        "arrivals.scale": traffic,
        "arrivals.rate": traffic,
        "service.mean": slowness,
        "service.value": slowness,
        "service.*rate": slowness.reversed(),
        "speed": slowness.reversed(),
    }
    if station.loses_requests:
        levers = {path: replace(lever, unordered=_UPSET_BY_LOSSES) for path, lever in levers.items()}
    if station.slowdowns:  # closed sessions bound their requests, so they count as no load here
        levers = with_slowdown(
            levers, station, 0.0 if system.is_closed else system.most_admitted * system.requests_per_session
        )
    return {**levers, "admission.waiting_room": _LINE_ROOM}


_LINE_ROOM = Lever(
    "place",
    "least",
    flat=("arrival_*",),
    falls=("session_loss",),
    rises=("admission_*", "throughput", *_LOADS, "session_response_mean", "session_response_p*"),
    shown=("session_loss", "admission_wait_mean", "utilization"),
)


def _tokens_lever(system: System) -> Lever:
    if system.line_room:
        return _pool_size_lever(system)
    if system.station.loses_requests or (system.station.slowdowns and not system.is_open):
        # More sessions can crowd each other out, so nothing is known to move one way.
        return Lever("token", "most", maximizes="throughput", shown=_SHOWN)
    saturates = not system.is_open and system.load_of(system.arrivals.rate) >= 1
    work = system.load_of(1.0)
    return Lever(
        "token",
        "most",
        flat=("arrival_*", *(("token_hold_*",) if system.is_open else ())),
        falls=(*_LOSSES, "idle_probability"),
        rises=("throughput", *_LOADS, *_CONGESTION),
        proved=_ADMISSION if system.is_open and system.station.is_steady else (),
        start=system.own_time * min(system.arrivals.rate, 1 / work if work else system.arrivals.rate),
        enough="utilization >= 99%" if saturates else "session_loss <= 1e-6",
        in_use="sessions",
        shown=_SHOWN,
    )


def _pool_size_lever(system: System) -> Lever:
    """Where sessions wait, too few tokens make them wait long, and too many crowd the servers."""
    can_collapse = bool(system.station.slowdowns) and system.load_of(system.arrivals.rate) >= 1
    return Lever(
        "token",
        "least",
        flat=("arrival_*",),
        start=likely_fewest(system) if system.least_hold else 1,
        enough="admission_wait_probability <= 1e-6",
        shown=(*_SHOWN_WITH_LINE, *(() if system.line_can_grow else ("session_loss",))),
        can_hurt=True,
        collapses=can_collapse,
    )
