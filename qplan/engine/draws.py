"""Random numbers that belong to a task, and not to the order of events.

A draw is a function of the task's key, its round and the law's purpose. So a request brings the same work
whatever the number of servers, and two settings see the same traffic. NumPy's generators cannot be reseeded
for each request at this speed, so the numbers come from the output function of SplitMix64 (Steele, Lea and
Flood, "Fast Splittable Pseudorandom Number Generators", 2014).
"""

from __future__ import annotations

import math
import zlib
from typing import Any

import numpy as np

from qplan.core.arrays import Array, Floats
from qplan.core.compiled import helper, inlined
from qplan.core.errors import LimitError
from qplan.processes import count_laws, counts
from qplan.processes.durations import Duration, Gamma, Hyperexponential, PhaseType
from qplan.processes.general_durations import Discrete, Lognormal, Pareto, Uniform, Weibull
from qplan.processes.logged import Logged
from qplan.processes.measured_durations import Buckets, Percentiles

MAX_TABULATED = 20_000_000  # values of a count that has no sampler of its own

(EXPONENTIAL, CONSTANT, LOGNORMAL, UNIFORM, GEOMETRIC, GAMMA) = range(6)
(WEIBULL, PARETO, ZETA, TABLE, MIXTURE, PHASE_TYPE, LOGGED, PERCENTILES) = range(6, 14)

LAW = np.dtype(
    [
        ("family", np.int64),
        ("purpose", np.uint64),
        ("scale", np.float64),  # or the least value, where the law has one
        ("shape", np.float64),
        ("start", np.int64),  # of its part of `numbers`
        ("size", np.int64),  # of its table, or its number of parts or phases
    ]
)

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # SplitMix64's increment
_ROUND_STRIDE = np.uint64(0xD1B54A32D192ED03)  # another odd constant, which sets rounds and children apart


class LawTable:
    """Collects laws as the rows and the numbers that `draw` reads."""

    def __init__(self) -> None:
        self.laws: list[Duration | counts.Count] = []  # by row
        self._rows: list[tuple[Any, ...]] = []
        self._numbers: list[Floats] = [np.empty(0)]

    def arrays(self) -> tuple[Array, Floats]:
        return np.array(self._rows, dtype=LAW), np.concatenate(self._numbers)

    @property
    def has_chance(self) -> bool:
        return any(family not in (CONSTANT, LOGGED) for family, *_ in self._rows)

    def add(self, law: Duration | counts.Count, purpose: str) -> int:
        """The law's row. Laws with different purposes are drawn independently."""
        family, scale, shape, columns = self._describe(law, purpose)
        start, size = sum(map(len, self._numbers)), len(columns[0]) if columns else 0
        self._numbers += [np.ravel(column).astype(float, copy=False) for column in columns]
        self._rows.append((family, zlib.crc32(purpose.encode()) << 32, scale, shape, start, size))
        self.laws.append(law)
        return len(self._rows) - 1

    def _describe(self, law: Duration | counts.Count, purpose: str) -> tuple[int, float, float, list[Array]]:
        """The family, its scale and shape, and its columns of numbers."""
        match law:
            case Hyperexponential(rates=rates) if len(rates) == 1:
                return EXPONENTIAL, 1 / rates[0], 0, []
            case Hyperexponential(weights, rates):
                parts = [self.add(Hyperexponential(np.ones(1), rate), purpose) for rate in rates[:, None]]
                return MIXTURE, 0, 0, [_chances_above(weights), np.array(parts)]
            case count_laws.Mixture(laws, weights):
                parts = [self.add(part, purpose) for part in laws]
                return MIXTURE, 0, 0, [_chances_above(weights), np.array(parts)]
            case Discrete(values, weights) | counts.Tabulated(values, weights):
                if len(values) == 1:
                    return CONSTANT, values[0], 0, []
                return TABLE, 0, 0, [_chances_above(weights), values]
            case Buckets():
                parts = [self.add(part, purpose) for _, part in law.parts]
                return MIXTURE, 0, 0, [_chances_above(law.weights[law.weights > 0]), np.array(parts)]
            case Percentiles(scores, logs):
                return PERCENTILES, 0, 0, [scores, logs]
            case Logged(values):
                return LOGGED, 0, 0, [values]
            case Lognormal(median, sigma):
                return LOGNORMAL, median, sigma, []
            case Uniform(low, high):
                return UNIFORM, low, high - low, []
            case Gamma(shape, rate):
                return GAMMA, 1 / rate, shape, []
            case Weibull(scale, shape):
                return WEIBULL, scale, shape, []
            case Pareto(least, shape):
                return PARETO, least, shape, []
            case PhaseType(initial, generator, exits):
                leaving = -np.diag(generator)
                moves = np.column_stack([generator + np.diag(leaving), exits]) / leaving[:, None]
                return PHASE_TYPE, 0, 0, [_chances_above(initial), 1 / leaving, _chances_above(moves)]
            case count_laws.NegativeBinomial(1, odds, shift):
                return GEOMETRIC, shift, math.log1p(1 / odds), []
            case count_laws.Zeta(exponent):
                return ZETA, 1, exponent - 1, []
            case counts.Count():
                if (reach := law.reach(MAX_TABULATED)) is None:
                    raise LimitError(f"a count can pass the simulator's limit of {MAX_TABULATED:,}")
                return TABLE, 0, 0, [np.append(law.survival(reach), 0.0), np.arange(reach + 1)]
        raise TypeError(f"the engine cannot draw from {type(law).__name__}")


