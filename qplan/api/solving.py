"""Load a scenario, and solve or simulate it."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from qplan import comparison
from qplan.errors import InputError
from qplan.evaluation import Question, evaluate
from qplan.fields.quantities import SECONDS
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


def simulate(
    scenario: Source,
    *,
    compare: bool = False,
    metrics: Iterable[str] = (),
    distributions: bool = False,
    joint: tuple[str, str] | None = None,
    seed: int = DEFAULT_SEED,
    precision: float = DEFAULT_PRECISION,
    budget: int = DEFAULT_BUDGET,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Result:
    """The same metrics by simulation, with 95% intervals. A seed gives one result, whatever `jobs` is.

    It runs until the main means have a relative half-width of `precision`, or `budget` events are spent.
    With `compare`, `details["comparison"]` holds each exact value, and whether the two agree.
    """
    sampling = Sampling(seed, precision, budget, Workers(jobs, scheduler), progress)
    question = Question(
        names(metrics), distributions=distributions, joint=joint, method="simulate", sampling=sampling
    )
    return (comparison.compare if compare else evaluate)(only_one(scenario), question)


def simulate_log(
    scenario: Source, path: str | os.PathLike[str], *, requests: int = 100_000, seed: int = DEFAULT_SEED
) -> int:
    """Write simulated requests as a CSV log, with times in seconds. Returns the number of rows."""
    from qplan.simulation.runner import write_log

    if requests < 1:
        raise InputError(f"a log needs at least one request, not {requests}")
    model = only_one(scenario).checked.model
    return write_log(
        model.simulator(), os.fspath(path), requests, Sampling(seed).seed, SECONDS[model.time_unit]
    )
