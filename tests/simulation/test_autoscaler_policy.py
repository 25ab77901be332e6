"""The policy by itself. The values in the two tables are those of Kubernetes' own tests."""

import pytest

from qplan.models.fields.autoscale import AutoscaleSpec
from qplan.processes.autoscale import Tolerance
from qplan.processes.swings import count_swings
from qplan.simulation.autoscaling.policy import Scaler, cpu_proposal, total_proposal

USUAL = Tolerance(0.1, 0.1)


def scaler(current, **fields):
    return Scaler(AutoscaleSpec.read({"max": 1000, "cpu": "50%", **fields}).built(1, None, "s"), current)


def counts(own, current, proposals):
    """After each of these proposals, which come 15 s apart."""
    return [
        current := own.decide(15.0 * sync, current, each).replicas for sync, each in enumerate(proposals, 1)
    ]


def policies(*listed, **more):
    return {
        "policies": [{"type": kind, "value": value, "periodSeconds": 60} for kind, value in listed],
        **more,
    }


@pytest.mark.parametrize(
    ("uses", "target", "proposal"),
    [
        ("300 500 700", 30, 5),
        ("u300 500 700", 30, 4),
        ("400 u500 u700", 30, 3),
        ("100 300 500 250 250", 50, 3),
        ("100 300 500 u250 u250", 50, 2),
        ("400 95 - -", 100, 3),
        ("1900 -", 100, 2),
        ("u100 2000 -", 50, 4),
    ],
)
def test_the_proposal_from_cpu(uses, target, proposal):
    pods = uses.split()
    known, unready = [int(each) / 1000 for each in pods if each.isdigit()], uses.count("u")
    assert cpu_proposal(len(pods), known, unready, pods.count("-"), target / 100, USUAL) == proposal


@pytest.mark.parametrize(("use", "proposal"), [(0.539, 9), (0.54, 10), (0.669, 10), (0.67, 12)])
def test_the_tolerance_is_on_whole_percents(use, proposal):
    assert cpu_proposal(10, [use] * 10, 0, 0, 0.6, USUAL) == proposal


@pytest.mark.parametrize(("total", "proposal"), [(0, 0), (359, 4), (360, 4), (440, 4), (441, 5), (2000, 20)])
def test_the_proposal_from_a_total(total, proposal):
    assert total_proposal(4, total, 100, USUAL) == proposal


@pytest.mark.parametrize(
    ("current", "proposal", "rules", "changes", "result"),
    [
        (10, 50, [("Pods", 4), ("Percent", 100)], [], 20),
        (3, 1000, [("Percent", 1)], [], 4),
        (100, 2, [("Pods", 20), ("Percent", 1)], [], 80),
        (100, 500, [("Pods", 5)], [15], 100),
        (100, 500, [("Percent", 200)], [15], 255),
        (6, 24, [("Percent", 300)], [4, -2], 16),
        (100, 0, [("Percent", 50)], [-12], 56),
        (100, 0, [("Percent", 10)], [-30], 100),
    ],
)
def test_policies_count_from_the_start_of_their_period(current, proposal, rules, changes, result):
    own = scaler(current, behavior={"scaleUp": policies(*rules), "scaleDown": policies(*rules)})
    for change in changes:
        own.note_change(970, change)
    assert own.limited(1000, current, proposal) == result


def test_from_one_pod_the_steps_depend_on_whether_there_is_a_behavior_block():
    assert counts(scaler(1), 1, [100] * 3) == [4, 8, 16]
    assert counts(scaler(1, behavior={}), 1, [100] * 3) == [5, 10, 20]


@pytest.mark.parametrize("fields", [{}, {"behavior": {}}])
def test_nothing_is_taken_away_for_five_minutes(fields):
    assert counts(scaler(10, **fields), 10, [2] * 20) == [10] * 19 + [2]
    assert counts(scaler(4, **fields), 4, [8, 6, *[1] * 20])[-3:] == [8, 6, 1]


def test_an_up_window_follows_the_lowest_proposal_in_it():
    own = scaler(2, behavior={"scaleUp": {"stabilizationWindowSeconds": 40}})
    assert counts(own, 2, [6, 3, 6, 6, 6]) == [2, 2, 3, 3, 6]


@pytest.mark.parametrize(("select", "result"), [("Max", 15), ("Min", 12), ("Disabled", 10)])
def test_select_policy(select, result):
    own = scaler(10, behavior={"scaleUp": policies(("Pods", 2), ("Percent", 50), selectPolicy=select)})
    assert own.decide(15, 10, 100) == (result, True)


def test_the_bounds_come_first_and_last():
    assert scaler(50, min=3, max=20).decide(15, 50, 5).replicas == 20
    assert scaler(1, min=3, max=20).decide(15, 1, 100).replicas == 3
    assert scaler(15, min=3, max=20).decide(15, 15, 100) == (20, False)


@pytest.mark.parametrize(
    ("values", "swings"),
    [([2, 8, 3, 9, 2, 7], 2), ([2, 8, 3], 0), ([10, 9, 10, 9, 10], 0), ([1, 0, 1, 0], 1)],
)
def test_a_swing_is_a_far_fall_and_a_rise(values, swings):
    assert count_swings(values) == swings
