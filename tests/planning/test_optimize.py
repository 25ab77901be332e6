import math
from dataclasses import replace

import pytest

import qplan
from qplan.models.queue.model import Queue
from qplan.queueing import workload
from tests.scenarios import constant, erlang, exponential, leaving_out, poisson, queue, sessions, tokens

SLOWING = {
    "model": "state-dependent",
    "arrivals": poisson(0.65),
    "service": exponential(1),
    "peaked_factor": 1.15,
    "servers": 1,
}


def feasible_by_sweep(scenario, path, values):
    return [
        row.point[path]
        for row in qplan.sweep(scenario, {path: values}, jobs=1).rows
        if row.result.status == "ok"
    ]


@pytest.mark.parametrize(
    ("scenario", "path", "most"),
    [
        (tokens(targets=["sojourn_p99 <= 3", "session_loss <= 60%"]), "tokens", True),
        (tokens(targets=["sojourn_mean >= 0.25"]), "tokens", True),
        (
            tokens(
                arrivals=poisson(8),
                service=erlang(2, 0.016),
                targets=["wait_mean <= 0.1", "session_loss <= 0.4"],
            ),
            "tokens",
            True,
        ),
        (tokens(sessions=sessions(pacing="closed"), targets=["sojourn_mean <= 1"]), "tokens", True),
        (tokens(tokens=8, service=exponential(0.125), targets=["wait_mean <= 10ms"]), "servers", False),
        (queue(10, waiting_room=0, targets=["loss <= 1e-3"]), "servers", False),
        (queue(10, targets=["wait_p99 <= 0", "utilization >= 40%"]), "servers", False),
        (queue(10, targets=["wait_std <= 0.05"]), "servers", False),
        (queue(0.9, waiting_room=0, targets=["loss <= 2%", "wait_mean <= 7"]), "waiting_room", False),
    ],
)
def test_the_search_finds_what_trying_everything_finds(scenario, path, most):
    feasible = feasible_by_sweep(scenario, path, range(1, 41))
    plan = qplan.optimize(scenario, vary=path)
    assert plan.optimum == {path: feasible[-1] if most else feasible[0]}
    assert plan.feasible[0][0] == feasible[0]
    assert plan.status == "ok"


def test_a_large_optimum_takes_few_solves():
    scenario = tokens(
        arrivals=poisson(400), service=erlang(2, 260e-6), targets=["first_sojourn_mean <= 20ms"]
    )
    plan = qplan.optimize(leaving_out(scenario, "tokens"))
    assert (plan.optimum, plan.search) == ({"tokens": 1920}, "assumed-monotone")
    assert len(plan.evaluated) <= 2 * math.log2(1920)
    assert plan.binding == ["first_sojourn_mean <= 20ms"]


def test_when_no_target_binds_it_says_that_no_limit_is_needed():
    plan = qplan.optimize(tokens(service=exponential(0.01), targets=["sojourn_mean <= 1"]))
    assert (plan.optimum, plan.feasible, plan.details["stable_up_to"]) == ({"tokens": 20}, [(1, None)], None)
    assert "No limit is needed" in plan.summary[1]


def test_throughput_is_not_assumed_to_rise_when_requests_can_be_lost():
    scenario = tokens(
        arrivals=poisson(3),
        waiting_room=2,
        abort_on_loss=0.1,
        targets=["wait_mean <= 0.09", "request_loss <= 100%"],
    )
    rows = [
        row for row in qplan.sweep(scenario, {"tokens": "1..25"}, jobs=1).rows if row.result.status == "ok"
    ]
    plan = qplan.optimize(scenario)
    assert plan.optimum == max(rows, key=lambda row: row.result.metrics["throughput"]).point
    assert plan.search == "exhaustive"


