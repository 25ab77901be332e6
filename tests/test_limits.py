"""Past a stated limit, qplan refuses at once: these run under a cap on memory and processor time."""

import os
import subprocess
import sys

import pytest
import yaml

from tests.scenarios import BURSTY, erlang, exponential, poisson, queue, sessions, tokens

resource = pytest.importorskip("resource")

BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}]\n" for n in range(1, 12))
PHASED = sessions(gap=erlang(5, 1))
HUGE = {"arrivals": poisson(1e11), "service": exponential(1e-13), "tokens": 10**12}
EXACT = ["solve", "--method", "exact"]
DAY = {
    "model": "infinite-server",
    "arrivals": poisson(1),
    "service": exponential(1),
    "horizon": 1e9,
    "step": 1,
}

CASES = {
    "file size": ("# " + "x" * 11_000_000, EXACT),
    "nesting": ("[" * 5000 + "]" * 5000, EXACT),
    "aliases": (BOMB, EXACT),
    "documents": ("model: queue\n---\n" * 1001, EXACT),
    "matrix order": (tokens(arrivals={"type": "map", "D0": [[0]] * 501, "D1": [[0]]}), EXACT),
    "tokens": (tokens(**HUGE), EXACT),
    "tokens, simulated": (tokens(**HUGE), ["solve"]),
    "tokens with a map": (tokens(**HUGE | {"arrivals": BURSTY | {"rate": 1e11}}), EXACT),
    "session phases": (
        tokens(sessions=PHASED, arrivals=poisson(50), service=exponential(1e-4), tokens=400),
        EXACT,
    ),
    "closed pacing": (tokens(sessions=sessions(pacing="closed"), tokens=10**9), EXACT),
    "requests in a session": (tokens(sessions=sessions(requests=10**9), service=exponential(0.01)), EXACT),
    "server phases": (queue(50, 100, service=erlang(30, 1)), EXACT),
    "servers": (queue(1e11, 10**12), EXACT),
    "waiting room": (queue(2, waiting_room=10**12), EXACT),
    "waiting room with phases": (queue(2, waiting_room=10**9, service=erlang(2, 1)), EXACT),
    "batches": (queue(arrivals=poisson(1e-10, batch=10**9)), EXACT),
    "series length": (DAY, EXACT),
    "grid points": (queue(), ["sweep", "--vary", "servers=1..1000", "--vary", "arrivals.rate=1..1000"]),
    "one long range": (queue(), ["sweep", "--vary", "arrivals.rate=1..1e12:1e-6"]),
    "values to enumerate": (queue(targets=["wait_std <= 1"]), ["optimize", "--range", "1..1e9"]),
}


def _cap():
    resource.setrlimit(resource.RLIMIT_DATA, (1_500_000_000,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (60, 60))


@pytest.mark.parametrize("name", CASES)
def test_refused_with_the_limit_and_a_way_round(name):
    content, command = CASES[name]
    done = subprocess.run(
        [sys.executable, "-m", "qplan", *command, "-"],
        input=content if isinstance(content, str) else yaml.safe_dump(content),
        capture_output=True,
        text=True,
        preexec_fn=_cap,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
    )
    assert done.returncode == 3, done.stderr
    assert "limit" in done.stderr
    assert "hint:" in done.stderr
    assert "machine's memory" not in done.stderr
