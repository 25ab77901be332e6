"""`calibrate` gives back the settings that made its measurements, and says what it cannot know."""

import random

import numpy as np
import pytest
from scipy.stats import binom

import qplan
from tests.oracles.cores import Machine, statistics, work_of

CPU, CALL, RATE = "flows.f.steps.0.service.mean", "flows.f.steps.1.delay.mean", "flows.f.arrivals.rate"
TRUTH = {CPU: 0.008, CALL: 0.03}


def mean_at(rate):
    """One shared core, and then a delay."""
    return TRUTH[CPU] / (1 - rate * TRUTH[CPU]) + TRUTH[CALL]


def shared_core(measured):
    steps = [
        {"at": "app", "service": {"type": "exponential", "mean": "2ms"}},
        {"delay": {"type": "exponential", "mean": "60ms"}},
    ]
    return {
        "model": "network",
        "stations": [{"name": "app", "servers": 1, "discipline": "sharing"}],
        "flows": [{"name": "f", "arrivals": {"type": "poisson", "rate": 10}, "steps": steps}],
        "targets": ["sojourn_mean <= 100ms"],
        "measured": measured,
    }


def at(*rates):
    return [{"set": {RATE: rate}, "metrics": {"sojourn_mean": mean_at(rate)}} for rate in rates]


def held(found, truth):
    return [low <= truth[path] <= high for path, (low, high) in found.ranges.items()]


def assert_covers(hits):
    """Fails a method that truly covers 95% once in 200 times."""
    assert sum(hits) >= binom.ppf(0.005, len(hits), 0.95)


def test_three_loads_tell_work_from_waiting():
    found = qplan.calibrate(shared_core(at(20, 70, 100)), vary=list(TRUTH))
    assert found.calibrated == pytest.approx(TRUTH, rel=1e-3)
    assert found.exact and found.holdout < 0.01 and all(held(found, TRUTH))


def test_ranges_hold_the_truth_95_times_in_100_and_are_no_wider():
    rng, hits = random.Random(0), []
    for _ in range(60):
        measured = [
            {
                "set": {RATE: rate},
                "metrics": {"sojourn_mean": f"{mean_at(rate) * rng.gauss(1, 0.03)} ± 5.88%"},
            }
            for rate in (10, 40, 70, 90, 100)
        ]
        hits += held(qplan.calibrate(shared_core(measured), vary=list(TRUTH)), TRUTH)
    assert_covers(hits)
    assert not all(hits)


def workers_on_a_core(measured):
    steps = [
        {"service": {"type": "lognormal", "mean": "5ms", "cv": 0.7}},
        {"delay": {"type": "lognormal", "mean": "80ms", "cv": 0.5}},
    ]
    scenario = shared_core(measured)
    scenario["stations"][0]["tokens"] = 6
    scenario["flows"][0]["steps"] = [{"at": "app", "steps": steps}]
    return scenario


SIMULATED_TRUTH = {
    "flows.f.steps.0.steps.0.service.mean": 0.01,
    "flows.f.steps.0.steps.1.delay.mean": 0.04,
    "flows.f.steps.0.steps.1.delay.cv": 1.0,
}


def simulated(rate, seed):
    machine = Machine(6, 1)
    figures = statistics(machine.at_random(rate, 100, work_of(cpu=0.01, call=0.04), seed))
    return {
        "set": {RATE: rate},
        "metrics": {name: float(value) for name, value in figures.items()} | {"app.occupancy": machine.cpu},
    }


def test_a_simulated_model_gives_back_the_settings_of_a_plain_simulation():
    hits = []
    for seed in range(7):
        measured = [simulated(rate, 100 * seed + rate) for rate in (20, 45, 70)]
        found = qplan.calibrate(
            workers_on_a_core(measured), vary=list(SIMULATED_TRUTH), seed=seed, precision=0.03
        )
        assert found.calibrated == pytest.approx(SIMULATED_TRUTH, rel=0.15)
        assert not found.exact
        hits += held(found, SIMULATED_TRUTH)
    assert_covers(hits)


def erlang_wait(servers, rate, service):
    offered, blocked = rate * service, 1.0
    for count in range(1, servers + 1):
        blocked = offered * blocked / (count + offered * blocked)
    return blocked / (1 - offered / servers * (1 - blocked)) * service / (servers - offered)


def queue(measured):
    return {
        "model": "queue",
        "arrivals": {"type": "poisson", "rate": 10},
        "service": {"type": "exponential", "mean": 0.1},
        "servers": 12,
        "measured": measured,
    }


def test_a_whole_setting_is_found_with_one_that_is_not():
    measured = [
        {"set": {"arrivals.rate": rate}, "metrics": {"sojourn_mean": 0.25 + erlang_wait(7, rate, 0.25)}}
        for rate in (5, 20, 24, 26)
    ]
    found = qplan.calibrate(queue(measured), vary=["servers", "service.mean"])
    assert found.calibrated == pytest.approx({"servers": 7, "service.mean": 0.25}, rel=1e-3)
    assert found.scenario.setting("servers") == 7


def test_a_figure_counts_by_its_error():
    measured = [{"metrics": {"utilization": "25% ± 0.1%"}}, {"metrics": {"sojourn_mean": "330ms ± 60ms"}}]
    assert qplan.calibrate(queue(measured), vary="service.mean").calibrated["service.mean"] == pytest.approx(
        0.3, rel=2e-3
    )


