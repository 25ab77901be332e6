"""Where a Markov chain is after some time, and how long it has spent in each state until then.

The chain has n states. A law is a vector of n weights, and m laws side by side are an n × m array.
"""

from __future__ import annotations

import math
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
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
    rate, width = float(bands.leaving.max()) or 1.0, bands.width
    jumps = rate * np.atleast_1d(times)
    count = np.arange(int(jumps.max() + 7.5 * math.sqrt(jumps.max()) + 12))[:, None]
    chances = np.exp(xlogy(count, jumps) - jumps - gammaln(count + 1))
    chances /= chances.sum(axis=0)
    weights = np.stack([chances, (np.cumsum(chances[::-1], axis=0)[::-1] - chances) / rate])
    stay, up, down, back = (
        1 - bands.leaving / rate,
        bands.up[:-1] / rate,
        bands.down[1:] / rate,
        bands.back[width:] / rate,
    )
    rises, falls_back = bool(up.any()), bool(back.any())
    # The laws after each jump are kept for a while, so that they can be summed in one product.
    kept = np.empty((max(_KEPT_AT_A_TIME // laws.size, 2), *laws.T.shape))
    sums, law = np.zeros((len(jumps), 2, len(laws))), laws.T
    for first in range(0, len(count), len(kept) - 1):
        kept[0], number = law, min(len(kept) - 1, len(count) - first)
        for before, law in pairwise(kept[: number + 1]):
            np.multiply(before, stay, out=law)
            law[..., :-1] += before[..., 1:] * down
            if rises:
                law[..., 1:] += before[..., :-1] * up
            if falls_back:
                law[..., :-width] += before[..., width:] * back
        own = weights[:, first : first + number].transpose(2, 0, 1)
        sums += own @ kept[:number].reshape(number, -1, len(laws)).swapaxes(0, 1)
    at_the_end, time_spent = sums.transpose(1, 2, 0) if np.ndim(times) else sums[0]
    return Passed(at_the_end, time_spent, 1e-15 * len(count) + 1e-13, len(count) * laws.size)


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
