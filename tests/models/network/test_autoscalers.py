"""Autoscalers in a run: against Kubernetes' own controller, a plain simulation, and closed forms."""

import pytest

import qplan
from qplan.simulation.days import day
from tests.oracles.autoscaler import plain_metrics
from tests.scenarios import constant, exponential, flow, network, poisson, visit


def forecast(rates, interval):
    return {"type": "forecast", "interval": interval, "counts": [rate * interval for rate in rates]}


def api(**more):
    return {
        "name": "api",
        "servers": 1,
        "cpu_request": 1,
        "startup": 60,
        "balancer": "least-requests",
        **more,
    }


def service(rates, interval=60, work=0.02, station=None, **autoscale):
    arrivals = (
        {"arrivals": forecast(rates, interval)} if isinstance(rates, list) else {"arrivals": poisson(rates)}
    )
    return network([api(autoscale=autoscale, **station or {})], flow(0, visit("api", work), **arrivals))


def said(result):
    return " ".join(result.summary)


@pytest.mark.parametrize(
    ("autoscale", "plain"),
    [
        ({"min": 2, "max": 12, "cpu": "60%"}, {"least": 2, "most": 12, "cpu": 60}),
        ({"min": 0, "max": 6, "backlog": 40}, {"least": 0, "most": 6, "per_pod": 40}),
    ],
    ids=["cpu", "keda"],
)
def test_it_agrees_with_a_plain_simulation(autoscale, plain):
    rates, first = [2, 2, 9, 9, 9, 3, 0, 0, 0, 0, 0, 0, 0, 0, 4, 4], plain["least"]
    scenario = service(rates, work=0.4, station={"balancer": "pull", "replicas": first}, **autoscale)
    result = qplan.solve(scenario, precision=0.03)
    expected = plain_metrics(80, rates=rates, interval=60, mean=0.4, first=first, startup=60, **plain)
    for name, (mean, error) in expected.items():
        allowed = 3 * error + result.errors[f"api.{name}"]
        assert result.metrics[f"api.{name}"] == pytest.approx(mean, abs=allowed), name
        assert allowed < 0.15 * mean


@pytest.mark.parametrize(
    "more", [{}, {"horizon": 100, "incidents": [{"at": 9, "for": 9, "add": {"stations.api.replicas": -1}}]}]
)
def test_one_whose_min_is_its_max_is_that_fixed_count(more):
    pinned = service(100, min=4, max=4, cpu="30%") | more
    fixed = pinned | {"stations": [api(replicas=4, startup=None)]}
    found, expected = (qplan.solve(each, precision=0.05).metrics for each in (pinned, fixed))
    assert found["api.replicas_ready"] == pytest.approx(3.91 if more else 4)
    assert {name: found[name] for name in expected} == expected


def test_one_that_never_acts_changes_no_figure():
    idle, fixed = (service([100] * 4, min=4, max=most, cpu="90%") for most in (9, 4))
    found, expected = (qplan.solve(each).metrics for each in (idle, fixed))
    assert found["api.replica_hours"] == pytest.approx(4 * 240 / 3600)
    assert found["sojourn_mean"] == pytest.approx(expected["sojourn_mean"], rel=0.015)


def test_the_first_visit_waits_for_a_poll_and_a_start():
    station = {"replicas": 0, "startup": 20, "balancer": "pull"}
    scenario = service(1e-9, work=0.001, station=station, min=0, max=3, backlog=5, cooldown=120)
    scenario["flows"][0]["backlog"] = 1
    found = qplan.solve(scenario | {"horizon": 600}, precision=0.02).metrics
    assert found["drain_time_mean"] == pytest.approx(30 / 2 + 20, rel=0.02)
    assert found["api.replica_hours"] == pytest.approx(120 / 3600)


def test_those_who_wait_at_the_horizon_still_get_their_replica():
    result = qplan.solve(service([1], 5, station={"replicas": 0}, min=0, max=3, rate=10), budget=2**19)
    assert result.metrics["sojourn_mean"] == pytest.approx(15 + 60 - 2.5 + 2.5 * 1 / 6, rel=0.05)


