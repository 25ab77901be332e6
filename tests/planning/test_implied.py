"""A target on a time is not met by losing requests."""

import pytest

import qplan
from tests.scenarios import constant, exponential, flow, network, poisson, pool, queue, tokens, visit


def implied(scenario, *targets):
    return [each.text for each in qplan.load(scenario).with_targets(targets).checked.targets if each.implied]


def mmc_loss(load, servers, room):
    weights = [1.0]
    for present in range(1, servers + room + 1):
        weights.append(weights[-1] * load / min(present, servers))
    return weights[-1] / sum(weights)


LOSSY = queue(10, waiting_room=2, patience=exponential(5), answer_within=1)
TIMED_OUT = network(
    [{"name": "a", "servers": 2}, {"name": "b", "servers": 2, "waiting_room": 1}],
    flow(1, visit("a"), name="slow", timeout=3, answer_within=2),
    flow(1, visit("b"), name="full"),
    flow(0.1, visit("a"), name="safe"),
)
STATE_DEPENDENT = {
    "model": "state-dependent",
    "arrivals": poisson(2),
    "service": exponential(1),
    "servers": 2,
}


@pytest.mark.parametrize(
    ("scenario", "targets", "metrics"),
    [
        (LOSSY, ["wait_p99 <= 1"], ["loss", "abandonment"]),
        (LOSSY, ["wait_probability <= 20%"], ["loss", "abandonment"]),
        (LOSSY, ["requests_mean <= 5"], ["loss", "abandonment"]),
        (LOSSY, ["service_level >= 80%"], ["loss"]),
        (LOSSY, ["wait_p99 <= 1", "loss <= 50%"], ["abandonment"]),
        (LOSSY, ["utilization <= 80%"], []),
        (LOSSY | {"retry": {"attempts": 3}}, ["wait_p99 <= 1"], ["failure"]),
        (queue(), ["wait_p99 <= 1"], []),
        (tokens(), ["sojourn_mean <= 1"], []),
        (tokens(waiting_room=3), ["sojourn_mean <= 1"], ["request_loss"]),
        (pool(), ["sojourn_mean <= 1"], []),
        (pool(admission={"patience": constant(1)}), ["sojourn_mean <= 1"], ["session_loss"]),
        (pool(admission={"patience": constant(1)}), ["sojourn_mean <= 1", "admission_timeout <= 5%"], []),
        (pool(admission={"waiting_room": 0}), ["sojourn_mean <= 1"], ["session_loss"]),
        (STATE_DEPENDENT, ["sojourn_mean <= 2"], ["loss"]),
        (TIMED_OUT, ["sojourn_p99 <= 5"], ["slow.failure", "full.failure"]),
        (TIMED_OUT, ["slow.service_level >= 50%"], ["full.failure"]),
        (TIMED_OUT, ["sojourn_p99 <= 5", "b.loss <= 10%"], ["slow.failure"]),
        (TIMED_OUT, ["sojourn_p99 <= 5", "failure <= 10%"], []),
    ],
)
def test_each_uncounted_way_of_failing_gets_a_target(scenario, targets, metrics):
    assert implied(scenario, *targets) == [f"{name} <= 1%" for name in metrics]


@pytest.mark.parametrize(("total", "own"), [("failure <= 0.1%", "1%"), ("service_level >= 95%", "5%")])
def test_a_total_does_not_hide_the_failures_of_a_flow_whose_time_has_a_target(total, own):
    assert implied(TIMED_OUT, "slow.sojourn_mean <= 5", total)[0] == f"slow.failure <= {own}"


def test_every_search_stops_where_the_loss_formula_says():
    scenario = queue(10, waiting_room=2, targets=["sojourn_p99 <= 14"])
    fewest = next(servers for servers in range(1, 30) if mmc_loss(10, servers, 2) <= 0.01)
    plan = qplan.optimize(scenario)
    assert (plan.optimum, plan.binding) == ({"servers": fewest}, ["loss <= 1%"])
    scale = qplan.headroom(scenario | {"servers": 20}).optimum["arrivals.scale"]
    assert mmc_loss(10 * scale, 20, 2) == pytest.approx(0.01, rel=1e-3)
    mix = qplan.optimize(
        scenario | {"cost": "servers + waiting_room"}, vary=["servers=1..20", "waiting_room=0..3"]
    )
    assert mmc_loss(10, mix.optimum["servers"], mix.optimum["waiting_room"]) <= 0.01


