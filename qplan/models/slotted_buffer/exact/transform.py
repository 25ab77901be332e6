"""The characteristic function of the buffer content.

Let z = exp(iθ) and M = P0 + P1/z, with P0 and P1 as in `OutputLine`. Let b(j) be the generating function of
the packets that one slot's new sessions send in their first j slots, and a its limit. Let the row vector x a
be the generating function, by line state, of the packets that are present or pending. That is π(z) in Kim,
"Discrete-Time Buffer Systems with Session-Based Arrivals and Markovian Output Interruptions", 2015. Then

    E z^content = x [a + Σ M^j b(1)⋯b(j) (b(j+1) - a)] 1,   summed over j >= 0.

A session may last for billions of slots, so the sum is taken an octave of j at a time, from samples wherever
its terms are smooth. Once they only oscillate, a smooth taper stands in for the rest.

With A angles and m line states, x has shape A × m, and M has shape A × m × m. The terms of an octave have
shape A × blocks × SAMPLES.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.special import erfc

from qplan.core.arrays import EPSILON, Array, Floats
from qplan.core.errors import SolverLimitError
from qplan.models.slotted_buffer.exact.boundary import Boundary
from qplan.models.slotted_buffer.system import OutputLine, SessionType, System
from qplan.numerics.block_sums import SAMPLES, SHORTEST_SAMPLED, BlockRule, block_rule
from qplan.processes.generating import NUMBERS, complement

MAX_TERMS = 100_000_000  # over all angles

_OCTAVES = 2.0 ** np.arange(256)
_LAST_SLOT = 1 << 60
_MOST_BLOCKS = 256  # into which an octave is split; past this, the rest of the sum goes into the error
_TERMS_OF_OVERHEAD = 2000  # what starting an octave costs


class Transform:
    """1 - E z^content at several angles at once, as `CountTails` asks for it."""

    def __init__(self, system: System, boundary: Boundary) -> None:
        self._system, self._boundary = system, boundary
        self._tails = [each.length.above(_OCTAVES) for each in system.types]
        self._terms = 0

    def __call__(self, angles: Floats, tolerance: float) -> tuple[Array, Floats]:
        w = -np.expm1(1j * angles)
        sources = [_Source.of(*pair, w) for pair in zip(self._system.types, self._tails, strict=True)]
        work = reduce(NUMBERS.either, (source.limit for source in sources))
        rise = np.expm1(-1j * angles)
        shift, error = self._shift(work, rise)
        series = _Series(_LinePowers(self._system.line, rise), self._system.line.stationary + shift, work)
        self._charge(1)
        total, series_error = self._sum(series, sources, tolerance)
        return work - (1 - work) * shift.sum(axis=1) - total, error * (1 + np.abs(total)) + series_error

    def _charge(self, blocks: int) -> None:
        line_cost = 1 + self._system.line.states**3 // 20_000
        self._terms += blocks * SAMPLES**2 + _TERMS_OF_OVERHEAD * line_cost
        if self._terms > MAX_TERMS:
            raise SolverLimitError(
                f"the law of the buffer content needs more than the limit of {MAX_TERMS:,} terms",
                "long sessions of one fixed size cost the most; a geometric length costs little",
                ("sessions",),
            )

    def _shift(self, work: Array, rise: Array) -> tuple[Array, Floats]:
        """x less the line's stationary law, and the error of its sum."""
        line, busy = self._system.line, self._boundary.busy
        lost, gained = work[:, None, None], ((1 - work) * rise)[:, None, None]
        parts = np.broadcast_arrays(line.leaving + 0j, lost * line.transitions, -gained * line.sending)
        moved = line.stationary + np.outer(rise, line.stationary @ line.sending)
        sides = np.array([np.outer(rise, busy @ line.sending), -work[:, None] * moved])
        # I - aM is nearly singular at small angles. So its last column is replaced by its row sums, in which
        # the rows of I - P are exactly 0 and cause no cancellation.
        terms = np.array(parts)
        terms[..., -1] = terms.sum(axis=-1)
        terms[0, ..., -1] = 0
        sides[..., -1] = sides.sum(axis=-1)
        inverse = np.linalg.inv(terms.sum(axis=0))
        shift = (sides.sum(axis=0)[:, None] @ inverse)[:, 0]
        noise = (
            4 * EPSILON * ((np.abs(shift[:, None]) @ np.abs(terms).sum(axis=0))[:, 0] + np.abs(sides).sum(0))
        )
        noise[:, :-1] += self._boundary.relative_error * np.abs(sides[0, :, :-1])
        return shift, (noise * np.abs(inverse.sum(axis=2))).sum(axis=1)

    def _sum(self, series: _Series, sources: list[_Source], tolerance: float) -> tuple[Array, Floats]:
        total, error = np.zeros_like(series.work), np.zeros(len(series.work))
        ended, tapered, blocks = np.zeros_like(total), None, 1
        while True:
            rests = [series.size * source.rest(series.slot) for source in sources]
            for source, rest in zip(list(sources), rests, strict=True):
                if rest.max() <= tolerance / len(self._tails):
                    sources.remove(source)
                    ended, error = NUMBERS.either(ended, source.limit), error + rest
            octave = None
            while sources and series.slot < _LAST_SLOT and blocks <= _MOST_BLOCKS and not octave:
                rule, count = series.rule(blocks)
                self._charge(count * len(sources))
                octave = series.octave(rule, count, sources, ended, tolerance)
                blocks *= 1 if octave else 2
            if not octave:
                return total, error + series.size * sum(source.rest(series.slot) for source in sources)
            earlier, tapered = tapered, total + octave.tapered
            total, error = total + octave.total, error + octave.error
            if earlier is not None and all(source.only_fades(series.slot // 4) for source in sources):
                change = np.abs(tapered - earlier)
                if (change <= tolerance + octave.error).all():
                    return tapered, error + change


@dataclass(eq=False)
class _Source:
    """One session type, with an entry for each angle. Each generating function g is held as 1 - g."""

    type: SessionType
    tails: Floats  # P(length > n) at the octaves
    packets: Array  # of one slot of one session
    limit: Array  # of all that one slot's new sessions send
    sent: Array  # of what one session sends in the slots summed so far

    @classmethod
    def of(cls, each: SessionType, tails: Floats, w: Array) -> _Source:
        packets = complement(each.packets, w)
        limit = complement(each.starts, complement(each.length, packets))
        return cls(each, tails, packets, limit, np.zeros_like(w))

    def rest(self, slot: int) -> Floats:
        """A bound on this type's part in the sum of |b(j+1) - a| from j = slot on."""
        first = max(slot.bit_length() - 1, 0)
        reach = np.minimum(2, 2 * np.outer(np.abs(self.packets), _OCTAVES[first:]))
        return np.asarray(self.type.starts.mean * reach @ (_OCTAVES * self.tails)[first:])

    def only_fades(self, slot: int) -> bool:
        return bool(slot >= self.type.length.smooth_from and slot * np.abs(self.packets).min() >= 1)


class _LinePowers:
    """Powers of M at each angle."""

    def __init__(self, line: OutputLine, rise: Array) -> None:
        self._squares = [line.transitions + rise[:, None, None] * line.sending]
        self._surplus: Array = np.outer(rise, line.success)[..., None]  # the last one's row sums, less 1

    def square(self, doublings: int) -> Array:
        """M to the power 2^doublings. The row sums are corrected, so that rounding does not double too."""
        while len(self._squares) <= doublings:
            last = self._squares[-1]
            self._surplus = self._surplus + last @ self._surplus
            square = last @ last
            residual = 1 + self._surplus - square.sum(axis=2, keepdims=True)
            self._squares.append(square + residual * np.eye(last.shape[1]))
        return np.asarray(self._squares[doublings])

    def row_sums(self, first: Array, rule: BlockRule, blocks: int) -> Array:
        """first M^j 1 at every j that the rule samples."""
        bits = rule.length.bit_length() - 1
        columns = np.ones((*first.shape, SAMPLES), dtype=complex)
        for bit in range(bits):
            odd = (rule.offsets >> bit) % 2 == 1
            columns[..., odd] = self.square(bit) @ columns[..., odd]
        rows = first[:, None]
        for bit in range(bits, bits + blocks.bit_length() - 1):
            rows = np.concatenate([rows, rows @ self.square(bit)], axis=1)
        return np.asarray(rows @ columns)


class _Octave(NamedTuple):
    total: Array
    tapered: Array
    error: Floats


class _Series:
    """The sum, from `slot` on. `first` is x M^j b(1)⋯b(j) there, and `work` is 1 - a."""

    def __init__(self, powers: _LinePowers, first: Array, work: Array) -> None:
        self._powers, self._first = powers, first
        self.work, self.slot = work, 0

    @property
    def size(self) -> Floats:
        return np.asarray(np.abs(self._first).sum(axis=1))

    @property
    def _span(self) -> int:
        return max(self.slot, SAMPLES)

    def rule(self, blocks: int) -> tuple[BlockRule, int]:
        """The rule for the next octave, and its number of blocks: more than asked if it takes every term."""
        if self._span >= blocks * SHORTEST_SAMPLED:
            return block_rule(self._span // blocks), blocks
        return block_rule(SAMPLES), self._span // SAMPLES

    def octave(
        self, rule: BlockRule, blocks: int, sources: list[_Source], ended: Array, tolerance: float
    ) -> _Octave | None:
        """Sum the next octave and move past it, unless the rule is too coarse for it."""
        slots = self.slot + float(rule.length) * np.arange(blocks)[:, None] + rule.offsets
        sent, work = [], ended[:, None, None]
        for source in sources:
            logs = NUMBERS.log1p(-source.packets)
            added = source.packets[:, None, None] * np.exp(logs[:, None, None] * slots)
            added *= source.type.length.above(slots)
            # An error here stays in every later term. Those matter for some 300 / |logs| slots.
            lasting = source.type.starts.mean * self.size * np.maximum(self._span, 300 / np.abs(logs))
            noise = 8 * EPSILON * (1 + self.slot * np.abs(logs)) * rule.total(np.abs(added))
            if (rule.error(added) * lasting > tolerance + noise * lasting).any():
                return None
            sent.append(source.sent[:, None, None] + rule.running(added))
            work = NUMBERS.either(work, complement(source.type.starts, sent[-1]))
        logs = NUMBERS.log1p(-work)
        products = rule.running(logs)
        weights = self._powers.row_sums(self._first, rule, blocks) * np.exp(products - logs)
        terms = weights * (self.work[:, None, None] - work)
        size = np.abs(rule.total(np.abs(terms)))
        noise = EPSILON * (2 * np.abs(self.work) * np.abs(rule.total(np.abs(weights))) + 16 * size)
        error = rule.error(terms) + size * rule.error(logs)
        if (error > tolerance + 4 * noise * (1 + np.abs(products[:, -1, -1]))).any():
            return None
        taper = erfc(12 * ((slots - self.slot) / self._span - 0.5)) / 2
        for source, so_far in zip(sources, sent, strict=True):
            source.sent = so_far[:, -1, -1]
        onward = self._first[:, None] @ self._powers.square(self._span.bit_length() - 1)
        self._first = onward[:, 0] * np.exp(products[:, -1, -1:])
        self.slot += self._span
        return _Octave(rule.total(terms), rule.total(terms * taper), error + noise)