def test_a_loss_that_falls_and_rises_again_is_enumerated():
    plan = qplan.optimize(SLOWING | {"targets": ["loss <= 2.2%"]}, vary="waiting_room", range=(0, 200))
    feasible = feasible_by_sweep(SLOWING | {"targets": ["loss <= 2.2%"]}, "waiting_room", "0..40")
    assert (plan.optimum, plan.feasible, plan.search) == (
        {"waiting_room": 17},
        [(17, feasible[-1])],
        "exhaustive",
    )
    assert qplan.optimize(SLOWING, vary="waiting_room", range="0..200", minimize="loss").optimum == {
        "waiting_room": 19
    }


def test_an_assumed_order_that_breaks_is_given_up(monkeypatch):
    honest = Queue.levers
    monkeypatch.setattr(
        Queue,
        "levers",
        lambda self: {
            "servers": replace(
                honest(self)["servers"], falls=("utilization",), rises=("wait_mean",), proved=()
            )
        },
    )
    plan = qplan.optimize(queue(10, targets=["wait_mean <= 0.01"]), range=(1, 60))
    assert plan.optimum == {
        "servers": feasible_by_sweep(queue(10, targets=["wait_mean <= 0.01"]), "servers", "1..30")[0]
    }
    assert "order-broken" in [notice.code for notice in plan.warnings]


def test_conflicting_targets_are_explained():
    plan = qplan.optimize(tokens(targets=["sojourn_mean <= 0.2", "session_loss <= 45%"]))
    text = " ".join(plan.summary)
    assert (plan.status, plan.optimum, plan.feasible, plan.exit_status) == ("infeasible", None, [], 1)
    assert "is met up to 2 tokens" in text
    assert "is met from 4 tokens on" in text
    assert "more servers" in text


@pytest.mark.parametrize("target", ["service_level >= 100%", "wait_probability <= 0", "sojourn_mean <= 0.9"])
def test_a_limit_that_is_only_approached_is_infeasible(target):
    assert qplan.optimize(queue(10, answer_within=1, targets=[target])).status == "infeasible"


def test_a_finite_source_can_reach_perfection():
    scenario = queue(
        arrivals={"type": "finite-source", "sources": 6, "rate": 1}, targets=["wait_probability <= 0"]
    )
    assert qplan.optimize(scenario).optimum == {"servers": 6}


@pytest.mark.parametrize(
    ("arguments", "best"),
    [({"vary": "service.mean"}, 5 / 3.5), ({"vary": "arrivals.rate", "range": "6/min..2/s"}, 0.8)],
)
def test_a_real_setting_is_found_to_1e_4(arguments, best):
    plan = qplan.optimize(queue(targets=["sojourn_mean <= 5"]), **arguments)
    assert best * (1 - 1e-4) <= plan.optimum[arguments["vary"]] <= best


@pytest.mark.parametrize("span", [(0.5, 4), None])
def test_a_setting_that_the_model_does_not_describe_is_searched_on_a_grid(span):
    scenario = queue(service={"type": "gamma", "mean": 1, "cv": 1}, targets=["wait_mean <= 2.5"])
    assert qplan.optimize(scenario, vary="service.cv", range=span).optimum["service.cv"] == pytest.approx(
        2, rel=1e-4
    )


def test_an_axis_with_no_order_and_no_end_is_walked_outwards():
    assert qplan.headroom(queue(targets=["sojourn_std <= 5"])).optimum["arrivals.scale"] == pytest.approx(
        1.6, rel=1e-4
    )
    plan = qplan.optimize(queue(answer_within=1, targets=["service_level >= 90%"]), vary="answer_within")
    assert plan.optimum["answer_within"] == pytest.approx(2 * math.log(5), rel=1e-4)


def test_a_search_stays_within_what_the_other_fields_allow():
    scenario = queue(
        arrivals=poisson(0.1, batch={"type": "geometric", "mean": 2}), targets=["sojourn_mean <= 10"]
    )
    plan = qplan.optimize(scenario, vary="arrivals.batch.mean")
    assert plan.feasible == [pytest.approx((1, 5), rel=1e-4)]


