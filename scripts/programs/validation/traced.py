"""Five gunicorn services: 3.5 times the load, from OpenTelemetry's traces at a low one."""

from __future__ import annotations

import json
import shutil
import time
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

import qplan
from scripts.programs.validation import cores, load
from scripts.programs.validation.comparison import METRICS, Comparison, of_times
from scripts.programs.validation.processes import HOST, Bench

PROGRAMS = ()

_RATE, _GROWTH = 4.0, 3.5
_RUN = 3  # times the seconds that were asked for, since the rate is low
_SECONDS_TO_START, _SECONDS_TO_EXPORT = 25, 7
_WORKERS = {"front": 12, "users": 2, "feed": 4, "rank": 2, "posts": 3}
_COMPUTING = "rank"


def _routes(cpu: float) -> dict[str, dict[str, Any]]:
    """`cpu` is the share of the ranking that is CPU time."""
    user, post = {"to": "users", "path": "/profile"}, {"to": "posts", "path": "/read"}
    ranking = {"mean": 0.06, "cv": 0.6, "cpu": cpu} if cpu else {"mean": 0.1, "cv": 0.7}
    return {
        "front": {
            "/": {
                "mean": 0.02,
                "cv": 0.5,
                "calls": [user, [{"to": "feed", "path": "/list"}, {"to": "rank", "path": "/score"}]],
            }
        },
        "users": {"/profile": {"mean": 0.05, "cv": 1.0}},
        "feed": {"/list": {"mean": 0.04, "cv": 0.6, "calls": [post | {"counts": [0, 1, 2, 4]}]}},
        "rank": {"/score": ranking},
        "posts": {"/read": {"mean": 0.06, "cv": 0.8}},
    }


def _start(bench: Bench, cpu: float) -> dict[str, int]:
    """The service that computes has a core to itself."""
    ports, pinning = {name: bench.free_port() for name in _WORKERS}, cores.Pinning()
    services = {
        name: {"url": f"http://{HOST}:{ports[name]}", "routes": own} for name, own in _routes(cpu).items()
    }
    bench.write("services.json", json.dumps(services))
    bench.write("traced_app.py", Path(__file__).with_name("traced_app.py").read_text(encoding="utf-8"))
    (bench.folder / "spans").mkdir()
    for name, port in ports.items():
        with (pinning.server() if name == _COMPUTING else pinning.load()) if cpu else nullcontext():
            bench.serve_module(
                port,
                "gunicorn",
                "--bind",
                f"{HOST}:{port}",
                "--workers",
                _WORKERS[name],
                f"traced_app:application({name!r})",
            )
    time.sleep(_SECONDS_TO_START)
    return ports


def _send(port: int, rate: float, seconds: float, seed: int) -> np.ndarray:
    with cores.Pinning().load():
        return load.send([port], load.Timetable.poisson(rate, seconds, load.Work(1, 1), seed))[0]


def _predict_and_measure(bench: Bench, seconds: float, cpu: float) -> Iterator[Comparison]:
    ports, kind = _start(bench, cpu), "one computes" if cpu else "all sleep"
    _send(ports["front"], _GROWTH * _RATE, 5, seed=0)  # each worker's first request is slow
    time.sleep(_SECONDS_TO_EXPORT)
    for file in (bench.folder / "spans").iterdir():
        file.unlink()

    used = cores.cpu_time(server := bench.server_at(ports[_COMPUTING]))
    low = _send(ports["front"], _RATE, seconds, seed=1)
    options: dict[str, Any] = {"logged_servers": _WORKERS, "cores": "own"}
    if cpu:
        use = (cores.cpu_time(server) - used) / seconds
        options |= {
            "logged_cores": {_COMPUTING: 1},
            "logged_cpu": {_COMPUTING: use},
            "cores": ["own", f"{_COMPUTING}=1"],
        }
    time.sleep(_SECONDS_TO_EXPORT)
    traces = shutil.copytree(bench.folder / "spans", bench.folder / "low")
    high = _send(ports["front"], _GROWTH * _RATE, seconds, seed=2)

    scenario = qplan.fit(traces, **options).scenario
    for scale, times in ((1, low), (_GROWTH, high)):
        result = qplan.simulate(scenario.with_settings({"scale": scale}), metrics=METRICS, precision=0.01)
        yield from of_times(f"{kind}, {scale:g} times the load", result.metrics, times)


def run(bench: Bench, seconds: float) -> Iterator[Comparison]:
    """qplan is told the workers, and the CPU use of the service that computes."""
    yield from _predict_and_measure(bench, _RUN * seconds, cpu=0.0)
    bench.close()
    with Bench() as second:
        yield from _predict_and_measure(second, _RUN * seconds, cpu=0.7)
