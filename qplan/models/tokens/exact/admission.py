"""Who gets a token, when sessions ignore the queue. That needs no solution of the queue."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from qplan.core.errors import NoExactMethodError
from qplan.core.findings import Finding
from qplan.core.findings.stations import BacklogOnlyMoves, StableUpTo
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import TabulatedCount
from qplan.models.overload import overload_of, overload_remedy
from qplan.models.tokens.exact.joint_chain import line_impatience
from qplan.models.tokens.exact.pool import Pool, session_arrivals
from qplan.models.tokens.exact.session_process import session_process
from qplan.models.tokens.exact.token_line import TokenLine, TokenMoves
from qplan.models.tokens.saturation import copes
from qplan.models.tokens.system import System
from qplan.queueing.erlang import loss_system, poisson_reach
from qplan.queueing.traffic import MarkedTraffic

_UNUSED = 1e-40  # tokens that are all held less often than this are left out of the chain


class Admission:
    """The law of the tokens held, and the rates of sessions that are admitted, refused or give up.

    With Poisson arrivals and no line this is Erlang's loss system, whatever the sessions' laws.
    """

    def __init__(self, system: System, tokens: int) -> None:
        self._system, self._tokens = system, tokens
        self.arrivals = session_arrivals(system.arrivals)
        self.line: TokenLine | None = None
        self.refused = self.gave_up = Estimate(0.0)
        self.line_is_stable = not system.line_can_grow or copes(replace(system, tokens=tokens))
        if not self.line_is_stable:
            self.held = TabulatedCount(1.0 * (np.arange(tokens + 1) == tokens), 0.0)
            self.admitted = Estimate.within(tokens / system.own_time)
        elif system.sessions_wait:
            self._solve_line()
        else:
            self._solve_loss_system()

    def _solve_line(self) -> None:
        pool, system = self.pool, self._system
        no_token = pool.held == pool.tokens
        moves = TokenMoves(
            pool.quiet + pool.continuing,
            pool.arriving,
            pool.entering(pool.process.first),
            no_token,
            np.zeros_like(no_token),
        )
        self.line = line = TokenLine(
            moves, self.arrivals.rate, system.line_room, line_impatience(system), pool.process.blamed
        )
        self.held = TabulatedCount(pool.by_tokens(line.law), line.error, line.truncated_mass)
        self.admitted, self.refused, self.gave_up = line.admitted, line.refused, line.gave_up

    def _solve_loss_system(self) -> None:
        system, tokens, unseen = self._system, self._tokens, 0.0
        if self.arrivals.poisson and system.own_time:
            law, error = loss_system(self.arrivals.rate * system.own_time, tokens, ("tokens",))
            flows = law * self.arrivals.rate
        else:
            chain = self.traffic.chain
            law, error = self.pool.by_tokens(chain.law), chain.error
            flows = self.pool.by_tokens(chain.law * self.pool.arrival_rates)
            unseen = _UNUSED * (self.pool.tokens < tokens) * self.arrivals.rate
        self.held = TabulatedCount(law, error)
        self.admitted = Estimate.within(flows[:tokens].sum(), error)
        if not (tokens == system.tokens and system.admits_all):
            self.refused = Estimate.within(flows[tokens:].sum(), error) + Estimate(0.0, unseen, 1e12 * unseen)

    @cached_property
    def pool(self) -> Pool:
        process = session_process(self._system.sessions)
        peak = float(self.arrivals.phase_rates.max()) * self._system.own_time
        return Pool(process, self.arrivals, min(self._tokens, poisson_reach(peak, _UNUSED) if peak else 1))

    @cached_property
    def traffic(self) -> MarkedTraffic:
        return self.pool.traffic()

    @property
    def load(self) -> Estimate:
        return overload_of(self._system.station, self.admitted * self._system.requests_per_session)

    @property
    def stable(self) -> bool:
        """Whether the servers keep up."""
        turns_some_away = not (self._system.admits_all or self._system.line_can_grow)
        return self.load.bounds[1] < 1 or (turns_some_away and _is_always_stable(self._system))


def _is_always_stable(system: System) -> bool:
    """Whether the queue is stable with any number of tokens.

    Any limit turns some sessions away, so even an offered load of exactly 1 is admitted as less.
    """
    spare = 1 - system.load_of(system.arrivals.rate)
    return not system.is_open or spare > (-1e-15 if system.own_time else 1e-14)


def stable_up_to(system: System) -> int | None:
    """The most tokens with which the queue is stable, or None for any number. Load rises with tokens."""
    if _is_always_stable(system):
        return None

    def overloads(tokens: int) -> bool:
        return not Admission(system, tokens).stable

    # The load is below that of all tokens being held all the time, so this many are stable.
    low = max(0, int(system.own_time / system.load_of(1.0)) - 1)
    step = max(1, low // 8)
    while not overloads(low + step):
        low, step = low + step, 2 * step
    return low + bisect_left(range(low + 1, low + step), True, key=overloads)


def queue_limit(system: System) -> tuple[dict[str, Any], list[Finding]]:
    """The JSON key `stable_up_to`, and a finding on it. Both are left out if there is no exact answer."""
    if not system.station.work_rate_under_backlog and system.is_open:
        return {"stable_up_to": 0}, [overload_remedy(system.station, system.arrivals.rate)]
    if system.line_can_grow:
        return {}, [BacklogOnlyMoves()]
    try:
        limit = stable_up_to(system)
    except NoExactMethodError:
        return {}, []
    return {"stable_up_to": limit}, [StableUpTo(limit)]
