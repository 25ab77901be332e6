"""Quasi-birth-death processes whose blocks repeat from some level on.

A state is a level and one of the level's m phases. The rates out of a level are three blocks: `up` to the
next level, `local` within the level, and `down` to the level before. The repeating blocks are m × m; the
lower levels may have other sizes. A `leak` has one entry for each phase: the rate at which the process ends
there. To censor levels out is to watch the process only while it is in the other levels.

Where the blocks repeat, the stationary vectors obey π_(n+1) = π_n R for an m × m matrix R (Neuts,
"Matrix-Geometric Solutions in Stochastic Models", 1981).

The diagonal of `local` is never read. It is rebuilt from the other rates and the leak, as in `markov.gth`,
which avoids the subtraction that costs digits.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from qplan.core.arrays import Array, Floats, Sparse
from qplan.core.errors import AccuracyError
from qplan.numerics.markov import gth, reachable
from qplan.numerics.pencil import singular_rates
from qplan.numerics.sparse_chain import stationary

_DOUBLINGS = 60  # 2^60 levels are more than any load that double precision can tell from 100% needs
_GTH_ORDER = 16  # the most phases of level 0 that are solved by dense elimination
_NEGLIGIBLE = 1e-18  # a share that is well below the rounding of a sum
_FLUSHED = 1e-140  # products of smaller entries are subnormal, and slow the processor many times over


@dataclass(frozen=True)
class Level:
    """Each block is sparse or dense."""

    up: Sparse
    local: Sparse
    down: Sparse


def _dense(block: Sparse) -> Array:
    return np.asarray(block.toarray() if sparse.issparse(block) else block)


def _flushed(matrix: Array) -> Array:
    matrix[np.abs(matrix) < _FLUSHED] = 0
    return matrix


def sojourn_times(rates: Array, leaving: Array) -> Array:
    """(-Q)⁻¹, whose entry [i, j] is the mean time spent in state j after a start in state i.

    Q has the off-diagonal `rates`, and the chain is left altogether at the rates `leaving`.
    """
    negated = -rates
    np.fill_diagonal(negated, 0)
    np.fill_diagonal(negated, leaving - negated.sum(axis=1))
    try:
        return _flushed(np.linalg.inv(negated.T).T)
    except np.linalg.LinAlgError:
        raise singular_rates() from None


def excursions(level: Level, leak: Array) -> tuple[Array, Array]:
    """The local rates and the leak of a repeating level, once all the levels above it are censored out.

    By cyclic reduction (Bini and Meini, "On the Solution of a Nonlinear Matrix Equation Arising in Queueing
    Problems", 1996), which removes every second level in each step. A step costs 14 m³ flops, and k steps
    cover 2^k levels. Raises AccuracyError if the process neither drifts down nor leaks.
    """
    up, local, down = (np.asarray(_dense(b), dtype=leak.dtype) for b in (level.up, level.local, level.down))
    censored, censored_leak = local.copy(), leak.copy()
    scale = np.abs(up).sum(axis=1) + _FLUSHED
    for _ in range(_DOUBLINGS):
        times = sojourn_times(local, up.sum(axis=1) + down.sum(axis=1) + leak)
        via_up, via_down = _flushed(up @ times), _flushed(down @ times)
        returning = via_up @ down
        censored += returning
        censored_leak = censored_leak + via_up @ leak
        further_up = _flushed(via_up @ up)
        if (np.abs(further_up).sum(axis=1) <= _NEGLIGIBLE * scale).all():
            return censored, censored_leak
        local = _flushed(local + returning + via_down @ up)
        leak = leak + via_up @ leak + via_down @ leak
        up, down = further_up, _flushed(via_down @ down)
    raise AccuracyError("the matrix-geometric iteration did not converge; the load is too close to 100%")


def censor_downwards(
    levels: list[Level], repeating: Level, leak: list[Array]
) -> tuple[list[Array], Array, Array]:
    """Censor out one level after another, from the top down to level 0.

    Returns three things. The first has a matrix for each level from 1 on: [i, j] is the mean time spent in
    the level's phase j, from phase i, before a lower level is reached. The others are the local rates and the
    leak of level 0, with all higher levels censored out.

    `leak` has a vector for each level. The last of `levels` may differ from `repeating` only in where `down`
    leads.
    """
    local, leaking = excursions(repeating, leak[-1])
    times = []
    for n in range(len(levels) - 1, 0, -1):
        times.append(sojourn_times(local, levels[n].down.sum(axis=1) + leaking))
        via_up = levels[n - 1].up @ times[-1]
        local = _dense(levels[n - 1].local) + via_up @ levels[n].down
        leaking = leak[n - 1] + via_up @ leaking
    return times[::-1], local, leaking


class Powers:
    """R, R², R⁴, ... until they vanish, for a matrix of spectral radius below 1."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix

    @cached_property
    def squares(self) -> list[Array]:
        squares = [self.matrix]
        while np.abs(squares[-1]).sum(axis=1).max() > _NEGLIGIBLE**0.5:
            if len(squares) > _DOUBLINGS:
                raise AccuracyError("the queue's tail does not die out; the load is too close to 100%")
            squares.append(_flushed(squares[-1] @ squares[-1]))
        return squares

    def sandwich(self, middle: Array, right: Array) -> Array:
        """Σ_n Rⁿ middle rightⁿ, for a stack of matrices `right` whose spectral radii are at most 1.

        `middle` is m × k, `right` is stack × k × k, and the result is stack × m × k.
        """
        total = np.repeat(middle[:, None, :], len(right), axis=1).astype(right.dtype)
        for square in self.squares:
            moved = np.ascontiguousarray((total.transpose(1, 0, 2) @ right).transpose(1, 0, 2))
            # R is real, so real and imaginary parts are multiplied in one real product.
            total += (
                (square @ moved.reshape(len(square), -1).view(float)).view(total.dtype).reshape(total.shape)
            )
            right = _flushed(right @ right)
        return total.transpose(1, 0, 2)

    def rows(self, start: Floats, count: int) -> Floats:
        """The rows start Rⁿ for n below `count`, as a count × m array."""
        rows = start[None, :]
        for square in self.squares:
            if len(rows) < count:
                rows = np.vstack([rows, rows[: count - len(rows)] @ square])
        return np.vstack([rows, np.zeros((count - len(rows), len(start)))])

    def first_below(self, start: Floats, column: Floats, level: float) -> int:
        """The least n at which start Rⁿ column is at most `level`. That product must fall with n."""
        if start @ column <= level:
            return 0
        steps = 0
        for doubling, square in reversed(list(enumerate(self.squares))):
            while (moved := start @ square) @ column > level:
                start, steps = moved, steps + 2**doubling
        return steps + 1


def stationary_levels(levels: list[Level], repeating: Level) -> tuple[list[Floats], Powers, Floats]:
    """The stationary law: a vector for each of `levels`, R, and (I - R)⁻¹.

    The vector n levels above the last is the last vector times Rⁿ. The process must be positive recurrent.
    """
    leak = [np.zeros(level.local.shape[0]) for level in levels]
    times, lowest, _ = censor_downwards(levels, repeating, leak)
    lowest = np.maximum(lowest, 0.0)
    is_simple = len(lowest) <= _GTH_ORDER and reachable(lowest).all()
    vectors, logs = [gth(lowest) if is_simple else stationary(sparse.csr_array(lowest))[0]], [0.0]
    for level, level_times in zip(levels, times, strict=False):
        vector = np.maximum(vectors[-1] @ level.up @ level_times, 0.0)
        # Each level keeps a scale of its own, since their masses may differ by more than a float can hold.
        vectors.append(vector / vector.sum())
        logs.append(logs[-1] + math.log(vector.sum()))
    rate = _flushed(np.maximum(repeating.up @ times[-1], 0.0))
    series = np.linalg.inv(np.eye(len(rate)) - rate)
    highest = max(logs)
    vectors = [vector * math.exp(log - highest) for vector, log in zip(vectors, logs, strict=True)]
    total = sum(vector.sum() for vector in vectors[:-1]) + vectors[-1] @ series.sum(axis=1)
    return [vector / total for vector in vectors], Powers(rate), series
