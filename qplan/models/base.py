"""What every model declares. `solve`, `optimize`, `sweep`, `check`, plots and the schema all read this."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import Field

from qplan.core.errors import FieldPath, InputError, NoExactMethodError, quote
from qplan.core.fields.formulas import Term
from qplan.core.fields.quantities import SECONDS, parse_time_unit, parse_whole
from qplan.core.fields.spec import Context, Reader, Spec
from qplan.core.fields.types import Text, formula, keyword
from qplan.core.findings import Finding
from qplan.core.findings.provisos import Unmeasured
from qplan.core.metrics.catalog import Catalog, Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.solution import Solution
from qplan.core.result import Result
from qplan.models.collapse import NO_COLLAPSE
from qplan.models.completion import Completion
from qplan.models.failures import Failure
from qplan.models.fields.conditions import Condition, TargetsField
from qplan.models.fields.measured import MeasurementSpec
from qplan.models.levers import Lever, Tunable

if TYPE_CHECKING:
    from qplan.io.logs.source import LogSource
    from qplan.simulation.simulator import Simulator

FORMAT_VERSION = 1
METHODS = ("auto", "exact", "simulate")


def _read_version(value: object, _context: Context) -> int:
    if parse_whole(value) != FORMAT_VERSION:
        raise InputError(f"this qplan reads version {FORMAT_VERSION}, not {quote(value)}", "upgrade qplan")
    return FORMAT_VERSION


_VERSION = Reader(_read_version, lambda: {"title": "1", "enum": [FORMAT_VERSION]})
_TIME_UNIT = Reader(
    lambda value, _: parse_time_unit(value), lambda: {"title": ", ".join(SECONDS), "type": "string"}
)


class Model(Spec):
    """A system to plan, read from a scenario.

    A subclass adds its own fields, sets `metrics`, and implements the abstract methods. It turns its fields
    into a plain `System`, which is all that its solver, its simulator and its levers get to see.
    """

    model: Text = Field(description="Which model this is.")
    name: Text = Field("", description="A title for results; by default the file's name.")
    description: Text = Field("", description="Free text, shown in the report.")
    version: Annotated[int, _VERSION] = Field(FORMAT_VERSION, description="The version of the file format.")
    time_unit: Annotated[str, _TIME_UNIT] = Field("s", description="The unit of plain numbers, in and out.")
    method: Annotated[str, keyword(*METHODS)] | None = Field(None, description="As `--method`.")
    targets: TargetsField = Field(None, description="Limits such as `wait_p99 <= 2s`.")
    cost: Annotated[Term, formula("setting or metric")] | None = Field(
        None, description="A formula over settings and metrics, such as `40 * servers`."
    )
    conditions: list[Condition] | None = Field(
        None, description="Other states of the world that must be met too."
    )
    measured: list[MeasurementSpec] | None = Field(
        None, description="What the real system did, for `calibrate`."
    )

    metrics: ClassVar[Catalog]
    metric_names_vary: ClassVar[bool] = False  # whether `catalog` can hold names that `metrics` lacks

    @classmethod
    def completed(cls, data: dict[str, Any], folder: Path) -> Completion:
        """The fields as they were written, and any that come from other files."""
        return Completion(data)

    @property
    def decision(self) -> str | None:
        """The setting that `optimize` varies by default."""
        return None

    @property
    def growth(self) -> str:
        """The setting that `headroom` raises."""
        return "arrivals.scale"

    @property
    def result_time_unit(self) -> str:
        return self.time_unit

    @property
    def can_overload(self) -> bool:
        """Whether some load would make this system unstable."""
        return any(metric.needs_stability for metric in self.catalog().declared.values())

    def catalog(self) -> Catalog:
        """The metrics of this very system, for a model where they depend on its fields."""
        return self.metrics

    def metric_for(self, place: FieldPath) -> str | None:
        """The metric that a setting stands for in a `cost`, where the system itself changes that setting."""
        return None

    def check_judgeable(self) -> None:
        """Raises InputError if something is left out that a verdict on any target would depend on."""

    def failures(self) -> list[Failure]:
        """The shares of requests that it can lose, and that a target on a time must therefore bound."""
        return []

    @property
    def may_collapse(self) -> bool:
        """Whether it has anything that can keep up a backlog, such as retries or a slowdown."""
        return False

    def time_to_collapse(self, limit: float) -> Estimate:
        """Infinite if it has no collapsed state. A lower bound will do, where that is above `limit`."""
        return NO_COLLAPSE

    @property
    def is_fitted(self) -> bool:
        """Whether it records the load at which a fit saw the real system."""
        return self.is_fitted_to_a_sample or self.growth_since_fit > 0

    def unmeasured(self) -> list[Unmeasured]:
        """The stations of unknown capacity that get more load than their traces showed."""
        return []

    @property
    def is_fitted_to_a_sample(self) -> bool:
        return False

    @property
    def growth_since_fit(self) -> float:
        """The load over that of a server's log which it was fitted to without the CPU use; or else 0."""
        return 0.0

    def logs_on_servers(self) -> list[LogSource]:
        """The logs whose own service times run on servers that have no sharing or slowdown of their own."""
        return []

    @property
    def share_of_waits(self) -> float:
        """The least share of the true waits that its own are. It is below 1 for a fit that is too hopeful."""
        return 1.0

    @property
    def share_of_times(self) -> float:
        """The same for whole response times."""
        return 1.0

    def work_alone(self, metric: Metric) -> float:
        """What this time would be at the least if no request delayed another; 0 if that is not known."""
        return 0.0

    @abstractmethod
    def solve(self) -> Solution:
        """The exact solution.

        Where there is no exact method, NoExactMethodError is raised: here, or when a metric is read.
        """

    def solving_cost(self) -> float:
        """Roughly the seconds that `solve` takes, or 0 if it is quick. A search simulates a slow one."""
        return 0.0

    def exact_operations(self) -> float:
        """Roughly how many operations `solve` takes. `qplan fit` ranks its draft scenarios by this."""
        raise NoExactMethodError("the size of this model's exact solution is not known")

    @abstractmethod
    def simulator(self) -> Simulator:
        """The simulator, which reports the same metrics as `solve`."""

    @abstractmethod
    def levers(self) -> Mapping[str, Lever]:
        """How each setting moves the metrics, by pattern of dotted path: `groups.*.servers`."""

    def autoscalers(self) -> list[Tunable]:
        return []

    def annotate(self, result: Result, solution: Solution, complete: bool) -> None:
        """Add this model's findings to a result.

        `complete` is false at the trial points of a search, where costly additions can be left out.
        """

    def stability_limit(self, path: str) -> tuple[dict[str, Any], list[Finding]]:
        """JSON keys and findings on how far this setting can go before the system is overloaded."""
        return {}, []

    @abstractmethod
    def assumptions(self) -> list[Finding]:
        """What the answer takes for granted, for the report."""
