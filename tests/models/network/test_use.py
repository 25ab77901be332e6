"""Bad input, the planning commands, logs and pictures."""

import json

import pytest
import yaml

import qplan
from qplan.core.errors import InputError, LimitError
from tests.scenarios import CONFIGS, constant, exponential, flow, network, queue, visit

STATIONS = [{"name": "api", "replicas": 2, "servers": 2}, {"name": "pool", "per": "api", "tokens": 2}]
FULL = [{"name": "api", "servers": 1, "waiting_room": 0}]


@pytest.mark.parametrize(
    ("scenario", "path", "words"),
    [
        (network(STATIONS, flow(1, visit("apii"))), "flows.0.steps.0.at", "did you mean 'api'"),
        (network(STATIONS, flow(1, visit("pool"))), "flows.0.steps.0.at", "with `at: api`"),
        (network(STATIONS, flow(1, visit("api", delay=1))), "flows.0.steps.0.delay", "does one thing"),
        (network(STATIONS, flow(1, {"steps": [{"at": "api"}]})), "flows.0.steps.0.steps", "does nothing"),
        (network(STATIONS, flow(1, {"service": exponential(1)})), "flows.0.steps.0.service", "no station"),
        (network(STATIONS, flow(1, visit("api"), name="API")), "flows.0.name", "used twice"),
        (network(STATIONS, flow(1, visit("api", name="f"))), "flows.0.steps.0.name", "used twice"),
        (network(STATIONS, flow(1, visit("api"), name="a.b")), "flows.0.name", "cannot be a name"),
        (network([{"name": "api", "per": "api"}], flow(1, visit("api"))), "stations.0.per", "inside itself"),
        (network(STATIONS, flow(1, visit("api"), cancel=True)), "flows.0.cancel", "no timeout"),
        (network(STATIONS, flow(1, {"delay": 1, "limit": 3})), "flows.0.steps.0.limit", "add `at`"),
        (network(STATIONS, flow(None, visit("api"), users=3)), "flows.0.users", "think time"),
        (network(FULL, flow(None, visit("api"), users=3, think=0)), "flows.0.think", "without pause"),
        (network(FULL, flow(1, visit("api"), retry={"attempts": "unlimited"})), "flows.0.retry", "`backoff`"),
        (
            network(STATIONS, flow(1, visit("api", service={"type": "log"}))),
            "flows.0.steps.0.service",
            "needs a log",
        ),
        (network(STATIONS, flow(1, visit("api")), targets=["f.sojurn_p99 <= 1"]), "targets", "f.sojourn_p99"),
    ],
)
def test_bad_input_is_located(tmp_path, scenario, path, words):
    (tmp_path / "net.yaml").write_text(yaml.safe_dump(json.loads(json.dumps(scenario))))
    with pytest.raises(InputError) as caught:
        qplan.solve(tmp_path / "net.yaml")
    (fault,) = caught.value.faults
    assert (".".join(map(str, fault.path)), bool(fault.line)) == (path, True)
    assert words in str(fault)


def deep(levels):
    return {"steps": [deep(levels - 1)]} if levels else {"delay": 1}


@pytest.mark.parametrize(
    "scenario",
    [
        network(STATIONS, flow(1, deep(25))),
        network(STATIONS, flow(1, {"parallel": [{"delay": 1}] * 201})),
        network([{"name": "api", "replicas": 10**9}], flow(1, visit("api"))),
        network(FULL, flow(None, visit("api"), users=10**9, think=1)),
    ],
)
def test_limits(scenario):
    with pytest.raises(LimitError, match="limit of"):
        qplan.solve(scenario)


def test_fields_that_do_nothing_are_pointed_out():
    stations = [{"name": "pool", "servers": 2}, {"name": "spare"}]
    messages = " ".join(
        each.message for each in qplan.solve(network(stations, flow(1, {"at": "pool", "delay": 1}))).warnings
    )
    assert "give it `tokens`" in messages
    assert "no step visits the station spare" in messages


TWO_TIERS = network(
    [{"name": "web", "servers": 1, "replicas": 5}, {"name": "db", "servers": 3}],
    flow(2, visit("web"), visit("db")),
    flow(None, visit("db"), name="staff", users=4, think=20),
    targets=["f.sojourn_mean <= 3.6"],
    cost="10 * stations.web.replicas + 13 * stations.db.servers",
)


