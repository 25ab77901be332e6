import csv
import json
import os
import pty
import re
import select
import signal
import subprocess
import sys
import time

import pytest
import yaml

from qplan.api import solving
from qplan.cli.app import app
from qplan.models import PURPOSES
from tests.scenarios import CONFIGS, EXAMPLES, queue, tokens

QPLAN = [sys.executable, "-m", "qplan"]


def modules_after(*arguments):
    code = (
        "import sys\nfrom qplan.cli import main\ntry: main()\nfinally: print(*sys.modules, file=sys.stderr)"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True, check=True
    )
    return set(done.stderr.split())


def test_help_imports_no_numerics_and_exact_commands_no_compiler():
    assert not {"scipy", "numpy", "pydantic"} & modules_after("--help")
    exact = [path for path in EXAMPLES if path.name != "from-a-log.yaml"]
    exact = [path for path in exact if "method: simulate" not in path.read_text()]
    assert not {"numba", "matplotlib", "polars", "joblib"} & modules_after("check", *exact)


@pytest.mark.parametrize("command", [each.name for each in app.registered_commands])
def test_help_names_each_value_and_shows_no_python_type(qplan_cli, command):
    page = qplan_cli(command, "--help").out
    assert page.startswith("Usage:")
    assert re.findall(r"<\w+[>\[|]|\bNone\b|[{}]", page) == []


def test_help_says_which_model_fits_which_problem(qplan_cli):
    assert all(name in qplan_cli("--help").out for name in PURPOSES)


@pytest.mark.parametrize("model", PURPOSES)
@pytest.mark.parametrize("command", ["solve", "headroom"])
def test_every_starter_works_as_it_is_and_fits_80_columns(qplan_cli, model, command):
    done = qplan_cli(command, "-", stdin=qplan_cli("init", model).out)
    assert done.status == 0, done.err
    assert max(map(len, done.out.splitlines())) <= 80
    assert "\x1b" not in done.out


def test_init_does_not_overwrite(qplan_cli, scenario_file):
    path = scenario_file("mine")
    assert (qplan_cli("init", "tokens", "-o", path).status, path.read_text()) == (2, "mine")


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        ([], 0),
        (["--target", "wait_mean <= 1ms"], 1),
        (["--set", "tokens=6"], 1),
        (["--set", "tokens=many"], 2),
        (["--set", "sessions.gap.men=1"], 2),
        (["--metric", "speed"], 2),
        (["--json", "--format", "csv"], 2),
        (["--joint", "wait,sessions"], 2),
        (["--plot", "picture.bmp"], 2),
        (["-o", "/no/such/folder/out.json"], 2),
        (["--method", "exact", "--set", "sessions.linger=1s"], 3),
    ],
)
def test_exit_statuses(qplan_cli, scenario_file, arguments, status):
    done = qplan_cli("solve", scenario_file(tokens()), *arguments)
    assert (done.status, "error:" in done.err) == (status, status >= 2)


def test_a_bug_has_its_own_status_and_no_traceback(scenario_file, monkeypatch):
    from typer.testing import CliRunner

    from qplan.cli.app import app

    monkeypatch.setattr(solving, "evaluate", lambda *_: 1 / 0)
    done = CliRunner().invoke(app, ["solve", str(scenario_file(tokens()))])
    assert (done.exit_code, "Traceback" in done.stderr) == (70, False)


def test_each_scenario_is_answered_and_the_worst_status_returned(qplan_cli, scenario_file):
    several = scenario_file(yaml.safe_dump_all([queue(), queue(servers=0), queue(2)]))
    done = qplan_cli(
        "solve", several, "absent.yaml", scenario_file(tokens(), "other.yaml"), "--format", "csv"
    )
    rows = [(row["name"], row["status"]) for row in csv.DictReader(done.out.splitlines())]
    assert (done.status, rows) == (2, [("plan #1", "ok"), ("plan #3", "unstable"), ("other", "ok")])


def test_a_setting_is_overridden_by_name_or_by_a_whole_mapping(qplan_cli, scenario_file):
    path = scenario_file(tokens(sessions=[tokens()["sessions"] | {"name": "Web"}]))
    changes = ["--set", "sessions.web.gap.mean=1s", "--set", "service={type: constant, value: 10ms}"]
    metrics = qplan_cli("solve", path, *changes, "--json").json["metrics"]
    assert (metrics["token_hold_mean"], metrics["utilization"] / metrics["throughput"]) == pytest.approx(
        (10, 0.01)
    )


def test_laws_come_as_tidy_csv(qplan_cli, scenario_file):
    rows = csv.DictReader(
        qplan_cli("solve", scenario_file(queue()), "--distributions", "--format", "csv").out.splitlines()
    )
    assert [float(row["probability"]) for row in rows if row["law"] == "requests"][:3] == pytest.approx(
        [0.5, 0.25, 0.125]
    )


def test_a_closed_pipe_ends_quietly(scenario_file):
    command = [*QPLAN, "sweep", scenario_file(queue()), "--vary", "servers=1..50000", "--format", "csv"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        for _ in range(30):
            assert process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


def test_a_terminal_gets_progress_and_ctrl_c_leaves_nothing_behind(scenario_file, tmp_path):
    screen, terminal = pty.openpty()
    endless = ["--precision", "1e-6", "--budget", "1e13", "-o", tmp_path / "out.json"]
    command = [*QPLAN, "simulate", scenario_file(queue()), *endless]
    with subprocess.Popen(
        command,
        stderr=terminal,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        env={**os.environ, "TERM": "xterm"},
    ) as process:
        os.close(terminal)
        try:
            shown = b""
            while b"Simulating" not in shown:
                assert select.select([screen], [], [], 300)[0], "no progress bar came"
                shown += os.read(screen, 4096)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
            os.close(screen)
    time.sleep(0.1)
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)
    assert [path.name for path in tmp_path.iterdir()] == ["plan.yaml"]


def test_the_shell_completes_commands_and_models():
    def completions(words):
        asked = {"_QPLAN_COMPLETE": "complete_bash", "COMP_WORDS": words, "COMP_CWORD": str(words.count(" "))}
        return subprocess.run(QPLAN, env=os.environ | asked, capture_output=True, text=True).stdout.split()

    assert completions("qplan optimize-") == ["optimize-tokens"]
    assert completions("qplan init sl") == ["slotted-buffer"]


def test_a_table_leads_with_the_few_metrics_that_decide_and_names_the_rest(qplan_cli):
    table, rest = qplan_cli("solve", CONFIGS / "tokens.yaml", "--metric", "wait_mean").out.split(
        "also gives:"
    )
    names = json.loads(qplan_cli("solve", CONFIGS / "tokens.yaml", "--json").out)["metrics"]
    shown = [name for name in names if f" {name}\n" in table]
    assert {"session_loss", "sojourn_p99", "wait_mean"} <= set(shown) and len(shown) <= 8
    assert set(re.findall(r"\w+", rest)) >= set(names) - set(shown)


def test_a_value_that_is_only_a_bound_is_marked(qplan_cli):
    done = qplan_cli("simulate", CONFIGS / "call-centre.yaml", "--set", "servers=60", "--precision", "10%")
    assert re.search(r"service_level >= 80% +> 99", done.out)
    assert re.search(r"abandonment <= 3% +< ", done.out)
