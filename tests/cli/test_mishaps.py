"""Files that must not be lost, and machines that fail."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest
from scipy import sparse

import qplan
from qplan.core.errors import SolverLimitError
from qplan.core.parallel import Workers
from qplan.numerics import pencil
from tests.scenarios import queue

QPLAN = [sys.executable, "-m", "qplan"]


@pytest.fixture
def folder(scenario_file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario_file(queue(service={"type": "samples", "path": "samples.csv"}))
    scenario_file(queue(), "other.yaml")
    scenario_file("1\n0.5\n", "samples.csv")
    scenario_file("servers\n2\n", "rows.csv")
    scenario_file("time,service\n1,0.1\n2,0.1\n4,0.1\n", "log.csv")
    scenario_file('{"qplan_baseline": 1, "scenarios": {}}', "baseline.json")
    (tmp_path / "link.svg").symlink_to("plan.yaml")
    return lambda: {path.name: path.read_bytes() for path in tmp_path.iterdir()}


@pytest.mark.parametrize(
    "command",
    [
        "solve plan.yaml -o plan.yaml",
        "solve other.yaml plan.yaml -o ./samples.csv",
        "solve plan.yaml --plot link.svg",
        "solve plan.yaml -o new --plot new",
        "solve plan.yaml --rows rows.csv -o rows.csv",
        "simulate plan.yaml --log samples.csv",
        "simulate other.yaml plan.yaml --log plan.yaml",
        "simulate plan.yaml --log new.csv -o new.csv",
        "check plan.yaml --baseline baseline.json --junit baseline.json",
        "check plan.yaml --baseline new.json --update -o new.json",
        "check . --junit other.yaml",
        "report plan.yaml -o plan.yaml",
        "replay log.csv -o log.csv",
        "fit log.csv -o log.csv",
    ],
)
def test_no_output_replaces_an_input_or_another_output(qplan_cli, folder, command):
    before = folder()
    done = qplan_cli(*command.split())
    assert (done.status, folder()) == (2, before)
    assert "would replace" in done.err


def test_the_api_guards_its_scenario_too(folder):
    with pytest.raises(qplan.InputError, match="would replace"):
        qplan.simulate_log("plan.yaml", "plan.yaml")


@pytest.mark.parametrize("command", ["solve plan.yaml -o", "check plan.yaml --junit", "init queue -o"])
def test_standard_output_by_name_is_appended_to(folder, command):
    with open("log.csv", "a") as log:
        subprocess.run([*QPLAN, *command.split(), "/dev/stdout"], stdout=log, check=True)
    assert folder()["log.csv"].startswith(b"time,service\n")
    assert len(folder()["log.csv"]) > 200


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="it takes a device that is always full")
@pytest.mark.parametrize("options", [[], ["-o", "/dev/full"]])
def test_a_full_disk_is_named(folder, options):
    with open("/dev/full", "w") as full:
        done = subprocess.run(
            [*QPLAN, "solve", "other.yaml", *options], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert (done.returncode, done.stderr.count("No space left")) == (2, 1)
    assert "bug" not in done.stderr


def test_check_follows_links_to_folders_and_fails_on_a_broken_one(qplan_cli, tmp_path, scenario_file):
    for name in ("plans", "elsewhere"):
        (tmp_path / name).mkdir()
    scenario_file(queue(), "plans/good.yaml")
    scenario_file(queue(targets=["wait_mean <= 1ms"]), "elsewhere/bad.yaml")
    (tmp_path / "plans/linked").symlink_to("../elsewhere")
    (tmp_path / "elsewhere/back").symlink_to("../plans")
    done = qplan_cli("check", tmp_path / "plans")
    assert (done.status, "1 of 2 scenarios failed" in done.out) == (1, True)
    (tmp_path / "elsewhere").rename(tmp_path / "moved")
    assert qplan_cli("check", tmp_path / "plans").status == 2


def test_a_worker_that_is_killed_is_reported():
    with pytest.raises(qplan.NoAnswerError, match="worker process was killed"):
        list(Workers(2).map(lambda _: os.kill(os.getpid(), signal.SIGKILL), range(2)))


def local_cluster(workers):
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(n_workers=workers, threads_per_worker=1, processes=False, **local)


class SlowToFetch:
    def __reduce__(self):
        return time.sleep, (1.2,)  # which arrives as None


def test_an_answer_that_is_slow_to_fetch_from_a_cluster_arrives():
    with local_cluster(1) as cluster:
        answers = Workers(scheduler=cluster.scheduler_address).map(lambda _: SlowToFetch(), [0, 1])
        assert list(answers) == [None, None]


@pytest.mark.parametrize("workers", [0, 1], ids=["never any", "lost"])
def test_a_cluster_without_workers_is_given_up_on(monkeypatch, workers):
    monkeypatch.setattr("qplan.core.cluster.SECONDS_WITHOUT_WORKERS", 1.5)
    with local_cluster(workers) as cluster:
        answers = Workers(scheduler=cluster.scheduler_address).map(time.sleep, [0.2] * 50)
        with pytest.raises(qplan.NoAnswerError, match="no workers"):
            for _ in answers:
                cluster.scale(0)


def test_a_damaged_cache_is_compiled_again(tmp_path):
    (tmp_path / "loop.py").write_text(
        "from qplan.core.compiled import compiled\n@compiled\ndef f(x): return 2 * x\nprint(f(21))"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for suffix in (None, ".nbc", ".nbi"):
        for file in tmp_path.rglob(f"*{suffix}"):
            file.write_bytes(file.read_bytes()[:40])
        done = subprocess.run(
            [sys.executable, tmp_path / "loop.py"], env=environment, capture_output=True, text=True
        )
        assert (done.stdout, done.stderr, len(list(tmp_path.rglob("*.nbi")))) == ("42\n", "", 1)


def is_running(group):
    """A process that has ended, and that nobody has collected yet, does not count."""
    for process in psutil.process_iter():
        with suppress(OSError, psutil.Error):
            if os.getpgid(process.pid) == group and process.status() != psutil.STATUS_ZOMBIE:
                return True
    return False


def test_sigterm_ends_a_sweeps_workers_and_leaves_no_part_file(folder, tmp_path):
    before = folder()
    command = [
        *QPLAN,
        "sweep",
        "other.yaml",
        "--vary",
        "arrivals.rate=0.1..0.9:0.00001",
        "-o",
        "out.csv",
        "--jobs",
        "2",
    ]
    with subprocess.Popen(command, start_new_session=True) as process:
        try:
            while sum(part.stat().st_size for part in tmp_path.glob(".*.part.csv")) < 20_000:
                assert process.poll() is None
                time.sleep(0.1)
            process.terminate()
            assert process.wait(60) == 143
        finally:
            process.kill()
    deadline = time.monotonic() + 30
    while is_running(process.pid) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert (is_running(process.pid), folder()) == (False, before)


@pytest.mark.parametrize(
    "failure", [MemoryError(), RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc()")]
)
def test_a_factorization_that_runs_out_of_memory_says_so(monkeypatch, failure):
    def fail(*_, **__):
        raise failure

    monkeypatch.setattr(pencil, "splu", fail)
    with pytest.raises(SolverLimitError, match="memory"):
        pencil.sparse_lu(sparse.csc_array(np.eye(3)))


def test_pythons_own_warnings_stay_out_of_sight(folder):
    code = "import warnings, qplan.api.solving as api; from qplan.cli import main; solve = api.solve\n"
    code += (
        "api.solve = lambda *a, **k: (warnings.warn('overflow', RuntimeWarning), solve(*a, **k))[1]\nmain()"
    )
    quiet = {name: value for name, value in os.environ.items() if name != "QPLAN_DEBUG"}
    done = subprocess.run([sys.executable, "-c", code, "solve", "other.yaml"], env=quiet, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.parametrize("name", ["plan.xlsx", "PLAN.PDF"])
def test_text_is_not_written_under_the_name_of_a_workbook(qplan_cli, folder, name):
    done = qplan_cli("solve", "plan.yaml", "-o", name)
    assert (done.status, "cannot write a ." in done.err, os.path.exists(name)) == (2, True, False)


def test_a_signal_ends_a_job_that_is_inside_compiled_code(tmp_path):
    program = """
import hashlib, sys
from qplan.cli.signals import end_on_signals
from qplan.io.destinations import replacing
end_on_signals()
with replacing(sys.argv[1]):
    print("writing", flush=True)
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)
"""
    with subprocess.Popen(
        [sys.executable, "-c", program, tmp_path / "plan.csv"], stdout=subprocess.PIPE
    ) as job:
        try:
            job.stdout.readline()
            time.sleep(0.2)
            job.terminate()
            assert job.wait(60) == 143
        finally:
            job.kill()
    assert list(tmp_path.iterdir()) == []