def test_the_cheapest_mix_is_the_best_of_all():
    ranges = {"stations.web.replicas": range(1, 12), "stations.db.servers": range(1, 8)}
    rows = qplan.sweep(TWO_TIERS, {path: list(values) for path, values in ranges.items()}, jobs=1).to_dict()[
        "rows"
    ]
    best = min((row for row in rows if row["status"] == "ok"), key=lambda row: row["metrics"]["cost"])
    plan = qplan.optimize(TWO_TIERS, vary=["stations.web.replicas=1..11", "stations.db.servers=1..7"])
    assert plan.optimum == best["point"]


def test_headroom_grows_every_flow():
    scale = qplan.headroom(TWO_TIERS).optimum["scale"]
    grown = qplan.solve(qplan.load(TWO_TIERS).with_settings({"scale": scale})).metrics
    assert grown["f.sojourn_mean"] == pytest.approx(3.6, rel=1e-3)
    assert grown["staff.throughput"] * (20 + grown["staff.sojourn_mean"]) == pytest.approx(5)


def test_a_limit_is_chosen_by_name():
    erlang_b = [qplan.solve(queue(8, count, waiting_room=0)).metrics["loss"] for count in (12, 13)]
    scenario = network(
        [{"name": "s"}],
        flow(8, visit("s", name="call", limit=5)),
        targets=[f"failure <= {sum(erlang_b) / 2}"],
    )
    assert qplan.optimize(scenario, vary="flows.f.steps.call.limit", jobs=1).optimum == {
        "flows.f.steps.call.limit": 13
    }


def test_a_log_gives_the_same_through_a_network_as_through_a_queue():
    log = {"type": "log", "path": str(CONFIGS / "logs/synthetic-shop.csv"), "service": "0.05 + bytes / 1e5"}
    known = qplan.solve(queue(arrivals=log, service={"type": "log"}, servers=7), metrics=["sojourn_p99"])
    result = qplan.solve(
        network([{"name": "s", "servers": 7}], flow(None, visit("s", service={"type": "log"}), arrivals=log))
    )
    assert result.method.exact
    for name in ("wait_mean", "sojourn_mean", "throughput"):
        assert result.metrics[f"s.{name}"] == pytest.approx(known.metrics[name], rel=1e-6)
    assert result.metrics["f.sojourn_p99"] == pytest.approx(known.metrics["sojourn_p99"])


def test_other_flows_send_for_as_long_as_a_log_lasts(tmp_path):
    (tmp_path / "log.csv").write_text("time\n" + "".join(f"{1_700_000_000 + 2 * n}\n" for n in range(501)))
    step = {"at": "s", "service": constant(0.1)}
    scenario = network(
        [{"name": "s", "servers": 1}],
        flow(3, step, name="open"),
        flow(None, step, name="logged", arrivals={"type": "log", "path": str(tmp_path / "log.csv")}),
        flow(None, step, name="closed", users=2, think=exponential(10)),
    )
    found = qplan.solve(scenario, jobs=1).metrics
    assert [found[f"{name}.throughput"] for name in ("open", "logged", "closed")] == pytest.approx(
        [3, 0.501, 0.197], rel=0.04
    )


def test_the_answer_leads_with_the_verdict_the_bottleneck_and_the_time(qplan_cli, tmp_path):
    done = qplan_cli(
        "solve", CONFIGS / "llm-serving.yaml", "--precision", "5%", "--plot", tmp_path / "llm.svg"
    )
    order = [
        "Every target is met",
        "The bottleneck is gpu",
        "On average",
        "slowest 1%",
        "Flow",
        "Station",
        "Step",
    ]
    assert sorted(order, key=done.out.index) == order
    assert all(
        words in (tmp_path / "llm.svg").read_text() for words in ("8 replicas", "48 tokens", "Slowest 1%")
    )


def test_a_simulation_counts_its_requests():
    run = qplan.simulate(network(FULL, flow(1, visit("api"), {"delay": 1})), jobs=1).details["simulation"]
    assert run["requests"] == pytest.approx(run["events"] / 2, rel=0.05)
