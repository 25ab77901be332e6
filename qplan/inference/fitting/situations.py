"""The situations in which a fit is tuned and checked: those near a planner's decision."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from qplan.core.arrays import Floats
from qplan.processes.recording import Recording
from qplan.simulation.replay.observed import percentile
from qplan.simulation.replay.recursions import admitted, peak_sessions, serve, served

# The columns of an array of figures. `WAITS` selects the first two.
MEAN_WAIT, P99_WAIT = 0, 1
WAITS = slice(2)

_HIGHEST_LOAD = 0.97  # above this, a log is too short to show what waits would settle at
_EXTREME_WAIT = 60  # mean service times: a p99 wait that nobody plans for
_FEWEST_WAITS = 100  # where fewer requests waited, the replay's figures are mostly chance
# The weights of situations, against 1 for the rest. The fit matters most where the user will decide.
_CHOICE_WEIGHT, _OWN_WEIGHT, _EXTREME_OWN_WEIGHT = 2.0, 1.5, 0.3
_NEAR = 0.06  # the step from a chosen count to its neighbours, as a share of that count


@dataclass(frozen=True)
class Situation:
    """The log on these servers and under these tokens, with every service time multiplied by a factor."""

    servers: int
    tokens: int | None
    service_factor: float = 1.0
    weight: float = 1.0  # of its residuals, in tuning


class Coverage(NamedTuple):
    """The range of situations around the user's own system."""

    p99_waits: Sequence[float]  # in mean service times: the fewest servers that keep to each
    loads: Sequence[float]  # of the user's own servers, by scaling the service times
    losses: Sequence[float]  # of sessions, by limiting the tokens


# The report uses other situations than tuning does, so that it tests the fit where it was not tuned.
TUNED = Coverage((12, 4, 1.2, 0.4), (0.4, 0.6, 0.78, 0.88), (0.08, 0.28, 0.55))
REPORTED = Coverage((7, 2, 0.7), (0.5, 0.7, 0.85), (0.15, 0.4))


def measure(recording: Recording, situations: Sequence[Situation]) -> Floats:
    """A row for each situation: the mean wait, the p99 wait and the throughput."""

    @cache
    def let_in(tokens: int | None) -> tuple[Floats, Floats]:
        if tokens is None or recording.sessions is None:
            return recording.times, recording.service
        rows = admitted(recording, tokens)[0][recording.sessions.number]
        return recording.times[rows], recording.service[rows]

    figures = []
    for each in situations:
        if recording.thinks is None:  # then who is let in does not depend on the servers
            waits, span = serve(*let_in(each.tokens), each.servers, each.service_factor), recording.span
        else:
            _, _, waits, span = served(recording, each.servers, each.tokens, each.service_factor)
        figures.append((waits.mean(), percentile(waits, 0.99), len(waits) / span))
    return np.array(figures)


def utilization(recording: Recording, situation: Situation) -> float:
    rows, _, _, span = served(recording, situation.servers, situation.tokens, situation.service_factor)
    return float(recording.service[rows].sum() * situation.service_factor / (situation.servers * span))


def around(
    recording: Recording, own: Situation, chosen: dict[str, int], coverage: Coverage, may_limit: bool
) -> list[Situation]:
    """The situations to compare in, with the user's `own` first.

    `chosen` has the servers and tokens that the user's targets choose in the replay. `may_limit` allows
    situations with fewer tokens.
    """
    service = recording.work / len(recording.times)

    @cache
    def p99_wait(situation: Situation) -> float:
        return float(measure(recording, [situation])[0, P99_WAIT]) / (service * situation.service_factor)

    def is_informative(situation: Situation) -> bool:
        waits = served(recording, situation.servers, situation.tokens, situation.service_factor).waits
        return int(np.count_nonzero(waits)) >= _FEWEST_WAITS and 0 < p99_wait(situation) <= _EXTREME_WAIT

    def fewest_servers(most_wait: float) -> Situation:
        def is_enough(servers: int) -> bool:
            return p99_wait(replace(own, servers=servers)) <= most_wait

        most = next(1 << power for power in range(64) if is_enough(1 << power))
        return replace(own, servers=bisect_left(range(most), True, lo=most // 2 + 1, key=is_enough))

    offered = recording.work / (own.servers * recording.span)
    own_load = offered if recording.thinks is not None else utilization(recording, own)
    others = [
        *map(fewest_servers, coverage.p99_waits),
        *(replace(own, service_factor=load / own_load) for load in coverage.loads),
    ]
    if recording.sessions and may_limit:
        others += [replace(own, tokens=_tokens_losing(recording, loss)) for loss in coverage.losses]
    near_choices = list(_near_the_choices(own, chosen))
    weights = dict.fromkeys(filter(is_informative, others), 1.0) | dict.fromkeys(near_choices, _CHOICE_WEIGHT)
    own_weight = _OWN_WEIGHT if p99_wait(own) <= _EXTREME_WAIT else _EXTREME_OWN_WEIGHT
    weights = {own: max(weights.pop(own, 0.0), own_weight)} | weights
    kept = [
        replace(each, weight=weight)
        for each, weight in weights.items()
        if utilization(recording, each) < _HIGHEST_LOAD
    ]
    return kept or [replace(own, service_factor=coverage.loads[0] / own_load)]


def _near_the_choices(own: Situation, chosen: dict[str, int]) -> Iterator[Situation]:
    for setting, count in chosen.items():
        step = math.ceil(_NEAR * count)
        for near in filter(None, (count - step, count, count + step)):
            yield replace(own, servers=near) if setting == "servers" else replace(own, tokens=near)


def _tokens_losing(recording: Recording, share: float) -> int:
    """The fewest tokens that turn away at most this share of the sessions."""

    def loses_no_more(tokens: int) -> bool:
        return bool(1 - admitted(recording, tokens)[0].mean() <= share)

    return bisect_left(range(peak_sessions(recording)), True, lo=1, key=loses_no_more)
