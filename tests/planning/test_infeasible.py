"""What a search says where nothing meets the targets, and where its first choice does not hold."""

import math
import re
from dataclasses import replace

import pytest

import qplan
from qplan.planning.evaluator import Evaluator
from tests.scenarios import exponential, flow, network, queue, tokens, visit


def advice(plan):
    return next((line for line in plan.summary if line.startswith("What would help")), "")


def test_work_that_is_too_slow_is_named_at_once():
    plan = qplan.optimize(queue(24, targets=["sojourn_p99 <= 3"]))
    assert plan.status == "infeasible"
    assert "service time alone misses sojourn_p99 <= 3" in plan.summary[1]
    assert plan.summary[1].endswith(f"at least {math.log(100):.3g} s.")
    assert len(plan.evaluated) < 8
    assert "faster service (2 times the speed" in advice(plan)
    assert "less traffic" not in advice(plan)


@pytest.mark.parametrize(
    "answer",
    [
        lambda: qplan.solve(queue(0.1, targets=["sojourn_mean <= 0.9"])),
        lambda: qplan.headroom(queue(0.1, targets=["sojourn_mean <= 0.9"])),
        lambda: qplan.optimize(tokens(targets=["first_sojourn_mean <= 0.1"])),
        lambda: qplan.optimize(
            queue(cost="servers", targets=["sojourn_mean <= 0.9"]), vary=["servers=1..9", "waiting_room=1..9"]
        ),
        lambda: qplan.schedule(
            queue(
                arrivals={"type": "forecast", "interval": 60, "counts": [9, 20]},
                targets=["sojourn_mean <= 0.9"],
            )
        ),
        lambda: qplan.optimize(
            network(
                [{"name": "a", "servers": 2}],
                flow(1, visit("a", 0.3, repeat=4)),
                targets=["sojourn_mean <= 1"],
            ),
            vary="stations.a.servers",
        ),
    ],
)
def test_every_command_says_so(answer):
    result = answer()
    assert result.exit_status == 1
    assert any("service time alone" in line for line in result.summary)


def test_a_search_on_the_service_time_is_not_stopped_by_it():
    plan = qplan.optimize(queue(0.5, targets=["sojourn_mean <= 0.5"]), vary="service.mean")
    assert plan.optimum["service.mean"] == pytest.approx(0.4, rel=1e-4)


def test_a_limit_is_named_where_more_servers_would_not_help():
    """Shared servers that slow down are unstable at any number, unless something bounds those present."""
    crowded = queue(
        2, 4, discipline="sharing", usl={"contention": 0, "coherency": 0.001}, targets=["sojourn_mean <= 3"]
    )
    plan = qplan.optimize(crowded, vary="speed", range=(1, 2))
    assert "a limit (" in advice(plan)
    assert "more servers" not in advice(plan)


def test_each_remedy_that_is_named_works():
    scenario = tokens(service=exponential(0.125), targets=["session_loss <= 10%", "sojourn_mean <= 0.3"])
    text = advice(qplan.optimize(scenario))
    servers, count = map(int, re.search(r"more servers \((\d+) servers, with (\d+) tokens\)", text).groups())
    assert qplan.solve(scenario | {"servers": servers, "tokens": count}).status == "ok"


@pytest.mark.parametrize("cost", ["10 * servers", "10 * servers + 100 * wait_mean"])
def test_a_budget_that_is_too_small_is_infeasible(cost):
    sale = {"name": "sale", "set": {"arrivals.rate": 15}}
    scenario = queue(10, cost=cost, conditions=[sale], targets=["wait_mean <= 0.1", "cost <= 150"])
    assert qplan.optimize(scenario).status == "infeasible"
    assert qplan.optimize(scenario | {"targets": ["wait_mean <= 0.1", "cost <= 200"]}).optimum == {
        "servers": 19
    }


@pytest.mark.parametrize(
    "changes",
    [{"arrivals.scale": 1.5}, {"arrivals.rate": 0.15}, {"arrivals": {"type": "poisson", "rate": 0.15}}],
)
def test_a_condition_that_sets_the_traffic_grows_with_it(changes):
    """M/M/1 has a mean response time of 2 at a load of a half."""
    plan = qplan.headroom(
        queue(0.1, conditions=[{"name": "sale", "set": changes}], targets=["sojourn_mean <= 2"])
    )
    assert plan.optimum["arrivals.scale"] == pytest.approx(0.5 / 0.15, rel=1e-4)
    assert plan.binding == ["sale: sojourn_mean <= 2"]


def test_so_does_an_incident():
    def growth(**change):
        spike = {"at": 10, "for": 40, **change}
        scenario = queue(0.1, horizon=50, step=10, incidents=[spike], targets=["wait_mean_max <= 1"])
        return qplan.headroom(scenario).optimum["arrivals.scale"]

    assert growth(set={"arrivals.scale": 3}) == pytest.approx(
        growth(multiply={"arrivals.scale": 3}), rel=1e-4
    )


@pytest.mark.parametrize("vary", ["servers", ["servers=1..20", "waiting_room=50..51"]])
@pytest.mark.parametrize("status", [qplan.Status.UNSTABLE, qplan.Status.UNDECIDED])
def test_a_choice_that_its_whole_result_rejects_is_passed_over(monkeypatch, vary, status):
    answer = Evaluator.answer

    def rejecting(self, point):
        result = answer(self, point)
        if point[0] > 13:
            return result
        verdict = qplan.Verdict.UNDECIDED
        return replace(
            result, status=status, targets=[replace(each, verdict=verdict) for each in result.targets]
        )

    scenario = queue(10, cost="servers", targets=["wait_mean <= 0.5"])
    assert qplan.optimize(scenario, vary=vary).optimum["servers"] == 12
    monkeypatch.setattr(Evaluator, "answer", rejecting)
    plan = qplan.optimize(scenario, vary=vary)
    assert (plan.status, plan.optimum["servers"]) == ("ok", 14)
