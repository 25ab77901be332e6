"""Where a Markov chain is after some time, and how long it has spent in each state until then.

The chain has n states. A law is a vector of n weights, and m laws side by side are an n × m array.
"""

from __future__ import annotations

import math
from functools import cache, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dgbmv
from scipy.linalg.lapack import zgtsv
from scipy.special import gammaln, xlogy

from qplan.core.arrays import Array, Floats
from qplan.core.errors import AccuracyError

_STEP_ERROR = 1e-9  # of a whole step, in the sum over all states
_ROUNDING = 1e-11  # a step whose difference is below this shows only rounding, so the next is made longer
_GAIN = 32  # two half steps are taken to be this many times as accurate as a whole one; in theory, 2,048
_KEPT_AT_A_TIME = 1 << 17  # entries of the laws that are kept for summing; they fit the processor's cache
_DEGREE = 6  # of the denominator of the rational step; its numerator has one less
_MOST_STEPS = 100_000


class Passed(NamedTuple):
    """The result of moving a chain through a stretch of time."""

    law: Floats  # n, or n × m
    time_spent: Floats  # in each state, with the shape of `law`
    error: float  # of `law`, summed over the states
    products: float  # a measure of the work that it took


class Bands(NamedTuple):
    """The rates out of each of n states: to the next, to the one before, and to the one `width` before.

    A move that would lead below state 0 leaves the chain. Every state is also left at the rate `lost`.
    """

    up: Floats
    down: Floats
    back: Floats
    width: int
    lost: float = 0.0

    @property
    def leaving(self) -> Floats:
        return self.up + self.down + self.back + self.lost


def uniformized(bands: Bands, laws: Floats, times: Floats | float) -> Passed:
    """Move laws through time by uniformization: a Poisson number of jumps, all at the fastest rate.

    Jensen, "Markoff Chains as an Aid in the Study of Markoff Processes", 1953. With one time, `laws` has
    shape n. With m times, it is n × m, or n × 1 for a common start. The cost grows with the fastest rate
    times the longest time.
    """
    leaving, width, size, total = bands.leaving, bands.width, len(laws), laws.size
    rate = 2 ** (math.ceil(16 * math.log2(leaving.max() or 1.0)) / 16)  # rounded up, so that weights recur
    weights = _poisson_weights(tuple((rate * np.atleast_1d(times)).tolist()))
    # One jump, as a banded matrix. Several laws lie end to end, and no move leads from one to the next.
    jump = np.empty((total // size, size, 3))
    jump[:] = np.array([bands.down, np.maximum(rate - leaving, 0.0), bands.up]).T / rate
    jump[:, 0, 0] = jump[:, -1, 2] = 0.0
    band, back = jump.reshape(total, 3).T, None
    if bands.back[width:].any():
        back = np.tile(np.append(np.zeros(width), bands.back[width:] / rate), total // size)[width:]
    # The laws after each jump are kept for a while, so that they can be summed in one product.
    rows = max(total, 3)  # the least that the wrapper of BLAS takes
    kept = np.zeros((min(max(_KEPT_AT_A_TIME // total, 2), weights.shape[2] + 1), rows))
    kept[0, :total], sums = laws.T.ravel(), np.zeros((len(weights), 2, size))
    for first in range(0, weights.shape[2], len(kept) - 1):
        own = weights[:, :, first : first + len(kept) - 1]
        number = own.shape[2]
        for before, law in pairwise(kept[: number + 1]):
            if back is not None:
                np.multiply(before[width:total], back, law[: total - width])
            dgbmv(rows, total, 1, 1, 1.0, band, before, 1, 0, 0.0 if back is None else 1.0, law, 1, 0, 0, 1)
        sums += own @ kept[:number, :total].reshape(number, -1, size).swapaxes(0, 1)
        kept[0] = kept[number]
        kept[1:] = 0.0
    at_the_end, time_spent = sums.transpose(1, 2, 0) if np.ndim(times) else sums[0]
    return Passed(at_the_end, time_spent / rate, 1e-15 * weights.shape[2] + 1e-13, weights.shape[2] * total)


@lru_cache(maxsize=256)
def _poisson_weights(means: tuple[float, ...]) -> Floats:
    """Means × 2 × k: the chance of k jumps, and that of more than k."""
    jumps = np.array(means)[:, None]
    count = np.arange(int(max(means) + 7.5 * math.sqrt(max(means)) + 12))
    weights = np.zeros((len(means), 2, len(count)))
    chances = np.exp(xlogy(count, jumps) - jumps - gammaln(count + 1))
    weights[:, 0] = chances / chances.sum(axis=1, keepdims=True)
    weights[:, 1, -2::-1] = weights[:, 0, :0:-1].cumsum(axis=1)
    return weights


@cache
def _partial_fractions() -> tuple[Array, Array]:
    """The poles above the real axis of the Padé approximant of exp, and twice their residues."""

    def coefficients(degree: int, sign: int) -> list[float]:
        whole = 2 * _DEGREE - 1
        return [sign**k * math.comb(degree, k) / math.perm(whole, k) for k in range(degree, -1, -1)]

    top, bottom = np.array(coefficients(_DEGREE - 1, 1)), np.array(coefficients(_DEGREE, -1))
    poles = np.roots(bottom)
    poles = poles[poles.imag > 0]
    return poles, 2 * np.polyval(top, poles) / np.polyval(np.polyder(bottom), poles)


def _rational_step(births: Floats, deaths: Floats, law: Floats, step: float) -> tuple[Floats, Floats]:
    after, time_spent = np.zeros((2, len(law)))
    below, beside, above = step * births[:-1], -step * (births + deaths), step * deaths[1:]
    for pole, residue in zip(*_partial_fractions(), strict=True):
        *_, solved, _status = zgtsv(below, beside - pole, above, law)
        after += (residue * solved).real
        time_spent += (residue / pole * solved).real
    return after * (law.sum() / after.sum()), time_spent * (step * law.sum() / time_spent.sum())


def birth_death(births: Floats, deaths: Floats, law: Floats, time: float) -> Passed:
    """Move the law of a birth-death chain through time, by Padé steps that are stable at any length.

    See Hairer and Wanner, "Solving Ordinary Differential Equations II", 1996. Each step is checked against
    two of half its length. The steps grow as the law settles, so a long time costs little more than a short
    one. The rates and the law have shape n, and no rate may lead out of the chain.
    """
    time_spent, error, left = np.zeros(len(law)), 0.0, time
    step = 16 / float((births + deaths).max())
    for count in range(1, _MOST_STEPS):
        step = left if step * 1.1 >= left else step
        whole, whole_time = _rational_step(births, deaths, law, step)
        half, first_time = _rational_step(births, deaths, law, step / 2)
        halves, second_time = _rational_step(births, deaths, half, step / 2)
        apart = np.abs(halves - whole).sum() + np.abs(first_time + second_time - whole_time).sum() / step
        if apart <= _STEP_ERROR:
            law, error, left = np.maximum(halves, 0.0), error + apart / _GAIN + 2e-12, left - step
            time_spent += np.maximum(first_time + second_time, 0.0)
            if not left:
                return Passed(law, time_spent, error, 100 * count * len(law))
        growth = 0.85 * (_STEP_ERROR / max(apart, 1e-18)) ** (1 / (2 * _DEGREE - 2))
        step *= min(growth, 5.0) + (apart < _ROUNDING)
    raise AccuracyError("the law over time did not reach its accuracy")
