from collections import defaultdict

import numpy as np
import pytest
from scipy.integrate import quad, simpson
from scipy.sparse.linalg import expm_multiply

import qplan
from qplan.core.errors import NoExactMethodError
from qplan.queueing import open_queue
from tests.oracles import random_scenarios
from tests.oracles.agreement import assert_agrees_with_brute_force
from tests.oracles.chain import explore, stationary
from tests.scenarios import BURSTY, constant, erlang, exponential, mmpp, poisson, queue, sessions, tokens

DELAYS = [
    f"{law}_{s}"
    for law in ("wait", "first_sojourn", "later_sojourn")
    for s in ("mean", "std", "p90", "p99.9")
]
TWO_PHASES = {"type": "hyperexponential", "weights": [0.8, 0.2], "rates": [8, 0.5]}


@pytest.mark.parametrize("seed", range(30))
def test_any_mix_of_options_agrees_with_brute_force(seed):
    assert_agrees_with_brute_force(random_scenarios.small_tokens(np.random.default_rng(seed)))


@pytest.mark.parametrize("seed", range(8))
def test_the_two_solvers_agree_within_their_stated_errors(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    d0, d1 = random_scenarios.bmap_matrices(rng, 1.0, order=3)
    scenario = tokens(
        arrivals={"type": "map", "D0": d0, "D1": d1},
        sessions=sessions(gap=random_scenarios.phase_type(rng, 0.5)),
        service=random_scenarios.phase_type(rng, rng.uniform(0.02, 0.1)),
        tokens=int(rng.integers(2, 9)),
    )
    results = []
    for block in (0, 10**4):
        monkeypatch.setattr(open_queue, "SMALL_BLOCK", block)
        results.append(qplan.solve(scenario, metrics=DELAYS))
    linear, cubic = results
    assert (linear.method.name, cubic.method.name) == ("workload transform", "matrix-geometric")
    for name, value in cubic.metrics.items():
        assert (
            abs(linear.metrics[name] - value)
            <= linear.errors[name] + cubic.errors[name]
            <= 1e-6 * abs(value) + 1e-11
        ), name


@pytest.mark.parametrize(
    "changes",
    [
        {"servers": 1, "waiting_room": "unlimited", "abort_on_loss": 0.5},
        {"waiting_room": 400},
        {"sessions": sessions(linger="gap", pacing="open")},
        {"sessions": sessions(linger=exponential(0.5))},
        {"sessions": [sessions(share=0.3), sessions(share=0.7)]},
        {"sessions": sessions(gap={"type": "hyperexponential", "weights": [0.4, 0.6], "rates": [2, 2]})},
        {"sessions": sessions(requests={"type": "negative-binomial", "mean": 10, "variance": 90, "min": 1})},
        {
            "sessions": sessions(
                requests={"type": "mixture", "weights": [0.5, 0.5], "of": [sessions()["requests"]] * 2}
            )
        },
    ],
)
def test_each_extension_falls_back_to_the_papers_model(changes):
    plain, extended = (qplan.solve(s, method="exact").metrics for s in (tokens(), tokens(**changes)))
    assert extended == pytest.approx({name: plain[name] for name in extended}, rel=1e-8)


def test_a_negative_binomial_size_is_a_sum_of_geometric_ones():
    table = {1 + n: (n + 1) * 0.75**2 * 0.25**n for n in range(26)}
    counts = [
        {"type": "negative-binomial", "mean": 5 / 3, "variance": 8 / 9, "min": 1},
        {"type": "table", "probabilities": table},
    ]
    staged, listed = (
        qplan.solve(tokens(sessions=sessions(requests=c), tokens=2), method="exact") for c in counts
    )
    assert staged.metrics == pytest.approx(listed.metrics, rel=1e-8)


def test_sessions_of_one_request_and_no_linger_are_a_plain_queue():
    own = qplan.solve(tokens(arrivals=BURSTY, sessions=sessions(requests=1, linger=0), tokens=1))
    plain = qplan.solve(queue(arrivals=BURSTY, service=erlang(2, 0.125)), metrics=["sojourn_p99"])
    assert own.metrics["sojourn_p99"] == pytest.approx(plain.metrics["sojourn_p99"])
    assert own.metrics["later_sojourn_mean"] is None


@pytest.mark.parametrize(
    "scenario",
    [
        tokens(arrivals=BURSTY, tokens=3),
        tokens(sessions=sessions(gap=TWO_PHASES, linger=0), tokens=2, servers=2, service=exponential(0.3)),
    ],
)
def test_the_tagged_sessions_law_has_the_mean_that_the_other_method_gives(scenario):
    law = qplan.load(scenario).checked.model.solve().session_sojourn
    times = np.linspace(0, 13, 601) ** 2
    survival = law.survival(times)
    assert simpson(survival, x=times) == pytest.approx(law.mean().value, rel=1e-6)
    assert simpson(2 * times * survival, x=times) == pytest.approx(
        law.std().value ** 2 + law.mean().value ** 2, rel=1e-5
    )


def test_a_lone_requests_session_ends_with_the_longer_of_its_service_and_its_linger():
    scenario = tokens(
        arrivals=poisson(1e-9), sessions=sessions(requests=1, linger=erlang(3, 1)), service=constant(0.8)
    )
    linger_survival = lambda t: np.exp(-3 * t) * (1 + 3 * t + 4.5 * t**2)  # noqa: E731
    expected = 0.8 + quad(linger_survival, 0.8, 40)[0]
    assert qplan.solve(scenario).metrics["session_sojourn_mean"] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    "changes", [{}, {"waiting_room": 3}, {"sessions": sessions(pacing="closed")}, {"servers": 2}]
)
def test_the_joint_law_has_the_two_laws_as_its_margins(changes):
    result = qplan.solve(
        tokens(arrivals=mmpp(1, 0.3), **changes), joint=("requests", "sessions"), distributions=True
    )
    table = np.array(result.joint.probabilities)
    assert result.joint.truncated_mass < 1e-10
    assert table.sum(axis=0) == pytest.approx(result.distributions["sessions"], abs=1e-10)
    assert np.arange(len(table)) @ table.sum(axis=1) == pytest.approx(result.metrics["requests_mean"])


