"""The table of settings."""

import math

import pytest

import qplan
from qplan.core.errors import InputError, dotted
from qplan.core.fields.quantities import is_plain
from qplan.core.result import Unit
from qplan.scenario.paths import leaves
from tests.scenarios import EXAMPLES, flow, network, queue, visit


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_every_number_in_an_example_is_a_numeric_setting(path):
    for scenario in qplan.load_all(path):
        for place, value in leaves(scenario.to_dict()):
            setting = scenario.settings[dotted(place)] if "." not in str(place[-1]) else None
            if setting and is_plain(value) and place[0] not in ("conditions", "incidents", "version"):
                assert setting.quantity, place


def test_a_row_has_the_unit_the_bounds_the_label_and_the_default():
    steps = [{"parallel": [visit("db")]}]
    settings = qplan.load(network([{"name": "db"}], flow(1, *steps))).settings
    row = settings["Flows.f.steps.0.parallel.0.Probability"]
    assert row.place == ("flows", 0, "steps", 0, "parallel", 0, "probability")
    assert (row.quantity.unit, row.quantity.high, row.written, row.default) == (Unit.SHARE, 1, None, 1)
    assert row.label == "The chance that the step is done."
    assert settings.number("stations.db.waiting_room") == math.inf


def test_a_faulty_scenario_has_a_table_too():
    scenario = qplan.load(queue()).with_settings({"servers": "many", "service": {"type": "lognormal"}})
    assert scenario.settings.quantity("service.p95").unit is Unit.TIME


@pytest.mark.parametrize(
    ("path", "words"),
    [
        ("service.men", "did you mean 'mean'"),
        ("patience.mean", "`type` is required"),
        ("discipline", "not a numeric setting"),
        ("shrinkage.of", "has no parts"),
    ],
)
def test_what_is_no_numeric_setting(path, words):
    with pytest.raises(InputError, match=words):
        qplan.load(queue()).settings.quantity(path)
