"""The time to a collapse, against first passages of chains and the rates of its causes."""

import math

import numpy as np
import pytest

import qplan
from tests.oracles import decisions
from tests.scenarios import constant, exponential, flow, network, poisson, pool, queue, visit

DAY = 86400


def first_passage(up, down, start, end):
    """The mean time from `start` to `end` in a birth-death chain, by solving its equations."""
    generator = np.zeros((end, end + 1))
    for state in range(end):
        generator[state, state + 1], generator[state, state] = up(state), -up(state)
        if state:
            generator[state, state - 1] = down(state)
            generator[state, state] -= down(state)
    return np.linalg.solve(generator[:, :end], -np.ones(end))[start]


def collapse_time(scenario):
    return qplan.load(scenario).checked.model.time_to_collapse(30 * DAY)


def assert_within_ten_times(estimate, expected):
    assert expected / 10 < estimate.value < expected * 10


def nested_pool(tokens, rate=100, **station):
    """The inner visit takes no time, so it deadlocks just when every token is held by an outer one."""
    steps = [{"delay": exponential(0.02)}, {"at": "pool", "delay": constant(1e-7)}]
    return network(
        [{"name": "pool", "tokens": tokens, **station}], flow(rate, {"at": "pool", "steps": steps})
    )


def retrying(servers, *more_steps, rate=180, flows=(), timeout=0.6, **own):
    requests = flow(rate, visit("app", 0.05), *more_steps, timeout=timeout, retry={"attempts": 3}, **own)
    return network([{"name": "app", "servers": servers}], requests, *flows, targets=["f.sojourn_p50 <= 0.4"])


@pytest.mark.parametrize("tokens", [10, 13])
def test_a_deadlock_comes_when_the_holders_first_fill_the_pool(tokens):
    expected = first_passage(lambda _: 100, lambda held: held / 0.02, 2, tokens)
    assert_within_ten_times(collapse_time(nested_pool(tokens)), expected)


def test_a_deadlock_that_begins_with_a_line_at_the_pool_is_not_put_off():
    """163 runs to the deadlock, of a simulator written for this system alone, took 20.8 days on average."""
    steps = [
        {"delay": {"type": "lognormal", "mean": 1, "cv": 1.1}},
        {"at": "pool", "delay": exponential(0.9)},
    ]
    scenario = network([{"name": "pool", "tokens": 19}], flow(2.8, {"at": "pool", "steps": steps}))
    low, high = collapse_time(scenario).bounds
    assert low < 20.8 * DAY < high < 10 * low


def test_any_one_replica_can_deadlock():
    expected = first_passage(lambda _: 100, lambda held: held / 0.02, 2, 13) / 4
    inside = nested_pool(13, per="api")
    stations = [{"name": "api", "replicas": 4}, *inside["stations"]]
    scenario = network(stations, flow(400, {"at": "api", "steps": inside["flows"][0]["steps"]}))
    assert_within_ten_times(collapse_time(scenario), expected)


@pytest.mark.parametrize(("tokens", "rate"), [(24, 100), (12, 0.02)])
def test_a_pool_with_room_to_spare_passes(tokens, rate):
    result = qplan.solve(nested_pool(tokens, rate) | {"targets": ["sojourn_mean <= 1"]}, precision=0.05)
    assert (result.status, result.targets[-1].target) == ("ok", "time_to_collapse >= 30 days")


@pytest.mark.parametrize(("tokens", "can_deadlock"), [(5, True), (6, False)])
def test_users_deadlock_only_if_they_can_hold_every_token(tokens, can_deadlock):
    steps = nested_pool(tokens)["flows"][0]["steps"]
    scenario = network(
        [{"name": "pool", "tokens": tokens}], flow(None, *steps, users=5, think=exponential(0.1))
    )
    if can_deadlock:
        expected = first_passage(lambda held: (5 - held) / 0.1, lambda held: held / 0.02, 1, 5)
        assert collapse_time(scenario).bounds[0] < expected < collapse_time(scenario).bounds[1] * 10
    else:
        assert math.isinf(collapse_time(scenario).value)


def test_a_small_pool_does_not_pass_for_being_seldom_used():
    expected = first_passage(lambda _: 1, lambda held: held / 0.02, 0, 3)
    assert expected < DAY
    assert collapse_time(nested_pool(3, rate=1)).bounds[0] < 10 * expected


# Sixty share four servers, and slow each other down.
CROWDED = {
    "servers": 4,
    "waiting_room": 56,
    "discipline": "sharing",
    "usl": {"contention": 0, "coherency": 0.001},
}


