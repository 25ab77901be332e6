"""Steps and flows that a short run does not see, and tails that no run sees whole."""

import pytest

import qplan
from tests.scenarios import constant, exponential, flow, network, poisson, queue, tokens, visit

ONE_SERVER = [{"name": "db", "servers": 1}]
WEB = flow(50, {"at": "db", "service": constant(0.01)}, name="web")
SHORT = {"budget": 7_000_000}


def pollaczek_khinchine(*kinds):
    """The mean wait, from the rate and the length of each kind of constant work."""
    return sum(rate * length**2 for rate, length in kinds) / (
        2 * (1 - sum(rate * length for rate, length in kinds))
    )


def report(per_day, length, **more):
    return flow(per_day / 86400, {"at": "db", "service": constant(length)}, name="report", **more)


def test_a_rare_flow_is_run_until_it_is_seen():
    scenario = network(ONE_SERVER, WEB, report(40, 20), targets=["web.sojourn_mean <= 0.03"])
    result = qplan.solve(scenario, precision=0.3)
    low, high = result.intervals["web.sojourn_mean"]
    assert result.status == "missed"
    assert low < 0.01 + pollaczek_khinchine((50, 0.01), (40 / 86400, 20)) < high


def test_until_then_the_interval_allows_for_it():
    result = qplan.solve(
        network(ONE_SERVER, WEB, report(0.001, 600), targets=["web.sojourn_mean <= 0.017"]), **SHORT
    )
    assert result.status == "undecided"
    assert result.intervals["web.sojourn_mean"][1] > 0.01 + pollaczek_khinchine(
        (50, 0.01), (0.001 / 86400, 600)
    )
    assert any("flows.1" in notice.message for notice in result.warnings if notice.code == "rare-input")


@pytest.mark.parametrize(
    "stall",
    [
        {"at": "db", "service": constant(1000)},
        {"at": "lock", "delay": constant(1000)},
        {"at": "lock", "steps": [{"at": "wide", "service": constant(1000)}]},
        {"at": "lock", "steps": [{"delay": constant(0.01), "repeat": 100_000}]},
    ],
    ids=["on a server", "holding a token", "elsewhere, holding a token", "in many small parts"],
)
def test_a_rare_step_leaves_a_percentile_undecided(stall):
    """It blocks a twentieth of the time."""
    stations = [*ONE_SERVER, {"name": "lock", "tokens": 1}, {"name": "wide", "servers": 50}]
    usual = [visit("db", 0.002), {"at": "lock", "delay": exponential(0.002)}]
    scenario = network(
        stations, flow(100, *usual, stall | {"probability": 5e-7}), targets=["sojourn_p99 <= 0.1"]
    )
    assert qplan.solve(scenario, **SHORT).status in ("undecided", "missed")


@pytest.mark.parametrize(
    "scenario",
    [
        network(ONE_SERVER, WEB, report(1, 0.01) | {"arrivals": poisson(1 / 86400, batch=100_000)}),
        queue(
            arrivals={"type": "sum", "of": [poisson(0.5), poisson(1e-8, batch=100_000)]}, method="simulate"
        ),
    ],
    ids=["network", "queue"],
)
def test_a_rare_batch_leaves_a_mean_undecided(scenario):
    limit = 0.1 if scenario["model"] == "network" else 10
    assert qplan.solve(scenario | {"targets": [f"sojourn_mean <= {limit}"]}, **SHORT).status == "undecided"


def test_a_rare_kind_of_session_widens_the_interval():
    usual = {"share": 1 - 1e-7, "requests": 2, "gap": constant(0.5)}
    scenario = tokens(sessions=[usual, {"share": 1e-7, "requests": 2, "gap": constant(1e4)}], tokens=50)
    assert qplan.simulate(scenario, budget=2_000_000).intervals["token_hold_mean"][1] > 1.0019


@pytest.mark.parametrize(("servers", "length"), [(1, 0.05), (16, 60)])
def test_a_harmless_one_costs_no_long_run(servers, length):
    scenario = network(
        [{"name": "db", "servers": servers}], WEB, report(4, length), targets=["web.sojourn_p99 <= 0.1"]
    )
    result = qplan.solve(scenario)
    assert result.status == "ok"
    assert result.details["simulation"]["events"] < 1e7


def test_a_flow_that_was_never_seen_has_not_missed_its_target():
    result = qplan.solve(
        network(ONE_SERVER, WEB, report(0.01, 0.05), targets=["report.sojourn_mean <= 1"]), **SHORT
    )
    assert result.status == "undecided"


@pytest.mark.parametrize(("shape", "servers"), [(1.8, 1), (2.5, 1), (1.8, 3), (1.3, 3), (3.5, 1)])
def test_a_moment_is_infinite_just_where_it_is_in_a_queue(shape, servers):
    service = {"type": "pareto", "mean": 1, "shape": shape}
    alone = qplan.simulate(
        queue(0.3, servers, service=service), metrics=["sojourn_std"], budget=4_000_000
    ).metrics
    scenario = network([{"name": "s", "servers": servers}], flow(0.3, {"at": "s", "service": service}))
    own = qplan.simulate(scenario, budget=4_000_000).metrics
    pairs = {"sojourn_mean": "sojourn_mean", "sojourn_std": "sojourn_std", "s.wait_mean": "wait_mean"}
    assert {name: own[name] is None for name in pairs} == {
        name: alone[other] is None for name, other in pairs.items()
    }
    assert (own["s.wait_mean"] is None) == ((shape - 1) * servers <= 1)


@pytest.mark.parametrize("room", [0, 2])
def test_an_urgent_request_takes_a_server_even_where_the_line_is_full(room):
    """The urgent ones see a station of their own, and with one mean all together see that of both."""
    station = {"name": "s", "servers": 1, "waiting_room": room, "discipline": "preemptive"}
    flows = [
        flow(0.5, visit("s"), name=name, priority=priority) for name, priority in (("high", 1), ("low", 2))
    ]
    result = qplan.solve(network([station], *flows), metrics=["high.failure"])
    if not room:
        assert result.metrics["high.failure"] == pytest.approx(1 / 3, rel=0.02)
    assert result.metrics["failure"] == pytest.approx(1 / (room + 2), rel=0.02)
    assert result.metrics["s.loss"] == pytest.approx(result.metrics["failure"], rel=0.001)
