import numpy as np
import pytest
import yaml

import qplan
from qplan.api.logs import fit, replay
from qplan.core.errors import InputError, LimitError
from qplan.inference.fitting import laws, request, solving
from qplan.inference.fitting.draft import Draft, DraftClass
from qplan.inference.fitting.effort import Effort
from qplan.inference.fitting.hidden_switch import likeliest_switch
from qplan.inference.fitting.margin import with_margin
from qplan.inference.fitting.processes import Modulated, PiecewiseRate, Renewal, Switch
from qplan.inference.fitting.reference import Reference
from qplan.inference.fitting.situations import Situation, measure
from qplan.processes.recording import Recording
from tests.oracles.servers import as_csv, clients, serve

SERVICE = {"type": "erlang", "order": 2, "mean": 0.5}
GAP = {"type": "hyperexponential", "weights": [0.7, 0.3], "means": [0.5, 6]}
TWO_WINDOWS = (1.0, np.array([0, 30.0, 90.0]), np.array([2, 0.5]), np.array([0.9, 1.2]))
DRAFTS = {
    "two switches": Draft(Modulated(1, (Switch(5, 0.2, 0.5, (1, 1)), Switch(40, 0.4, 0.6, (3, 2)))), SERVICE),
    "renewal": Draft(Renewal(1.2, GAP), SERVICE),
    "windows with batches": Draft(PiecewiseRate(*TWO_WINDOWS, clumping=0.5), SERVICE),
    "regular windows": Draft(PiecewiseRate(*TWO_WINDOWS, clumping=-1), SERVICE),
    "ticks": Draft(PiecewiseRate.on_ticks(1, 3), SERVICE),
    "closed pacing": Draft(Modulated(0.4), SERVICE, (DraftClass(1.0, 4, GAP),), closed=True, speed=0.9),
    "classes": Draft(
        Modulated(0.4),
        SERVICE,
        (DraftClass(0.8, 2, GAP), DraftClass(0.2, laws.count_with(9, 20), SERVICE)),
        "gap",
    ),
}


@pytest.mark.parametrize("name", DRAFTS)
def test_what_is_tuned_is_what_is_written(name):
    """The samples that tuning sees, against the simulator on the scenario's fields."""
    draft, situations = DRAFTS[name], [Situation(1, 3, 1.1)]
    reference = Reference(Recording(np.ones(1), np.ones(1)), 1, 3, 1.0, np.empty(0))
    sampled = measure(draft.sample(2_000_000, seed=0), situations)
    assert sampled == pytest.approx(
        solving.solve(draft, reference, situations, 8_000_000, 0).figures, rel=0.05
    )


@pytest.mark.parametrize(
    "law",
    [
        {"type": "constant", "value": 2},
        {"type": "exponential", "mean": 2},
        {"type": "erlang", "order": 3, "mean": 2},
        {"type": "lognormal", "mean": 2, "cv": 0.8},
    ],
    ids=lambda law: law["type"],
)
def test_a_duration_law_is_recognised(law):
    wanted = {key: value if key == "type" else pytest.approx(value, rel=0.03) for key, value in law.items()}
    assert laws.best_duration(laws.draw(law, 50_000, seed=5)) == wanted


def test_a_hidden_switch_is_found():
    times = Modulated(2, (Switch(100, 0.25, 0.7, (1, 1)),)).sample(100_000, seed=0).times
    found = likeliest_switch(times)
    assert (found.cycle, found.busy_time, found.busy_load) == pytest.approx((100, 0.25, 0.7), rel=0.1)


def test_two_speeds_of_gaps_are_told_apart():
    weights, means = laws.exponential_mixture(laws.draw(GAP, 50_000, seed=5), 2)
    assert [*weights, *means] == pytest.approx([0.7, 0.3, 0.5, 6], rel=0.05)


@pytest.mark.parametrize(
    "original",
    [
        {"model": "queue", "arrivals": {"type": "poisson", "rate": 1.2}, "service": SERVICE, "servers": 1},
        {
            "model": "tokens",
            "arrivals": {"type": "poisson", "rate": 0.5},
            "sessions": {
                "requests": {"type": "geometric", "mean": 5},
                "gap": {"type": "exponential", "mean": 2},
            },
            "service": SERVICE,
            "tokens": 3,
        },
    ],
    ids=lambda original: original["model"],
)
def test_a_simulated_log_gives_its_scenario_back(tmp_path, original):
    # By chance, one log of sessions in four is fitted better by classes of sessions, which are not exact.
    qplan.simulate_log(original, tmp_path / "log.csv", requests=60_000, seed=1)
    fitted = fit(tmp_path / "log.csv", budget="5s", max_error="25%")
    assert (fitted.model, fitted.status, fitted.steady_state, fitted.exact) == (
        original["model"],
        "ok",
        True,
        True,
    )
    metrics = ("wait_mean", "wait_p99", "sojourn_mean", "throughput")
    wanted, got = (qplan.solve(each, metrics=metrics).metrics for each in (original, fitted.scenario))
    assert [got[name] for name in metrics] == pytest.approx([wanted[name] for name in metrics], rel=0.1)


