"""Which way each setting moves each metric.

A higher load in every state makes the number present larger in the likelihood-ratio order, which gives most
metrics their direction. The other directions hold only if one more request never lowers the total speed.
Otherwise a larger waiting room, or more servers, can lose more requests.
"""

from __future__ import annotations

import math
from dataclasses import replace

from qplan.models.levers import Lever, when
from qplan.models.state_dependent.speeds import PowerLaw, Speed
from qplan.models.state_dependent.system import System

_LOSSES = ("loss", "time_congestion", "call_congestion")
_PRESENT = ("requests_mean", "requests_p*")
_OCCUPANCY = (*_PRESENT, "carried_traffic", "utilization")
_TRAFFIC = ("traffic_intensity", "peaked_factor", "intended_traffic", "peakedness", "usl_*")
_SHOWN = ("loss", "throughput", "sojourn_mean")


def levers_of(system: System, solved_exactly: bool, from_intended: bool) -> dict[str, Lever]:
    """The directions are theorems for the birth-death chain, and assumed for other arrivals and service."""
    levers = {"servers": _servers(system), "waiting_room": _waiting_room(system)}
    if not from_intended:
        levers |= _loads(system)
    if solved_exactly and math.isinf(system.users):
        levers = {path: replace(each, proved=each.rises + each.falls) for path, each in levers.items()}
    if from_intended:
        # The peaked factor moves with the intended traffic, so nothing is proved.
        rises = () if system.waiting_room else (*_LOSSES, *_OCCUPANCY, "traffic_congestion")
        levers["intended.traffic"] = Lever("", "most", rises, shown=_SHOWN)
    return {path: _with_percentiles(lever) for path, lever in levers.items()}


def _delays(speed: Speed) -> tuple[str, ...]:
    """The mean times that grow with the number present."""
    factor = speed.peaked_factor if isinstance(speed, PowerLaw) else 1.0
    return (*when(factor >= 0, "wait_mean"), *when(speed.never_gains, "sojourn_mean", "holding_mean"))


def _with_percentiles(lever: Lever) -> Lever:
    """A delay's percentiles are taken to go the way of its mean. That is not proved."""

    def widened(names: tuple[str, ...]) -> tuple[str, ...]:
        means = (name for name in names if name in ("wait_mean", "sojourn_mean"))
        return *names, *(name.replace("mean", "p*") for name in means)

    return replace(lever, rises=widened(lever.rises), falls=widened(lever.falls), flat=widened(lever.flat))


def _servers(system: System) -> Lever:
    speed, room = system.speed, system.waiting_room
    highest = speed.highest if math.isfinite(speed.highest) else None
    more_is_faster = speed.never_drops_from(highest or math.inf, highest or math.inf) == 1
    falls = when(more_is_faster, "loss", "time_congestion", "wait_mean")
    rises = when(more_is_faster, "throughput")
    if not room:
        falls += ("traffic_congestion", "idle_probability", *when(more_is_faster, "call_congestion"))
        rises += (*_PRESENT, "carried_traffic", *_delays(speed))
    elif math.isinf(room):
        falls += when(more_is_faster, *_PRESENT, "sojourn_mean", "utilization")
    flat = _TRAFFIC + when(not room, "wait_mean") + when(math.isinf(room), *_LOSSES)
    collapses = not more_is_faster and math.isinf(system.users)
    return Lever(
        "server", "least", rises, falls, flat, start=_likely_busy(system), shown=_SHOWN, collapses=collapses
    )


def _likely_busy(system: System) -> float | None:
    factor = system.speed.peaked_factor if isinstance(system.speed, PowerLaw) else 1.0
    log_busy = system.log_intensity / (2 - factor) if factor < 2 else math.inf
    busy = math.ceil(math.exp(max(log_busy, 0.0))) if log_busy < 16 else None
    return min(busy, system.speed.highest, system.users) if busy else None


def _waiting_room(system: System) -> Lever:
    never_drops = system.speed.never_drops_from(system.servers, math.inf) == 1
    rises = (*_OCCUPANCY, *_delays(system.speed), *when(never_drops, "throughput"))
    falls = ("idle_probability", "traffic_congestion", *when(never_drops, *_LOSSES))
    collapses = not never_drops and isinstance(system.speed, PowerLaw) and math.isinf(system.users)
    return Lever("waiting place", "least", rises, falls, _TRAFFIC, shown=_SHOWN, collapses=collapses)


def _loads(system: System) -> dict[str, Lever]:
    crowding = (*_LOSSES, *_OCCUPANCY, "intended_traffic", "offered_traffic")
    delays, idle = _delays(system.speed), ("idle_probability",)
    keeps_pace = when(system.never_drops_from == 1 or math.isinf(system.most_present), "throughput")
    load = (*crowding, *delays, "traffic_intensity")
    more_arrivals = Lever("", "most", load + keeps_pace, idle, ("peaked_factor",), shown=_SHOWN)
    slower = Lever("", "most", load, (*idle, "throughput"), ("peaked_factor",), shown=_SHOWN)
    peakier = (*crowding, "wait_mean", "sojourn_mean", "holding_mean", "peaked_factor")
    return {
        "arrivals.scale": more_arrivals,
        "arrivals.rate": more_arrivals,
        "arrivals.sources": replace(more_arrivals, noun="user"),
        "service.mean": slower,
        "service.rate": replace(slower, wants="least", rises=slower.falls, falls=slower.rises),
        "peaked_factor": replace(slower, rises=peakier, flat=("traffic_intensity",)),
    }
