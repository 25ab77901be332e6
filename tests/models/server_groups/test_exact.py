import itertools
import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.special import gammaln, logsumexp

import qplan
from qplan.core.errors import LimitError, NoExactMethodError
from qplan.models.server_groups.exact import phase_chain
from tests.models.server_groups.oracle import (
    brute_force,
    group,
    poisson,
    random_scenario,
    scenario,
    solve,
    stationary,
)
from tests.models.state_dependent.oracle import erlang_b

GEOMETRIC = {"type": "geometric", "mean": 3}


def close(value, rel=1e-8):
    return approx(value, rel=rel, abs=0)


def fast_and_slow(units, routing, servers=2):
    groups = group("a", servers, rate=2, units=units), group("b", servers, rate=0.5, units=units)
    return scenario(*groups, arrivals=poisson(1.5), routing=routing)


@pytest.mark.parametrize("seed", range(80))
def test_every_metric_is_within_its_stated_error_of_brute_force(seed):
    data = random_scenario(seed)
    expected = brute_force(data)
    result = solve(data, metrics=expected, distributions=True)
    for name, value in expected.items():
        assert abs(result.metrics[name] - value) <= result.errors[name] + 4e-15 * value, name
    assert result.method.relative_error <= 1e-8
    for law in result.distributions.values():
        assert min(law) >= 0
        assert sum(law) == approx(1, abs=1e-11)
    assert result.metrics["busy_p50"] <= result.metrics["busy_p95"] <= result.metrics["busy_p99"]


@pytest.mark.parametrize("seed", range(30))
def test_joint_laws_match_brute_force(seed):
    data = random_scenario(seed)
    last = data["groups"][-1]["name"]
    views = {
        "busy": lambda state: [sum(map(len, state))],
        "a.busy": lambda state: [len(state[0])],
        f"{last}.busy": lambda state: [len(state[-1])],
        "a.remaining_units": lambda state: state[0],
    }
    by_state = stationary(data)
    for first, second in itertools.combinations(views, 2):
        expected = np.zeros((10, 10))
        for state, chance in by_state.items():
            for cell in itertools.product(views[first](state), views[second](state)):
                expected[cell] += chance
        table = np.array(solve(data, joint=(first, second)).joint.probabilities)[:10, :10]
        padded = np.pad(table, [(0, 10 - size) for size in table.shape])
        assert padded == approx(expected / expected.sum(), rel=1e-9, abs=1e-280)


@pytest.mark.parametrize(
    ("load", "printed"),
    [
        (1.245, [0.288, 0.358, 0.223, 0.093, 0.029, 0.007]),
        (0.726, [0.483, 0.352, 0.128, 0.031, 0.006, 0.0008]),
    ],
)
def test_the_papers_tables_2_and_3(load, printed):
    result = solve(scenario(group("a", "unlimited", load)), distributions=True)
    assert result.distributions["busy"][:6] == approx(printed, abs=1e-3)
    assert result.metrics["loss"] == result.errors["loss"] == 0


def test_goodness_of_fit_matches_scipy():
    seen = np.array([0.480, 0.358, 0.127, 0.032, 0.007, 0.0005])
    data = scenario(group("a", "unlimited", 0.726), observed={"busy": seen.tolist(), "samples": 15_000})
    metrics, seen, law = solve(data).metrics, seen / seen.sum(), stats.poisson(0.726)
    pearson = stats.chisquare(15_000 * seen, 15_000 * np.append(law.pmf(range(5)), law.sf(4)))
    assert (metrics["chi_square"], metrics["chi_square_p_value"]) == close(tuple(pearson))
    assert metrics["ks"] == close(np.abs(np.cumsum(seen) - law.cdf(range(6))).max())
    assert metrics["ks_p_value"] == close(stats.kstwobign.sf(math.sqrt(15_000) * metrics["ks"]))


def test_thin_cells_are_pooled_and_impossible_counts_reject_the_model():
    pooled = solve(scenario(group("a", 3, 1), observed={"busy": [14, 16, 9, 1], "samples": 40})).metrics
    assert pooled["chi_square_p_value"] == close(stats.chisquare([14, 16, 10], [15, 15, 10]).pvalue)
    assert (
        solve(scenario(group("a", 3, 1), observed={"busy": [6, 6, 3, 1], "samples": 16})).metrics["ks"]
        < 1e-12
    )
    impossible = solve(scenario(group("a", 2, 1), observed={"busy": [14, 16, 9, 1], "samples": 40})).metrics
    assert (impossible["chi_square"], impossible["chi_square_p_value"]) == (None, 0)


