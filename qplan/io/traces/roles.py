"""Which spans are visits to a service, which are the client's side of one, and which call outside."""

from __future__ import annotations

import numpy as np
import polars as pl

from qplan.core.arrays import Array, Integers
from qplan.io.traces.parents import ROOT, nearest_marked
from qplan.io.traces.spans import CLIENT, CONSUMER, INTERNAL, PRODUCER, SERVER


class Roles:
    """Each attribute has an entry for each span. A span with no role is a part of its visit's own time."""

    def __init__(self, spans: pl.DataFrame) -> None:
        parent, kind = spans["parent"].to_numpy(), spans["kind"].to_numpy()
        service, has_peer = spans["service"].to_physical().to_numpy(), spans["peer"].is_not_null().to_numpy()
        is_root, sends = parent == ROOT, np.isin(kind, (CLIENT, PRODUCER))
        children = np.bincount(parent[~is_root], minlength=len(parent))

        is_received = ((kind == SERVER) & sends[parent]) | ((kind == CONSUMER) & (kind[parent] != CONSUMER))
        # A root that only calls, as a load generator's does, is outside the system.
        is_a_sender = sends & (children <= 1)
        self.is_visit = np.where(is_root, ~is_a_sender, (service != service[parent]) | is_received)
        self.owner = nearest_marked(parent, self.is_visit)  # the visit that it is in

        may_be_a_client = ~self.is_visit & (children == 1) & (kind != INTERNAL)
        self.has_client = self.is_visit & ~is_root & may_be_a_client[parent]

        self.leads_on = _lead_to_a_visit(parent, self.is_visit)
        calls_out = (sends | has_peer) & ~self.is_visit & ~self.leads_on
        is_inside_one = ~is_root & calls_out[nearest_marked(parent, calls_out | self.is_visit)[parent]]
        self.calls_out = calls_out & ~is_inside_one & (has_peer | self.is_visit[self.owner])


def _lead_to_a_visit(parent: Integers, is_visit: Array) -> Array:
    """The spans between a visit and the one above it."""
    leads_on, rows = np.zeros(len(parent), dtype=bool), np.flatnonzero(is_visit)
    while len(rows):
        above = parent[rows][parent[rows] != ROOT]
        rows = np.unique(above[~leads_on[above] & ~is_visit[above]])
        leads_on[rows] = True
    return leads_on