def test_below_its_activation_it_stays_at_zero():
    result = qplan.solve(
        service([0.1], 60, station={"replicas": 0}, min=0, max=3, backlog=5, activation=100), precision=0.3
    )
    assert (result.metrics["api.replica_hours"], result.metrics["sojourn_mean"]) == (0, None)


def test_a_replica_is_paid_for_until_it_has_finished():
    scenario = service(1e-9, station={"replicas": 3, "balancer": "pull"}, min=1, max=3, rate=1)
    scenario["flows"][0] |= {"backlog": 3, "steps": [{"at": "api", "service": constant(500)}]}
    found = qplan.solve(scenario | {"horizon": 1000}, precision=0.05).metrics
    assert found["api.replicas_mean"] == pytest.approx(2)
    assert found["api.replicas_ready"] == pytest.approx(1 + 2 * 0.3075, rel=0.01)


@pytest.mark.parametrize(
    ("target", "replicas"),
    [({"cpu": "45%"}, 5), ({"rate": 15}, 7), ({"concurrency": 0.4}, 6), ({"cpu": "45%", "rate": 15}, 7)],
    ids=str,
)
def test_the_long_run_settles_on_the_highest_proposal(target, replicas):
    result = qplan.solve(service(100, max=20, **target), precision=0.05)
    assert result.metrics["api.replicas_mean"] == pytest.approx(replicas, rel=0.03)
    assert result.metrics["api.cpu"] == pytest.approx(2 / replicas, rel=0.03)
    assert "swings" not in said(result)


def test_the_long_run_is_unstable_past_the_maximum_or_where_saturation_stays_below_the_target():
    assert qplan.solve(service(300, max=5, cpu="50%")).status == "unstable"
    assert qplan.solve(service(120, min=2, max=20, cpu="100%")).status == "unstable"


def test_two_stations_scale_apart_and_a_cost_counts_what_was_used():
    scenario = service([100] * 5, min=1, max=20, cpu="45%") | {"start": "steady"}
    scenario["stations"].append(api(name="db", autoscale={"max": 20, "rate": 60}))
    scenario["flows"][0]["steps"].append(visit("db", 0.001, repeat=2))
    found = qplan.solve(
        scenario | {"cost": "10 * stations.api.replicas + stations.db.replicas"}, precision=0.05
    )
    assert found.metrics["cost"] == pytest.approx(10 * 5 + 4, rel=0.02)


def test_under_a_cpu_limit_it_sees_no_more_than_the_limit():
    station = {"servers": 4, "discipline": "sharing", "cpu_limit": 1, "replicas": 2, "startup": 1000}
    found = qplan.solve(service([200] * 2, station=station, min=2, max=30, cpu="50%"), precision=0.1).metrics
    assert found["api.replicas_peak"] == 4  # where the 4 cores of demand would ask for 8


def test_it_scales_under_a_log(tmp_path):
    (tmp_path / "log.csv").write_text("time\n" + "".join(f"{each / 20}\n" for each in range(6000)))
    scenario = service(1, work=0.01, max=9, rate=6)
    scenario["flows"][0]["arrivals"] = {"type": "log", "path": str(tmp_path / "log.csv")}
    found = qplan.solve(scenario, precision=0.05).metrics
    assert found["api.replicas_peak"] == 4
    assert found["api.replica_hours"] == pytest.approx((300 + 3 * 270) / 3600, rel=0.02)


def test_an_incident_takes_ready_replicas_away_for_a_while():
    incidents = [{"at": 60, "for": 60, "multiply": {"stations.api.replicas": 0.5}}]
    scenario = service([100] * 3, min=4, max=20, cpu="50%") | {
        "incidents": incidents,
        "targets": ["sojourn_p99 <= 0.2"],
    }
    result = qplan.solve(scenario, precision=0.2)
    assert result.series["api.replicas_ready"] == pytest.approx([4, 2, 4], abs=0.15)
    assert "an incident had taken replicas away" in said(result)


