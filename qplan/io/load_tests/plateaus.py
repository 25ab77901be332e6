"""Where the steps lie in a series that has a value for each second."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from qplan.core.arrays import Floats

SHORTEST_STEP = 8  # seconds

_MOST_STEPS = 12
_MOST_POINTS = 1200  # a longer series is thinned first, since the work grows with the square of this
_SLICES_OF_A_RAMP = 6
_SAME_LOAD = 0.06  # two levels that differ by less are one step


def is_orderly(users: Floats) -> bool:
    """Whether a plan set the number of users. Under a rate of arrivals it goes up and down by chance."""
    moves = np.sign(np.diff(users))
    turns = np.count_nonzero(np.diff(moves[moves != 0]))
    return bool(turns <= max(len(users) / 20, 2) and users.any())


def level_stretches(users: Floats) -> list[slice]:
    """Those in which the number of users stays the same. A test that is mostly ramp is cut into slices."""
    edges = np.flatnonzero(np.diff(users, prepend=np.nan, append=np.nan)).tolist()
    level = [slice(a, b) for a, b in pairwise(edges) if b - a >= SHORTEST_STEP and users[a]]
    if len({users[each.start] for each in level}) >= 3:
        return _thinned(level)
    rising = np.flatnonzero(users > 0)[0], int(np.argmax(users))
    count = min((rising[1] - rising[0]) // (2 * SHORTEST_STEP), _SLICES_OF_A_RAMP)
    if any(each.start < rising[1] for each in level) or not count:
        return level
    cuts = np.linspace(*rising, count + 1).astype(int).tolist()
    return [*(slice(a, b) for a, b in pairwise(cuts)), *level]


def steady_stretches(series: Floats) -> list[slice]:
    """Those in which a count is level. A ramp falls into pieces that are too short to count.

    This is optimal partitioning (Jackson and others, "An Algorithm for Optimal Partitioning of Data on an
    Interval", 2005).
    """
    width = -(-len(series) // _MOST_POINTS)
    points = np.sqrt(series[: len(series) // width * width].reshape(-1, width).mean(axis=1))
    if len(points) < 2 or not points.any():
        return []
    noise = np.median(np.abs(np.diff(points))) / 0.95  # the standard deviation, if normal
    points = points / max(noise, _SAME_LOAD / 4 * points.mean())
    sums, squares = np.append(0.0, np.cumsum(points)), np.append(0.0, np.cumsum(points**2))
    penalty = 4 * np.log(len(points))
    least, before = np.zeros(len(points) + 1), np.zeros(len(points) + 1, dtype=int)
    for end in range(1, len(points) + 1):
        scatter = squares[end] - squares[:end] - (sums[end] - sums[:end]) ** 2 / np.arange(end, 0, -1)
        before[end] = np.argmin(least[:end] + scatter)
        least[end] = least[before[end]] + scatter[before[end]] + penalty
    stretches, end = [], len(points)
    while end:
        stretches.append(slice(int(before[end]) * width, end * width))
        end = int(before[end])
    return _thinned(
        [each for each in stretches[::-1] if each.stop - each.start >= SHORTEST_STEP and series[each].any()]
    )


def _thinned(stretches: list[slice]) -> list[slice]:
    """Each step costs simulations, and more than a dozen add little."""
    kept = np.unique(np.linspace(0, len(stretches) - 1, min(len(stretches), _MOST_STEPS)).round().astype(int))
    return [stretches[each] for each in kept]


def settled(stretch: slice) -> slice:
    """Without its start, in which the system is still getting used to the load, and its last second."""
    return slice(stretch.start + max((stretch.stop - stretch.start) // 8, 2), stretch.stop - 1)
