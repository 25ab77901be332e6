"""What the exact and the simulated solution share: how a metric's name leads to a group or to the fit."""

from __future__ import annotations

from abc import abstractmethod

from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import Law
from qplan.core.metrics.solution import Solution
from qplan.models.server_groups.fit import GoodnessOfFit
from qplan.models.server_groups.metrics import FIT_METRICS
from qplan.models.server_groups.system import System

ZERO = Estimate(0.0)


class PoolSolution(Solution):
    """`NAME.metric` is read from the method `group_metric(index)`."""

    pool: System

    @property
    def stable(self) -> bool:
        return self.pool.stable

    @property
    @abstractmethod
    def fit(self) -> GoodnessOfFit: ...

    def locate(self, name: str) -> tuple[int | None, str]:
        """The group that a metric belongs to, and the rest of its name."""
        group, _, rest = name.rpartition(".")
        return [each.name for each in self.pool.groups].index(group) if group else None, rest

    def scalar(self, name: str) -> Estimate:
        index, rest = self.locate(name)
        if index is None:
            estimate: Estimate = getattr(self.fit if name in FIT_METRICS else self, name)
        else:
            estimate = getattr(self, f"group_{rest}")(index)
        return estimate

    def law(self, name: str) -> Law:
        index, rest = self.locate(name)
        law: Law = getattr(self, name) if index is None else getattr(self, f"group_{rest}")(index)
        return law
