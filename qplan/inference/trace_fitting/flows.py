"""The requests by their root operation. Rare operations of one service are folded together."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from qplan.core.arrays import Integers
from qplan.core.fields.names import Names
from qplan.io.traces.names import short_names
from qplan.io.traces.reader import Traces

RARE = 0.02  # of the requests, and of their time
OTHER = -1  # in place of an operation: all that are rare

_FEWEST = 10  # traces, from which an operation can have laws of its own


class TracedFlow(NamedTuple):
    name: str
    station: int
    operation: str | None  # None for the rare ones, whose names may hold a value
    requests: Integers  # their positions


def flows_of(traces: Traces, names: Names, rare: float = RARE) -> list[TracedFlow]:
    """The commonest first."""
    calls, roots, weights = traces.calls, traces.requests.rows, traces.weights
    station, operation = calls.station[roots], calls.operation[roots]
    kind = np.unique(station * len(calls.operations) + operation, return_inverse=True)[1]
    shares = [
        np.bincount(kind, each) / max(each.sum(), 1e-300) for each in (weights, weights * traces.responses)
    ]
    is_common = (np.maximum(*shares) >= rare) & (np.bincount(kind) >= _FEWEST)
    flow = np.unique(np.where(is_common[kind], kind, -1 - station), return_inverse=True)[1]

    found = []
    for number in np.argsort(-np.bincount(flow, weights), kind="stable"):
        requests = np.flatnonzero(flow == number)
        first = requests[0]
        name = calls.operations[operation[first]] if is_common[kind[first]] else None
        found.append(TracedFlow("", int(station[first]), name, requests))
    choices = [_choices(each, calls.services[each.station].name) for each in found]
    return [
        each._replace(name=name) for each, name in zip(found, distinct_names(choices, names), strict=True)
    ]


def _choices(flow: TracedFlow, station: str) -> list[str]:
    own = ["other"] if flow.operation is None else short_names(flow.operation)
    return [*own, f"{station}_{own[-1]}"] if own else ["requests", f"{station}_requests"]


def distinct_names(choices: list[list[str]], names: Names) -> list[str]:
    """For each list, its first choice that no other list has too; or else its last."""
    uses = Counter(name.lower() for own in choices for name in set(own))
    return [names.claim(*(name for name in own if uses[name.lower()] == 1), own[-1]) for own in choices]
