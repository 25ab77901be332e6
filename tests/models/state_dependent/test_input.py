import pytest

import qplan
from qplan.core.errors import NoExactMethodError
from qplan.models import starter
from tests.models.state_dependent.oracle import scenario, solve

INTENDED = {"traffic": 15, "peakedness": 1.4}
STEP = {"type": "piecewise", "times": [0, 5], "factors": [1, 2]}


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"intended": {"traffic": 15, "peakedness": 190}, "sources": 200}, "between 0 and 185"),
        ({"intended": {"traffic": 2.5, "peakedness": 0.1}, "sources": 200}, "between 0.1 and 197.5"),
        ({"intended": {"traffic": 15, "peakedness": 17}}, "between 0 and 16"),
        ({"intended": INTENDED, "sources": 15}, "intended.traffic: must be below `sources`"),
        ({"intended": {"traffic": 0.5, "peakedness": 0.5}, "sources": 1}, "one source"),
        ({"intended": INTENDED, "peaked_factor": 1}, "not several"),
        ({"intended": INTENDED, "arrivals": {"type": "poisson", "rate": 1}}, "not several"),
        ({"usl": {"contention": 0.1}, "peaked_factor": 1.2}, "not several"),
        ({"usl": {"contention": 3}}, "usl.contention: must be at most 1"),
        ({"load_test": {1: 5, 8: 20}}, "ends at a concurrency of 8"),
        ({"load_test": {1: 5, 30: 0}}, "load_test.30: must be above 0"),
        ({"load_test": {1: 5, "1": 6}}, "given twice"),
        ({"load_test": [5, 9]}, "expected throughput by concurrency"),
        ({"usl": {"contention": -0.1}}, "usl: the slowdown turns zero or negative at a concurrency of 11"),
        ({"usl": "fit"}, "no load test to fit"),
        ({"usl": "auto"}, "expected `fit` or a mapping"),
        ({"usl": "fit", "load_test": {1: 5, 30: 20}}, "3 or more concurrencies"),
        ({"usl": "fit", "load_test": {1: 50, 5: 9, 10: 8, 20: 7.5}}, "does not fit"),
        ({"load_test": {0.2: 5, 0.7: 9}}, "never reaches a concurrency of 1"),
        ({"arrivals": {"type": "poisson", "rate": 1, "profile": STEP}}, "without repeating"),
        ({"servers": 0}, "servers: must be at least 1"),
    ],
)
def test_bad_input_names_its_cause(fields, words):
    with pytest.raises(qplan.InputError) as raised:
        solve(scenario(**{"servers": 20} | fields))
    assert words in str(raised.value)


@pytest.mark.parametrize(
    "fields",
    [
        {"arrivals": {"type": "poisson", "rate": 1, "batch": 2}},
        {"service": {"type": "constant", "value": 1}, "waiting_room": 1},
    ],
)
def test_what_the_chain_does_not_describe_is_not_solved_by_it(fields):
    with pytest.raises(NoExactMethodError, match=next(iter(fields))):
        solve(scenario(servers=2, **fields))


def test_the_starter_meets_its_targets(qplan_cli):
    done = qplan_cli("solve", "-", "--json", stdin=starter("state-dependent"))
    assert (done.status, done.json["warnings"]) == (0, [])


def test_the_optimizer_finds_both_ends_of_a_range_that_closes_again(qplan_cli, scenario_file):
    path = scenario_file(scenario(0.65, servers=1, peaked_factor=1.15, targets=["loss <= 2.2%"]))
    plan = qplan_cli("optimize", path, "--vary", "waiting_room", "--range", "0..60", "--json").json
    met = [
        k
        for k in range(61)
        if solve(scenario(0.65, servers=1, peaked_factor=1.15, waiting_room=k)).metrics["loss"] <= 0.022
    ]
    assert plan["feasible"] == [[met[0], met[-1]]]
    assert plan["optimum"] == {"waiting_room": 17}
