"""How far each host's clock is from that of the first service."""

from __future__ import annotations

import numpy as np
import polars as pl
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from qplan.core.arrays import Array, Floats, Integers

_STRAYS = 0.05  # the share of children that may stick out of their parents, as after a timeout


def clock_offsets(
    host: Integers, parent: Integers, starts: Floats, ends: Floats, is_a_message: Array
) -> Floats:
    """For each span, what to take off its times. A host is moved only where children show the need."""
    child = np.flatnonzero((parent >= 0) & (host != host[parent]))
    above, hosts = parent[child], int(host.max()) + 1
    links = pl.DataFrame(
        {
            "above": host[above],
            "below": host[child],
            "early": starts[child] - starts[above],
            "late": np.where(is_a_message[child], np.nan, ends[child] - ends[above]),
        },
        nan_to_null=True,
    )
    # With any offset between these two, the children lie within their parents.
    most, least = pl.col("early").quantile(_STRAYS), pl.col("late").drop_nulls().quantile(1 - _STRAYS)
    offset = (
        pl.when(least.is_null()).then(most)  # the quickest messages are taken to come at once
        .when(least > most).then(most.clip(upper_bound=0.0))
        .when((least <= 0) & (most >= 0)).then(0.0)
        .otherwise((least + most) / 2)
    )  # fmt: skip
    pairs = (
        links.group_by("above", "below")
        .agg(offset=offset, calls=pl.col("late").count() + 0.5)
        .sort("calls", "above", "below")
    )
    ahead: dict[tuple[int, int], float] = {}
    for first, second, by, _ in pairs.iter_rows():
        ahead[first, second], ahead[second, first] = by, -by

    # Hosts are compared along the pairs that have the most calls, not counting messages.
    places = pairs["above"].to_numpy(), pairs["below"].to_numpy()
    tree = minimum_spanning_tree(coo_array((1 / pairs["calls"].to_numpy(), places), (hosts, hosts)))
    offsets = np.full(hosts, np.nan)
    for first in np.argsort(-np.bincount(host[parent < 0], minlength=hosts), kind="stable"):
        if np.isnan(offsets[first]):
            order, before = breadth_first_order(tree, first, directed=False)
            offsets[first] = 0.0
            for each in order[1:]:
                offsets[each] = offsets[before[each]] + ahead[before[each], each]
    return np.asarray(offsets[host])
