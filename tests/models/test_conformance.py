"""Every model in the registry has the one layout, and does the duties that the base classes list."""

import dataclasses
import importlib.util
import pickle
from fnmatch import fnmatchcase

import pytest
from pydantic import BaseModel

import qplan
from qplan.models import PURPOSES, starter
from qplan.scenario.files import parse_scenarios

pytestmark = pytest.mark.parametrize("name", PURPOSES)

# The usual metrics that a simulator may lack, because the starter has no field that they need.
NOT_IN_THE_STARTER = {
    "queue": {"staff"},
    "network": {
        "service_level",
        "page.service_level",
        *(
            f"{at}.{name}"
            for at in ("web", "cache", "db")
            for name in ("token_occupancy", "cpu", "throttled", "replicas_mean", "replicas_ready")
        ),
    },
}
# A product form gives only the mean of a response time.
ONLY_SIMULATED = {
    "network": {"sojourn_std", *(f"{of}sojourn_p{share}" for of in ("", "page.") for share in (50, 95, 99))}
}


def started(name):
    (scenario,) = parse_scenarios(starter(name))
    return scenario


def test_it_has_the_parts_of_every_model(name):
    package = f"qplan.models.{name.replace('-', '_')}"
    parts = ("model", "system", "metrics", "levers", "exact", "simulation")
    assert [part for part in parts if importlib.util.find_spec(f"{package}.{part}") is None] == []


def test_it_hands_on_a_plain_system(name):
    system = started(name).checked.model.system
    assert not any(isinstance(getattr(system, each.name), BaseModel) for each in dataclasses.fields(system))


def test_the_solver_and_the_simulator_both_report_its_usual_metrics(name):
    scenario = started(name)
    usual = [metric.name for metric in scenario.checked.model.catalog().defaults()]
    exact, simulated = qplan.solve(scenario, method="exact"), qplan.simulate(scenario, precision=0.2, jobs=1)
    assert set(exact.metrics) & set(usual) <= set(simulated.metrics)
    assert set(usual) - set(simulated.metrics) == NOT_IN_THE_STARTER.get(name, set())
    assert set(simulated.metrics) - set(exact.metrics) == ONLY_SIMULATED.get(name, set())


def test_its_simulator_can_be_sent_to_a_cluster(name):
    simulator = started(name).checked.model.simulator()
    assert type(pickle.loads(pickle.dumps(simulator))) is type(simulator)


def test_it_has_a_lever_for_its_decision_and_its_growth_and_states_its_assumptions(name):
    scenario = started(name)
    model = scenario.checked.model
    for path in filter(None, (model.decision, model.growth)):
        assert any(fnmatchcase(path, pattern) for pattern in model.levers()), path
        scenario.settings.quantity(path)
    assert model.assumptions()
