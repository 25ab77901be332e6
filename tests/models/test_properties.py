"""What must hold of every answer, on every model; and at extreme loads, rates and variability."""

import numpy as np
import pytest

import qplan
from qplan.core.result import Unit
from qplan.models import PURPOSES, starter
from qplan.scenario.files import parse_scenarios
from qplan.scenario.paths import leaves
from tests.oracles import random_scenarios
from tests.scenarios import constant, erlang, exponential, mmpp, poisson, queue, sessions, tokens

KINDS = [
    getattr(random_scenarios, name) for name in ("small_tokens", "small_queue", "one_server", "other_model")
]
SHARES = ("p10", "p50", "p90", "p99.9")


def assert_lawful(scenario, result):
    metrics = result.metrics
    for name, value in metrics.items():
        if value is not None and result.labels[name].unit is Unit.SHARE:
            assert 0 <= value <= 1, name
    for name, law in (result.distributions or {}).items():
        assert min(law) >= 0
        assert sum(law) == pytest.approx(1, abs=1e-6), name
        if (mean := metrics.get(f"{name}_mean")) is not None:
            assert np.arange(len(law)) @ law == pytest.approx(mean, rel=1e-5, abs=1e-9), name
    for name, tail in (result.tails or {}).items():
        assert (np.diff(tail.survival) <= 1e-5).all(), name
    if scenario["model"] in ("tokens", "queue") and metrics["wait_mean"] is not None:
        admitted = metrics["throughput"] / (1 - metrics.get("abandonment", 0))
        busy = metrics["utilization"] * scenario.get("servers", 1)
        assert metrics["requests_mean"] == pytest.approx(
            admitted * metrics["wait_mean"] + busy, rel=10 * result.method.relative_error + 1e-9
        )


@pytest.mark.parametrize("seed", range(100, 106))
@pytest.mark.parametrize("kind", KINDS)
def test_random_scenarios(kind, seed):
    scenario = kind(np.random.default_rng(seed))
    main = qplan.load(scenario).checked.model.catalog().main
    result = qplan.solve(
        scenario, method="exact", distributions=True, metrics=[f"{main}_{p}" for p in SHARES]
    )
    assert_lawful(scenario, result)
    percentiles = [result.metrics[f"{main}_{share}"] for share in SHARES]
    assert percentiles == sorted(percentiles)


@pytest.mark.parametrize("model", PURPOSES)
def test_the_answer_is_the_same_in_any_time_unit(model):
    """Each starter spells its times and rates with units, so only the output's unit changes."""
    (scenario,) = parse_scenarios(starter(model))
    seconds, hours = (qplan.solve(scenario.with_settings({"time_unit": unit})) for unit in ("s", "h"))
    factor = 3600 if hours.time_unit == "h" else 1
    for name, value in seconds.metrics.items():
        scale = {Unit.TIME: factor, Unit.RATE: 1 / factor}.get(seconds.labels[name].unit, 1)
        assert hours.metrics[name] * scale == pytest.approx(value, rel=1e-6, abs=1e-12), name
    assert seconds.status == "ok"
    assert any(path[0] == "targets" for path, _ in leaves(scenario.to_dict()))


VARIABLE = [{"type": "hyperexponential", "mean": 1, "cv": 100}, {"type": "lognormal", "mean": 1, "cv": 10}]


@pytest.mark.parametrize("load", [1e-9, 0.5, 0.9999])
@pytest.mark.parametrize("service", [erlang(3, 1), constant(1), *VARIABLE])
def test_extreme_loads_are_right_within_the_stated_error(load, service):
    """An MMPP whose phases have one rate is Poisson, but the solvers cannot know that."""
    disguised = {"type": "mmpp", "rates": [load, load], "generator": [[-1e-3, 1e-3], [2, -2]]}
    scenario = queue(arrivals=disguised, service=service)
    result, law = qplan.solve(scenario, method="exact"), qplan.load(scenario).checked.model.service
    assert_lawful(scenario, result)
    assert (
        abs(result.metrics["wait_mean"] - load * law.moment(2) / 2 / (1 - load)) <= result.errors["wait_mean"]
    )


@pytest.mark.parametrize("servers", [1, 3])
def test_phases_1e8_times_faster_average_out_and_1e8_times_slower_stay_apart(servers):
    def mean(arrivals, name):
        return qplan.solve(queue(servers=servers, arrivals=arrivals), method="exact").metrics[name]

    rate = 0.5 * servers
    assert mean(mmpp(rate, 1e8), "wait_mean") == pytest.approx(mean(poisson(rate), "wait_mean"), rel=1e-6)
    apart = (mean(poisson(rate / 2), "requests_mean") + mean(poisson(3 * rate / 2), "requests_mean")) / 2
    assert mean(mmpp(rate, 1e-8), "requests_mean") == pytest.approx(apart, rel=1e-6)


def test_what_cannot_be_had_accurately_is_refused():
    with pytest.raises(qplan.NoAnswerError):
        qplan.solve(queue(0.9), metrics=["wait_p99.9999999999999"], method="exact")


def test_the_models_agree_where_they_overlap():
    """Erlang's loss system, five ways."""
    common = {"arrivals": poisson(7), "service": exponential(1)}
    holding = sessions(requests=1, linger=0, pacing="closed")
    losses = [
        qplan.solve(queue(7, 9, waiting_room=0)).metrics["loss"],
        qplan.solve({"model": "state-dependent", "servers": 9, **common}).metrics["loss"],
        qplan.solve(
            {"model": "server-groups", "groups": [{"name": "a", "servers": 9, "units": 1, **common}]}
        ).metrics["loss"],
        qplan.solve(tokens(sessions=holding, tokens=9, servers=9, **common)).metrics["session_loss"],
    ]
    busy = qplan.solve(
        {"model": "infinite-server", "horizon": 40, **common}, distributions=True
    ).distributions["busy"]
    assert losses == pytest.approx([busy[9] / sum(busy[:10])] * 4, rel=1e-6)
