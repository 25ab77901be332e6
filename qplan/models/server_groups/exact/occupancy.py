"""What every exact method finds out about a pool. The metrics are derived from this."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qplan.core.arrays import EPSILON, Array, Floats
from qplan.core.errors import LimitError
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import TabulatedCount
from qplan.models.server_groups.remaining import ProductFormUnits, RemainingUnits
from qplan.models.server_groups.system import System

MAX_JOINT_CELLS = 10_000_000


def check_joint_size(cells: int) -> None:
    if cells > MAX_JOINT_CELLS:
        raise LimitError(f"the joint law has {cells:,} cells, past the limit of {MAX_JOINT_CELLS:,}")


@dataclass(frozen=True)
class Accuracy:
    """Each probability is right to `relative`, unless it is below `absolute`."""

    relative: float
    absolute: float = 1e-290
    truncated_mass: float = 0.0  # the probability that truncating an endless chain left out

    def average(self, law: Floats, values: Array) -> Estimate:
        value, slack = float(law @ values), self.absolute * float(values.max())
        return Estimate(value, (self.relative + 16 * EPSILON) * value + slack, floor=1e12 * slack)

    def count_law(self, law: Floats) -> TabulatedCount:
        return TabulatedCount(law, self.relative, self.truncated_mass)


class AttemptRates(NamedTuple):
    """Rates of customers: all who try, and those among them who are refused."""

    made: Estimate
    refused: Estimate


class JointSide(NamedTuple):
    """One side of a joint law. A group of None is the whole pool."""

    group: int | None
    remaining_units: bool = False


class PoolOccupancy(ABC):
    method: str
    product_form = True
    pool: System
    accuracy: Accuracy

    @abstractmethod
    def group_law(self, index: int) -> Floats:
        """The law of the number busy in one group."""

    @abstractmethod
    def total_law(self) -> Floats: ...

    @property
    def total_law_is_cheap(self) -> bool:
        return True

    @abstractmethod
    def idle(self) -> Estimate: ...

    @abstractmethod
    def time_full(self, index: int) -> Estimate: ...

    @abstractmethod
    def attempts(self, index: int) -> AttemptRates: ...

    @abstractmethod
    def routed_attempts(self) -> AttemptRates:
        """The rates of the shared stream, where a customer is refused only if every group is full."""

    @abstractmethod
    def joint(self, first: JointSide, second: JointSide) -> Floats: ...

    def admitted(self, index: int) -> Estimate:
        """The rate at which a group admits customers, found as the rate at which they leave it.

        In a product form, they leave as if holding times were exponential.
        """
        law = self.group_law(index)
        leaving = np.exp(self.pool.groups[index].log_departure_rates(np.arange(1.0, len(law))))
        return self.accuracy.average(law, np.append(0.0, leaving))

    def remaining_units(self, index: int) -> RemainingUnits:
        return ProductFormUnits(self.pool.groups[index].units)