class TestSlowdown:
    def expected(self, rate):
        return first_passage(lambda _: rate, lambda n: min(n, 4) / (1 + 0.001 * n * (n - 1)), 2, 60)

    @pytest.mark.parametrize(("rate", "status"), [(1.5, "ok"), (2.2, "missed")])
    def test_a_queue_has_the_time_of_its_chain(self, rate, status):
        result = qplan.solve(queue(rate, **CROWDED, targets=["utilization <= 100%"]))
        assert result.metrics["time_to_collapse"] == pytest.approx(self.expected(rate), rel=1e-3)
        assert (result.status, result.method.exact) == (status, True)

    def test_one_that_never_keeps_up_collapses_at_once(self):
        from_empty = first_passage(lambda _: 5, lambda n: min(n, 4) / (1 + 0.001 * n * (n - 1)), 0, 60)
        assert collapse_time(queue(5, **CROWDED)).value == pytest.approx(from_empty)

    def test_splitting_finds_the_same_in_a_network(self):
        scenario = network([{"name": "a", **CROWDED}], flow(2, visit("a")))
        assert_within_ten_times(collapse_time(scenario), self.expected(2))

    def test_bursts_bring_it_sooner_than_their_mean_rate_would(self):
        generator = np.zeros((60, 62))
        for present in range(60):
            generator[present, [present - 1, present + 2]] = (
                min(present, 4) / (1 + 0.001 * present * (present - 1)),
                1.8 / 2,
            )
            generator[present, present] = -generator[present].sum()
        expected = np.linalg.solve(generator[:, :60], -np.ones(60))[0]
        assert expected < self.expected(1.8) / 100
        assert_within_ten_times(collapse_time(queue(arrivals=poisson(1.8 / 2, batch=2), **CROWDED)), expected)

    def test_the_state_dependent_model_agrees(self):
        fields = {"servers": 60, "usl": {"contention": 0, "coherency": 0.01}}
        scenario = {"model": "state-dependent", "arrivals": poisson(3), "service": exponential(1), **fields}
        expected = first_passage(lambda _: 3, lambda n: n / (1 + 0.01 * n * (n - 1)), 3, 60)
        assert collapse_time(scenario).value == pytest.approx(expected, rel=1e-3)
        smooth = scenario | {
            "arrivals": {"type": "mmpp", "rates": [3, 3.001], "generator": [[-9, 9], [9, -9]]}
        }
        assert_within_ten_times(collapse_time(smooth), expected)

    def test_so_does_a_pool_of_single_requests(self):
        sessions = {"requests": 1, "gap": exponential(1), "pacing": "closed", "linger": 0}
        fields = CROWDED | {"waiting_room": "unlimited", "tokens": 60, "admission": {"waiting_room": 0}}
        scenario = pool(arrivals=poisson(2), sessions=sessions, service=exponential(1), **fields)
        assert_within_ten_times(collapse_time(scenario), self.expected(2))


class TestRetries:
    def test_a_service_that_collapses_within_hours_is_not_met(self):
        """Twenty plain runs to the collapse took 27,000 s on average."""
        result = qplan.solve(retrying(10), precision=0.05)
        assert result.status in ("missed", "unstable")
        assert_within_ten_times(collapse_time(retrying(10)), 27_000)

    def test_room_to_spare_gives_a_lower_bound(self, qplan_cli, scenario_file):
        done = qplan_cli("solve", scenario_file(retrying(14)), "--precision", "5%")
        assert done.status == 0
        assert "(implied) > " in " ".join(done.out.split())

    def test_with_no_collapsed_state_there_is_no_such_target(self):
        result = qplan.solve(retrying(40), precision=0.05)
        assert "time_to_collapse" not in [*result.metrics, *(check.metric for check in result.targets)]

    def test_a_limit_of_ones_own_takes_its_place(self):
        scenario = qplan.load(retrying(10)).with_targets(["time_to_collapse >= 1min"])
        checks = qplan.solve(scenario, precision=0.1).targets
        assert [(each.limit, each.verdict) for each in checks if each.metric == "time_to_collapse"] == [
            (60, "met")
        ]

    def test_the_search_passes_over_it(self):
        assert qplan.optimize(retrying(12), vary="stations.app.servers").optimum == {
            "stations.app.servers": 11
        }

    @pytest.mark.parametrize(
        "scenario",
        [
            retrying(
                1, visit("app", probability=1 / (10 * DAY)) | {"service": constant(20)}, rate=10, timeout=3
            ),
            retrying(
                14, flows=[flow(None, visit("app", 0.05), name="job", arrivals=poisson(1 / DAY, batch=2000))]
            ),
            retrying(
                14,
                rate=None,
                arrivals={
                    "type": "mmpp",
                    "rates": [180, 900],
                    "generator": [[-1 / DAY, 1 / DAY], [0.1, -0.1]],
                },
            ),
        ],
        ids=["a stall", "a batch", "a burst"],
    )
    def test_a_daily_event_that_tips_it_gives_a_day(self, scenario):
        time = collapse_time(scenario)
        assert_within_ten_times(time, DAY)

    def test_a_forecast_has_the_time_of_its_busiest_interval(self):
        forecast = {"type": "forecast", "interval": 3600, "counts": [100 * 3600, 180 * 3600]}
        assert_within_ten_times(collapse_time(retrying(10, rate=None, arrivals=forecast)), 27_000)

    def test_a_short_log_does_not_hide_it(self, tmp_path):
        times = np.cumsum(np.random.default_rng(1).exponential(1 / 180, 40_000))
        (tmp_path / "log.csv").write_text("time\n" + "\n".join(f"{each:.6f}" for each in times))
        logged = {"type": "log", "path": str(tmp_path / "log.csv")}
        assert collapse_time(retrying(10, rate=None, arrivals=logged)).bounds[1] < 30 * DAY


def test_a_choice_holds_in_a_far_longer_run():
    scenario, setting = decisions.lossy_queue(np.random.default_rng(0))
    assert decisions.faults_of_choice(scenario, setting, seed=0, precision=0.1) == []


def test_no_collapse_is_an_infinite_time():
    result = qplan.solve(queue(targets=["time_to_collapse >= 1 day"]))
    assert (result.status, result.metrics["time_to_collapse"]) == ("ok", None)
    assert math.isinf(collapse_time(queue()).value)