@pytest.mark.parametrize(
    ("servers", "load"), [(1, 1e-9), (25, 1e-9), (5, 1e9), (3000, 1e9), (100_000, 95_000)]
)
def test_one_group_is_erlang_b_whatever_its_laws(servers, load):
    service = {"type": "lognormal", "mean": 0.25, "cv": 2}
    data = scenario(group("a", servers, load, units={"type": "uniform", "min": 1, "max": 7}, service=service))
    assert solve(data).metrics["loss"] == close(erlang_b(servers, load))


@pytest.mark.parametrize("routing", ["overflow", "random-free"])
def test_routing_among_equal_servers_is_erlang_b(routing):
    groups = (group(name, servers) for name, servers in zip("abcd", (9, 8, 7, 6), strict=True))
    result = solve(scenario(*groups, arrivals=poisson(20), routing=routing))
    assert result.metrics["loss"] == close(erlang_b(30, 20))


def test_overflow_to_an_unlimited_group_has_riordans_moments():
    data = scenario(group("a", 10), group("b", "unlimited"), arrivals=poisson(9), routing="overflow")
    metrics, mean = solve(data, metrics=["b.busy_std"]).metrics, 9 * erlang_b(10, 9)
    assert metrics["b.busy_mean"] == close(mean)
    assert metrics["b.busy_std"] ** 2 == close(mean * (1 - mean + 9 / (11 - 9 + mean)))
    assert metrics["loss"] == 0


def test_only_overflow_depends_on_the_whole_law_of_units():
    geometric, constant = (solve(fast_and_slow(units, "overflow")) for units in (GEOMETRIC, 3))
    assert (geometric.metrics["loss"], constant.metrics["loss"]) == close((0.2805709033, 0.2786938342))
    assert [notice.code for notice in constant.warnings] == ["no-product-form"]
    for units in (GEOMETRIC, 3):
        result = solve(fast_and_slow(units, "random-free"))
        assert (result.metrics["loss"], result.details["product_form"]) == (close(0.3017800469), True)


def test_phases_of_service_count_like_units():
    data = fast_and_slow(1, "overflow")
    data["groups"] = [
        each | {"service": {"type": "erlang", "order": 3, "phase_rate": each["service"]["rate"]}}
        for each in data["groups"]
    ]
    assert solve(data).metrics["loss"] == close(0.2786938342)


def test_sweeps_agree_with_the_factorization(monkeypatch):
    data = fast_and_slow(3, "overflow", servers=5)
    swept = solve(data)
    monkeypatch.setattr(phase_chain, "_factors_cheaply", lambda *_: True)
    for name, value in solve(data).metrics.items():
        assert abs(swept.metrics[name] - value) <= swept.errors[name], name


def test_a_table_that_keeps_condition_3_has_the_product_form():
    rows = [{"busy": [i, j], "rates": [1 / (1 + i + j), 2 / (1 + i + j)]} for i in range(3) for j in range(3)]
    units = {"type": "table", "probabilities": {1: 0.5, 3: 0.5}}
    groups = (group(name, 2, units=units, width=1, peaked_factor=1) for name in "ab")
    data = scenario(*groups, arrival_rates=rows)
    result = solve(data)
    assert result.details["product_form"]
    assert result.metrics["loss"] == close(brute_force(data)["loss"])


def test_large_groups_under_a_shared_limit():
    groups = group("a", 500, 480), group("b", 400, 370), group("c", 300, 290)
    metrics = solve(scenario(*groups, shared_limit=1130)).metrics
    assert [metrics[f"{name}.loss"] for name in "abc"] == close([0.02875477446, 0.02596309763, 0.03860320964])


@pytest.mark.parametrize("load", [1e-3, 20, 1e7])
@pytest.mark.parametrize(
    "widths", [(2, 2, 2, 2), (1, 1, 3, 3), (1, 2, 3, 5), (64_000, 384_001, 10**6, 64_000)]
)
def test_convolution_matches_a_sum_over_all_states(load, widths):
    limit = 9 * sum(widths)
    states = np.indices((15,) * 4).reshape(4, -1).T
    states = states[states @ widths <= limit]
    logs = (states * math.log(load) - gammaln(states + 1)).sum(axis=1)
    law = np.exp(logs - logsumexp(logs))
    groups = (group(name, 14, load, width=width) for name, width in zip("abcd", widths, strict=True))
    metrics = solve(scenario(*groups, shared_limit=limit)).metrics
    full = (states[:, 2] == 14) | (states @ widths + widths[2] > limit)
    total = states.sum(axis=1)
    assert metrics["c.loss"] == close(law @ full)
    assert metrics["busy_std"] == close(math.sqrt(law @ (total - law @ total) ** 2))


