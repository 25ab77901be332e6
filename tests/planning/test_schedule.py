"""`qplan schedule`."""

import json
from itertools import product

import numpy as np
import pytest
import yaml

import qplan
from qplan.core.errors import InputError
from tests.oracles.days import forecast
from tests.scenarios import exponential, flow, leaving_out, network, queue, visit

DAY = leaving_out(
    queue(
        arrivals=forecast([4, 12, 0, 5], 2),
        patience=exponential(1),
        answer_within=0.2,
        targets=["service_level >= 80%"],
    ),
    "servers",
)


def worst(scenario, servers):
    return qplan.solve(scenario | {"servers": list(servers)}, method="exact").metrics["service_level_min"]


def test_no_schedule_with_fewer_hours_meets_the_target():
    best = qplan.schedule(DAY).schedule["values"]
    assert worst(DAY, best) >= 0.8
    nearby = product(*(range(max(count - 2, 0), count + 3) for count in best))
    every = DAY | {"targets": ["service_level_min >= 80%", "work_left <= 1%"]}
    fewer = [every | {"servers": list(each)} for each in nearby if sum(each) == sum(best) - 1]
    assert {qplan.solve(each).status for each in fewer} == {"missed"}


def test_the_plan_by_steady_states_is_that_of_optimize():
    plan = qplan.schedule(DAY).interval_by_interval
    steady = [DAY | {"arrivals": {"type": "poisson", "rate": count / 2}} for count in (4, 12, 5)]
    assert [each for each in plan.values if each] == [
        qplan.optimize(each).optimum["servers"] for each in steady
    ]
    levels = qplan.solve(DAY | {"servers": plan.values}).series["service_level"]
    assert plan.missed == [place for place, level in enumerate(levels) if level < 0.8]


def test_it_holds_under_every_condition():
    busy = {"name": "busy", "multiply": {"arrivals.scale": 1.5}}
    short = {"name": "short", "add": {"servers": -1}, "targets": ["service_level >= 75%"]}
    result = qplan.schedule(DAY | {"conditions": [busy, short], "cost": "10 * servers"})
    values = result.schedule["values"]
    assert worst(DAY | {"arrivals": DAY["arrivals"] | {"scale": 1.5}}, values) >= 0.8
    assert result.conditions[1].metrics["service_level_min"] == pytest.approx(
        worst(DAY, [max(n - 1, 0) for n in values])
    )
    assert result.metrics["cost"] == pytest.approx(10 * sum(values) / 4)


def test_a_simulated_schedule_truly_holds_and_is_near_the_best():
    values = qplan.schedule(DAY, method="simulate", precision=0.02, jobs=1).schedule["values"]
    assert worst(DAY, values) >= 0.8
    assert sum(values) <= sum(qplan.schedule(DAY).schedule["values"]) + 3


def test_the_replicas_of_a_network():
    stations = [{"name": "api", "servers": 2, "balancer": "least-requests"}]
    scenario = network(
        stations,
        flow(None, visit("api"), arrivals=forecast([100, 500, 200], 50)),
        targets=["f.sojourn_p90 <= 3"],
    )
    result = qplan.schedule(scenario, vary="stations.api.replicas", precision=0.03, jobs=1)
    low, high, middle = result.schedule["values"]
    assert (result.status, result.targets[0].metric) == ("ok", "f.sojourn_p90_max")
    assert 2 <= low < middle < high <= 8


def test_what_no_number_of_servers_can_meet_is_infeasible():
    result = qplan.schedule(leaving_out(DAY, "patience") | {"targets": ["sojourn_mean <= 0.9"]})
    assert (result.status, result.schedule) == ("infeasible", None)
    assert qplan.schedule(DAY, range="0..5").status == "infeasible"


@pytest.mark.parametrize(
    ("scenario", "vary", "words"),
    [
        (DAY | {"targets": None}, None, "needs a target"),
        (DAY | {"arrivals": {"type": "poisson", "rate": 1}}, None, "load that varies"),
        (DAY | {"servers": 3}, "waiting_room", "cannot follow a schedule"),
        (network([{"name": "s"}], flow(1, visit("s"))), None, "stations.s.replicas"),
    ],
)
def test_what_cannot_be_scheduled(scenario, vary, words):
    with pytest.raises(InputError, match=words):
        qplan.schedule(scenario, vary=vary)


def test_its_csv_and_its_json_are_read_back(qplan_cli, tmp_path):
    (tmp_path / "day.yaml").write_text(yaml.safe_dump(DAY | {"shrinkage": "25%"}))
    assert (
        qplan_cli(
            "schedule", tmp_path / "day.yaml", "-o", tmp_path / "plan.csv", "--plot", tmp_path / "plan.svg"
        ).status
        == 0
    )
    planned = json.loads(qplan_cli("schedule", tmp_path / "day.yaml", "--json").out)
    for written in ("{path: plan.csv, column: servers}", json.dumps(planned["schedule"])):
        again = json.loads(
            qplan_cli(
                "solve",
                tmp_path / "day.yaml",
                "--set",
                f"servers={written}",
                "--metric",
                "work_left",
                "--json",
            ).out
        )
        assert again["metrics"] == planned["metrics"]
    assert planned["series"]["staff"] == [-(-4 * count // 3) for count in planned["schedule"]["values"]]
    assert "steady state" in (tmp_path / "plan.svg").read_text()


def long_day(intervals, **more):
    counts = np.random.default_rng(intervals).uniform(10, 40, intervals).round(1).tolist()
    return DAY | {"arrivals": forecast(counts, 2)} | more


def test_a_long_day_takes_few_runs_and_leaves_no_single_saving():
    scenario = long_day(104)
    plan = qplan.schedule(scenario)
    values = plan.schedule["values"]
    assert worst(scenario, values) >= 0.8
    assert plan.trials < 45
    for interval in (0, 17, 50, 103):
        assert worst(scenario, [count - (each == interval) for each, count in enumerate(values)]) < 0.8


def test_a_percentile_is_met_with_none_to_spare():
    scenario = long_day(6, targets=["wait_p90_max <= 0.3", "abandonment <= 50%"])
    values = qplan.schedule(scenario).schedule["values"]
    assert qplan.solve(scenario | {"servers": values}).status == "ok"
    for interval in range(6):
        fewer = [count - (each == interval) for each, count in enumerate(values)]
        assert qplan.solve(scenario | {"servers": fewer}).status == "missed"


def test_every_steady_state_is_that_of_optimize_though_few_are_searched():
    scenario = long_day(30)
    steady = [
        DAY | {"arrivals": {"type": "poisson", "rate": count / 2}} for count in scenario["arrivals"]["counts"]
    ]
    expected = [qplan.optimize(each).optimum["servers"] for each in steady]
    assert qplan.schedule(scenario).interval_by_interval.values == expected


def test_a_day_that_takes_over_an_earlier_ones_work_stays_within_its_error():
    def levels(servers, store):
        checked = qplan.load(long_day(40, servers=servers)).checked
        solution = checked.model.solve()
        if store is not None:
            solution.share_work(store)
        return solution.column(checked.catalog.find("service_level")), solution._passage.work

    store, changed = {}, [18] * 5 + [15] + [18] * 34
    levels([18] * 40, store)
    (shared, work), (alone, whole_work) = levels(changed, store), levels(changed, None)
    assert all(abs(a.value - b.value) <= a.error + b.error < 1e-7 for a, b in zip(shared, alone, strict=True))
    assert work < whole_work / 2
