import pytest

from qplan.core.errors import LimitError
from tests.models.state_dependent.oracle import scenario, solve

# Twice a 95% half-width is four standard errors: of some 200 comparisons, none should fail by chance.
LENIENCY = 2


def assert_holds(simulated, expected):
    for name, value in expected.items():
        low, high = simulated.intervals[name]
        middle = simulated.metrics[name]
        assert middle - LENIENCY * (middle - low) <= value <= middle + LENIENCY * (high - middle), name


def simulate(data, **options):
    return solve(data, method="simulate", seed=3, jobs=1, **options)


@pytest.mark.parametrize(
    "data",
    [
        scenario(intended={"traffic": 15, "peakedness": 0.6}, servers=20, sources=200),
        scenario(0.65, servers=1, waiting_room=10, peaked_factor=1.15),
        scenario(5, servers=3, waiting_room="unlimited", peaked_factor=0.6),
        scenario(3, servers=6, peaked_factor=1.3, service={"type": "lognormal", "mean": 1, "cv": 1.5}),
        scenario(3, servers=5, waiting_room=3, sources=8, usl={"contention": 0.1, "coherency": 0.02}),
        scenario(150, servers=6, waiting_room=4, load_test={2: 90, 5: 170, 6: 160}),
        scenario(0.5, servers="unlimited", peaked_factor=2),
        scenario(1e-9, servers=1),
    ],
)
def test_simulation_agrees_with_the_chain(data):
    exact, simulated = solve(data), simulate(data)
    assert simulated.metrics.keys() == exact.metrics.keys()
    if data.get("arrivals", {}).get("rate") == 1e-9:
        exact.metrics = {
            name: exact.metrics[name] for name in ("sojourn_mean", "throughput", "loss", "peakedness")
        }
    assert_holds(simulated, exact.metrics)


def test_constant_service_waits_half_as_long():
    data = scenario(0.7, servers=1, waiting_room="unlimited", service={"type": "constant", "value": 1})
    result = solve(data, method="auto", jobs=1)
    assert not result.method.exact
    assert_holds(result, {"wait_mean": 0.7 / (2 * 0.3)})
    assert result.intervals["loss"] == (0, 0)


def test_regular_arrivals_see_a_full_server_less_often_than_the_clock_does():
    regular = {"type": "renewal", "gap": {"type": "erlang", "order": 2, "mean": 1}}
    assert_holds(simulate(scenario(arrivals=regular, servers=1)), {"loss": 4 / 9, "time_congestion": 5 / 9})


def test_a_cycle_of_load_is_averaged_over_whole_periods():
    profile = {"type": "piecewise", "times": [0, 900], "factors": [1, 11], "period": 1000}
    data = scenario(arrivals={"type": "poisson", "rate": 1, "profile": profile}, servers="unlimited")
    assert_holds(simulate(data), {"requests_mean": 2})


def test_a_run_that_could_not_cross_between_two_modes_is_refused():
    data = scenario(0.5, servers=1, waiting_room=275, peaked_factor=1.15)
    assert 0.001 < solve(data).metrics["idle_probability"] < 0.45
    with pytest.raises(LimitError, match="events at the least"):
        simulate(data)