def test_unlimited_groups_under_a_shared_limit_are_one_erlang_system():
    groups = (group(name, "unlimited", load) for name, load in zip("abc", (4000, 1e-4, 900), strict=True))
    metrics = solve(scenario(*groups, shared_limit=6000)).metrics
    assert [metrics[f"{name}.loss"] for name in "abc"] == close([erlang_b(6000, 4900.0001)] * 3)


def test_sources_that_always_find_a_server_lose_exactly_nothing():
    result = solve(scenario(group("a", 4, arrivals={"type": "finite-source", "sources": 4, "rate": 1})))
    assert result.metrics["loss"] == result.errors["loss"] == result.errors["a.loss"] == 0
    assert result.metrics["a.time_congestion"] == close(1 / 16)


def test_geometric_units_have_no_memory():
    for routing in ("overflow", "random-free"):
        names = ["b.remaining_units_mean", "b.remaining_units_std", "b.remaining_units_p99"]
        metrics = solve(fast_and_slow(GEOMETRIC, routing), metrics=names).metrics
        assert [metrics[name] for name in names] == close([3, math.sqrt(6), stats.geom(1 / 3).ppf(0.99)])


def test_heavy_tailed_units_leave_an_infinite_mean_but_a_finite_loss():
    heavy = {"type": "zeta", "exponent": 2.5}
    result = solve(scenario(group("a", 3, 1, units=heavy)), metrics=["a.remaining_units_p50"])
    assert result.metrics["loss"] == close(erlang_b(3, stats.zipf(2.5).mean()))
    assert (result.metrics["a.remaining_units_mean"], result.metrics["a.remaining_units_p50"]) == (None, 1)
    assert [notice.code for notice in result.warnings] == ["infinite"]
    with pytest.raises(NoExactMethodError, match="phases"):
        solve(fast_and_slow(heavy, "overflow"))


@pytest.mark.parametrize("method", ["exact", "simulate"])
@pytest.mark.parametrize(("load", "factor", "utilization"), [(1, 2, 1), (1.5, 2, 1.5), (0.01, 2.1, None)])
def test_an_unlimited_group_that_cannot_keep_up_is_unstable(load, factor, utilization, method):
    result = solve(scenario(group("a", "unlimited", load, peaked_factor=factor)), method=method)
    assert (result.status, result.metrics["busy_mean"]) == ("unstable", None)
    assert result.metrics["utilization"] == approx(utilization)


def test_a_shared_processor_near_saturation():
    assert solve(scenario(group("a", "unlimited", 0.9999, peaked_factor=2))).metrics["busy_mean"] == close(
        9999
    )


def test_scale_multiplies_all_traffic_and_the_time_unit_changes_nothing():
    data = scenario(group("a", 3, "1/s", "1/s"), group("b", 2, "30/min", "1/s"), shared_limit=4, scale=2)
    doubled = scenario(group("a", 3, 2), group("b", 2, 1), shared_limit=4)
    assert solve(data | {"time_unit": "h"}).metrics["loss"] == close(solve(doubled).metrics["loss"])


@pytest.mark.parametrize(
    "data",
    [
        fast_and_slow(10, "overflow", servers=20),
        scenario(*(group(name, 500) for name in "abc"), arrivals=poisson(1400), routing="overflow"),
        scenario(group("a", "unlimited", 1e12)),
    ],
)
def test_too_many_states_are_refused_with_the_limit(data):
    with pytest.raises(LimitError, match="past the limit of"):
        solve(data)


@pytest.mark.parametrize("seed", range(40))
def test_metrics_move_as_the_levers_declare(seed):
    base = qplan.load(random_scenario(seed) | {"scale": 1.0})
    before = qplan.solve(base)
    for path, lever in base.checked.model.levers().items():
        if (value := base.setting(path)) is None or not (lever.rises or lever.falls or lever.flat):
            continue
        after = qplan.solve(base.with_settings({path: value + 1 if isinstance(value, int) else 1.2 * value}))
        for name, old in before.metrics.items():
            new, direction = after.metrics[name], lever.direction(name)
            if None not in (old, new, direction):
                wrong_way = -direction * (new - old) if direction else abs(new - old)
                assert wrong_way <= before.errors[name] + after.errors[name], (path, name)
