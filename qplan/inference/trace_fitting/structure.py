"""Which calls of a visit are in order or in parallel, optional or repeated.

The calls that one operation makes to another form a *site*. Two sites are concurrent if their calls mostly
overlap. Sites that concurrency connects form one step of the visit, and its branches are the sites that
order connects, and so on inwards.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from qplan.core.arrays import Array, Floats, Integers
from qplan.core.compiled import compiled
from qplan.inference.trace_fitting.flows import OTHER
from qplan.inference.trace_fitting.laws import without_stalls
from qplan.inference.trace_fitting.stations import Unloaded
from qplan.io.traces.calls import Calls
from qplan.io.traces.parents import ROOT
from qplan.io.traces.stations import NOWHERE

_COMPARED = 2000  # visits, in which the overlaps are measured
_OVERLAP = 0.3  # of the shorter one's time, from which two sites are concurrent
_UNSURE_OVERLAP = 0.5  # the same without client spans, since each is then on another clock
_NEARLY_ONE = 1.3  # a mean count of rounds or of lanes below this is timing, and not structure
_STRAYS = 0.02  # the share of the visits that may break a pattern
_NO_ACCIDENT = 5  # visits in which two sites would have met by chance


@dataclass(eq=False)
class Site:
    station: int
    operation: int  # or OTHER
    in_background: bool
    rows: Integers  # of its calls
    # For each call
    transit: Floats
    own: Floats
    cpu: Floats
    inner: Block | None  # what its visits call
    name: str = ""

    def all_sites(self) -> Iterator[Site]:
        yield self
        yield from (each for site in (self.inner.sites() if self.inner else ()) for each in site.all_sites())


@dataclass(frozen=True, eq=False)
class Block:
    """A site, or several blocks of one `kind`. The arrays have an entry for each visit of the caller."""

    rounds: Integers  # how many times in a row it is done
    length: Floats  # the time that the caller waits for all of them
    site: Site | None = None
    lanes: Integers | None = None  # how many of a site's calls are made at once
    kind: str = ""  # steps, parallel or choice
    parts: list[Block] = field(default_factory=list)

    def sites(self) -> Iterator[Site]:
        yield from [self.site] if self.site else (site for part in self.parts for site in part.sites())


class Structure:
    """Sites with less than the `minor` share of a flow's time are folded into one for each station."""

    def __init__(self, calls: Calls, unloaded: Unloaded, minor: float, finds_patterns: bool) -> None:
        self._calls, self._unloaded = calls, unloaded
        self._minor, self._finds_patterns = minor, finds_patterns

    def of_flow(self, roots: Integers) -> Site:
        assert (self._calls.caller[roots] == ROOT).all()
        return self._site(
            np.sort(roots),
            self._minor * float(self._calls.seen[roots].sum()),
            self._unloaded.transit[np.sort(roots)],
        )

    def _site(self, rows: Integers, least_time: float, transit: Floats) -> Site:
        calls, unloaded = self._calls, self._unloaded
        inner = self._inside(rows, least_time)
        own = calls.length[rows] - unloaded.taken_off[rows] - (inner.length if inner else 0.0)
        operations = calls.operation[rows]
        return Site(
            int(calls.station[rows[0]]),
            int(operations[0]) if (operations == operations[0]).all() else OTHER,
            bool(calls.in_background[rows[0]]),
            rows,
            transit,
            np.maximum(own, 0.0),
            unloaded.cpu[rows],
            inner,
        )

    def _inside(self, visits: Integers, least_time: float) -> Block | None:
        calls = self._calls
        rows = calls.made_in(visits)
        rows = rows[~(calls.in_background[rows] & (calls.station[rows] == NOWHERE))]
        if not len(rows):
            return None
        rows = rows[np.lexsort((calls.sent[rows], calls.caller[rows]))]
        visit, site = np.searchsorted(visits, calls.caller[rows]), self._sites_of(rows, least_time)
        blocks = [
            self._of_site(rows[site == each], visit[site == each], len(visits), least_time)
            for each in range(site.max() + 1)
        ]
        concurrent = self._concurrent(rows, visit, site)
        return self._arranged(blocks, list(range(len(blocks))), concurrent, "steps")

    def _sites_of(self, rows: Integers, least_time: float) -> Integers:
        """They are numbered in the usual order of their calls."""
        calls = self._calls
        station = 2 * (calls.station[rows] + 1) + calls.in_background[rows]
        kind = np.unique(station * len(calls.operations) + calls.operation[rows], return_inverse=True)[1]
        time = np.maximum(calls.seen[rows], calls.length[rows])
        is_minor = np.bincount(kind, time) < least_time
        site = np.unique(np.where(is_minor[kind], -1 - station, kind), return_inverse=True)[1]
        caller = calls.caller[rows]
        place = (calls.sent[rows] - calls.start[caller]) / np.maximum(calls.length[caller], 1e-12)
        usual_place = np.bincount(site, place.clip(0, 1)) / np.bincount(site)
        return np.asarray(np.argsort(np.argsort(usual_place, kind="stable"))[site])

    def _of_site(self, rows: Integers, visit: Integers, visits: int, least_time: float) -> Block:
        calls, transit = self._calls, self._unloaded.transit[rows]
        counts = np.bincount(visit, minlength=visits)
        # A transit is one law, so its rare stalls are left to the caller's own time.
        usual = without_stalls(transit)
        order = np.argsort(rows)
        site = self._site(rows[order], least_time, usual[order])
        if site.in_background:
            return Block(counts, np.zeros(visits), site)
        seen = calls.seen[rows] - (transit - usual)
        total = np.bincount(visit, seen, visits).astype(float)
        lanes = _most_at_once(visit, calls.sent[rows], calls.answered[rows], visits)
        is_repeated = counts > 1
        if not is_repeated.any() or lanes[is_repeated].mean() < _NEARLY_ONE:
            return Block(counts, total, site)
        if (counts / np.maximum(lanes, 1))[is_repeated].mean() < _NEARLY_ONE:
            longest = np.zeros(visits)
            np.maximum.at(longest, visit, seen)
            return Block(np.minimum(counts, 1), longest, site, lanes=counts)
        # A pool works through them. The rounds are rounded at random, so that the calls add up.
        width = round(float(lanes[is_repeated].mean()))
        rounds = (counts / width + np.random.default_rng(0).random(visits)).astype(np.int64)
        return Block(rounds, total / width, site, lanes=np.full(visits, width))

    def _concurrent(self, rows: Integers, visit: Integers, site: Integers) -> Array:
        calls, sites = self._calls, site.max() + 1
        kept = ~calls.in_background[rows] & (visit % (1 + visit.max() // _COMPARED) == 0)
        is_sure = np.bincount(site, calls.is_timed_by_caller[rows]) > np.bincount(site) / 2
        rows, site, visit = rows[kept], site[kept], np.unique(visit[kept], return_inverse=True)[1]
        busy = np.zeros((visit.max(initial=0) + 1, sites))
        np.add.at(busy, (visit, site), calls.seen[rows])
        shorter = np.array([np.minimum(busy, busy[:, [each]]).sum(axis=0) for each in range(sites)])
        overlaps = _overlaps(visit, site, calls.sent[rows], calls.answered[rows], sites)
        return np.asarray(
            overlaps + overlaps.T > shorter * np.where(np.outer(is_sure, is_sure), _OVERLAP, _UNSURE_OVERLAP)
        )

    def _arranged(self, blocks: list[Block], members: list[int], concurrent: Array, kind: str) -> Block:
        """These sites, cut into steps or into branches."""
        if len(members) == 1:
            return blocks[members[0]]
        own = concurrent[np.ix_(members, members)]
        count, group = connected_components(own if kind == "steps" else ~own, directed=False)
        if count == 1 and kind == "parallel":  # no cut is left
            count, group = len(members), np.arange(len(members))
        other = "parallel" if kind == "steps" else "steps"
        parts = [
            self._arranged(
                blocks, [members[each] for each in np.flatnonzero(group == number)], concurrent, other
            )
            for number in range(count)
        ]
        return _together(kind, _with_choices(_with_groups(parts, kind)) if self._finds_patterns else parts)


def _together(kind: str, parts: list[Block]) -> Block:
    if len(parts) == 1:
        return parts[0]
    lengths = [part.length for part in parts]
    is_done = np.any([part.rounds > 0 for part in parts], axis=0)
    length = np.max(lengths, axis=0) if kind == "parallel" else np.sum(lengths, axis=0)
    return Block(is_done.astype(np.int64), length, kind=kind, parts=parts)


def _with_groups(parts: list[Block], kind: str) -> list[Block]:
    """Parts that are done equally often in each visit share one `probability` and one `repeat`."""
    groups: list[list[Block]] = []
    for part in parts:
        varies = part.rounds.min() != part.rounds.max()
        alike = (
            each
            for each in groups
            if np.abs(each[0].rounds - part.rounds).sum() <= _STRAYS * part.rounds.sum()
        )
        if varies and (group := next(alike, None)):
            group.append(part)
        else:
            groups.append([part])
    return [
        replace(
            _together(kind, [replace(each, rounds=np.minimum(group[0].rounds, 1)) for each in group]),
            rounds=group[0].rounds,
        )
        for group in groups
    ]


def _with_choices(parts: list[Block]) -> list[Block]:
    """Parts that are never done in the same visit become a `choice`."""
    choices: list[list[Block]] = []
    for part in parts:
        if choice := next((each for each in choices if _excludes(_together("choice", each), part)), None):
            choice.append(part)
        else:
            choices.append([part])
    return [_together("choice", choice) for choice in choices]


def _excludes(first: Block, second: Block) -> bool:
    one, other = first.rounds > 0, second.rounds > 0
    by_chance = float(one.mean() * other.sum())
    return by_chance >= _NO_ACCIDENT and int((one & other).sum()) <= _STRAYS * by_chance


def _most_at_once(visit: Integers, sent: Floats, answered: Floats, visits: int) -> Integers:
    """Each call counts without its last tenth, so that rounding makes no overlap."""
    moments = np.concatenate([answered - 0.1 * (answered - sent) + 1e-9, sent])
    order = np.lexsort((moments, np.tile(visit, 2)))
    most = np.zeros(visits, dtype=np.int64)
    np.maximum.at(most, np.tile(visit, 2)[order], np.cumsum(np.where(order < len(visit), -1, 1)))
    return most


@compiled
def _overlaps(visit: Integers, site: Integers, sent: Floats, answered: Floats, sites: int) -> Floats:
    """Between each two sites, by the one whose call was sent first. The calls are in order of sending."""
    overlaps = np.zeros((sites, sites))
    for first in range(len(visit)):
        for later in range(first + 1, len(visit)):
            if visit[later] != visit[first] or sent[later] >= answered[first]:
                break
            overlaps[site[first], site[later]] += min(answered[first], answered[later]) - sent[later]
    return overlaps