def test_an_overloaded_system_keeps_its_admission_side_and_gives_the_stable_limit():
    result = qplan.solve(tokens(tokens=6))
    assert (result.status, result.details["stable_up_to"], result.metrics["sojourn_mean"]) == (
        "unstable",
        5,
        None,
    )
    assert result.metrics["utilization"] == pytest.approx(1.010190926)


def test_an_infinite_moment_is_null_with_its_reason():
    result = qplan.solve(tokens(service={"type": "pareto", "mean": 0.1, "shape": 2.5}))
    assert result.metrics["sojourn_std"] is None
    assert result.metrics["sojourn_mean"] > 0.1
    assert "infinite" in result.warnings[0].message


@pytest.mark.parametrize(
    ("changes", "metric", "field"),
    [
        ({"sessions": sessions(linger="30s")}, "wait_mean", "sessions.linger"),
        ({"sessions": sessions(gap={"type": "lognormal", "mean": 1, "cv": 2})}, "wait_mean", "sessions.gap"),
        ({"service": constant(0.1), "servers": 2}, "wait_mean", "service"),
        ({"service": constant(0.1)}, "requests_p99", "service"),
        ({"patience": exponential(1)}, "wait_mean", "patience"),
        ({"waiting_room": 3}, "session_sojourn_mean", "waiting_room"),
        ({"arrivals": poisson(1, batch=2)}, "wait_mean", "arrivals"),
        (
            {"arrivals": poisson(40), "service": erlang(2, 0.002), "tokens": 200},
            "session_sojourn_p99",
            "tokens",
        ),
    ],
)
def test_what_is_not_exact_names_the_field_and_a_way_on(changes, metric, field):
    with pytest.raises(NoExactMethodError) as raised:
        qplan.solve(tokens(**changes), metrics=[metric], method="exact")
    assert str(raised.value).startswith(f"{field}: ")
    assert raised.value.faults[0].hint


def test_a_sessions_sojourn_agrees_with_following_it_through_a_brute_force_chain():
    """The paper's Poisson example: exponential gaps of rate 2, θ = 0.9, Erlang-2 phases of rate 16."""

    def others(held, phases, limit):
        """The work present is counted in Erlang phases."""
        room = 2 * (phases < 900)
        yield 1.0 * (held < limit), (held + 1, phases + room), "admitted"
        yield 1.8 * held, (held, phases + room)
        yield 0.2 * held, (held - 1, phases)
        yield 16.0 * (phases > 0), (held, phases - 1)

    def sending(held, phases):
        return [(0.9, ("active", held, min(phases + 2, 900))), (0.1, ("last", True, phases + 2))]

    def tagged(state):
        mode, held, phases = state
        if mode == "active":
            yield from ((rate, ("active", *goal)) for rate, goal, *_ in others(held, phases, 3))
            yield from ((2 * share, goal) for share, goal in sending(held, phases))
        else:
            yield 2.0 * held, ("last", False, phases)
            yield 16.0 * (phases > 0), ("last", held, phases - 1)

    start = defaultdict(float)
    for (held, phases), chance in stationary((0, 0), lambda state: others(*state, 4)).items():
        for share, goal in sending(held, phases) if held < 4 else ():
            start[goal] += chance * share
    states, generator = explore([("last", False, 0), *start], tagged)
    law = np.array([start[state] for state in states]) / sum(start.values())
    metrics = qplan.solve(tokens(), metrics=["session_sojourn_p50", "session_sojourn_p99"]).metrics
    for name, tail in (("session_sojourn_p50", 0.5), ("session_sojourn_p99", 0.01)):
        assert expm_multiply(generator.T * metrics[name], law)[1:].sum() == pytest.approx(tail, rel=1e-9)


def test_unlimited_tokens_turn_nobody_away():
    free, ample = (qplan.solve(tokens(tokens=k, service=erlang(2, 0.05))).metrics for k in ("unlimited", 60))
    assert free["session_loss"] == 0
    assert free == pytest.approx(ample)
    assert qplan.solve(tokens(tokens="unlimited")).details["stable_up_to"] == 5
