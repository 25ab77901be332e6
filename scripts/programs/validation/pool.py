"""PgBouncer in front of PostgreSQL: each size of the pool, from a scenario."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

import qplan
from scripts.programs.validation import database
from scripts.programs.validation.comparison import STATISTICS, Comparison, of_times
from scripts.programs.validation.processes import HOST, Bench

PROGRAMS = ("pgbouncer", "postgres", "initdb", "pgbench")

_SIZES = (6, 7, 10)
_RATE, _QUERIES, _QUERY_TIME = 70, 3, 0.02
_CLIENTS = 100  # so many that a transaction never waits for one


def _pgbouncer(bench: Bench, upstream: int, size: int) -> int:
    port = bench.free_port()
    settings = {
        "listen_addr": HOST,
        "listen_port": port,
        "unix_socket_dir": "",
        "auth_type": "any",
        "pool_mode": "transaction",
        "default_pool_size": size,
        "max_client_conn": 2 * _CLIENTS,
        "server_login_retry": 1,
    }
    lines = ["[databases]", f"postgres = host={HOST} port={upstream} user={database.USER}", "[pgbouncer]"]
    lines += [f"{name} = {value}" for name, value in settings.items()]
    bench.serve(port, "pgbouncer", bench.write(f"pgbouncer-{port}.ini", "\n".join(lines) + "\n"))
    return port


def _pgbench(
    bench: Bench, ports: list[int], sleep: str, seconds: float, *options: object
) -> list[np.ndarray]:
    """The response times at each port, from when each transaction was due."""
    script = bench.write(
        "transaction.sql", "BEGIN;\n" + f"SELECT pg_sleep({sleep});\n" * _QUERIES + "COMMIT;\n"
    )
    logs = database.pgbench(bench, ports, seconds, "-f", script, *options)
    return [database.logged_times(log) for log in logs]


def _scenario(size: int, overhead: float) -> dict[str, Any]:
    """The overhead is spread over the pauses after the queries."""
    return {
        "model": "tokens",
        "arrivals": {"type": "poisson", "rate": _RATE},
        "admission": {},
        "sessions": {
            "requests": _QUERIES,
            "gap": {"type": "constant", "value": overhead / _QUERIES},
            "pacing": "closed",
            "linger": "gap",
        },
        "service": {"type": "exponential", "mean": _QUERY_TIME},
        "servers": "unlimited",
        "tokens": size,
    }


def run(bench: Bench, seconds: float) -> Iterator[Comparison]:
    """The scenario has the law of the queries, and the overhead of one transaction on the idle system."""
    upstream = database.postgres(bench)
    ports = [_pgbouncer(bench, upstream, size) for size in _SIZES]
    (alone,) = _pgbench(bench, ports[:1], "0.004 + 0.002 * random()", 5, "--client", 1)
    overhead = float(np.median(alone)) - _QUERIES * 0.005
    exponential = f"-{_QUERY_TIME} * ln(1 - random())"
    measured = _pgbench(bench, ports, exponential, seconds, "--client", _CLIENTS, "--rate", _RATE)
    for size, times in zip(_SIZES, measured, strict=True):
        names = {f"sojourn_{each}": f"session_response_{each}" for each in STATISTICS}
        metrics = qplan.solve(_scenario(size, overhead), metrics=list(names.values())).metrics
        predicted = {name: metrics[own] for name, own in names.items()}
        once_connected = times[2 * _RATE :]  # the pool opens its connections in the first seconds
        yield from of_times(f"a pool of {size}", predicted, once_connected)
