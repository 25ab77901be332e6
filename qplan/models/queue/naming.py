"""Which classic model a queue is."""

from __future__ import annotations

import math

from qplan.core.findings import Finding
from qplan.core.findings.stations import KnownAs
from qplan.models.overload import overload_remedy
from qplan.models.queue.system import System
from qplan.processes.arrivals import Arrivals, MarkovStream, RenewalStream
from qplan.processes.durations import Duration


def _law_letter(law: Duration) -> str:
    if law.order:
        return "M" if law.order == 1 else "PH"
    return "D" if law.variance == 0 else "G"


def _arrival_letter(arrivals: Arrivals) -> str:
    streams = arrivals.streams
    if arrivals.finite_source:
        letter = "M"
    elif all(isinstance(stream, MarkovStream) and stream.bmap.order == 1 for stream in streams):
        letter = "M" if arrivals.single else "M^X"
    elif any(isinstance(stream, RenewalStream) for stream in streams):
        alone = streams[0] if len(streams) == 1 else None
        letter = "D" if isinstance(alone, RenewalStream) and alone.gap.variance == 0 else "G"
        letter += "" if arrivals.single else "^X"
    else:
        letter = "MAP" if arrivals.single else "BMAP"
    return f"{letter}(t)" if arrivals.varies else letter


def _count(number: float) -> str:
    return "∞" if math.isinf(number) else str(int(number))


def _own_name(system: System) -> str:
    station, arrivals = system.station, system.arrivals
    if not station.is_plain:
        return ""
    if arrivals.finite_source and not arrivals.varies:
        if station.waiting_room == 0:
            return "Engset"
        return "" if station.patience else "machine repair"
    if arrivals.poisson and station.waiting_room == 0:
        return "Erlang B"
    if arrivals.poisson and math.isinf(station.waiting_room) and station.service.order == 1:
        if station.patience is None:
            return "Erlang C"
        return "Erlang A" if station.patience.order == 1 else ""
    return ""


def classic_name(system: System) -> str:
    """Kendall's notation, after the model's own name where it has one."""
    station, source = system.station, system.arrivals.finite_source
    notation = f"{_arrival_letter(system.arrivals)}/{_law_letter(station.service)}/{_count(station.servers)}"
    if math.isfinite(station.capacity) or source:
        notation += f"/{_count(station.capacity) if math.isfinite(station.capacity) else ''}"
    notation += f"/{source.sources}" if source else ""
    notation += f"+{_law_letter(station.patience)}" if station.patience else ""
    notation += "-PS" if station.sharing else ""
    notation += " with slowdown" if station.slowdowns else ""
    notation += " with retries" if system.retry else ""
    name = "" if system.retry else _own_name(system)
    return f"{name} ({notation})" if name else notation


def queue_findings(system: System) -> list[Finding]:
    known_as = KnownAs(classic_name(system))
    if system.stable or system.arrivals.varies:
        return [known_as]
    return [overload_remedy(system.station, system.arrivals.rate), known_as]
