"""`arrivals: {type: log}`, on the engine and under the planning commands."""

import numpy as np
import pytest

import qplan
from tests.oracles.servers import as_csv, clients, serve
from tests.scenarios import constant, exponential

VISITS = clients(500, 240, seed=2)
NEVER_FULL = {"waiting_room": 10**6}  # changes nothing, but is not for the fast path


@pytest.fixture
def logged(log_file):
    path = str(log_file(as_csv(serve(VISITS, 4), digits=6)))

    def scenario(model="queue", options=None, **fields):
        arrivals = {"type": "log", "path": path, **(options or {})}
        return {"model": model, "arrivals": arrivals, "service": {"type": "log"}, "servers": 4, **fields}

    return scenario


@pytest.mark.parametrize("pacing", ["open", "closed"])
@pytest.mark.parametrize(
    "fields",
    [{}, {"model": "tokens", "tokens": 9}, {"model": "tokens", "tokens": 14, "sessions": {"linger": 2}}],
    ids=["queue", "tokens", "linger"],
)
def test_the_engine_and_the_fast_path_agree_on_every_metric(logged, fields, pacing):
    scenario = logged(options={"pacing": pacing}, answer_within=0.1, **fields)
    more = ["occupancy", "wait_probability", "requests_p90", "wait_std", "sojourn_p99.9"]
    more += ["sessions_p90", "token_hold_p90", "session_sojourn_std"] if fields else []
    fast, engine = (qplan.solve(each, metrics=more) for each in (scenario, scenario | NEVER_FULL))
    assert (fast.method.exact, engine.method.exact) == (True, True)
    assert {name: engine.metrics[name] for name in fast.metrics} == pytest.approx(fast.metrics, rel=1e-9)


def test_a_line_for_tokens_is_a_line_for_servers_when_each_token_has_one(logged):
    plain = {"session": "none"}
    queue = qplan.solve(logged(options=plain, patience=constant(0.5)))
    pool = qplan.solve(
        logged("tokens", plain, tokens=4, servers="unlimited", admission={"patience": constant(0.5)})
    )
    assert pool.metrics["admission_timeout"] == queue.metrics["abandonment"] > 0
    assert pool.metrics["admission_wait_p95"] == pytest.approx(queue.metrics["wait_p95"], rel=1e-9)


def test_where_chance_has_a_part_it_is_simulated(log_file):
    """Poisson arrivals and exponential service in a long log are Erlang's A."""
    rng = np.random.default_rng(0)
    path = log_file("time\n" + "\n".join(map(str, np.cumsum(rng.exponential(1 / 3.5, 60_000)))))
    fields = {"model": "queue", "service": exponential(1), "servers": 4, "patience": exponential(2)}
    result = qplan.solve(fields | {"arrivals": {"type": "log", "path": str(path)}}, jobs=1)
    erlang = qplan.solve(fields | {"arrivals": {"type": "poisson", "rate": 3.5}})
    assert not result.method.exact
    assert result.metrics["abandonment"] == pytest.approx(erlang.metrics["abandonment"], rel=0.04)


def test_a_formula_a_speed_and_another_unit_of_time(logged):
    whole = qplan.solve(logged(options={"logged_servers": "none"}, servers=6)).metrics["wait_p99"]
    doubled = logged(servers=6, service={"type": "log", "formula": "2 * duration"}, speed=2, time_unit="ms")
    assert qplan.solve(doubled).metrics["wait_p99"] == pytest.approx(1000 * whole)


def test_each_row_may_start_a_session_that_the_scenario_describes(logged):
    sessions = {"requests": 3, "gap": constant(0.1), "pacing": "closed", "linger": 0}
    result = qplan.solve(logged("tokens", sessions=sessions, service=constant(0.01), tokens=500, servers=50))
    assert result.metrics["token_hold_mean"] == pytest.approx(0.23)


def test_conditions_cost_check_and_the_report(logged, qplan_cli, scenario_file, tmp_path):
    busy = [{"name": "busy", "multiply": {"arrivals.scale": 1.5}}]
    scenario = logged(targets=["wait_p99 <= 0.5"], conditions=busy, cost="10 * servers")
    plan = qplan.optimize(scenario)
    alone = qplan.replay(scenario["arrivals"]["path"], scale=1.5, servers="1..20", targets="wait_p99 <= 0.5")
    assert (plan.optimum, plan.metrics["cost"]) == (alone.optimum, 10 * alone.optimum["servers"])
    assert qplan_cli("check", scenario_file(scenario)).status == 1
    assert qplan_cli("check", scenario_file(scenario | plan.optimum)).status == 0
    assert (
        qplan_cli("report", scenario_file(scenario | plan.optimum), "-o", tmp_path / "plan.html").status == 0
    )
    assert qplan.headroom(scenario | plan.optimum).details["growth"] >= 0


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"arrivals.path": "absent.log"}, "absent.log: cannot be read"),
        ({"arrivals.stamp": "middle"}, "`stamp`"),
        ({"arrivals.session": "clint"}, "did you mean 'client'"),
        ({"service.formula": "bytes"}, "no column 'bytes'"),
        ({"service.formula": "duration - 1"}, "no time of 0 or more"),
        ({"arrivals": {"type": "poisson", "rate": 1}}, "needs a log"),
    ],
)
def test_a_fault_is_located_and_stands_alone(logged, changes, words):
    with pytest.raises(qplan.InputError, match=words) as raised:
        qplan.solve(qplan.load(logged()).with_settings(changes))
    assert len(raised.value.faults) == 1


def test_the_log_is_never_written_over(logged, qplan_cli, scenario_file):
    scenario = logged()
    assert qplan_cli("solve", scenario_file(scenario), "-o", scenario["arrivals"]["path"]).status == 2
