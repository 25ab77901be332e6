import json
import os
from xml.etree import ElementTree

import pytest
import yaml

from tests.scenarios import queue, tokens


@pytest.fixture
def check(qplan_cli, scenario_file, tmp_path):
    """Two scenarios, and a baseline of them."""
    scenario_file(queue(targets=["wait_mean <= 2"]), "a.yaml")
    scenario_file(tokens(), "b.yml")

    def run(*more, path=tmp_path):
        return qplan_cli("check", path, "--baseline", tmp_path / "baseline.json", *more)

    assert run("--update").status == 0
    return run


def test_the_baseline_is_stable_and_passes_from_any_folder(check, tmp_path, monkeypatch):
    first = (tmp_path / "baseline.json").read_bytes()
    monkeypatch.chdir(tmp_path)
    assert check("--tolerance", 0, path=".").status == check("--update", path=".").status == 0
    assert (tmp_path / "baseline.json").read_bytes() == first
    assert list(json.loads(first)["scenarios"]) == ["a.yaml", "b.yml"]


def test_drift_says_what_moved_and_by_how_much(check, scenario_file):
    scenario_file(queue(0.55, targets=["wait_mean <= 2"]), "a.yaml")
    done = check()
    assert done.status == 1
    assert "wait_mean moved from 1 s to 1.222 s (+22.2%)" in done.out
    assert json.loads(check("--json").out.splitlines()[0])["status"] == "drifted"


def test_drift_within_the_tolerance_or_in_the_unit_alone_passes(check, scenario_file):
    scenario_file(queue("30.1/min", time_unit="min", service={"type": "exponential", "mean": "1s"}), "a.yaml")
    drifted = {
        each["metric"]
        for each in json.loads(check("--json", "--tolerance", "2%").out.splitlines()[0])["drift"]
    }
    assert drifted == {"wait_p50"}  # from exactly zero


def test_a_scenario_that_is_gone_fails_and_one_that_was_not_asked_for_does_not(check, tmp_path):
    assert check(path=tmp_path / "a.yaml").status == check("--update", path=tmp_path / "a.yaml").status == 0
    (tmp_path / "b.yml").unlink()
    for path in (tmp_path, tmp_path / "a.yaml"):
        done = check(path=path)
        assert (done.status, "now missing" in done.out) == (1, True)
    assert check("--update").status == check().status == 0


def test_documents_are_known_by_name_and_not_by_place(check, scenario_file):
    documents = [queue(0.2, name="light"), queue(0.8, name="heavy")]
    scenario_file(yaml.safe_dump_all(documents), "c.yaml")
    check("--update")
    scenario_file(yaml.safe_dump_all(documents[::-1]), "c.yaml")
    assert check().status == 0


def test_a_failed_or_interrupted_update_leaves_the_old_baseline(check, scenario_file, tmp_path, monkeypatch):
    before = (tmp_path / "baseline.json").read_bytes()
    scenario_file(queue(servers=0), "a.yaml")
    assert check("--update").status == 2
    scenario_file(queue(0.1), "a.yaml")

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "replace", interrupt)
    assert check("--update").status == 130
    assert (tmp_path / "baseline.json").read_bytes() == before
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize(
    "text",
    [
        "",
        "[]",
        '{"qplan_baseline": 1}',
        '{"qplan_baseline": 2, "scenarios": {}}',
        '{"qplan_baseline": 1, "scenarios": {"a": {"model": "x", "time_unit": "s", "metrics": {"x": NaN}}}}',
    ],
)
def test_a_damaged_or_newer_baseline_is_refused_and_kept(check, scenario_file, text):
    path = scenario_file(text, "baseline.json")
    assert check().status == check("--update").status == 2
    assert path.read_text() == text


def test_it_simulates_where_nothing_is_exact(qplan_cli, scenario_file):
    scenario = queue(servers=2, service={"type": "lognormal", "mean": 1, "cv": 1})
    done = qplan_cli("check", scenario_file(scenario), "--budget", "1e6")
    assert done.status == 0
    assert "simulated, because" in done.err
    assert qplan_cli("check", scenario_file(scenario), "--method", "exact").status == 3


def test_junit_keeps_a_users_text_as_text(qplan_cli, scenario_file, tmp_path):
    scenario_file(queue(name="<b> & \x07", targets=["wait_mean < 0.1"]), "a.yaml")
    scenario_file("model: nothing", "b.yaml")
    assert qplan_cli("check", tmp_path, "--junit", tmp_path / "out.xml").status == 2
    missed, broken = ElementTree.parse(tmp_path / "out.xml").iter("testcase")
    assert missed.get("name").startswith("<b> &")
    assert "wait_mean < 0.1 is missed" in missed.find("failure").get("message")
    assert broken.find("error") is not None


def test_nothing_to_check_is_not_a_pass(qplan_cli, tmp_path):
    assert qplan_cli("check", tmp_path).status == qplan_cli("check", tmp_path / "absent").status == 2


@pytest.mark.parametrize(("mean", "status"), [(0.9, 0), (1.05, 1)])
def test_worse_only_fails_where_a_target_came_nearer(check, tmp_path, mean, status):
    arguments = ("--set", f"service.mean={mean}")
    assert check(*arguments, path=tmp_path / "a.yaml").status == 1
    assert check(*arguments, "--worse-only", path=tmp_path / "a.yaml").status == status


def test_two_negligible_values_are_no_drift(qplan_cli, scenario_file, tmp_path):
    baseline = ("--baseline", tmp_path / "baseline.json")
    qplan_cli("check", scenario_file(queue(waiting_room=140)), *baseline, "--update")
    assert (
        json.loads((tmp_path / "baseline.json").read_text())["scenarios"]["plan.yaml"]["metrics"]["loss"] > 0
    )
    assert qplan_cli("check", scenario_file(queue(waiting_room=160)), *baseline).status == 0


class TestSimulated:
    SCENARIO = queue(12, 15, method="simulate", targets=["wait_p99 <= 5"])

    @pytest.fixture
    def check(self, qplan_cli, scenario_file, tmp_path):
        file = scenario_file(self.SCENARIO)

        def run(*more):
            return qplan_cli("check", file, "--baseline", tmp_path / "b.json", "--precision", "20%", *more)

        assert run("--update").status == 0
        return run

    def test_a_change_within_the_interval_has_drifted(self, check, tmp_path):
        (entry,) = json.loads((tmp_path / "b.json").read_text())["scenarios"].values()
        (drift,) = check("--worse-only", "--set", "arrivals.rate=12.1", "--json").json["drift"]
        assert 0.01 < drift["change"] < 2 * entry["errors"]["wait_p99"] / entry["metrics"]["wait_p99"]

    def test_another_seed_alone_is_no_drift(self, check):
        assert check("--tolerance", 0).status == check("--seed", 7).status == 0

    def test_the_precision_narrows_a_targets_metric(self, check):
        def width(precision):
            done = check("--update", "--set", "servers=19", "--precision", precision, "--json").json
            low, high = done["intervals"]["wait_p99"]
            return (high - low) / 2 / done["metrics"]["wait_p99"]

        assert width("2%") < width("20%") / 2


def test_a_tolerance_of_5_needs_its_sign(check):
    done = check("--tolerance", 5)
    assert (done.status, "write 5%" in done.err) == (2, True)