def test_it_is_marked_in_the_table_and_the_json(qplan_cli, scenario_file):
    file = scenario_file(queue(10, waiting_room=2, targets=["sojourn_p99 <= 14"]))
    done = qplan_cli("solve", file)
    assert done.status == 1
    assert "Missed: loss <= 1% (implied)." in done.out
    marks = [(each["target"], each["implied"]) for each in qplan_cli("solve", file, "--json").json["targets"]]
    assert marks == [("sojourn_p99 <= 14", False), ("loss <= 1%", True)]
    assert qplan_cli("check", file).status == 1
    assert qplan_cli("check", file, "--target", "loss <= 95%").status == 0


def test_a_condition_that_brings_losses_gets_the_target_too():
    shed = {"name": "shedding", "set": {"waiting_room": 0}}
    result = qplan.solve(queue(3, 4, conditions=[shed], targets=["sojourn_mean <= 2"]))
    assert [check.target for check in result.targets] == ["sojourn_mean <= 2"]
    assert (result.status, result.conditions[0].targets[1].implied) == ("missed", True)


def test_tokens_that_turn_sessions_away_say_how_many():
    result = qplan.solve(tokens(targets=["sojourn_mean <= 5"]))
    assert result.status == "ok"
    assert result.summary[0].startswith(f"{mmc_loss(5, 4, 0):.1%} of sessions are turned away")


def test_a_time_to_recover_is_not_met_by_never_recovering():
    outage = {"at": 10, "for": 30, "set": {"servers": 0}}
    result = qplan.solve(queue(0.8, horizon=100, incidents=[outage], targets=["recovery_time_mean <= 60"]))
    assert [(check.metric, check.verdict) for check in result.targets] == [
        ("recovery_time_mean", "met"),
        ("recovery_probability", "missed"),
    ]


def test_a_search_for_the_limit_that_recovers_asks_how_many_may_fail():
    outage = {"at": 10, "for": 30, "set": {"servers": 0}}
    scenario = queue(0.8, horizon=100, incidents=[outage], targets=["recovery_probability >= 95%"])
    with pytest.raises(qplan.InputError, match="turning nearly everybody away"):
        qplan.optimize(scenario, vary="waiting_room")


@pytest.mark.parametrize("target", ["loss <= 1", "abandonment < 1.0"])
def test_a_share_of_one_needs_its_sign(target):
    with pytest.raises(qplan.InputError, match="write 1%"):
        qplan.solve(LOSSY | {"targets": [target]})
    assert qplan.solve(queue(targets=["utilization < 1", "loss <= 100%"])).status == "ok"


@pytest.mark.parametrize(("limit", "status"), [(250, "undecided"), (900, "ok"), ("250s", "ok")])
def test_a_plain_limit_among_milliseconds_must_hold_both_ways(limit, status):
    """The p99 is 737 ms."""
    scenario = queue("6.25/s", service=exponential("80ms"), targets=[f"sojourn_p99 <= {limit}"])
    assert qplan.solve(scenario).status == status


@pytest.mark.parametrize(
    ("rate", "target", "status"),
    [
        (0.5, "wait_mean <= 1.5", "undecided"),
        (0.5, "wait_mean <= 1.7", "ok"),
        (0.5, "sojourn_mean <= 2.7", "ok"),
        (0.5, "wait_mean <= 0.9", "missed"),
        (0.9, "wait_mean <= 100", "undecided"),
    ],
)
def test_a_fitted_scenario_allows_for_its_own_error(rate, target, status):
    """At a load of a half the mean wait is 1, and the log's may be 1 / 0.6."""
    fitted = {"servers": "1..2", "utilization": "30%..80%", "error": "-40%..10%"}
    assert qplan.solve(queue(rate, fitted=fitted, targets=[target])).status == status