def test_a_condition_may_change_its_bounds_but_not_its_count():
    scenario = service([100] * 3, min=4, max=6, cpu="50%") | {"targets": ["sojourn_p99 <= 0.3"]}
    smaller = {
        "name": "quota",
        "multiply": {f"stations.api.autoscale.{each}": 0.4 for each in ("min", "max")},
    }
    result = qplan.solve(scenario | {"conditions": [smaller]}, precision=0.2)
    assert [each.status for _, each in result.variants] == ["ok", "missed"]
    with pytest.raises(qplan.InputError, match="the autoscaler would undo this"):
        qplan.solve(scenario | {"conditions": [{"name": "zone", "multiply": {"stations.api.replicas": 0.5}}]})


def test_a_collapse_is_looked_for_on_the_replicas_that_an_overload_brings():
    def time_to_collapse(most):
        scenario = service(17, work=0.1, station={"balancer": "pull"}, min=1, max=most, cpu="85%")
        scenario["flows"][0] |= {"timeout": 2, "retry": {"attempts": 3, "backoff": 0.1}}
        return qplan.load(scenario).checked.model.time_to_collapse(1e6)

    assert time_to_collapse(2).bounds[1] < 1e6
    assert not time_to_collapse(10).exists


@pytest.mark.parametrize(
    ("station", "autoscale", "cause", "words"),
    [
        ({"startup": 200, "servers": 1.0}, {"rate": 25}, "starting", "new pods were still starting"),
        ({}, {"rate": 25, "max": 3}, "maximum", "it had reached its maximum"),
        (
            {"startup": 5},
            {
                "rate": 25,
                "behavior": {"scaleUp": {"policies": [{"type": "Pods", "value": 1, "periodSeconds": 120}]}},
            },
            "policy",
            "held it back",
        ),
        ({}, {"cpu": "95%"}, "hidden", "saturated pods hid the true demand"),
    ],
)
def test_the_answer_says_when_a_target_is_missed_and_why(station, autoscale, cause, words):
    scenario = service([40, 40, 200, 200, 200, 200], station=station, **{"min": 2, "max": 20} | autoscale)
    scenario["flows"][0] |= {"timeout": 1, "cancel": True}
    result = qplan.solve(scenario | {"targets": ["failure <= 1%"]}, precision=0.2)
    shortages = result.to_dict()["autoscalers"]["api"]["short_of_replicas"]
    assert max(shortages, key=shortages.get) == cause
    assert "failure <= 1% is missed from 2 min to " in said(result)
    assert words in said(result)


def test_a_miss_on_target_blames_the_target():
    scenario = service([160] * 3, min=4, max=20, cpu="80%") | {"targets": ["sojourn_p99 <= 0.1"]}
    assert "so that target is too high" in said(qplan.solve(scenario, precision=0.2))


def test_a_count_that_swings_of_itself_is_named():
    assert "swings between" in said(
        qplan.solve(service([12] * 6, 600, 0.2, min=1, max=20, backlog=20), precision=0.2)
    )
    follows = service([20, 150] * 3, 600, min=1, max=20, rate=25)
    assert "swings" not in said(qplan.solve(follows, precision=0.2))


def test_sampling_quiet_stretches_changes_no_figure(monkeypatch):
    """The noise of the metric decides how many replicas the stabilization window keeps."""
    rates = [500, 560, 700, 900, 640, 420, 300, 300]
    scenario = service(
        rates, 240, 0.01, {"servers": 2, "discipline": "sharing"}, max=30, cpu="50%", tolerance="1%"
    )
    scenario["start"] = "steady"
    names = ["api.replica_hours", "api.replicas_peak", "sojourn_mean", "sojourn_p99", "throughput"]
    sampled = qplan.solve(scenario, precision=0.004)
    monkeypatch.setattr(day, "cells_of", lambda *_: None)
    in_full = qplan.solve(scenario, precision=0.05)
    assert (sampled.method.name, in_full.method.name) == (
        "simulation, with quiet stretches sampled",
        "simulation",
    )
    for name in names:
        allowed = sampled.errors[name] + in_full.errors[name] + 1e-9
        assert sampled.metrics[name] == pytest.approx(in_full.metrics[name], abs=allowed), name
    assert sampled.metrics["api.replica_hours"] == pytest.approx(
        in_full.metrics["api.replica_hours"], rel=0.01
    )


