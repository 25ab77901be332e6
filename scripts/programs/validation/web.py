"""Starts gunicorn, nginx and HAProxy. Each function returns the port that it listens on."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from scripts.programs.validation.processes import HOST, Bench

LOG_FORMAT = '$remote_addr [$time_local] $msec "$request" $status $request_time'


def gunicorn(bench: Bench, workers: int) -> int:
    """Each worker takes one request at a time, from one line."""
    bench.write("app.py", Path(__file__).with_name("app.py").read_text(encoding="utf-8"))
    port = bench.free_port()
    bench.serve(
        port, "gunicorn", "--bind", f"{HOST}:{port}", "--workers", workers, "--preload", "app:application"
    )
    return port


def nginx(bench: Bench, upstream: int, log: str) -> int:
    port = bench.free_port()
    scratch = "".join(
        f"{kind}_temp_path {bench.folder};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    configuration = f"""
        daemon off; pid nginx-{port}.pid; error_log stderr;
        events {{ worker_connections 1000; }}
        http {{
            {scratch}
            log_format timed '{LOG_FORMAT}';
            server {{
                listen {HOST}:{port};
                access_log {bench.folder / log} timed;
                location / {{ proxy_pass http://{HOST}:{upstream}; }}
            }}
        }}
    """
    bench.serve(
        port,
        "nginx",
        "-e",
        "stderr",
        "-p",
        bench.folder,
        "-c",
        bench.write(f"nginx-{port}.conf", configuration),
    )
    return port


def logged_times(log: Path) -> np.ndarray:
    return np.array([float(line.rpartition(" ")[2]) for line in log.read_text().splitlines()])


def haproxy(
    bench: Bench, replicas: Sequence[int], balance: str = "roundrobin", limit: int | None = None
) -> int:
    """With a `limit`, a request is turned away while that many are with the replicas."""
    port = bench.free_port()
    lines = [
        *("global", "maxconn 4000", "nbthread 1"),
        *("defaults", "mode http", "timeout connect 10s", "timeout client 120s", "timeout server 120s"),
        *("frontend door", f"bind {HOST}:{port}"),
        *([f"http-request deny deny_status 503 if {{ be_conn(replicas) ge {limit} }}"] if limit else []),
        *("default_backend replicas", "backend replicas", f"balance {balance}"),
        # `random` draws from a ring. A high weight gives each replica many points, and so an even share.
        *(f"server replica{each} {HOST}:{each} weight 256" for each in replicas),
    ]
    bench.serve(port, "haproxy", "-db", "-f", bench.write(f"haproxy-{port}.cfg", "\n".join(lines) + "\n"))
    return port
