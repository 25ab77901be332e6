"""Load a scenario, describe its format, and solve or simulate it."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any, Unpack

from qplan.api.options import Options, Source, only_one, question_of, read_all
from qplan.core.errors import InputError
from qplan.core.fields.quantities import SECONDS
from qplan.core.result import Result
from qplan.io.destinations import guarding_files, replacing
from qplan.models import PURPOSES, model_named
from qplan.render.words import in_words
from qplan.scenario.evaluation import comparison, evaluate
from qplan.scenario.scenario import Scenario
from qplan.scenario.variants import variants_of
from qplan.simulation.options import DEFAULT_SEED, Sampling


def load_all(source: Source) -> list[Scenario]:
    """Every scenario in a YAML file. Raises InputError with all the faults of the first that has any.

    A field that is merely missing is no fault yet, since it may be the one to optimize.
    """
    scenarios = read_all(source)
    for scenario in scenarios:
        try:
            variants_of(scenario)
        except InputError as error:
            if not all(fault.missing for fault in error.faults):
                raise
    return scenarios


def load(source: Source) -> Scenario:
    """The one scenario in a YAML file, or in a mapping of the same shape."""
    return load_all(only_one(source))[0]


def schema(model: str | None = None) -> dict[str, Any]:
    """The JSON Schema of a scenario: of one model, or of all."""
    from qplan.scenario.schema import scenario_schema

    return scenario_schema(
        [name for name in PURPOSES if model is None or model_named(name) is model_named(model)]
    )


def solve(scenario: Source, **options: Unpack[Options]) -> Result:
    """How the system performs, and whether its targets are met.

    Raises InputError for bad input, and NoAnswerError where no trustworthy answer can be had.
    """
    return in_words(evaluate(only_one(scenario), question_of(options)))


def simulate(scenario: Source, *, compare: bool = False, **options: Unpack[Options]) -> Result:
    """The same metrics by simulation, with 95% intervals. A seed gives one result, whatever `jobs` is.

    With `compare`, `details["comparison"]` holds each exact value, and whether the two agree.
    """
    question = replace(question_of(options), method="simulate")
    return in_words((comparison.compare if compare else evaluate)(only_one(scenario), question))


def simulate_log(
    scenario: Source, path: str | os.PathLike[str], *, requests: int = 100_000, seed: int = DEFAULT_SEED
) -> int:
    """Write simulated requests as a CSV log, with times in seconds. Returns the number of rows."""
    from qplan.simulation.replications import REPLICATIONS
    from qplan.simulation.simulator import Replication

    if requests < 1:
        raise InputError(f"a log needs at least one request, not {requests}")
    with guarding_files():
        model = only_one(scenario).checked.model
        seconds = SECONDS[model.time_unit]
        replication = Replication(Sampling(seed).seed, REPLICATIONS, requests)
        simulator = model.simulator()
        with replacing(os.fspath(path)) as scratch:
            return simulator.write_log(replication, scratch, seconds)
