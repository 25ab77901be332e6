"""The state of the line while the buffer is empty, on which every other result rests.

Count each session's packets as present from its start. That count moves down by at most one a slot, and is
zero exactly when the buffer is empty (Kim, "Discrete-Time Buffer Systems with Session-Based Arrivals and
Markovian Output Interruptions", 2015).

The line has m states, and P0 and P1 are as in `OutputLine`. The m × m matrix G is the line's change of state
while the count goes one step down. It solves G = (P1 + P0 G) a(G), where a is the generating function of the
packets that one slot's new sessions bring. The code works with `descent`, which is I - G.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from qplan.core.arrays import EPSILON, Array, Floats
from qplan.core.errors import AccuracyError, SolverLimitError
from qplan.models.slotted_buffer.system import OutputLine, System
from qplan.numerics.markov import gth, with_diagonal
from qplan.processes.generating import MATRICES, NUMBERS, Numbers, complement

MAX_LINE_STATES = 100

_MOST_STEPS = 120  # of Newton's method, until G is stochastic
_POLISHING_STEPS = 8  # at most, after that
_ROUNDED_LEAK = 1e-6  # a smaller shortfall in G's row sums that stops shrinking is rounding
_LIGHT_LOAD = 1e-3  # below this, the busy shares are too small to find by subtraction
_WORST_BASIS = 1e7  # the highest condition number at which G's eigenvectors are used as they are


@dataclass(frozen=True, eq=False)
class Boundary:
    """The chance of each line state with an empty buffer, and with a busy one."""

    empty: Floats
    busy: Floats
    relative_error: float  # of the sum of either


def work_complement(system: System, w: Array, using: Numbers = NUMBERS) -> Array:
    """1 - a(1 - w)."""
    parts = (
        complement(each.starts, complement(each.length, complement(each.packets, w, using), using), using)
        for each in system.types
    )
    return reduce(using.either, parts)


def check_line_size(line: OutputLine) -> None:
    """Each Newton step costs the fourth power of the number of line states."""
    if line.states > MAX_LINE_STATES:
        message = f"the line has {line.states} states, past the limit of {MAX_LINE_STATES}"
        raise SolverLimitError(message, "merge states that behave alike", ("line", "transitions"))


def solve_boundary(system: System) -> Boundary:
    line = system.line
    check_line_size(line)
    if line.states == 1:
        return Boundary(np.array([system.spare / line.capacity]), np.array([system.load]), 4 * EPSILON)
    earlier, change = None, np.inf
    for descent in _descents(system):
        shares = _shares(system, descent)
        if earlier is not None:
            change = float((np.abs(shares - earlier).sum(axis=1) / shares.sum(axis=1)).max())
            if change < 8 * EPSILON:
                break
        earlier = shares
    empty, busy = shares
    return Boundary(empty, busy, 2 * change + 8 * EPSILON)


def _shares(system: System, descent: Floats) -> Floats:
    """The empty and the busy shares, as two rows, given I - G."""
    line = system.line
    detour = line.transitions @ work_complement(system, descent, MATRICES)
    empty = gth(np.maximum(line.transitions - detour, 0.0))
    empty *= system.spare / (empty @ line.success)
    if system.load > _LIGHT_LOAD:
        return np.array([empty, line.stationary - empty])
    # The subtraction would cancel, so balance the flows into and out of the busy states instead.
    busy = empty @ detour @ line.deviation
    return np.array([empty, busy + (system.rate - busy @ line.success) / line.capacity * line.stationary])


def _descents(system: System) -> Iterator[Floats]:
    """Ever better values of I - G, once G is stochastic.

    From G = 0, Newton's method rises to the right solution however rarely the line changes state.
    """
    descent: Floats = np.eye(system.line.states)
    leak: Floats = np.ones(system.line.states)
    for _ in range(_MOST_STEPS):
        before = leak.max()
        descent = descent + _newton_step(system, descent, stochastic=False)
        leak = np.maximum(descent.sum(axis=1), 0.0)
        descent = -with_diagonal(np.maximum(-descent, 0.0), leak)
        # Near the end, the shortfall in G's row sums at least halves each step, until rounding stops it.
        if leak.max() < EPSILON or 0.9 * before < leak.max() < _ROUNDED_LEAK:
            break
    else:
        raise AccuracyError("the chance of an empty buffer did not converge", "--method simulate may answer")
    for _ in range(_POLISHING_STEPS):
        descent = -with_diagonal(np.maximum(-descent, 0.0))
        yield descent
        descent = descent + _newton_step(system, descent, stochastic=True)


def _newton_step(system: System, descent: Floats, stochastic: bool) -> Floats:
    """In the eigenvectors of G, the equation for the step splits into one system for each column.

    The residual never uses that basis, so a poor one slows the iteration but cannot bias it.
    """
    line = system.line
    failing = line.transitions - line.sending
    onward = line.transitions - failing @ descent
    lost = (line.leaving + line.sending) @ descent
    residual = line.leaving + onward @ work_complement(system, descent, MATRICES) - lost
    roots, basis = _eigenbasis(descent)
    inverse = np.linalg.inv(basis)
    nudged = roots * (1 - 1e-7) + 1e-30
    values = work_complement(system, roots)
    slopes = np.subtract.outer(values, work_complement(system, nudged)) / np.subtract.outer(roots, nudged)
    columns = residual @ basis
    for index, value in enumerate(values):
        if stochastic and index == np.argmin(np.abs(roots)):
            columns[:, index] = 0  # the rows of G keep their sums
            continue
        slope = onward @ (basis * slopes[:, index]) @ inverse
        jacobian = line.leaving + line.sending + value * failing - slope
        columns[:, index] = np.linalg.solve(jacobian, columns[:, index])
    return np.asarray((columns @ inverse).real)


def _eigenbasis(descent: Floats) -> tuple[Array, Array]:
    roots, basis = np.linalg.eig(descent)
    if np.linalg.cond(basis) > _WORST_BASIS:
        # A line that cycles can leave G short of eigenvectors. A matrix close by has a full set.
        blur = -with_diagonal(np.random.default_rng(0).random(descent.shape))
        roots, basis = np.linalg.eig(descent + 1e-6 * descent.max() / len(descent) * blur)
    return roots.astype(complex), basis.astype(complex)
