import pytest

import qplan
from qplan.core.errors import InputError, LimitError, NoExactMethodError, SolverLimitError
from qplan.models import starter
from tests.models.infinite_server.scenarios import BURSTS, STEPS, WAVE, constant, exponential, poisson, system

PLAIN = system(poisson(5), exponential(1))


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"horizon": None}, InputError, "horizon: this field is required"),
        ({"start": "warm"}, InputError, "not one of empty, periodic"),
        (
            {"start": "periodic", "arrivals": poisson(5, profile=STEPS)},
            InputError,
            "give the profile .* a `period`",
        ),
        ({"step": 1e-9}, LimitError, "limit of 20,000"),
        (
            {"horizon": 1e9, "step": 1e9, "arrivals": poisson(5, profile=WAVE)},
            SolverLimitError,
            "limit of 200,000",
        ),
        ({"arrivals": {**BURSTS, "scale": 1e9}}, SolverLimitError, "spreads over"),
        (
            {"arrivals": {"type": "renewal", "gap": {"type": "erlang", "order": 99, "mean": 1}}},
            SolverLimitError,
            "99 phases",
        ),
        (
            {"arrivals": poisson(5, profile={**WAVE, "service_amplitude": 0.5}), "service": constant(1)},
            NoExactMethodError,
            "sinusoid",
        ),
    ],
)
def test_what_is_refused(change, error, words):
    with pytest.raises(error, match=words):
        qplan.solve({**PLAIN, **change}, method="exact")


def test_a_joint_law_that_is_too_large_is_refused():
    with pytest.raises(LimitError, match="cells"):
        qplan.solve(system(poisson(5000), exponential(1)), joint=("served", "busy"))


def test_the_horizon_is_one_cycle_unless_given():
    series = qplan.solve(
        {"model": "infinite-server", "arrivals": poisson(5, profile=WAVE), "service": constant(1)}
    ).series
    assert (len(series["time"]), series["time"][-1]) == (97, 8)


def test_the_starter_meets_its_targets(qplan_cli):
    result = qplan_cli("solve", "-", "--json", stdin=starter("infinite-server")).json
    assert result["status"] == "ok"
    assert result["targets"]