@pytest.fixture(scope="module")
def rush(tmp_path_factory):
    """A third of the requests come in one rush, at four times the usual rate."""
    rng = np.random.default_rng(2)
    gaps = rng.exponential(np.repeat([1, 0.25, 1], 5000))
    rows = (f"{time},secret{row // 3},{rng.exponential(0.4)}\n" for row, time in enumerate(np.cumsum(gaps)))
    path = tmp_path_factory.mktemp("logs") / "rush.csv"
    path.write_text("time,client,service\n" + "".join(rows))
    return path


def test_a_rush_needs_a_profile_and_the_report_is_true(qplan_cli, rush, tmp_path):
    done = qplan_cli(
        "fit",
        rush,
        "--session",
        "none",
        "--budget",
        "16s",  # so that the noise of its own simulations is small beside the bound below
        "--target",
        "wait_p99 <= 15min",
        "-o",
        tmp_path / "fit.yaml",
        "--json",
    )
    answer, own = done.json, done.json["comparison"][0]
    assert answer["candidate"].startswith("profile")
    assert (
        answer["worst_error"]
        < 0.25
        < next(c["error"] for c in answer["candidates"] if c["name"] == "Poisson")
    )
    assert not answer["steady_state"]
    assert "No steady-state model describes this log" in answer["summary"][1]
    assert answer["holdout"]["load_change"] == pytest.approx(1, abs=0.15)
    assert own["wait_p99"]["replay"] == replay(rush, session="none").metrics["wait_p99"]
    solved = qplan.solve(tmp_path / "fit.yaml", precision=0.02)
    assert own["wait_mean"]["model"] == pytest.approx(solved.metrics["wait_mean"], rel=0.05)


def test_exact_keeps_to_exact_and_max_error_fails_it(qplan_cli, rush):
    done = qplan_cli(
        "fit", rush, "--session", "none", "--budget", "1s", "--method", "exact", "--max-error", "10%"
    )
    assert done.status == 1
    assert "No steady-state model describes this log to within 10%" in done.err
    assert qplan.solve(yaml.safe_load(done.out), method="exact").method.exact


def test_a_fit_of_sessions_names_no_client(rush):
    fitted = fit(rush, where="client != 'secret5'", busiest="60s", budget="1s", targets="wait_p99 <= 9s")
    assert "secret" not in str(fitted.to_dict())
    assert (fitted.model, fitted.scenario.setting("targets")) == ("tokens", ["wait_p99 <= 9s"])


def test_chance_in_a_short_steady_log_is_not_taken_for_a_pattern(columns_file):
    rng = np.random.default_rng(0)
    path = columns_file(time=np.cumsum(rng.exponential(1, 1500)), service=rng.exponential(0.7, 1500))
    fitted = fit(path, budget="1s", max_error="5%")
    assert (fitted.steady_state, fitted.status) == (True, "missed")
    assert "by chance from steady traffic (Poisson)" in fitted.summary[1]
    assert fit(path, budget="1s", max_error="5%").to_dict() == fitted.to_dict()


def test_an_overloaded_log_has_no_steady_state(columns_file):
    path = columns_file(time=np.arange(500) + 0.5, service=[2] * 500)
    fitted = fit(path, budget="1s", max_error=0.5)
    assert (fitted.status, fitted.steady_state) == ("missed", False)
    assert "its load is 200%" in fitted.summary[1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"busiest": "5s"}, "at least 100 requests"),
        ({"service": "0"}, "every service time is zero"),
        ({"max_error": "25"}, "25%"),
        ({"method": "simulate"}, "--method"),
        ({"tokens": "1..4"}, "only replay"),
        ({"targets": "wiat_mean < 1"}, "wait_mean"),
    ],
)
def test_what_cannot_be_fitted_is_refused(rush, options, words):
    with pytest.raises(InputError, match=words):
        fit(rush, **options)


def test_past_the_limit_it_names_the_way_round(rush, monkeypatch):
    monkeypatch.setattr(request, "MAX_REQUESTS", 1000)
    with pytest.raises(LimitError, match="--busiest"):
        fit(rush)


def test_a_servers_log_is_fitted_closed_and_its_choice_holds_in_the_replay(log_file):
    path, target = log_file(as_csv(serve(clients(700, 240, seed=3), 5))), "wait_p99 <= 0.4s"
    fitted = fit(path, targets=target, budget="3s")
    assert (fitted.scenario.setting("servers"), fitted.scenario.setting("sessions.pacing")) == ("5", "closed")
    plan = qplan.optimize(fitted.scenario, vary="servers", precision=0.05, jobs=1)
    needed = replay(path, servers="1..20", targets=target).optimum["servers"]
    assert needed <= plan.optimum["servers"] <= needed + 1
    assert "fitted" in [notice.code for notice in plan.warnings]
    far = qplan.solve(fitted.scenario.with_settings({"servers": 40}), precision=0.2, jobs=1)
    assert "outside-fit" in [notice.code for notice in far.warnings]


def test_a_draft_that_is_too_hopeful_is_slowed_until_it_misses_where_the_replay_does():
    """M/M/2 at a load of 60% has a mean wait of 0.5625, and at 0.9 of the speed one of 0.89."""
    draft = Draft(Modulated(1.2), {"type": "exponential", "mean": 1})
    reference = Reference(draft.sample(1000, 0), 1, None, 1.0, np.empty(0), {"servers": 3})
    targets = qplan.load(draft.fields(2, None)).with_targets("wait_mean <= 0.89").checked.targets
    assert with_margin(draft, reference, targets, Effort.within(30, 1000, False, False)).speed in (
        0.88,
        0.89,
        0.9,
    )
