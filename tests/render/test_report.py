"""What the report, a headline and a plot say."""

import numpy as np

import qplan
from qplan.api import planning
from qplan.inference.fitting.session_shapes import SessionShapes
from qplan.render.page import report_page
from qplan.render.plots.sweep import sweep_figure
from tests.scenarios import exponential, poisson, queue


def test_the_report_gives_the_headroom_of_what_it_recommends():
    scenario = queue(10, 20, targets=["wait_mean <= 20ms"])
    best = qplan.optimize(scenario).optimum["servers"]
    page = report_page(planning.report(scenario))
    at_best, as_written = (qplan.headroom(scenario | {"servers": count}).summary[0] for count in (best, 20))
    assert f"With servers = {best}: {at_best}" in page
    assert page.index("<h2>With servers = 20") < page.index(as_written)


def test_the_report_lists_every_input_even_one_that_has_no_figure():
    streams = [poisson(0.01) for _ in range(45)]
    scenario = queue(
        arrivals={"type": "sum", "of": streams}, service={"type": "gamma", "mean": 1, "cv": 1}, servers=2
    )
    report = planning.report(scenario)
    assert {f"arrivals.of.{index}.rate" for index in range(45)} < {
        row.setting for row in report.sensitivities
    }
    assert "service.cv has no figure: only a phase-type law" in report_page(report)


def test_an_axis_of_shares_ends_at_the_whole():
    sweep = qplan.sweep(
        queue(10, waiting_room=0, targets=["loss <= 1%"]), {"servers": "1..90"}, metrics="loss", jobs=1
    )
    low, high = sweep_figure(sweep).axes[0].get_ylim()
    assert 1e-13 < low < high <= 1.05


def test_a_headline_does_not_quote_a_vanishing_loss():
    scenario = queue(1, waiting_room=30, service=exponential(1), targets=["utilization <= 20%"])
    assert "turned away practically 0" in qplan.optimize(scenario).summary[0]


def test_a_fit_names_the_phases_that_its_gaps_have():
    shapes = SessionShapes.__new__(SessionShapes)
    shapes.gaps, shapes._sizes = np.full(100, 2.0), np.arange(1, 20)
    for shape in (shapes.damped(), shapes.geometric(2)):
        assert shape.name.startswith("exponential gaps")
        assert shape.build(np.zeros(4))[0].gap["type"] == "exponential"
