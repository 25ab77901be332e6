import os

# The tests run side by side, and are small: more threads would only fight each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import json
from dataclasses import dataclass

import pytest
import yaml
from hypothesis import settings
from typer.testing import CliRunner

from qplan.cli.app import app
from qplan.io.logs.options import Need
from qplan.io.logs.reading.reader import read_log

# The same examples on every run; HYPOTHESIS_PROFILE=long explores further.
settings.register_profile("quick", deadline=None, derandomize=True, max_examples=300)
settings.register_profile("long", deadline=None, max_examples=20_000)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@dataclass
class Done:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def qplan_cli(monkeypatch):
    """Run the command line in this process: `qplan_cli("solve", path, "--json").json`."""
    monkeypatch.setenv("QPLAN_DEBUG", "1")

    def run(*arguments, stdin=None):
        result = CliRunner().invoke(app, list(map(str, arguments)), input=stdin, catch_exceptions=False)
        assert result.exit_code != 70, result.stderr
        return Done(result.exit_code, result.stdout, result.stderr)

    return run


@pytest.fixture
def scenario_file(tmp_path):
    """Write a mapping, text or bytes to a file, and give its path."""

    def write(content, name="plan.yaml"):
        content = yaml.safe_dump(content, sort_keys=False) if isinstance(content, dict) else content
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.fixture
def log_file(tmp_path):
    def write(content, name="requests.log"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.fixture
def read(log_file):
    """Read text or bytes as a log."""
    return lambda content, **options: read_log(log_file(content), options, need=Need.IF_LOGGED)


@pytest.fixture
def columns_file(log_file):
    """Write `time=[...], service=[...]` as a CSV file."""

    def write(**columns):
        rows = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
        return log_file("\n".join([",".join(columns), *rows]) + "\n", "requests.csv")

    return write
