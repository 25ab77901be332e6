"""A CPU limit, as Linux enforces it: a replica that has spent its quota stands still until the next period.

Turner, Rao and Rao, "CPU Bandwidth Control for CFS", 2010. Between two events a replica uses a fixed number
of cores, so the time that it runs follows from a formula, and a period needs no event of its own.
"""

import math

from qplan.core.compiled import helper, inlined
from qplan.engine.state import Replica, State, Station

_ROUNDING = 1e-9  # of a period: work that needs no more than this beyond its quota is not held up


@inlined
def _renew(station: Station, replica: Replica) -> None:
    """Begins the period in which the clock was last read, if that is a new one. Unused quota is lost."""
    if replica.read_at >= replica.period_end:
        passed = math.floor((replica.read_at - replica.period_end) / station.cpu_period) + 1
        replica.period_end += passed * station.cpu_period
        replica.quota_left, replica.is_throttled = station.cpu_quota, False


@inlined
def _run_within_period(station: Station, replica: Replica, span: float) -> tuple[float, int]:
    """The part of the span for which the quota lasts; and 1 if the replica then begins to stand still."""
    running = min(span, replica.quota_left / replica.cores_in_use)
    replica.quota_left = max(replica.quota_left - running * replica.cores_in_use, 0.0)
    if replica.is_throttled or span <= running + _ROUNDING * station.cpu_period:
        return running, 0
    replica.is_throttled = True
    return running, 1


@helper
def running_time(state: State, station: Station, replica: Replica) -> float:
    """For how long a busy replica has run since its clock was last read. This spends its quota."""
    _renew(station, replica)
    span = min(state.now, replica.period_end) - replica.read_at
    running, throttled = _run_within_period(station, replica, span)
    if state.now > replica.period_end:
        whole = math.floor((state.now - replica.period_end) / station.cpu_period)
        in_each = min(station.cpu_period, station.cpu_quota / replica.cores_in_use)
        last_start = replica.period_end + whole * station.cpu_period
        replica.period_end = last_start + station.cpu_period
        replica.quota_left, replica.is_throttled = station.cpu_quota, False
        in_last, is_last_throttled = _run_within_period(station, replica, max(state.now - last_start, 0.0))
        running += whole * in_each + in_last
        throttled += is_last_throttled + (whole if in_each < station.cpu_period else 0)
    state.totals[state.interval, station.index].throttled_periods += throttled
    return running


@helper
def time_after_running(station: Station, replica: Replica, needed: float) -> float:
    """When a replica, whose clock is up to date, will have run for this much longer."""
    _renew(station, replica)
    slack = _ROUNDING * station.cpu_period
    at_once = min(replica.period_end - replica.read_at, replica.quota_left / replica.cores_in_use)
    if needed <= at_once + slack:
        return float(replica.read_at + needed)
    in_each = min(station.cpu_period, station.cpu_quota / replica.cores_in_use)
    whole = math.floor((needed - at_once - slack) / in_each)
    return float(replica.period_end + whole * station.cpu_period + (needed - at_once - whole * in_each))
