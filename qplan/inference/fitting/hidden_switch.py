"""The one switch that most likely made some arrivals.

The gaps are taken as a hidden Markov chain with a quiet and a busy state, and fitted by the Baum-Welch
algorithm (Baum, Petrie, Soules and Weiss, "A Maximization Technique Occurring in the Statistical Analysis of
Probabilistic Functions of Markov Chains", 1970).
"""

from __future__ import annotations

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.compiled import compiled
from qplan.inference.fitting.processes import Switch

_QUIET, _BUSY = 0, 1
_ROUNDS = 60
_MOST_GAPS = 200_000  # enough to settle four parameters; the rest would only cost time


@compiled
def _expect(gaps: Floats, rates: Floats, moves: Floats) -> tuple[Floats, Floats]:
    """The expectation step, by the forward and backward recursions.

    `rates` has the arrival rate of each state, and `moves` is the 2 × 2 matrix of transition chances. Returns
    the expected time in each state, and the 2 × 2 expected numbers of moves.
    """
    size = len(gaps)
    density, forward = np.empty((size, 2)), np.empty((size, 2))
    quiet = busy = 0.5
    for row in range(size):
        # Only the ratio of the two densities matters, and neither may underflow.
        density[row, _QUIET] = 1.0
        density[row, _BUSY] = (
            rates[_BUSY] / rates[_QUIET] * np.exp(-min((rates[_BUSY] - rates[_QUIET]) * gaps[row], 300.0))
        )
        quiet, busy = (
            quiet * moves[_QUIET, _QUIET] + busy * moves[_BUSY, _QUIET],
            (quiet * moves[_QUIET, _BUSY] + busy * moves[_BUSY, _BUSY]) * density[row, _BUSY],
        )
        quiet, busy = quiet / (quiet + busy), busy / (quiet + busy)
        forward[row, _QUIET], forward[row, _BUSY] = quiet, busy
    time, seen, pair = np.zeros(2), np.zeros((2, 2)), np.empty((2, 2))
    backward = np.ones(2)
    for row in range(size - 1, 0, -1):
        total = 0.0
        for before in range(2):
            for after in range(2):
                pair[before, after] = moves[before, after] * density[row, after] * backward[after]
                total += forward[row - 1, before] * pair[before, after]
        for before in range(2):
            backward[before] = (pair[before, _QUIET] + pair[before, _BUSY]) / total
            for after in range(2):
                chance = forward[row - 1, before] * pair[before, after] / total
                seen[before, after] += chance
                time[after] += chance * gaps[row]
    return time, seen


def likeliest_switch(arrivals: Floats) -> Switch:
    """The state is taken to change only at an arrival, which is accurate if a stay has many arrivals."""
    gaps = np.diff(arrivals[: _MOST_GAPS + 1])
    gaps = np.maximum(gaps / (gaps.mean() or 1.0), 1e-3)
    rates, moves = np.array([0.5, 2.0]), np.array([[0.95, 0.05], [0.05, 0.95]])
    for _ in range(_ROUNDS):
        time, seen = (each + 1e-9 for each in _expect(gaps, rates, moves))
        counts = seen.sum(axis=0)
        rates, moves = np.sort(counts / time), seen / seen.sum(axis=1, keepdims=True)
    busy_time, busy_load = np.clip([time[_BUSY] / time.sum(), counts[_BUSY] / counts.sum()], 1e-4, 1 - 1e-4)
    cycle = (arrivals[len(gaps)] - arrivals[0]) / max(seen[_QUIET, _BUSY], 1.0)
    return Switch(float(cycle), float(busy_time), float(busy_load), (1, 1))
