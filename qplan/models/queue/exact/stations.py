"""The exact method for each kind of queue that holds a bounded number of requests, or nearly so."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import FieldPath, NoExactMethodError, SolverLimitError
from qplan.models.queue.exact.senders import BmapSenders, SourceSenders
from qplan.models.queue.system import System
from qplan.numerics.log_laws import significant_ratios
from qplan.numerics.sparse_chain import SparseChain
from qplan.queueing import passage, station_chain
from qplan.queueing.batch_work import batch_reach
from qplan.queueing.bounded import BoundedStation
from qplan.queueing.erlang import BirthDeath, counts_up_to, poisson_reach
from qplan.queueing.finite import FIRST_TRUNCATION, FiniteStation, servers_of, solve_truncated
from qplan.queueing.known_tail import KnownTail
from qplan.queueing.open_queue import require_phases
from qplan.queueing.passage import Passage, TaggedDelay, only_the_mean
from qplan.queueing.servers import count_states
from qplan.queueing.station_chain import Senders, StationChain
from qplan.queueing.tagged_servers import TaggedServers

MAX_JOINS = 1_500_000  # levels × batch sizes

_UNDERFLOW = 750  # exp(-750) is zero in floating point


class Bounded(NamedTuple):
    station: BoundedStation
    lost: float  # requests per unit of time
    paced_sojourn: Callable[[], TaggedDelay]  # for a station whose pace varies


def bounded_station(system: System) -> Bounded:
    station, source, impatience = system.station, system.arrivals.finite_source, _impatience(system)
    if not source:
        system.arrivals.require_markov()
    if (source or system.arrivals.poisson) and (station.service.order == 1 or not system.can_wait):
        return _birth_death(system, impatience)
    if not station.is_steady:
        where = "with this traffic and pace"
    elif station.servers > 1:
        where = "with several servers"
    else:
        where = (
            "for this metric" if system.can_overload else "with a finite room, patience or a finite source"
        )
    require_phases(station.service, ("service",), where)
    if math.isinf(system.most_present):
        return _truncated(system, impatience)
    return _chain(system, int(system.most_present), impatience, ("waiting_room",))


def _impatience(system: System) -> float:
    patience = system.station.patience
    if patience is None or not system.can_wait:
        return 0.0
    if patience.order != 1:
        hint = "the nearest exact choice is exponential with the same mean; or use --method simulate"
        message = "only exponential patience is exact, unless arrivals are Poisson and service is exponential"
        raise NoExactMethodError(message, hint, ("patience",))
    return 1 / patience.mean


def _last_that_matters(system: System, impatience: float) -> float:
    """Past this many present the law underflows, so a longer chain would give the same numbers."""
    station, rate, top = system.station, system.arrivals.rate, system.most_present
    if not station.is_plain:

        def log_load(present: Floats) -> Floats:
            leaving = station.work_rate(present) / station.service.mean
            giving_up = np.maximum(present - station.slots, 0) * impatience
            return np.asarray(np.log(system.arrivals.rate_with(present - 1) / (leaving + giving_up)))

        return len(significant_ratios(log_load, top, min(station.harmless_from, top)))
    if system.arrivals.finite_source:
        return top
    reach = poisson_reach(rate / min(1 / station.service.mean, impatience or math.inf))
    if system.offered_load < 1:
        line = math.ceil(_UNDERFLOW / -math.log(system.offered_load))
        top = min(top, reach if reach < station.servers else station.servers + line)
    if impatience:
        surplus = max(0.0, rate - station.servers / station.service.mean) / impatience
        top = min(top, station.servers + surplus + poisson_reach(rate / impatience) - rate / impatience)
    return top


def _birth_death(system: System, impatience: float) -> Bounded:
    top = int(_last_that_matters(system, impatience))
    blamed = ("servers" if top < 2 * system.station.servers else "waiting_room",)
    offered = system.arrivals.rate_with(counts_up_to(top + 1, blamed) - 1)
    solved = BirthDeath(offered, system.station, impatience)
    return Bounded(solved, float(solved.masses[-1] * offered[-1]), solved.paced_sojourn)


def _senders(system: System, top: int, widest: int) -> SourceSenders | BmapSenders:
    if source := system.arrivals.finite_source:
        return SourceSenders(source, top)
    senders = BmapSenders(system.arrivals.steady(), top)
    if senders.reach * top * math.sqrt(widest) > MAX_JOINS:
        message = (
            f"batches of up to {senders.reach:,} on {top:,} levels are past the limit of {MAX_JOINS:,} moves"
        )
        raise SolverLimitError(message, "use smaller batches, or --method simulate", ("arrivals",))
    return senders


def _chain(system: System, top: int, impatience: float, blamed: FieldPath) -> Bounded:
    station, order = system.station, system.station.service.order or 1
    phases = 1 if system.arrivals.finite_source else system.arrivals.steady().order
    count = int(min(station.slots, top))
    station_chain.check_size(top, top, 1, blamed)
    widest, below = (phases * count_states(count, bins, count) for bins in (order, order + 1))
    station_chain.check_size(
        below + widest * (top - count), top, widest, ("service",) if widest > top else blamed
    )
    senders, servers = _senders(system, top, widest), servers_of(station, top)
    chain = StationChain(senders, servers, top)
    stationary = SparseChain(chain.rates(impatience))
    law = stationary.law
    solved = FiniteStation(
        chain, servers, law, stationary.error, lambda _: chain.seen_by_senders(law), impatience
    )
    return Bounded(solved, senders.lost(solved), partial(_paced_sojourn, system, solved, senders, impatience))


def _truncated(system: System, impatience: float) -> Bounded:
    station, arrivals = system.station, system.arrivals.steady()
    load = math.ceil(arrivals.rate * station.service.mean)
    servers = int(min(station.servers, math.inf if station.can_wait else load))

    def solve(places: int) -> tuple[Bounded, Floats]:
        bounded = _chain(system, servers + places, impatience, ("waiting_room",))
        return bounded, bounded.station.masses[servers if station.can_wait else 0 :]

    first = max(FIRST_TRUNCATION, *(2 * batch_reach(batch.size) for batch in arrivals.batches))
    bounded, truncated_mass = solve_truncated(solve, max(first, 2 * (int(station.harmless_from) - servers)))
    bounded.station.truncated_mass = truncated_mass
    return bounded._replace(lost=0.0)


def _paced_sojourn(system: System, solved: FiniteStation, senders: Senders, impatience: float) -> TaggedDelay:
    mean = solved.paced_sojourn_mean(system.station.slots)
    if not system.arrivals.single:
        return only_the_mean(mean, "for batches at a pace that varies", "remove the batches", ("arrivals",))
    servers = TaggedServers(solved.servers, impatience)
    chain = StationChain(senders, servers, solved.chain.top)

    def follow() -> tuple[Passage, KnownTail]:
        passage.check_size(chain.size)
        stay = Passage(chain.rates(), chain.of_servers(servers.finishing), chain.of_servers(servers.quitting))
        start = solved.law @ solved.chain.joins_into(chain, senders, servers.beginning)
        return stay, stay.law(start, solved.error, solved.truncated_mass)

    return TaggedDelay(follow, chain.size, mean)
