import numpy as np
import pytest

from qplan.core.fields.spec import Context
from qplan.models.fields.arrivals import ARRIVALS
from qplan.simulation.arrivals import ArrivalPath
from qplan.simulation.simulator import Replication, Stopped

STEPS = {"type": "piecewise", "times": [0, 1, 3], "factors": [2, 0, 0.5], "period": 4}
POISSON = {"type": "poisson", "rate": 4}
BURSTS = {"type": "mmpp", "rates": [10, 1], "generator": [[-0.5, 0.5], [0.25, -0.25]]}
STREAMS = [
    POISSON,
    BURSTS,
    {"type": "poisson", "rate": 2, "batch": {"type": "geometric", "mean": 2}},
    {"type": "renewal", "gap": {"type": "erlang", "order": 3, "mean": 0.25}},
    {"type": "renewal", "gap": {"type": "lognormal", "mean": 0.25, "cv": 1}},
    {"type": "sum", "of": [{**POISSON, "scale": 0.25}, {**BURSTS, "scale": 0.75}]},
]


def path_of(data, called_off=False):
    return ArrivalPath(ARRIVALS.read(data, Context()), Replication(1, 0, 0, np.array([called_off])))


def rates_within_the_cycle(path, cycles=10_000):
    times = np.concatenate([path.until(end) for end in np.linspace(0, 4 * cycles, 8)[1:]])
    assert (np.diff(times) >= 0).all()
    return np.histogram(times % 4, [0, 1, 3, 4])[0] / [1, 2, 1] / cycles


@pytest.mark.parametrize("data", STREAMS, ids=lambda data: data["type"])
def test_a_profile_scales_the_rate_of_every_kind_of_stream(data):
    assert rates_within_the_cycle(path_of({**data, "profile": STEPS})) == pytest.approx([8, 0, 2], rel=0.04)


def test_a_schedule_switches_between_its_streams():
    pieces = [{**POISSON, "scale": scale} for scale in (1, 2, 0.5)]
    schedule = {"type": "schedule", "times": [0, 1, 3], "of": pieces, "period": 4}
    assert rates_within_the_cycle(path_of(schedule), 2000) == pytest.approx([4, 8, 2], rel=0.05)


@pytest.mark.parametrize(
    ("data", "mean"),
    [({**BURSTS, "initial": [1, 0]}, 0.4 + 8 * -np.expm1(-0.075)), (BURSTS, 0.4), (STREAMS[4], 0.4)],
)
def test_a_restarted_path_begins_from_the_initial_law(data, mean):
    path, counts = path_of(data), []
    for _ in range(3000):
        counts.append(len(path.until(0.1)))
        path.restart()
    assert np.mean(counts) == pytest.approx(mean, abs=0.05)


@pytest.mark.parametrize("data", [POISSON, BURSTS, STREAMS[4]], ids=lambda data: data["type"])
def test_a_path_can_begin_later(data):
    path = path_of({**data, "scale": 100, "profile": STEPS})
    path.restart(10)
    assert 11 < path.until(12).min() < 11.2


def test_a_profile_leaves_the_length_of_bursts_alone():
    flat = {"type": "piecewise", "times": [0], "factors": [3]}
    counts = np.bincount(path_of({**BURSTS, "profile": flat}).until(20_000).astype(int))
    memory = 2 * (0.75 + np.expm1(-0.75)) / 0.75**2
    assert counts.var() == pytest.approx(12 + 9 * 18 * memory, rel=0.04)


@pytest.mark.parametrize("data", [POISSON, STREAMS[4]])
def test_a_run_that_was_called_off_stops(data):
    with pytest.raises(Stopped):
        path_of(data, called_off=True).until(1e3)
