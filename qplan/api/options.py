"""The arguments that the API's functions share."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias, TypedDict

from qplan.core.errors import InputError, blaming, quote
from qplan.core.fields.quantities import parse_number
from qplan.core.parallel import Progress, Workers
from qplan.scenario.evaluation import Question
from qplan.scenario.files import read_scenarios, scenario_of
from qplan.scenario.paths import parse_override, split_assignment
from qplan.scenario.scenario import Scenario
from qplan.simulation.options import DEFAULT_BUDGET, DEFAULT_PRECISION, DEFAULT_SEED, Sampling

Source: TypeAlias = Scenario | str | os.PathLike[str] | Mapping[str, Any]


class Options(TypedDict, total=False):
    metrics: Iterable[str]  # computed besides the usual ones
    distributions: bool  # list each whole law
    joint: tuple[str, ...] | None  # the joint law of two counts; some models have others
    method: str | None  # auto, exact or simulate; by default as the scenario says, or else auto
    seed: int
    precision: float  # the relative half-width at which a simulation stops
    budget: int  # the most events in a simulation
    jobs: int | None  # cores; by default all
    scheduler: str | None  # the address of a Dask cluster
    progress: Progress | None  # called with (done, total)


def question_of(options: Options, *, own_progress: bool = False, known: Any = Options) -> Question:
    """With `own_progress` the caller reports progress, and the simulations within it do not."""
    if unknown := options.keys() - known.__optional_keys__:
        raise TypeError(f"unexpected keyword argument '{min(unknown)}'")
    sampling = Sampling(
        options.get("seed", DEFAULT_SEED),
        options.get("precision", DEFAULT_PRECISION),
        int(options.get("budget", DEFAULT_BUDGET)),
        Workers(options.get("jobs"), options.get("scheduler")),
        None if own_progress else options.get("progress"),
    )
    return Question(
        names(options.get("metrics", ())),
        distributions=options.get("distributions", False),
        joint=options.get("joint"),
        method=options.get("method"),
        sampling=sampling,
    )


def names(given: Iterable[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given)


def read_all(source: Source, overrides: Iterable[str] = (), targets: Iterable[str] = ()) -> list[Scenario]:
    """Not yet checked. Each override is `PATH=VALUE`, as `--set` takes it."""
    if isinstance(source, Scenario):
        return [source]
    scenarios = [scenario_of(source)] if isinstance(source, Mapping) else read_scenarios(os.fspath(source))
    with blaming("--set"):
        for path, value in map(parse_override, names(overrides)):
            scenarios = [scenario.overridden_by_user(path, value) for scenario in scenarios]
    return [scenario.with_targets(targets) for scenario in scenarios]


def values_by_path(texts: list[str]) -> dict[str, str]:
    """From `PATH=VALUES`, as a sweep's `--vary` takes it."""
    with blaming("--vary"):
        if len(axes := dict(split_assignment(text, "tokens=1..12") for text in texts)) < len(texts):
            raise InputError("one setting is varied twice", "join its values with commas")
    return axes


def only_one(source: Source) -> Scenario:
    scenarios = read_all(source)
    if len(scenarios) > 1:
        raise InputError(f"{source} holds {len(scenarios)} scenarios, but one is needed here", "use load_all")
    return scenarios[0]


def confidence_of(value: str | float | None) -> float | None:
    if value is None:
        return None
    with blaming("--confidence"):
        if not 0 < (share := parse_number(value)) < 1:
            raise InputError(f"{quote(value)} is not a share between 0 and 1", "write 95% or 0.95")
    return share


def tolerance_of(value: str | float) -> float:
    with blaming("--max-error"):
        share = parse_number(value)
        if share <= 0 or (share > 1 and not str(value).strip().endswith("%")):
            raise InputError(f"{quote(value)} is not a share above 0", "write 25% or 0.25")
    return share
