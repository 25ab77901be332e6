"""How fast sessions finish while every token is held. Their line is stable if they arrive more slowly.

K sessions that wait for their replies are a closed network of the servers and a delay. It has a product form
where service is exponential or nobody waits for a server, whatever the other laws (Baskett, Chandy, Muntz and
Palacios, "Open, Closed, and Mixed Networks of Queues with Different Classes of Customers", 1975). With n at
the servers and m elsewhere, the weight is a(n) b(m), where

    a(n) = (λ D)^n / (r(1) ... r(n)),    b(m) = (λ Z)^m / m!.

λ is the arrival rate, D the work that a session waits for, Z its own time, and r(n) the servers' rate of work
with n present. For other systems the same formulas are an approximation, which is called the guide here.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import Any

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.findings import Finding
from qplan.core.findings.stations import TokensToKeepUp
from qplan.models.tokens.system import System
from qplan.numerics.birth_death import log_weights
from qplan.numerics.log_laws import log_sum
from qplan.processes.crowding import Crowding, crowding_at, crowding_of
from qplan.processes.station import is_overload

MOST_TOKENS_TRIED = 200_000

# Rates are computed for each count up to the first, then on a geometric grid.
_EACH_UP_TO, _GRID_RATIO = 256, 1.02


def has_product_form(system: System) -> bool:
    station = system.station
    is_insensitive = station.service.order == 1 or system.tokens <= station.slots or not station.can_wait
    return system.is_closed and not system.loses_requests and is_insensitive


def has_formula(system: System) -> bool:
    """Whether `session_rate` is exact."""
    ignores_replies = not system.awaited_requests and not (system.loses_requests and system.abort_on_loss)
    return ignores_replies or has_product_form(system)


def log_factors(system: System, tokens: int) -> tuple[Floats, Floats]:
    """log a(n) and log b(m) for 0 to `tokens`, when sessions start at their arrival rate."""
    counts, station = np.arange(1.0, tokens + 1), system.station

    def factors(time: float, rates: Floats) -> Floats:
        if not time:
            return np.append(0.0, np.full(tokens, -np.inf))
        return log_weights(np.log(system.arrivals.rate * time / rates))

    work = system.awaited_requests * station.service.mean
    return factors(work, station.work_rate(counts) if work else counts), factors(system.own_time, counts)


def _rates_at(system: System, grid: list[int]) -> Floats:
    at_servers, elsewhere = log_factors(system, grid[-1])

    def log_weight(held: int) -> float:
        return log_sum(at_servers[: held + 1] + elsewhere[held::-1])

    return system.arrivals.rate * np.exp([log_weight(held - 1) - log_weight(held) for held in grid])


def session_rate(system: System) -> float:
    if not system.awaited_requests:
        return system.tokens / system.own_time
    return float(_rates_at(system, [system.tokens])[0])


def copes(system: System) -> bool:
    """Whether the line for tokens is stable, for a system that has the formula."""
    return system.arrivals.rate < session_rate(system) * (1 - 1e-13)


def _session_rates(system: System, most: int) -> Floats:
    """`session_rate` with 1 to `most` tokens. Past the first few hundred, it is interpolated."""
    spaced = _EACH_UP_TO * _GRID_RATIO ** np.arange(math.log(most / _EACH_UP_TO + 1, _GRID_RATIO))
    grid = np.unique(np.minimum([*range(1, _EACH_UP_TO), *spaced.astype(int), most], most))
    return np.interp(np.arange(1, most + 1), grid, _rates_at(system, grid.tolist()))


def session_crowding(system: System) -> Crowding:
    """A birth-death approximation of the number of sessions that hold a token or wait for one."""
    tokens = min(system.tokens, MOST_TOKENS_TRIED)
    rates = _session_rates(system, tokens)
    if system.line_can_grow and is_overload(system.arrivals.rate / rates[-1]):
        # The guide is wrong here, since the line is known to be stable.
        rates[-1] = 1.05 * system.arrivals.rate
    return crowding_of(
        system.arrivals.rate_with,
        lambda present: rates[np.minimum(present, tokens).astype(int) - 1],
        most=tokens + system.line_room * system.sessions_wait,
        slots=tokens,
        harmless_from=tokens,
        patience=system.line_patience,
    )


def _guide(system: System) -> Floats:
    """The guide's rates, for as many tokens as it takes to pass the arrival rate or the peak."""
    negative = min((each.turns_negative_at for each in system.station.slowdowns), default=math.inf)
    last = int(min(MOST_TOKENS_TRIED, negative - 1 if negative <= system.station.slots else math.inf))
    most = min(int(2 * system.arrivals.rate * system.least_hold) + 64, last)
    while (rates := _session_rates(system, most))[-1] > rates[most // 2] * (1 + 1e-4) and most < last:
        if rates[-1] > 2 * system.arrivals.rate:
            break
        most = min(2 * most, last)
    return rates


def likely_fewest(system: System) -> int:
    """The guide's fewest tokens that keep up with the arrivals, or else those that come nearest."""
    rates = _guide(system)
    return int(np.argmax(rates >= min(system.arrivals.rate, 0.99 * rates.max()))) + 1


def coping_tokens(system: System, copes: Callable[[int], bool]) -> tuple[int, int | None] | None:
    """The fewest and the most tokens with which the line is stable, or None if no number is.

    The stable numbers form one range. Its top is None if the system has too few tokens, and not too many.
    """
    rates = _guide(system)
    fewest, best = likely_fewest(system), int(np.argmax(rates >= rates.max() * (1 - 1e-9))) + 1
    guesses = [fewest, min(fewest + 1 + fewest // 8, best), min(2 * fewest, best), best]
    inside = next((tokens for tokens in dict.fromkeys(guesses) if copes(tokens)), None)
    if inside is None:
        return None
    # With fewer than this, even sessions that never delay each other would be too slow.
    least = (
        1
        if system.station.slowdowns or system.loses_requests
        else int(system.arrivals.rate * system.least_hold)
    )
    low = bisect_left(range(inside), True, max(1, min(least, inside)), key=copes)
    if system.tokens < inside:
        return low, None
    return low, bisect_left(range(system.tokens), True, inside, key=lambda tokens: not copes(tokens)) - 1


def line_limit(system: System, copes: Callable[[int], bool]) -> tuple[dict[str, Any], list[Finding]]:
    """JSON keys and a finding on the tokens that would cope, for a line that grows without end."""
    overloads_servers = system.is_open and is_overload(system.load_of(system.arrivals.rate))
    fewest, most = (None if overloads_servers else coping_tokens(system, copes)) or (None, None)
    keys = {"stable_from": fewest} if most is None else {"stable_from": fewest, "stable_up_to": most}
    return keys, [TokensToKeepUp(fewest, most)]


def tipping_point(system: System) -> tuple[int | None, str]:
    """The count past which a stable system collapses, if there is one; and the law of that count."""
    if not system.station.slowdowns:
        return None, "requests"
    if system.awaited_requests and not system.admits_all:
        return session_crowding(system).tipping_point, "sessions"
    return request_crowding(system).tipping_point, "requests"


def request_crowding(system: System) -> Crowding:
    """A birth-death approximation of the requests at the servers, sent as fast as the tokens allow."""
    rate = system.most_admitted * system.requests_per_session
    if system.is_open:
        rate = min(rate, 0.999 * system.station.work_rate_under_backlog / system.station.service.mean)
    return crowding_at(system.station, lambda present: np.full(len(present), rate))
