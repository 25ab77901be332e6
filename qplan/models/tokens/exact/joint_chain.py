"""Sessions, their requests and the line for tokens as one Markov chain.

A state is (requests present, sessions by phase, arrival phase, servers' phases). `pool.py` has the sessions,
a `StationChain` adds the requests, and `token_line.py` adds the line. Vectors are over those states. A mark
names a kind of request: all, a session's first, its later ones, or the last of one class.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from qplan.core.arrays import Floats, Integers, Sparse
from qplan.core.errors import NoExactMethodError
from qplan.core.metrics.estimate import Estimate
from qplan.models.tokens.exact.pool import FIRST, LATER, Pool, last_mark, session_arrivals
from qplan.models.tokens.exact.senders import SessionSenders
from qplan.models.tokens.exact.session_process import SessionProcess, session_process
from qplan.models.tokens.exact.token_line import LineChain, TokenLine, TokenMoves
from qplan.models.tokens.system import System
from qplan.numerics.compositions import count_compositions
from qplan.queueing import passage, station_chain
from qplan.queueing.finite import FIRST_TRUNCATION, FiniteStation, servers_of, solve_truncated
from qplan.queueing.known_tail import KnownTail
from qplan.queueing.open_queue import require_phases
from qplan.queueing.passage import Passage, TaggedDelay
from qplan.queueing.servers import count_states
from qplan.queueing.station_chain import SeenOnArrival, StationChain
from qplan.queueing.tagged_servers import TaggedServers
from qplan.queueing.traffic import ALL


def _require_exponential_line_patience(system: System) -> None:
    if system.sessions_wait and system.line_patience and system.line_patience.order != 1:
        hint = "the nearest exact choice is exponential with the same mean; or use --method simulate"
        raise NoExactMethodError("only exponential patience is exact here", hint, ("admission", "patience"))


def line_impatience(system: System) -> float:
    """The rate at which a session gives up waiting for a token."""
    _require_exponential_line_patience(system)
    return 1 / system.line_patience.mean if system.sessions_wait and system.line_patience else 0.0


def check_exact(system: System) -> None:
    if system.station.patience and system.most_present > system.station.servers:
        hint = "the nearest exact choice is a finite waiting_room"
        raise NoExactMethodError("requests that give up have no exact method here", hint, ("patience",))
    if system.awaited_requests and not system.is_closed:
        hint = "give every class the same pacing"
        raise NoExactMethodError("a mix of open and closed pacing has no exact method", hint, ("sessions",))
    where = "with closed pacing, a finite room, a line for tokens or a pace that varies"
    require_phases(system.station.service, ("service",), where)
    _require_exponential_line_patience(system)


def _level_sizes(system: System, process: SessionProcess, tokens: int, top: int) -> Iterator[int]:
    station, order = system.station, session_arrivals(system.arrivals).order
    for present in range(top + 1):
        free = tokens - present if system.is_closed else tokens
        sessions = count_compositions(process.phases, free) * order
        kinds = process.kinds if system.is_closed else 1
        yield sessions * count_states(
            int(min(station.slots, top)), station.service.order or 1, present, kinds
        )


def checked_size(system: System, tokens: int, top: int) -> int:
    """About how many states it takes to follow one request. Raises if there is no chain within the limits."""
    check_exact(system)
    process = session_process(system.sessions)
    is_the_room = not system.is_closed and process.phases <= 1 and tokens <= top
    blamed = ("waiting_room",) if is_the_room else process.blamed
    station_chain.check_size(top, top, 1, blamed)
    states = widest = followed = 0
    for present, level in enumerate(_level_sizes(system, process, tokens, top)):
        states, widest = states + level, max(widest, level)
        # The chain can be cut between two levels, or between two counts of sessions.
        station_chain.check_size(states, top, min(widest, states * process.phases // (tokens + 1)), blamed)
        followed += level * (
            (system.station.service.order or 1) + int(max(present - system.station.slots, 0))
        )
    return followed


class JointChain:
    """With at most `tokens` sessions and `top` requests."""

    def __init__(self, system: System, tokens: int, top: int) -> None:
        self._followed_states = checked_size(system, tokens, top)
        self._system, self._top = system, top
        process, arrivals = session_process(system.sessions), session_arrivals(system.arrivals)
        self._pool = Pool(process, arrivals, tokens)
        self._senders = SessionSenders(self._pool, top, system.is_closed, system.abort_on_loss)
        servers = servers_of(system.station, top, process.kinds if system.is_closed else 1)
        self._chain = StationChain(self._senders.ongoing, servers, top)
        room = system.line_room if system.sessions_wait else 0
        self.line = TokenLine(
            self._moves(self._chain), arrivals.rate, room, line_impatience(system), process.blamed
        )
        self.station = FiniteStation(
            self._chain, servers, self.line.law, self.line.error, self._seen_on_arrival
        )
        self.station.truncated_mass = self.line.truncated_mass

    @classmethod
    def with_unlimited_room(cls, system: System, tokens: int) -> JointChain:
        """For open pacing, where nothing bounds the requests."""
        station = system.station
        load = math.ceil(system.most_admitted * system.requests_per_session * station.service.mean)
        servers = int(min(station.servers, math.inf if station.can_wait else load))

        def solve(places: int) -> tuple[JointChain, Floats]:
            chain = cls(system, tokens, servers + places)
            return chain, chain.station.masses[servers if station.can_wait else 0 :]

        chain, truncated_mass = solve_truncated(
            solve, max(FIRST_TRUNCATION, 2 * (int(station.harmless_from) - servers))
        )
        chain.station.truncated_mass += truncated_mass
        return chain

    def _moves(self, chain: StationChain) -> TokenMoves:
        held = chain.of_senders(self._pool.held) + (chain.present if self._system.is_closed else 0)
        return TokenMoves(
            chain.rates(),
            chain.moves_of(self._senders.arriving),
            chain.moves_of(self._senders.starting),
            no_token=held == self._pool.tokens,
            no_room=chain.present == self._top,
        )

    def _sent(self, mark: str) -> Floats:
        """The flow of requests with this mark from each state, whether they find room or not."""
        process = self._pool.process
        last_kinds = {last_mark(index): last for index, last in enumerate(process.last.T)}
        kinds = last_kinds.get(mark, np.ones(process.kinds))
        first = self.line.entering * (process.first @ kinds)
        later = self.line.law * self._chain.of_senders(self._pool.later_rates(kinds))
        return np.asarray({FIRST: first, LATER: later}.get(mark, first + later))

    def _seen_on_arrival(self, mark: str) -> SeenOnArrival:
        return self._chain.seen_by(self._sent(mark))

    @property
    def dropped(self) -> Estimate:
        """The flow of requests that find no room, though their sessions have a token."""
        return Estimate.within(self._sent(ALL)[self._chain.present == self._top].sum(), self.line.error)

    def requests_by_sessions(self) -> Floats:
        law, by_tokens, is_closed = self.station.senders_at, self._pool.by_tokens, self._system.is_closed
        return np.array([by_tokens(law(n), n if is_closed else 0) for n in range(self._top + 1)])

    def paced_sojourn(self, mark: str) -> TaggedDelay:
        """A request's sojourn where the pace varies, which takes a tagged request to find."""
        mean = self.station.paced_sojourn_mean(self._system.station.slots) if mark == ALL else None
        states = self._followed_states * (1 + 2 * self.line.longest / self._pool.tokens)
        return TaggedDelay(lambda: self.follow(mark), states, mean)

    def follow(self, mark: str) -> tuple[Passage, KnownTail]:
        stay, starts = self._followed
        start = sum(starts.values()) if mark == ALL else starts[mark]
        truncated_mass = self.station.truncated_mass + (1e-14 if self.line.longest else 0.0)
        return stay, stay.law(np.asarray(start), self.line.error, truncated_mass)

    @cached_property
    def _followed(self) -> tuple[Passage, dict[str, Floats]]:
        """The chain while one request is at the servers, and the flow into each of its states by mark."""
        line, places = self.line, self.line.longest
        if places and line.chain.passing.any():
            message = "only the mean of sojourn is exact where a session may hold its token for no time"
            raise NoExactMethodError(
                message, "give the sessions a linger; or use --method simulate", ("sessions",)
            )
        passage.check_size(self._followed_states)
        servers = TaggedServers(self.station.servers)
        chain = StationChain(self._senders.ongoing, servers, self._top)
        followed = LineChain(self._moves(chain), line_impatience(self._system))
        upper = followed.upper if places else np.zeros(0, dtype=np.int64)
        passage.check_size(chain.size + places * len(upper))

        def into(senders: station_chain.Senders) -> Sparse:
            return self._chain.joins_into(chain, senders, servers.beginning)

        later, first = into(self._senders.ongoing), into(self._senders.starting)
        moves = line.chain.moves
        starts = {LATER: line.empty @ later, FIRST: (line.empty * moves.lets_in) @ moves.arriving @ first}
        if places:
            # A session may return its token with its last request, and then the line is one shorter.
            sending, has_token = later[line.chain.upper], followed.moves.no_token
            handing_over = sending.multiply(~has_token) @ followed.moves.admitting
            starts[LATER] = _by_length(starts[LATER], line.lengths, sending[:, upper], handing_over, upper)
            starts[FIRST] = _by_length(
                starts[FIRST], line.lengths, 0 * sending[:, upper], line.chain.freeing @ first, upper
            )
        finishing = chain.of_servers(servers.finishing)
        finishing = np.append(finishing, np.tile(finishing[upper], places))
        return Passage(followed.rates(places), finishing, np.zeros(len(finishing))), starts


def _by_length(
    empty: Floats, lengths: Floats, keeping: Sparse, shortening: Sparse, upper: Integers
) -> Floats:
    """The flow into the tagged chain's states, for each length of the line.

    It adds up `empty`, which is the flow from an empty line, and the moves that keep or shorten the line.
    """
    above = lengths @ keeping
    above[:-1] += lengths[1:] @ shortening[:, upper]
    return np.append(empty + lengths[0] @ shortening, above)