@pytest.mark.parametrize(("limit", "best"), [("11%", True), ("5%", None)])
def test_a_room_for_an_overloaded_queue_is_found_without_running_away(limit, best):
    plan = qplan.optimize(queue(10, 9, targets=[f"loss <= {limit}"]), vary="waiting_room")
    assert plan.optimum == (
        best
        and {
            "waiting_room": feasible_by_sweep(
                queue(10, 9, targets=[f"loss <= {limit}"]), "waiting_room", "0..25"
            )[0]
        }
    )
    assert plan.evaluated[-1].point["waiting_room"] < 5000


def test_an_enumeration_ends_where_nothing_changes():
    assert qplan.optimize(queue(2, targets=["idle_probability >= 50%"])).status == "infeasible"
    assert qplan.optimize(queue(10, targets=["wait_std <= 0.1"])).feasible == [(15, None)]


def test_a_load_that_nothing_limits_is_an_answer():
    plan = qplan.headroom(tokens(tokens=3, targets=["sojourn_mean <= 100"]))
    assert (plan.status, plan.optimum, plan.feasible, plan.details["growth"]) == (
        "ok",
        None,
        [(None, None)],
        None,
    )


@pytest.mark.parametrize(("target", "best"), [("utilization <= 50%", 20), ("utilization < 50%", 21)])
def test_an_exact_tie_is_equal(target, best):
    assert qplan.optimize(queue(10, targets=[target])).optimum == {"servers": best}


def test_an_explicit_aim_takes_the_end_of_the_range():
    plan = qplan.optimize(tokens(service=exponential(0.01)), range=(1, 40), maximize="tokens")
    assert (plan.optimum, plan.binding) == ({"tokens": 40}, ["range"])


@pytest.mark.parametrize(("limit", "scale"), [(5, 1.6), (1.25, 0.4)])
def test_headroom_of_mm1(limit, scale):
    plan = qplan.headroom(queue(targets=[f"sojourn_mean <= {limit}", "utilization <= 95%"]))
    assert (plan.optimum["arrivals.scale"], plan.details["growth"] + 1) == pytest.approx(
        (scale, scale), rel=1e-4
    )
    assert plan.binding == [f"sojourn_mean <= {limit}"]
    assert ("must fall" in plan.summary[0]) == (scale < 1)


def test_headroom_without_targets_ends_at_overload():
    plan = qplan.headroom(queue())
    assert (plan.optimum["arrivals.scale"], plan.binding) == (pytest.approx(2, rel=1e-4), ["stability"])


def test_the_optimizer_runs_on_a_simulation():
    scenario = queue(3, service=constant(1), targets=["wait_mean <= 0.15"])
    plan = qplan.optimize(scenario, precision=0.05, method="simulate")
    assert (plan.optimum, plan.method.exact) == ({"servers": 5}, False)


def test_a_search_that_cannot_see_past_its_best_point_gives_no_answer(monkeypatch):
    monkeypatch.setattr(workload, "MAX_BAND_ENTRIES", 10)
    scenario = tokens(arrivals=poisson(50), service=erlang(2, 0.004), targets=["wait_mean <= 1"])
    with pytest.raises(qplan.NoAnswerError, match="the search needs"):
        qplan.optimize(scenario, method="exact")


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"vary": "serves"}, "servers"),
        ({"vary": "name"}, "not a numeric"),
        ({"range": "0..5"}, "start it at 1"),
        ({"minimize": "los"}, "loss"),
    ],
)
def test_a_bad_request_is_refused(arguments, said):
    with pytest.raises(qplan.InputError, match=said):
        qplan.optimize(queue(), **arguments)


def test_an_offered_load_of_exactly_one_is_stable_with_any_limit():
    scenario = tokens(service=exponential(0.1))
    assert qplan.optimize(scenario | {"targets": ["sojourn_mean <= 5"]}).details["stable_up_to"] is None
    with pytest.raises(qplan.NoAnswerError, match="too near"):
        qplan.solve(scenario | {"tokens": 60})
