"""The options that several commands share."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from qplan.api import DEFAULT_BUDGET, DEFAULT_PRECISION, DEFAULT_SEED
from qplan.cli.command import report_error
from qplan.core.errors import InputError, QplanError, blaming
from qplan.core.fields.quantities import parse_number, parse_whole

if TYPE_CHECKING:
    from qplan import Scenario

Answer = TypeVar("Answer")

Files = Annotated[list[str], typer.Argument(metavar="FILE...", help="Scenarios; - reads standard input.")]
File = Annotated[str, typer.Argument(metavar="FILE", help="A scenario; - reads standard input.")]
Targets = Annotated[
    list[str] | None, typer.Option("--target", metavar="TARGET", help="Add a target: 'wait_p99 <= 2s'.")
]
Confidence = Annotated[
    str | None,
    typer.Option(metavar="SHARE", help="From a log: choose what is enough in this share of logs like it."),
]
Metrics = Annotated[
    list[str] | None, typer.Option("--metric", metavar="NAME", help="Show this metric too: wait_p99.9.")
]
Distributions = Annotated[
    bool, typer.Option("--distributions", help="List the whole distributions, not only their statistics.")
]


class MethodName(StrEnum):
    AUTO = "auto"
    EXACT = "exact"
    SIMULATE = "simulate"


def metric_names(given: list[str] | None) -> list[str]:
    return [name for names in given or () for name in names.split(",")]


@dataclass(frozen=True)
class ChangeOptions:
    """What to change in each scenario before answering it."""

    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="PATH=VALUE", help="Override a field: tokens=6.")
    ] = None
    targets: Targets = None

    def read(self, file: str) -> list["Scenario"]:
        from qplan.api.options import read_all

        return read_all(file, self.settings or (), self.targets or ())

    def read_one(self, file: str, purpose: str) -> "Scenario":
        first, *others = self.read(file)
        if others:
            raise InputError(
                f"{file} holds {len(others) + 1} scenarios, but {purpose} takes one", "split the file"
            )
        return first

    def answer_each(
        self, files: list[str], answer: Callable[["Scenario"], Answer]
    ) -> tuple[list[Answer], int]:
        """The answers, and the highest exit status of the scenarios that have none."""
        answers, status = [], 0
        for file in files:
            try:
                scenarios = self.read(file)
            except QplanError as error:
                scenarios, status = [], max(status, report_error(error))
            for scenario in scenarios:
                try:
                    answers.append(answer(scenario))
                except QplanError as error:
                    status = max(status, report_error(error))
        return answers, status


_EFFORT = "Simulation and parallel work"


@dataclass(frozen=True)
class RunOptions:
    """What to report, how hard to simulate, and where to run."""

    metrics: Metrics = None
    seed: Annotated[
        int, typer.Option(metavar="N", help="The seed of the random numbers.", rich_help_panel=_EFFORT)
    ] = DEFAULT_SEED
    precision: Annotated[
        str,
        typer.Option(
            metavar="SHARE",
            help="Half the width of the 95% interval on the main means.",
            rich_help_panel=_EFFORT,
        ),
    ] = f"{DEFAULT_PRECISION:.0%}"
    budget: Annotated[
        str, typer.Option(metavar="EVENTS", help="The longest simulation allowed.", rich_help_panel=_EFFORT)
    ] = f"{DEFAULT_BUDGET:.0e}".replace("+0", "")
    jobs: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Cores to use; by default all.", rich_help_panel=_EFFORT),
    ] = None
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.", rich_help_panel=_EFFORT)
    ] = None

    def arguments(self) -> dict[str, Any]:
        with blaming("--precision"):
            precision = parse_number(self.precision)
        with blaming("--budget"):
            budget = parse_whole(self.budget)
        return vars(self) | {"metrics": metric_names(self.metrics), "precision": precision, "budget": budget}


@dataclass(frozen=True)
class WithMethod(RunOptions):
    method: Annotated[
        MethodName | None,
        typer.Option(
            "--method",
            metavar="METHOD",
            case_sensitive=False,
            help="exact, simulate, or auto, which simulates only where nothing exact exists.",
        ),
    ] = None


@dataclass(frozen=True)
class WithLaws(RunOptions):
    distributions: Distributions = False
    joint: Annotated[
        str | None, typer.Option(metavar="X,Y", help="List the joint distribution of two counts.")
    ] = None

    def arguments(self) -> dict[str, Any]:
        axes = None if self.joint is None else tuple(self.joint.split(","))
        if axes is not None and len(axes) < 2:
            raise InputError("--joint takes two laws", "write it like --joint requests,sessions")
        return super().arguments() | {"joint": axes}


@dataclass(frozen=True)
class SolveOptions(WithMethod, WithLaws):
    pass
