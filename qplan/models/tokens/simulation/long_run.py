"""Plans a simulation of `tokens`: whether it is stable, where it starts, and how long it must warm up."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

from qplan.core.errors import AccuracyError, NoExactMethodError
from qplan.core.metrics.estimate import Estimate
from qplan.models.tokens import saturation
from qplan.models.tokens.exact.admission import Admission
from qplan.models.tokens.simulation.program import (
    ARRIVING,
    AT_THE_START,
    BARE_REQUEST,
    ENDLESS,
    FLOWS,
    HALF_DONE,
    tokens_program,
)
from qplan.models.tokens.simulation.solution import SimulatedTokens
from qplan.models.tokens.system import System
from qplan.processes.station import is_overload
from qplan.simulation.arrivals import memory_of, silent_rate
from qplan.simulation.long_run import LongRun
from qplan.simulation.memory import (
    MEMORIES,
    batch_clump,
    congestion_clump,
    crowding_warm_up,
    queue_memory,
    staggered_ends,
)
from qplan.simulation.simulator import SimulatedSolution

_SURELY_STABLE = 0.9  # below this, a bound on the load is good enough to plan the run with


def tokens_long_run(system: System) -> LongRun:
    saturated = system.line_can_grow and is_overload(_line_load(system), system.clockwork)
    load = _server_load(system)
    overloaded = system.is_open and is_overload(load, system.clockwork)
    return _long_run(system, load, saturated=saturated, overloaded=overloaded)


def _line_load(system: System) -> float:
    """The arrival rate over the rate at which sessions finish while every token is held."""
    tokens = system.tokens
    if saturation.has_formula(system) and not (system.arrivals.service_profile and system.awaited_requests):
        return system.arrivals.rate / saturation.session_rate(system)
    if tokens > saturation.MOST_TOKENS_TRIED:
        tokens = saturation.MOST_TOKENS_TRIED
    system = replace(system, tokens=tokens)

    def load(solution: SimulatedSolution) -> Estimate:
        return solution.law("token_hold").mean() * (system.arrivals.rate / tokens)

    busiest = system.load_of(tokens / (system.own_time or 1e-300)) * system.arrivals.mean_service_factor
    return _long_run(system, min(busiest, 1e6), saturated=True).measured_load(load)


def _copes(system: System, tokens: int) -> bool:
    try:
        return not is_overload(_line_load(replace(system, tokens=tokens)), system.clockwork)
    except AccuracyError:  # too near a load of 1 to tell, which does not count as coping
        return False


def _server_load(system: System) -> float:
    """The work admitted over the servers' capacity, or an upper bound if that shows that they keep up."""
    factor = system.arrivals.mean_service_factor
    rate = system.arrivals.rate if system.arrivals.service_profile else system.most_admitted
    load = system.load_of(rate) * factor
    if not system.is_open or load < _SURELY_STABLE or math.isinf(load):
        return load
    if system.clockwork and not is_overload(load, clockwork=True):
        return load
    if system.line_can_grow:
        return system.load_of(system.most_admitted) * factor
    try:
        admission = Admission(system, system.tokens)
        return min(admission.load.value, 1 - 1e-12) if admission.stable else max(admission.load.value, 1.0)
    except NoExactMethodError:
        without_queue = _long_run(system, load, overloaded=True)
        return without_queue.measured_load(lambda solution: solution.scalar("utilization"))


def _long_run(system: System, load: float, *, saturated: bool = False, overloaded: bool = False) -> LongRun:
    station, opening = system.station, dict.fromkeys(FLOWS, 0)
    batches = system.arrivals.batch_sizes
    clumps = [*batches, *(kind.requests for kind in system.sessions)]
    time_left = (
        None if saturated or system.clockwork else staggered_ends(system.least_hold, system.hold_variance)
    )
    program = tokens_program(system, overloaded=overloaded, time_left=time_left)
    warm_up = MEMORIES * memory_of(system.arrivals)
    if time_left:  # the run starts with sessions partly done, so about two holds are warm-up enough
        warm_up += 2 * system.least_hold + MEMORIES * math.sqrt(system.hold_variance)
    else:
        warm_up += MEMORIES * program.memory
    limits_sessions = bool(system.awaited_requests) and not system.admits_all
    never_piles_up = system.clockwork and not (station.slowdowns or is_overload(load, clockwork=True))
    if saturated:
        opening[ENDLESS] = system.tokens
    elif (system.sessions_wait and not (never_piles_up and system.line_can_grow)) or (
        station.slowdowns and limits_sessions
    ):
        crowding = saturation.session_crowding(system)
        opening[AT_THE_START] = crowding.likeliest
        warm_up += crowding_warm_up(crowding, system.least_hold, station.service, batches)
    if never_piles_up:
        warm_up += MEMORIES * system.requests_per_session * station.service.mean
    elif not overloaded and not station.slowdowns:
        most = system.tokens * system.requests_per_session if system.awaited_requests else math.inf
        warm_up += MEMORIES * queue_memory(station, load, clumps, most)
    elif not overloaded and not limits_sessions:
        crowding = saturation.request_crowding(system)
        opening[BARE_REQUEST] = crowding.likeliest
        warm_up += crowding_warm_up(crowding, station.service.mean, station.service, clumps)
    elif saturated and limits_sessions:
        warm_up += MEMORIES * system.tokens / saturation.session_rate(system)
    if time_left:
        present = opening[AT_THE_START] or round(system.arrivals.rate * system.least_hold)
        opening[HALF_DONE] = min(present, system.tokens)
        opening[AT_THE_START] = max(opening[AT_THE_START] - system.tokens, 0)
    program = replace(program, opening=tuple(opening.values()))
    if saturated:  # the line never ends, so its arrivals are only counted
        reader = partial(SimulatedTokens, system, overloaded, partial(_copes, system))
        source = replace(program.sources[ARRIVING], starts_tasks=False)
        program = replace(program, sources={ARRIVING: source}, reader=reader)
    return LongRun(
        program,
        warm_up,
        system.arrivals.rate + silent_rate(system.arrivals) + _later_requests(system, saturated),
        shortest_time=math.inf if overloaded else station.service.mean,
        clump=_clump(system),
        has_requests_to_log=True,
    )


def _clump(system: System) -> float:
    """About how many share one rare spell of congestion, at the tokens or the servers, whichever is more."""
    together = batch_clump(system.arrivals)
    busy = system.most_admitted * system.requests_per_session * system.station.service.mean
    return max(
        congestion_clump(
            system.arrivals.rate * system.least_hold, system.tokens, together, has_line=system.sessions_wait
        ),
        congestion_clump(busy, system.station.servers, together),
    )


def _later_requests(system: System, saturated: bool) -> float:
    """About how many requests are sent in a unit of time, besides one for each arrival."""
    hold = system.least_hold or 1e-300
    sessions = system.tokens / hold if saturated else min(system.arrivals.rate, system.tokens / hold)
    later = sessions * (system.requests_per_session - (not saturated))
    if system.is_closed and not system.station.loses_requests:
        return min(later, system.station.servers / system.station.service.mean)
    return later