def _chances_above(chances: Floats) -> Floats:
    """Along the last axis, the chance of any later entry. Summing from the end keeps tiny chances exact."""
    above = np.zeros_like(chances)
    above[..., :-1] = np.cumsum(chances[..., :0:-1], axis=-1)[..., ::-1]
    return above


@inlined
def scrambled(bits: Any) -> Any:
    """The output function of SplitMix64."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def derived_key(key: Any, number: int) -> Any:
    """The key of a task's child, or of a flow's arrival, with this number."""
    return scrambled(key + np.uint64(number + 1) * _ROUND_STRIDE)


@inlined
def _share_of(bits: Any) -> float:
    return float((np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52)


@inlined
def _uniform(stream: Any) -> tuple[float, Any]:
    """A number strictly between 0 and 1, and the stream after it."""
    stream += _GOLDEN
    return _share_of(scrambled(stream)), stream


@inlined
def coin(key: Any, round_: int) -> float:
    """A number strictly between 0 and 1."""
    return _share_of(derived_key(key, round_))


def _ziggurat() -> Floats:
    """The widths of 256 layers of equal area that cover exp(-x). The lowest includes the tail."""
    widths = [_TAIL_START + 1, _TAIL_START]
    area = widths[0] * math.exp(-_TAIL_START)
    while len(widths) < 256:
        widths.append(-math.log(area / widths[-1] + math.exp(-widths[-1])))
    return np.array([*widths, 0.0])


_TAIL_START = 7.69711747013105  # with which the top layer has the same area as the others
_WIDTHS = _ziggurat()


@inlined
def _exponential(bits: Any) -> float:
    """With a mean of 1. All but 2% of draws take no logarithm.

    Marsaglia and Tsang, "The Ziggurat Method for Generating Random Variables", 2000.
    """
    while True:
        layer = np.int64(bits & np.uint64(255))
        value: float = _share_of(bits) * _WIDTHS[layer]
        if value < _WIDTHS[layer + 1]:
            return value
        chance, bits = _uniform(bits)
        if layer == 0:
            return _TAIL_START - math.log(chance)
        bottom, top = math.exp(-_WIDTHS[layer]), math.exp(-_WIDTHS[layer + 1])
        if bottom + chance * (top - bottom) < math.exp(-value):
            return value
        bits = scrambled(bits + _GOLDEN)


@inlined
def _normal(stream: Any) -> tuple[float, Any]:
    """By the polar method.

    Marsaglia and Bray, "A Convenient Method for Generating Normal Variables", 1964.
    """
    while True:
        first, stream = _uniform(stream)
        second, stream = _uniform(stream)
        x, y = 2 * first - 1, 2 * second - 1
        square = x * x + y * y
        if square < 1:
            return x * math.sqrt(-2 * math.log(square) / square), stream


@inlined
def _position(numbers: Floats, start: int, size: int, chance: float) -> int:
    """The first of `size` entries, from `start` on, whose chance of a later one is below `chance`."""
    low, high = 0, size - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (low, middle) if numbers[start + middle] < chance else (middle + 1, high)
    return low


@inlined
def _gamma(shape: float, stream: Any) -> float:
    """Marsaglia and Tsang, "A Simple Method for Generating Gamma Variables", 2000."""
    factor = 1.0
    if shape < 1:
        chance, stream = _uniform(stream)
        factor, shape = chance ** (1 / shape), shape + 1
    d = shape - 1 / 3
    while True:
        x, stream = _normal(stream)
        chance, stream = _uniform(stream)
        v = (1 + x / math.sqrt(9 * d)) ** 3
        if v > 0 and (chance < 1 - 0.0331 * x**4 or math.log(chance) < x * x / 2 + d * (1 - v + math.log(v))):
            return d * v * factor


@inlined
def _zeta(tail_index: float, stream: Any) -> float:
    """By rejection from a Pareto law (Devroye, "Non-Uniform Random Variate Generation", 1986)."""
    while True:
        first, stream = _uniform(stream)
        second, stream = _uniform(stream)
        count = float(np.floor(first ** (-1 / tail_index)))
        if second * count * math.expm1(-tail_index * math.log1p(1 / count)) >= 2.0**-tail_index - 1:
            return count


@inlined
def _phase_type(numbers: Floats, start: int, order: int, stream: Any) -> float:
    """From `start` on, `numbers` has three tables: the first phase, the mean stays, and the moves.

    They have `order`, `order` and `order` × (`order` + 1) entries. The last column of the moves is the exit.
    """
    means, moves = start + order, start + 2 * order
    chance, stream = _uniform(stream)
    phase, time = _position(numbers, start, order, chance), 0.0
    while phase < order:
        chance, stream = _uniform(stream)
        time -= numbers[means + phase] * math.log(chance)
        chance, stream = _uniform(stream)
        phase = _position(numbers, moves + phase * (order + 1), order + 1, chance)
    return time


@inlined
def _through_percentiles(numbers: Floats, start: int, size: int, score: float) -> float:
    """The value at a normal score, by interpolating its logarithm.

    From `start` on, `numbers` has `size` scores, and then the logarithms of the values at those scores.
    """
    at = start
    while at < start + size - 2 and numbers[at + 1] < score:
        at += 1
    slope = (numbers[at + size + 1] - numbers[at + size]) / (numbers[at + 1] - numbers[at])
    return math.exp(numbers[at + size] + slope * (score - numbers[at]))


@inlined
def draw(laws: Array, numbers: Floats, row: int, key: Any, round_: int, log_row: int) -> float:
    """One value of the law in this `row`. A logged law gives that of the request in `log_row`."""
    law = laws[row]
    stream = derived_key(key + law.purpose, round_)
    if law.family == EXPONENTIAL:  # the commonest law is drawn here, to save a call
        return float(law.scale * _exponential(stream))
    if law.family == LOGGED:
        return float(numbers[law.start + log_row % law.size])  # after the log's end it begins again
    return _draw_any(laws, numbers, row, stream)


@helper
def _draw_any(laws: Array, numbers: Floats, row: int, stream: Any) -> float:
    law = laws[row]
    while law.family == MIXTURE:
        chance, stream = _uniform(stream)
        law = laws[int(numbers[law.start + law.size + _position(numbers, law.start, law.size, chance)])]
    chance, stream = _uniform(stream)
    value: float = law.scale
    if law.family == EXPONENTIAL:
        value *= -math.log(chance)
    elif law.family == LOGNORMAL:
        value *= math.exp(law.shape * _normal(stream)[0])
    elif law.family == UNIFORM:
        value += law.shape * chance
    elif law.family == GEOMETRIC:
        value += np.floor(-math.log(chance) / law.shape)
    elif law.family == GAMMA:
        value *= _gamma(law.shape, stream)
    elif law.family == WEIBULL:
        value *= (-math.log(chance)) ** (1 / law.shape)
    elif law.family == PARETO:
        value *= chance ** (-1 / law.shape)
    elif law.family == ZETA:
        value = _zeta(law.shape, stream)
    elif law.family == TABLE:
        value = numbers[law.start + law.size + _position(numbers, law.start, law.size, chance)]
    elif law.family == PERCENTILES:
        value = _through_percentiles(numbers, law.start, law.size, _normal(stream)[0])
    elif law.family == PHASE_TYPE:
        value = _phase_type(numbers, law.start, law.size, stream)
    return value


@helper
def normal_score(key: Any, round_: int) -> float:
    return _normal(derived_key(key, round_))[0]


@helper
def draw_correlated(
    law: Any, numbers: Floats, key: Any, round_: int, shared: float, correlation: float
) -> float:
    """The law's percentile at a normal score, a part of which is `shared`: a Gaussian copula.

    A law of phases or of several parts has no formula for its percentiles, and cannot be drawn here.
    """
    own = normal_score(key + law.purpose, round_)
    score = math.sqrt(correlation) * shared + math.sqrt(1 - correlation) * own
    value: float = law.scale
    if law.family == LOGNORMAL:
        return value * math.exp(law.shape * score)
    if law.family == PERCENTILES:
        return _through_percentiles(numbers, law.start, law.size, score)
    longer = 0.5 * math.erfc(score / math.sqrt(2))  # the chance of a longer value
    if law.family == EXPONENTIAL:
        value *= -math.log(longer)
    elif law.family == UNIFORM:
        value += law.shape * (1 - longer)
    elif law.family == WEIBULL:
        value *= (-math.log(longer)) ** (1 / law.shape)
    elif law.family == PARETO:
        value *= longer ** (-1 / law.shape)
    elif law.family == TABLE:
        value = numbers[law.start + law.size + _position(numbers, law.start, law.size, longer)]
    return value
