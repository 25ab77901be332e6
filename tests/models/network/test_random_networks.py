"""Random networks: against Ciw, against Little's law, and for anything that is left behind."""

import ciw
import numpy as np
import pytest

import qplan
from qplan.engine.state import ENDED
from qplan.engine.timetable import Timetable
from qplan.simulation.runner import Run
from qplan.simulation.simulator import side_replication
from tests.oracles import networks
from tests.scenarios import flow, network


def run_to_its_end(scenario, closing):
    model = qplan.load(scenario).checked.model
    chart, run = model._chart, Run(model.program(), Timetable.frozen_at(0.0, closing), side_replication(0))
    run.run_until(closing)
    run.finish()
    return chart, run


@pytest.mark.parametrize("seed", range(60))
def test_every_request_ends_and_gives_back_all_that_it_took(seed):
    chart, run = run_to_its_end(networks.tangled(np.random.default_rng(seed)), 1000.0)
    state, tallies = run.engine._state, run.tallies()
    assert not (
        state.replicas["present"].any() or state.replicas["in_slots"].any() or state.stations["busy"].any()
    )
    assert (state.tasks["status"] == ENDED).all()
    assert not (state.tasks["children"].any() or state.in_system)
    assert (tallies["begun"] == tallies["answered"] + tallies["failed"]).all()
    # The parts of the answered requests' time add up to their response times.
    counts = state.flows["first_column"]
    response = sum(np.asarray(tallies[f"{name} sojourn"])[0] for name in ("urgent", "batch"))
    assert np.delete(tallies["time_spent"], counts, axis=1).sum() == pytest.approx(response, rel=1e-9)
    for node, at in chart.servers.items():
        if not node.serving.slowdowns:
            assert tallies["busy_time"][0, at] == pytest.approx(tallies["work_sum"][0, at], rel=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_littles_law_holds_at_every_station(seed):
    scenario = networks.tangled(np.random.default_rng(seed))

    def everybody_stays(node):
        if isinstance(node, list):
            return [everybody_stays(each) for each in node]
        leaving = ("cancel", "patience")
        return (
            {k: everybody_stays(v) for k, v in node.items() if k not in leaving}
            if isinstance(node, dict)
            else node
        )

    scenario = everybody_stays(scenario)
    for station in scenario["stations"]:
        station.setdefault("tokens", 4)
    found = qplan.simulate(scenario, precision=0.05, jobs=1).metrics
    for name in (f"s{index}" for index in range(4)):
        if found[f"{name}.throughput"]:
            present = found[f"{name}.throughput"] * found[f"{name}.sojourn_mean"]
            assert found[f"{name}.requests_mean"] == pytest.approx(present, rel=0.005)


@pytest.mark.parametrize("seed", range(3))
def test_ciw_agrees_on_routes_with_priorities_and_any_laws(seed):
    rng = np.random.default_rng(seed)
    servers, rates = rng.integers(1, 4, 3).tolist(), rng.uniform(0.5, 1, 2)
    routes = [rng.permutation(3)[: rng.integers(2, 4)].tolist() for _ in rates]
    shapes = rng.uniform(0.7, 4, (2, 3))
    means = rng.uniform(0.4, 0.7, (2, 3)) * servers / rates.sum()
    names = ["first", "second"]
    ciw.seed(seed)
    theirs = ciw.Simulation(
        ciw.create_network(
            arrival_distributions={
                name: [ciw.dists.Exponential(rates[k]) if node == routes[k][0] else None for node in range(3)]
                for k, name in enumerate(names)
            },
            service_distributions={
                name: [
                    ciw.dists.Gamma(shapes[k, node], means[k, node] / shapes[k, node]) for node in range(3)
                ]
                for k, name in enumerate(names)
            },
            routing={
                name: ciw.routing.ProcessBased(lambda *_, route=route: [node + 1 for node in route[1:]])
                for name, route in zip(names, routes, strict=True)
            },
            priority_classes={"first": 0, "second": 1},
            number_of_servers=servers,
        )
    )
    theirs.simulate_until_max_customers(25_000)

    def steps(k):
        laws = [{"type": "gamma", "mean": means[k, node], "cv": shapes[k, node] ** -0.5} for node in range(3)]
        return [{"at": f"s{node}", "service": laws[node]} for node in routes[k]]

    stations = [{"name": f"s{node}", "servers": count} for node, count in enumerate(servers)]
    scenario = network(
        stations, *(flow(rates[k], *steps(k), name=name, priority=k + 1) for k, name in enumerate(names))
    )
    ours = qplan.simulate(scenario, jobs=1).metrics
    for name in names:
        done = [each.data_records for each in theirs.nodes[-1].all_individuals if each.customer_class == name]
        times = np.array([records[-1].exit_date - records[0].arrival_date for records in done])
        batches = np.array_split(times, 20)
        for metric, statistic in (("mean", np.mean), ("p95", lambda values: np.quantile(values, 0.95))):
            error = np.std([statistic(batch) for batch in batches], ddof=1) / np.sqrt(20)
            assert error < 0.05 * statistic(times)
            assert ours[f"{name}.sojourn_{metric}"] == pytest.approx(statistic(times), abs=4 * error)
