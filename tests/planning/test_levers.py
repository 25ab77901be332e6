"""Every claim of every lever, against a full sweep of random scenarios."""

import math
from itertools import pairwise

import numpy as np
import pytest

import qplan
from qplan.models.levers import IDLE_METRICS
from qplan.planning.axes import lever_of
from tests.oracles import random_scenarios
from tests.scenarios import exponential, poisson, pool, queue, sessions

KINDS = ["simple_queue", "simple_tokens", "state_dependent", "server_groups"]
SOURCES = {"type": "finite-source", "sources": 10, "rate": 4}


def values_of(scenario, path, lever):
    quantity = scenario.settings.quantity(path)
    if quantity.whole:
        return range(int(max(quantity.low, lever.low or 0)), 10)
    now = quantity.parse(scenario.setting(path) or 1, "s")
    return [now * factor for factor in (0.3, 0.6, 1, 1.3, 2, 4)]


def sweeps(scenario):
    """For each setting that has a lever: the lever, and each value's stable and exact result."""
    model = scenario.checked.model
    main = model.catalog().main
    for path in dict.fromkeys([*scenario.settings.paths(), model.growth]):
        if lever := lever_of(scenario, model, path):
            results = {}
            for value in values_of(scenario, path, lever):
                try:
                    result = qplan.solve(
                        scenario.with_settings({path: value}), method="exact", metrics=f"{main}_p90"
                    )
                except qplan.QplanError:
                    continue
                if result.status != "unstable":
                    results[value] = result
            yield path, lever, results


def broken_claims(data):
    for path, lever, results in sweeps(qplan.load(data)):
        for (value, before), (_, after) in pairwise(results.items()):
            for name in before.metrics.keys() & after.metrics.keys():
                old, new = before.metrics[name], after.metrics[name]
                if old is None or new is None:
                    continue
                noise = before.errors[name] + after.errors[name] + 1e-9 * abs(old) + 1e-13
                moved = 0 if abs(new - old) <= noise else math.copysign(1, new - old)
                is_saturated = value >= (lever.saturates_at or math.inf) and name not in IDLE_METRICS
                if moved and (is_saturated or lever.direction(name) not in (None, moved)):
                    yield f"{name} goes from {old:.6g} to {new:.6g} as {path} rises from {value:.6g}"


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", KINDS)
def test_each_metric_moves_as_its_lever_says(kind, seed):
    assert list(broken_claims(getattr(random_scenarios, kind)(np.random.default_rng(seed)))) == []


@pytest.mark.parametrize(
    "scenario",
    [
        {
            "model": "infinite-server",
            "arrivals": poisson(3),
            "service": exponential(1),
            "horizon": 2,
            "step": 1,
        },
        {
            "model": "slotted-buffer",
            "line": {"transitions": [[0.7, 0.3], [0.4, 0.6]], "success": [1, 0.6]},
            "sessions": [{"starts": {"type": "poisson", "mean": 0.04}, "length": 2, "packets": 2}],
            "buffer": 4,
        },
    ],
)
def test_so_do_those_of_the_other_models(scenario):
    assert list(broken_claims(scenario)) == []


@pytest.mark.parametrize("span", [None, "1..40"])
@pytest.mark.parametrize(
    ("scenario", "fewest"),
    [
        (queue(arrivals=SOURCES), 14),
        (
            pool(
                arrivals=poisson(50),
                admission=None,
                sessions=sessions(pacing="closed"),
                service=exponential(50),
            ),
            7,
        ),
        (
            {
                "model": "server-groups",
                "groups": [{"name": "a", "servers": 1, "arrivals": SOURCES, "service": exponential(1)}],
            },
            14,
        ),
    ],
)
def test_the_search_goes_on_past_servers_that_are_never_used(scenario, fewest, span):
    path = "groups.a.servers" if "groups" in scenario else "servers"
    plan = qplan.optimize(scenario | {"targets": ["utilization <= 60%"]}, vary=path, range=span)
    assert plan.optimum == {path: fewest}


def test_a_server_that_collapses_has_an_upper_end():
    scenario = {
        "model": "state-dependent",
        "arrivals": poisson(2200),
        "service": exponential(0.00458),
        "usl": {"contention": 0.02, "coherency": 0.0005},
        "waiting_room": 400,
        "targets": ["sojourn_mean <= 10ms", "loss <= 0.01%"],
    }
    plan = qplan.optimize(scenario)
    assert plan.feasible == [(16, 161)]
    assert [qplan.solve(scenario | {"servers": count}).status for count in (161, 162)] == ["ok", "missed"]
    assert "More would hurt: with 162 servers" in " ".join(plan.summary)


def test_a_waiting_room_that_collapses_has_an_upper_end():
    scenario = {"model": "state-dependent", "arrivals": poisson(0.3), "service": exponential(1), "servers": 1}
    scenario |= {"peaked_factor": 1.3, "targets": ["loss <= 0.1%"]}
    rows = qplan.sweep(scenario, {"waiting_room": range(200)}, jobs=1).rows
    feasible = [row.point["waiting_room"] for row in rows if row.result.status == "ok"]
    assert qplan.optimize(scenario, vary="waiting_room").feasible == [(feasible[0], feasible[-1])]
