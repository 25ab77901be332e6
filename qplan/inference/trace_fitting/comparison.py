"""The figures of the traces, and the scenario's beside them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from qplan.core.arrays import Floats, Integers
from qplan.core.errors import NoAnswerError
from qplan.core.result import Result, Status
from qplan.inference.trace_fitting.loads import Load
from qplan.inference.trace_fitting.outcome import Beside, Figures
from qplan.io.traces.reader import Traces
from qplan.models.network.demand import OfferedWork
from qplan.models.network.model import Network
from qplan.scenario.evaluation import Question
from qplan.scenario.evaluation.variant import Evaluation
from qplan.scenario.scenario import Scenario
from qplan.scenario.variants import Variant

_EVENTS = 2**21
_PERCENTILES = {"sojourn_p50": 0.5, "sojourn_p99": 0.99}
_KINDS = ("throughput", "sojourn_mean", "wait_mean", *_PERCENTILES)
_FEWEST_BEYOND = 2  # traces, for a percentile to be given


class Traced(NamedTuple):
    value: float
    margin: float  # the half-width of its 95% interval


def demand_of(scenario: Scenario) -> OfferedWork:
    model = scenario.checked.model
    assert isinstance(model, Network)
    return model.demand


def simulated(scenario: Scenario, settings: Mapping[str, Any]) -> Result:
    """With its drawing. A system that is too near its limit to settle counts as overloaded."""
    scenario = scenario.with_settings(settings)
    # The usual metrics may include the time to a collapse, which can take minutes.
    metrics = tuple(each.name for each in scenario.checked.catalog.defaults() if each.kind in _KINDS)
    question = Question(metrics, defaults=False, method="simulate")
    evaluation = Evaluation(Variant(scenario), question, for_search=True)
    try:
        result = evaluation.answer_from_run(_EVENTS)
    except NoAnswerError:
        return Result(name=scenario.name, model=scenario.model, status=Status.UNSTABLE, time_unit="s")
    evaluation.read_run(
        lambda solution: scenario.checked.model.annotate(result, solution, complete=True), _EVENTS
    )
    return result


def mean_of(values: Floats, weights: Floats) -> Traced:
    mean = float(np.average(values, weights=weights))
    return Traced(mean, 2 * math.sqrt(float(np.sum((weights * (values - mean)) ** 2))) / float(weights.sum()))


def response_times(traces: Traces, requests: Integers) -> dict[str, Traced]:
    """Of those that were served, by metric."""
    served = requests[traces.is_served[requests]]
    if not len(served):
        return {}
    times, weights = traces.responses[served], traces.weights[served]
    found = {"sojourn_mean": mean_of(times, weights)}
    for metric, share in _PERCENTILES.items():
        if (1 - share) * len(times) >= _FEWEST_BEYOND:
            noise = 2 * math.sqrt(share * (1 - share) / len(times))
            shares = np.clip([share - noise, share, share + noise], 0, 1)
            low, value, high = np.quantile(
                times, shares, weights=weights / weights.max(), method="inverted_cdf"
            ).tolist()
            found[metric] = Traced(value, (high - low) / 2)
    return found


def visits_at(traces: Traces, load: Load) -> dict[int, Integers]:
    """The rows of the calls that each station got from the requests of this load."""
    is_chosen = np.zeros(len(traces.weights), dtype=bool)
    is_chosen[load.requests] = True
    is_chosen = is_chosen[traces.request_of_call]
    return {station: rows[is_chosen[rows]] for station, rows in traces.visits.items()}


def beside(traced: Mapping[str, Traced], result: Result, owner: str, tolerance: float) -> Figures:
    """`owner` is a flow or a station, or empty for all flows together."""
    figures = {}
    for metric, (value, margin) in traced.items():
        own = result.metrics.get(f"{owner}.{metric}" if owner else metric)
        if own is None or not math.isfinite(own):
            figures[metric] = Beside(value, margin, None, None, result.status is Status.UNSTABLE)
        else:
            is_off = abs(own - value) > max(tolerance * value, margin, 1e-6)
            figures[metric] = Beside(value, margin, own, own / value - 1 if value else None, is_off)
    return figures
