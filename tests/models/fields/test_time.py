"""Forecasts, schedules and incidents as people write them."""

import json

import numpy as np
import pytest
import yaml

import qplan
from qplan.core.errors import InputError
from tests.oracles.days import forecast
from tests.scenarios import flow, network, poisson, queue, visit


def read(tmp_path, text, name="day.csv", **fields):
    (tmp_path / name).write_text(text)
    arrivals = {"type": "forecast", "path": str(tmp_path / name), **fields}
    return qplan.load(queue(arrivals=arrivals, servers=5)).checked.model


def incident(**change):
    return {"horizon": 50, "incidents": [{"at": 10, "for": 5, **change}]}


@pytest.mark.parametrize(
    ("scenario", "path", "words"),
    [
        (
            queue(arrivals=forecast([1, 2, 3]), servers=[1, 2]),
            "servers",
            "2 values, but there are 3 intervals",
        ),
        (queue(arrivals=forecast([1, -2])), "arrivals.counts", "at least 0"),
        (queue(arrivals=forecast([1, 2]), servers=[1, -1]), "servers", "at least 0"),
        (queue(servers={"times": [0, 5, 3], "values": [1, 2, 3]}, horizon=9), "servers.times", "not later"),
        (queue(arrivals=forecast([1, 2]), horizon=99), "horizon", "forecast ends at 20 s"),
        (queue(servers=[1, 2]), "horizon", "because of the schedule"),
        (queue(**incident(multiply={"speed": 0.5}) | {"horizon": 12}), "incidents", "past the horizon"),
        (queue(**incident(set={"service.mean": 2})), "incidents.0.set.service.mean", "cannot change"),
        (queue(**incident(set={"speed": 0})), "incidents.0.set.speed", "set the servers to 0"),
        (
            queue(servers="unlimited", **incident(set={"servers": 2})),
            "incidents.0.set.servers",
            "is unlimited",
        ),
        (queue(horizon=9, incidents=[{"at": 1, "set": {"speed": 2}}]), "incidents.0.for", "add `for"),
        (
            network([{"name": "s"}], flow(1, visit("s")), **incident(set={"stations.t.speed": 2})),
            "incidents.0.set.stations.t.speed",
            "no item 't'",
        ),
        (queue(targets=["wait_mean_max <= 1"]), "targets", "a load that varies"),
        (queue(horizon=9, targets=["recovery_time_mean <= 1"]), "targets", "it takes `incidents`"),
    ],
)
def test_bad_input_is_located(tmp_path, scenario, path, words):
    (tmp_path / "day.yaml").write_text(yaml.safe_dump(json.loads(json.dumps(scenario))))
    with pytest.raises(InputError, match=words) as caught:
        qplan.solve(tmp_path / "day.yaml")
    (fault,) = caught.value.faults
    assert (".".join(map(str, fault.path)), bool(fault.line)) == (path, True)


def test_incidents_that_overlap_apply_in_order():
    incidents = [
        {"at": 10, "for": 20, "multiply": {"servers": "2/3", "arrivals.rate": 2}},
        {"at": 20, "for": 20, "add": {"servers": 1}, "set": {"arrivals.scale": 6}},
    ]
    day = queue(arrivals=poisson(0.5, scale=2), servers=[9, 9, 5, 5, 5], horizon=50, incidents=incidents)
    series = qplan.solve(day).series
    assert series["servers"] == [9, 6, 4, 6, 5]
    assert series["arrivals"] == pytest.approx([10, 20, 60, 30, 10])


def test_a_log_of_several_days_gives_a_forecast(qplan_cli, tmp_path):
    rng, hours = np.random.default_rng(0), np.arange(3 * 24 + 1)
    counts = np.where(hours % 24 == 9, 40 + 10 * (hours // 24), 5)
    times = np.sort(
        np.concatenate(
            [[0], *(3600 * (hour + rng.random(count)) for hour, count in zip(hours, counts, strict=True))]
        )
    )
    (tmp_path / "log.csv").write_text(
        "time,service\n"
        + "".join(f"{1710374400 + time:.3f},{1 + (time // 3600 % 24 == 9)}\n" for time in times)
    )
    assert (
        qplan_cli(
            "inspect", tmp_path / "log.csv", "--window", "1h", "--forecast", tmp_path / "day.csv"
        ).status
        == 0
    )
    model = read(tmp_path, (tmp_path / "day.csv").read_text(), service_mean="service_mean")
    assert 3600 * model.timeline.arrival_rates(model.arrivals)[8:11] == pytest.approx([5, 50, 5])
    assert model.system.arrivals.service_profile.service_factors[8:11] == pytest.approx([1, 2, 1])
    assert (model.timeline.horizon, model.timeline.clock.start) == (86400, 0)


def test_a_list_may_have_closed_intervals():
    listed, counted = (queue(arrivals=forecast([20, each, 10]), servers=3) for each in ("Closed", 0))
    assert qplan.solve(listed).metrics == qplan.solve(counted).metrics
