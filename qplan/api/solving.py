"""Load a scenario, and solve or simulate it."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from qplan.errors import InputError
from qplan.evaluation import Question, evaluate
from qplan.parallel import Progress, Workers
from qplan.result import Result
from qplan.scenario.scenario import Scenario, read_scenarios, scenario_of
from qplan.simulation.options import DEFAULT_BUDGET, DEFAULT_PRECISION, DEFAULT_SEED, Sampling

Source: TypeAlias = Scenario | str | os.PathLike[str] | Mapping[str, Any]


def load_all(source: Source) -> list[Scenario]:
    """Every scenario in a YAML file. Raises InputError with all the faults of the first that has any.

    A field that is merely missing is no fault yet, since it may be the one to optimize.
    """
    scenarios = read_all(source)
    for scenario in scenarios:
        try:
            _ = scenario.checked
        except InputError as error:
            if not all(fault.missing for fault in error.faults):
                raise
    return scenarios


def load(source: Source) -> Scenario:
    """The one scenario in a YAML file, or in a mapping of the same shape."""
    return load_all(only_one(source))[0]


def read_all(source: Source) -> list[Scenario]:
    if isinstance(source, Scenario):
        return [source]
    return [scenario_of(source)] if isinstance(source, Mapping) else read_scenarios(os.fspath(source))


def only_one(source: Source) -> Scenario:
    scenarios = read_all(source)
    if len(scenarios) > 1:
        raise InputError(f"{source} holds {len(scenarios)} scenarios, but one is needed here", "use load_all")
    return scenarios[0]


def names(given: Iterable[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given)


def solve(
    scenario: Source,
    *,
    metrics: Iterable[str] = (),
    distributions: bool = False,
    joint: tuple[str, str] | None = None,
    method: str | None = None,
    seed: int = DEFAULT_SEED,
    precision: float = DEFAULT_PRECISION,
    budget: int = DEFAULT_BUDGET,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Result:
    """How the system performs, and whether its targets are met.

    `metrics` are computed besides the usual ones. The arguments from `seed` on matter only to a simulation.
    Raises InputError for bad input, and NoAnswerError where no trustworthy answer can be had.
    """
    sampling = Sampling(seed, precision, budget, Workers(jobs, scheduler), progress)
    question = Question(
        names(metrics), distributions=distributions, joint=joint, method=method, sampling=sampling
    )
    return evaluate(only_one(scenario), question)
