"""The law of each replica of a product-form network, by convolution.

Buzen, "Computational Algorithms for Closed Queueing Networks with Exponential Servers", 1973, with the open
flows summed out of each station first.

There are C closed flows, with N[c] users each. A replica does r(n) work in a unit of time with n present. The
open flows bring it the work ρ, and one request of closed flow c the work D[c]. With k[c] requests of each
closed flow, k in all, and m of the open ones, its weight is

    k! Π (D[c]^k[c] / k[c]!) × binomial(k + m, k) ρ^m / (r(1) ... r(k + m)).

A lattice is an array of shape (N[0] + 1, ..., N[C-1] + 1) of the logarithms of such weights, summed over m.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from scipy.special import gammaln, logsumexp, xlogy

from qplan.core.arrays import EPSILON, Array, Floats
from qplan.core.errors import check_limits
from qplan.numerics.log_convolution import log_convolve
from qplan.numerics.log_laws import significant_ratios
from qplan.processes.station import Station

MAX_LATTICE = 10_001  # entries, with the room that a convolution needs between them
MAX_STATES = 20_000_000  # of one replica

_HINT = "use --method simulate"


@dataclass(frozen=True, eq=False)
class Centre:
    """A station at which requests delay each other. The work is that of one of its `copies`."""

    station: Station
    copies: int
    open_work: float  # ρ
    closed_work: Floats  # D, of shape C


@dataclass(frozen=True, eq=False)
class ReplicaOccupancy:
    """Of one replica. The means have shape C + 1, with the open flows last."""

    law: Floats  # of the number present
    present: Floats
    waiting: Floats


@dataclass(frozen=True, eq=False)
class ProductForm:
    throughputs: Floats  # of shape C
    occupancies: list[ReplicaOccupancy]
    relative_error: float


def lattice_size(users: Sequence[int]) -> int:
    """The entries that `_convolved` works on. It widens every axis but the first."""
    return math.prod(2 * count + 1 if axis else count + 1 for axis, count in enumerate(users))


def solve(centres: Sequence[Centre], users: Sequence[int], time_alone: Floats) -> ProductForm:
    """`time_alone` has shape C: what a user spends on each request where nobody else can delay it."""
    check_limits("the users have", {"states": (lattice_size(users), MAX_LATTICE)}, _HINT, ("flows",))
    counts = np.indices([count + 1 for count in users]).reshape(len(users), math.prod(n + 1 for n in users))
    shape, totals = tuple(count + 1 for count in users) or (1,), counts.sum(axis=0)
    # Time is counted in units that keep the weights near each other, which makes a convolution cheap.
    per_server = (each.closed_work / min(each.station.servers, sum(users) or 1) for each in centres)
    units = np.maximum.reduce([time_alone / users, *per_server])

    def spread(work: Floats) -> Floats:
        return np.asarray((xlogy(counts, (work / units)[:, None]) - gammaln(counts + 1)).sum(axis=0))

    tables = [_log_weights(centre, sum(users)) for centre in centres]
    own = [
        (spread(centre.closed_work) + gammaln(totals + 1) + logsumexp(table, axis=1)[totals]).reshape(shape)
        for centre, table in zip(centres, tables, strict=True)
    ]
    others, whole = _without_each(
        own, [centre.copies for centre in centres], spread(time_alone).reshape(shape)
    )
    occupancies = []
    for centre, table, lattice, rest in zip(centres, tables, own, others, strict=True):
        logs = (lattice + np.flip(rest)).ravel()
        occupancies.append(_occupancy(centre.station, table, counts, np.exp(logs - logsumexp(logs))))
    one_fewer = [whole[tuple(users - row)] for row in np.eye(len(users), dtype=int)]
    size = max(np.abs(each[np.isfinite(each)]).max() + sum(each.shape) for each in (whole, *tables))
    return ProductForm(np.exp(np.array(one_fewer) - whole.flat[-1]) / units, occupancies, 64 * EPSILON * size)


def _log_weights(centre: Centre, users: int) -> Floats:
    """One replica's log weights by [k, m], without the factor k! Π (D[c]^k[c] / k[c]!)."""
    station, work = centre.station, centre.open_work
    most_open = 0
    if work:

        def log_ratio(m: Floats) -> Floats:
            return np.asarray(np.log(work * (users + m) / m / station.work_rate(users + m)))

        most_open = users + len(significant_ratios(log_ratio, math.inf, station.harmless_from, tail_from=1))
    check_limits("a station has", {"states": ((users + 1) * (most_open + 1), MAX_STATES)}, _HINT)
    closed, opened = np.ogrid[: users + 1, : most_open + 1]
    scale = work or 1.0  # summing log(ρ / r) keeps digits that two large sums of logs would lose
    steps = np.log(scale / station.work_rate(np.arange(1.0, users + most_open + 1)))
    ways = gammaln(closed + opened + 1) - gammaln(opened + 1) - gammaln(closed + 1)
    return np.asarray(ways + np.append(0.0, np.cumsum(steps))[closed + opened] - closed * math.log(scale))


def _convolved(first: Floats, second: Floats) -> Floats:
    """The convolution of two lattices.

    Each is flattened into one row, with gaps so wide that no sum of two indices carries into the next axis.
    """
    wide = (first.shape[0], *(2 * size - 1 for size in first.shape[1:]))
    corner = tuple(map(slice, first.shape))
    rows = np.full((2, *wide), -np.inf)
    rows[0][corner], rows[1][corner] = first, second
    return log_convolve(rows[0].ravel(), rows[1].ravel())[: rows[0].size].reshape(wide)[corner]


def _nobody(like: Floats) -> Floats:
    """The lattice that changes nothing in a convolution."""
    lattice = np.full(like.shape, -np.inf)
    lattice.flat[0] = 0.0
    return lattice


def _power(lattice: Floats, times: int) -> Floats:
    if not times:
        return _nobody(lattice)
    half = _power(lattice, times // 2)
    return _convolved(_convolved(half, half), lattice) if times % 2 else _convolved(half, half)


def _without_each(own: list[Floats], copies: list[int], alone: Floats) -> tuple[list[Floats], Floats]:
    """For each centre, the lattice of the network without one of its copies; and that of the whole."""
    own = [lattice - lattice.flat[0] for lattice in own]
    but_one = [_power(lattice, count - 1) for lattice, count in zip(own, copies, strict=True)]
    full = list(map(_convolved, own, but_one))
    before = list(accumulate(full, _convolved, initial=alone))
    after = list(accumulate(full[:0:-1], _convolved, initial=_nobody(alone)))[::-1]
    return list(map(_convolved, before, map(_convolved, but_one, after))), before[-1]


def _occupancy(station: Station, table: Floats, counts: Array, chances: Floats) -> ReplicaOccupancy:
    """One replica's occupancy. Each column of `counts` is a vector k[c], and `chances` has their law.

    All orders of those present are equally likely, so each flow has its share of those in line.
    """
    closed, opened = np.ogrid[: table.shape[0], : table.shape[1]]
    given_closed, present = np.exp(table - logsumexp(table, axis=1, keepdims=True)), closed + opened
    in_line = np.maximum(present - station.slots, 0) / np.maximum(present, 1)
    totals = counts.sum(axis=0).astype(int)
    joint = np.bincount(totals, chances)[:, None] * given_closed
    return ReplicaOccupancy(
        np.bincount(present.ravel(), joint.ravel()).astype(float),
        np.append(counts @ chances, (joint * opened).sum()),
        np.append(
            counts @ (chances * (given_closed * in_line).sum(axis=1)[totals]),
            (joint * opened * in_line).sum(),
        ),
    )