def test_a_target_is_not_met_on_a_few_good_runs():
    scenario = service([400] * 10, min=4, max=20, cpu="60%") | {"start": "steady"}
    runs = [
        qplan.solve(scenario | more, precision=0.2).details["simulation"]["replications"]
        for more in ({}, {"targets": ["sojourn_mean <= 1"]})
    ]
    assert runs[0] < 32 <= runs[1]


def test_optimize_chooses_the_least_cost_and_compares_it_with_a_fixed_count():
    scenario = service([20] * 3 + [80] * 3 + [20] * 14, 60, 0.04, min=2, max=6, cpu="50%")
    plan = qplan.optimize(scenario | {"targets": ["sojourn_p99_max <= 1"]}, precision=0.05, budget=2**21)
    assert plan.optimum["stations.api.autoscale.min"] == 4  # 3.2 cores are needed at once
    assert plan.details["fixed"] == {"replicas": {"api": 4}, "cost": pytest.approx(4)}
    assert plan.metrics["cost"] == pytest.approx(4, rel=0.02)
    assert "saves nothing" in said(plan) and "set minReplicas to 4" in said(plan)
    assert all(round(100 * row.point["stations.api.autoscale.cpu"], 9) % 5 == 0 for row in plan.evaluated)


def test_the_plot_has_the_load_the_replicas_the_cpu_and_the_response_time():
    from qplan.render.plots.result import result_figure

    figure = result_figure(qplan.solve(service([40, 60, 40], min=2, max=4, cpu="50%"), precision=0.2))
    labels = [panel.get_ylabel() for panel in figure.axes]
    assert labels == ["Load (per s)", "Replicas of api", "CPU over request", "Response time, p99 (s)"]
    assert [line.get_label() for line in figure.axes[1].lines] == ["asked for", "ready", "maximum"]


CPU = {"max": 5, "cpu": "50%"}


@pytest.mark.parametrize(
    ("station", "more", "says"),
    [
        ({"autoscale": CPU | {"min": 6}}, {}, "autoscale.min: `min` is 6, which is above `max`"),
        (
            {"autoscale": CPU, "cpu_request": None},
            {},
            "autoscale.cpu: a `cpu` target is a share of the request",
        ),
        ({"autoscale": CPU, "replicas": [1, 2]}, {"horizon": 2}, "replicas: a schedule and `autoscale`"),
        ({"autoscale": {"max": 5}}, {}, "autoscale: it has no target"),
        ({"autoscale": CPU | {"min": 0}}, {}, "autoscale.min: with no replica there is no CPU use"),
        ({"autoscale": CPU | {"cpu": 60}}, {}, "a share is written 0.3 or 30%"),
        ({"replicas": 0}, {}, "replicas: must be at least 1"),
        (
            {"autoscale": CPU, "startup": None},
            {"horizon": 9, "targets": ["failure <= 1%"]},
            "startup: this field is",
        ),
        ({"autoscale": CPU}, {"targets": ["api.replica_hours <= 1"]}, "the long run has `replicas_mean`"),
        (
            {"autoscale": CPU},
            {"horizon": 9, "incidents": [{"at": 1, "for": 1, "add": {"stations.api.replicas": 2}}]},
            "would take the added replicas away",
        ),
    ],
)
def test_what_cannot_work_is_refused(station, more, says):
    with pytest.raises(qplan.InputError, match=says):
        qplan.solve(network([api(**station)], flow(1, {"at": "api", "service": exponential(0.1)}), **more))