def test_one_load_cannot_tell_work_from_waiting_and_the_answer_says_what_would():
    measured = [{"set": {RATE: rate}, "metrics": {"sojourn_mean": mean_at(rate)}} for rate in (5, 6)]
    found = qplan.calibrate(shared_core(measured), vary=list(TRUTH))
    text = " ".join(found.summary)
    assert all(held(found, TRUTH)) and found.ranges[CPU][1] > 5 * found.ranges[CPU][0]
    assert CPU in text and CALL in text and "measure utilization at the highest load" in text
    # The true system misses this, so what was left open must not let it pass.
    assert mean_at(115) > 0.1
    assert qplan.solve(found.scenario.with_settings({RATE: 115})).status != "ok"


def test_the_written_scenario_has_the_values_and_the_worse_ends(qplan_cli, scenario_file, tmp_path):
    out, varied = tmp_path / "fitted.yaml", ("--vary", CPU, "--vary", f"{CALL}=1ms..1s")
    answer = qplan_cli(
        "calibrate", scenario_file(shared_core(at(20, 70, 100))), *varied, "-o", out, "--json"
    ).json
    assert {"calibrated", "ranges", "measured", "holdout"} <= answer.keys()
    result = qplan.solve(qplan.load(out).with_settings({RATE: 90}))
    assert result.metrics["sojourn_mean"] == pytest.approx(mean_at(90), rel=0.002)
    tight = {RATE: 90, "targets": [f"sojourn_mean <= {1.02 * mean_at(90)}s"]}
    assert qplan.solve(qplan.load(out).with_settings(tight)).status == "missed"
    again = qplan.calibrate(out, vary=list(TRUTH)).scenario
    assert len(again.setting("conditions")) == len(qplan.load(out).setting("conditions"))


def test_with_no_vary_it_compares(qplan_cli, scenario_file):
    path = scenario_file(shared_core(at(20, 100)))
    assert qplan_cli("calibrate", path).status == 1
    assert qplan_cli("calibrate", path, "--max-error", "60%").status == 0
    assert qplan_cli("calibrate", path, "--set", f"{CPU}=8ms", "--set", f"{CALL}=30ms").status == 0


def test_a_model_that_cannot_reach_its_measurements_is_not_written(qplan_cli, scenario_file, tmp_path):
    falling = [
        {"set": {RATE: rate}, "metrics": {"sojourn_mean": time}}
        for rate, time in [(10, 0.2), (50, 0.1), (90, 0.03)]
    ]
    done = qplan_cli(
        "calibrate",
        scenario_file(shared_core(falling)),
        "--vary",
        CPU,
        "--vary",
        CALL,
        "-o",
        tmp_path / "out.yaml",
    )
    assert done.status == 1 and "cannot" in done.out
    assert not (tmp_path / "out.yaml").exists()


def test_a_table_gives_what_the_same_measurements_do(log_file):
    rows = [f"Monday,{rate},{1000 * mean_at(rate)}" for rate in (20, 70, 100)]
    path = log_file("\r\n".join([f"\ufeffday,{RATE},sojourn_mean (ms)", *rows]), "month.csv")
    assert qplan.calibrate(shared_core([{"path": str(path)}]), vary=list(TRUTH)).calibrated == pytest.approx(
        TRUTH, rel=1e-3
    )


def test_a_row_without_its_load_is_refused(log_file):
    path = log_file(f"{RATE},sojourn_mean\n20,40ms\nNaN,50ms\n", "month.csv")
    with pytest.raises(qplan.InputError, match=f"month.csv:3: this row has no {RATE}"):
        qplan.calibrate(shared_core([{"path": str(path)}]))


def test_the_plot_has_a_curve_through_the_measurements(qplan_cli, scenario_file, tmp_path):
    curves = qplan.calibrate(shared_core(at(20, 70, 100)), vary=list(TRUTH)).curves()
    assert curves.places == [20, 70, 100]
    assert curves.lines["sojourn_mean"] == pytest.approx(mean_at(np.array(curves.grid)), rel=0.005)
    qplan_cli("calibrate", scenario_file(shared_core(at(20, 70))), "--plot", tmp_path / "plot.png")
    assert (tmp_path / "plot.png").stat().st_size > 5000


@pytest.mark.parametrize(
    ("measured", "vary", "words"),
    [
        (at(20), [CPU, CALL], "measured: 2 settings are more than the measurements can fix"),
        ([{"set": {RATE: 20}}], [CPU], "measured"),
        ([{"set": {RATE: 20}, "metrics": {}}], [CPU], "measured"),
        ([{"metrics": {"latency": "20ms"}}], [CPU], "latency"),
        ([{"metrics": {"app.occupancy": "140%"}}], [CPU], "100%"),
        ([{"metrics": {"app.occupancy": 44}}], [CPU], "write 44%"),
        ([{"metrics": {"sojourn_mean": "-3ms"}}], [CPU], "below 0"),
        ([{"set": {"flows.f.arrivals.rat": 3}, "metrics": {"sojourn_mean": 1}}], [CPU], "rat"),
        (at(20, 70), [RATE], "which is to be found"),
    ],
)
def test_bad_measurements_are_located(qplan_cli, scenario_file, measured, vary, words):
    done = qplan_cli("calibrate", scenario_file(shared_core(measured)), *(f"--vary={path}" for path in vary))
    assert done.status == 2
    assert "plan.yaml:" in done.err and words in " ".join(done.err.split())
