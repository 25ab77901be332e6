"""Servers that are overloaded: by how much, and what it would take to keep up."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from qplan.core.findings import Finding
from qplan.core.findings.stations import BacklogNeverClears, NoServersKeepUp, ServersToKeepUp
from qplan.core.metrics.estimate import Estimate
from qplan.processes.station import Station

_MOST_SERVERS_TRIED = 1_000_000  # under a slowdown, each count of servers is tried, up to this


def overload_of(station: Station, request_rate: Estimate | float) -> Estimate:
    """The utilization of servers that cannot keep up with requests at this rate."""
    if not station.work_rate_under_backlog:
        return Estimate.infinite("the servers slow down without end as the backlog grows")
    return Estimate.within(station.load(1.0)) * request_rate


def overload_remedy(station: Station, request_rate: float) -> Finding:
    work = request_rate * station.service.mean * (1 + 1e-12)
    if not station.work_rate_under_backlog:
        return BacklogNeverClears()
    if not station.more_servers_can_hurt:
        return ServersToKeepUp(int(work * station.servers / station.work_rate_under_backlog) + 1)
    counts = np.arange(
        1.0, min([_MOST_SERVERS_TRIED, *(each.turns_negative_at for each in station.slowdowns)])
    )
    rates = replace(station, servers=math.inf).work_rate(counts)
    if len(enough := counts[rates > work]):
        return ServersToKeepUp(int(enough[0]), more_can_hurt=True)
    return NoServersKeepUp(float(rates.max()) / work)
