"""The line and the traffic, per slot. The exact solver and the simulator both start from these."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import Fault, InputError
from qplan.numerics.markov import gth, with_diagonal
from qplan.processes.counts import Count

_CRITICAL = 1 - 1e-12  # a load that only rounding keeps below 1 is not stable


@dataclass(frozen=True, eq=False)
class OutputLine:
    """A Markov chain of m line states.

    Its transition matrix is P = P0 + P1, where P1 has the moves in a slot that can carry a packet.
    """

    transitions: Floats  # m × m: P
    success: Floats  # m: the chance that a slot can carry a packet

    @property
    def states(self) -> int:
        return len(self.success)

    @cached_property
    def stationary(self) -> Floats:
        return gth(self.transitions)

    @property
    def capacity(self) -> float:
        return float(self.stationary @ self.success)

    @cached_property
    def sending(self) -> Floats:
        """P1: the moves in a slot in which a packet can leave."""
        return self.success[:, None] * self.transitions

    @cached_property
    def leaving(self) -> Floats:
        """I - P. The diagonal is summed from the other entries, to keep its digits when it is tiny."""
        return -with_diagonal(self.transitions)

    @cached_property
    def deviation(self) -> Floats:
        """The deviation matrix: the sum over n of P^n less its limit."""
        limit = np.outer(np.ones(self.states), self.stationary)
        pace = float(self.leaving.max()) or 1.0
        return np.asarray(np.linalg.solve(self.leaving + pace * limit, np.eye(self.states) - limit))


@dataclass(frozen=True, eq=False)
class SessionType:
    starts: Count
    length: Count
    packets: Count

    @property
    def rate(self) -> float:
        return self.starts.mean * self.length.mean * self.packets.mean


@dataclass(frozen=True, eq=False)
class System:
    """`types` holds only the session types that ever start."""

    line: OutputLine
    types: tuple[SessionType, ...]
    slot_length: float
    buffer: int | None

    @property
    def threshold(self) -> int:
        if self.buffer is None:
            hint = "add `buffer: ...`, or let `qplan optimize` find it"
            raise InputError.of([Fault("`overflow` needs this field", hint, ("buffer",), missing=True)])
        return self.buffer

    @cached_property
    def rate(self) -> float:
        return math.fsum(each.rate for each in self.types)

    @property
    def load(self) -> float:
        return self.rate / self.line.capacity

    @property
    def spare(self) -> float:
        return self.line.capacity - self.rate

    @property
    def stable(self) -> bool:
        return self.load < _CRITICAL

    def why_infinite(self, order: int, fields: tuple[str, ...] = ("length", "packets", "starts")) -> str:
        """Why the content's moment of this order is infinite, or "" if it is not."""
        for field in fields:
            if any(getattr(each, field).tail_index <= order + 1 for each in self.types):
                return f"`{field}` has a zeta law with an exponent of {order + 2} or less"
        return ""
