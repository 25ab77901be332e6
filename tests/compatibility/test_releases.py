"""What a release stored, printed and offered keeps working. Each folder here is a release, and is frozen."""

import inspect
import json
from pathlib import Path

import pytest
import typer

import qplan
from qplan.cli.app import app

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))
# In every release, `fit` gives these only where its best candidate has arrivals of type `map`.
FIELDS_OF_ONE_CANDIDATE = {"scenario/arrivals/D0", "scenario/arrivals/D1"}
# Verdicts that changed on purpose: the implied target that a stored scenario now misses.
NOW_MISSED = {("2.0", "a pool that waits"): "session_loss <= 1%"}


def is_missed_on_purpose(release, result):
    """`result` is as JSON."""
    checks = [check for each in (result, *result.get("conditions", ())) for check in each.get("targets", ())]
    unmet = [check["target"] for check in checks if check["verdict"] != "met"]
    return unmet == [NOW_MISSED.get((release.name, result.get("name")))]


def surface(release):
    return json.loads((release / "surface.json").read_text("utf-8"))


def key_paths(data, prefix=""):
    if isinstance(data, list):
        return {path for item in data for path in key_paths(item, prefix)}
    if not isinstance(data, dict):
        return set()
    return {
        path for key, value in data.items() for path in {prefix + key} | key_paths(value, f"{prefix}{key}/")
    }


def options_by_command():
    commands = typer.main.get_command(app).commands
    return {
        name: sorted(o for p in command.params for o in p.opts if o[0] == "-")
        for name, command in commands.items()
    }


def arguments_of(function):
    """Positional ones in order, then `*` and the rest."""
    parameters = inspect.signature(function).parameters.values()
    positional = [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
    return [*positional, "*", *(p.name for p in parameters if p.kind is p.KEYWORD_ONLY)]


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
class TestRelease:
    def test_its_scenarios_open_and_match_its_baseline(self, release):
        report = qplan.check(release / "scenarios.yaml", baseline=release / "baseline.json", tolerance=1e-6)
        assert [
            (each.key, each.result.status, each.result.warnings)
            for each in report.scenarios
            if each.drift or (each.exit_status and not is_missed_on_purpose(release, each.to_dict()))
        ] == []
        assert "not-in-baseline" not in [
            notice.code for each in report.scenarios for notice in each.result.warnings
        ]

    def test_its_commands_and_options_remain(self, release):
        now = options_by_command()
        for command, options in surface(release)["commands"].items():
            assert set(options) <= set(now[command]), command

    def test_its_commands_give_its_statuses_and_json_keys(self, release, qplan_cli, monkeypatch, tmp_path):
        monkeypatch.chdir(release)
        for call in surface(release)["calls"]:
            done = qplan_cli(
                *(word.replace("SCRATCH", str(tmp_path)) for word in call["arguments"]), "--json"
            )
            results = list(map(json.loads, done.out.splitlines()))
            has_changed = any(is_missed_on_purpose(release, each) for each in results)
            assert done.status == (1 if has_changed else call["status"]), call["arguments"]
            promised = {key for key in call["keys"] if key not in FIELDS_OF_ONE_CANDIDATE}
            given = key_paths(results)
            assert promised <= given, call["arguments"]

    def test_its_names_and_arguments_remain(self, release):
        for name, then in surface(release)["api"].items():
            public = getattr(qplan, name)
            if then:
                now, cut = arguments_of(public), then.index("*")
                assert now[:cut] == then[:cut], name
                assert set(then) <= set(now), name


def test_a_program_written_against_1_0():
    folder = Path(__file__).parent / "1.0"
    scenario = (
        qplan.load(folder / "queue.yaml").with_settings({"servers": 3}).with_targets(["wait_mean <= 1"])
    )
    assert (scenario.name, scenario.model, scenario.setting("servers"), scenario.to_dict()["servers"]) == (
        "queue",
        "queue",
        3,
        3,
    )
    effort = {"seed": 1, "precision": 0.05, "budget": 10**7, "jobs": 1, "scheduler": None, "progress": None}
    result = qplan.solve(
        scenario, metrics=["wait_p90"], distributions=True, joint=None, method="exact", **effort
    )
    assert (result.status, result.targets[0].verdict, result.exit_status) == (
        qplan.Status.OK,
        qplan.Verdict.MET,
        0,
    )
    assert result.metrics["wait_mean"] == pytest.approx(1 / 22, abs=result.errors["wait_mean"])
    assert (result.method.exact, result.tails["wait"].times[0], result.warnings) == (True, 0, [])
    assert qplan.simulate(scenario, compare=True, **effort).details["comparison"]["wait_mean"].agrees
    plan = qplan.optimize(scenario, vary="servers", range=(1, 9))
    assert (plan.setting, plan.optimum, plan.feasible, plan.search) == (
        "servers",
        {"servers": 2},
        [(2, 9)],
        "monotone",
    )
    assert (plan.binding, plan.evaluated[0].point) == (["stability"], {"servers": 1})
    assert qplan.headroom(scenario).details["growth"] > 1
    assert [row.point for row in qplan.sweep(scenario, {"servers": [2, 3]}).rows] == [
        {"servers": 2},
        {"servers": 3},
    ]
    assert qplan.solve_rows(scenario, folder / "rows.csv", keep=["day"]).rows[0].kept == {"day": "Monday"}
    with pytest.raises(qplan.InputError) as raised:
        qplan.solve(scenario.with_settings({"servers": 0}))
    assert (raised.value.exit_status, raised.value.faults[0].path) == (2, ("servers",))
