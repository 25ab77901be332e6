"""Logs: how fast they are read and replayed, and how well a fit gives their waits."""

from __future__ import annotations

import shlex
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import qplan
from benchmarks import partial_logs
from benchmarks.harness import Figure, best_seconds, peak_megabytes, peer_seconds
from qplan.api.logs import fit, replay
from qplan.core.errors import NoAnswerError
from qplan.inference.fitting.outcome import Fit
from qplan.simulation.replay.recursions import serve
from tests.oracles import servers

ROWS = 10_000_000
WORKERS = 16
ROUND_TRIP_REQUESTS = 200_000
TURNED_AWAY = (0.2, 0.35, 0.5)  # the p99 targets are what the log gives when it loses these shares

_SESSIONS = {"requests": {"type": "geometric", "mean": 10}, "gap": {"type": "exponential", "mean": 0.5}}
_ERLANG = {"type": "erlang", "order": 2, "mean": 0.125}
ORIGINALS: dict[str, dict[str, Any]] = {
    "M/G/1": {
        "model": "queue",
        "arrivals": {"type": "poisson", "rate": 7},
        "service": {"type": "lognormal", "mean": 0.1, "cv": 1.2},
        "servers": 1,
    },
    "MMPP/M/4": {
        "model": "queue",
        "arrivals": {"type": "mmpp", "rates": [1.5, 4.5], "generator": [[-0.02, 0.02], [0.06, -0.06]]},
        "service": {"type": "exponential", "mean": 1},
        "servers": 4,
    },
    "sessions, 3 tokens": {
        "model": "tokens",
        "arrivals": {"type": "poisson", "rate": 1},
        "sessions": _SESSIONS,
        "service": _ERLANG,
        "tokens": 3,
    },
    "sessions, no limit": {
        "model": "tokens",
        "arrivals": {"type": "poisson", "rate": 0.5},
        "sessions": _SESSIONS,
        "service": _ERLANG,
        "tokens": 100,
    },
}


def figures(logs: list[str]) -> Iterator[Figure]:
    """Each log is its path and its options, as a shell would take them: `a.csv --service 'bytes/1e6'`."""
    with tempfile.TemporaryDirectory() as folder:
        yield from _large_log(Path(folder, "large.csv"))
        yield from _large_server_log(Path(folder, "large.csv"))
        yield from _large_access_log(Path(folder, "large.csv"))
        yield from _other_workers(Path(folder, "server.csv"))
        yield from partial_logs.figures(Path(folder, "partial.csv"))
        yield from _round_trips(Path(folder, "simulated.csv"))
    yield from _real_logs(logs)


def _large_log(path: Path) -> Iterator[Figure]:
    rng = np.random.default_rng(0)
    micros = 1_700_000_000_000_000 + np.cumsum(rng.exponential(10_000, ROWS)).astype(np.int64)
    # Each client is active for a stretch of the log, among about a thousand others.
    clients = np.arange(ROWS) // 20 + rng.integers(0, 1000, ROWS)
    pl.DataFrame({"time": micros, "client": clients, "bytes": rng.geometric(1e-4, ROWS)}).with_columns(
        pl.col("time").cast(pl.Datetime("us")), pl.format("user-{}", "client").alias("client")
    ).write_csv(path)
    options = {"service": "0.002 + bytes/2e6", "session": "client", "session_timeout": "60s", "tokens": 800}
    parsed = pl.col("time").str.to_datetime("%Y-%m-%dT%H:%M:%S%.f", cache=False)
    polars = best_seconds(lambda: pl.scan_csv(path).with_columns(parsed).collect())  # its quickest way
    own = best_seconds(lambda: replay(path, **options))
    yield Figure("ten million rows: seconds to read, form sessions and replay", own)
    yield Figure("  over Polars reading them and parsing their times", own / polars, at_most=5)
    code = f"from qplan.api.logs import replay\nreplay({str(path)!r}, **{options!r})"
    yield Figure("  peak memory, MB", peak_megabytes(code), at_most=2000)


def _large_server_log(path: Path) -> Iterator[Figure]:
    rng = np.random.default_rng(0)
    arrivals, service = np.cumsum(rng.exponential(0.02, ROWS)), rng.lognormal(-1.6, 0.8, ROWS)
    responses = serve(arrivals, service, WORKERS, 1.0) + service
    columns = {"msec": 1.7e9 + arrivals + responses, "request_time": responses}
    clients = pl.Series(np.arange(ROWS) // 20 + rng.integers(0, 1000, ROWS)).cast(pl.String)
    pl.DataFrame({**columns, "client": "user-" + clients}).sort("msec").write_csv(path, float_precision=3)
    polars = best_seconds(lambda: pl.read_csv(path))
    own = best_seconds(lambda: replay(path, servers=WORKERS + 2))
    assert replay(path).details["log"]["logged_servers"] == WORKERS
    yield Figure("ten million rows with the waiting taken out: seconds", own)
    yield Figure("  over Polars reading them", own / polars, at_most=6)
    code = f"from qplan.api.logs import replay\nreplay({str(path)!r}, servers={WORKERS + 2})"
    yield Figure("  peak memory, MB", peak_megabytes(code), at_most=2000)


def _large_access_log(path: Path) -> Iterator[Figure]:
    rng = np.random.default_rng(0)
    ends = pl.Series(1_700_000_000_000 + np.cumsum(rng.exponential(20, ROWS)).astype(np.int64))
    rows = pl.DataFrame({"end": ends, "took": rng.lognormal(-1.6, 0.8, ROWS).round(3)}).with_row_index()
    line = pl.format(
        'user-{} - - [{}] "GET /item HTTP/1.1" {} 612 "-" "curl/8.5" rt={} msec={}',
        pl.col("index") // 20 + pl.col("index") * 7919 % 1000,
        pl.col("end").cast(pl.Datetime("ms")).dt.strftime("%d/%b/%Y:%H:%M:%S +0000"),
        pl.when(pl.col("index") % 100 == 0).then(504).otherwise(200),
        "took",
        (pl.col("end") / 1000).round(3),
    )
    rows.select(line).write_csv(path, include_header=False, quote_style="never")
    del rows, ends
    polars = best_seconds(lambda: pl.read_csv(path, has_header=False, separator=" "))
    own = best_seconds(lambda: replay(path, servers=WORKERS))
    yield Figure("ten million lines of an access log: seconds", own)
    yield Figure("  over Polars splitting them at their spaces", own / polars, at_most=6)
    code = f"from qplan.api.logs import replay\nreplay({str(path)!r}, servers={WORKERS})"
    yield Figure("  peak memory, MB", peak_megabytes(code), at_most=2000)


def _other_workers(path: Path) -> Iterator[Figure]:
    """A plain simulation stands in for the server."""
    visits = servers.clients(2300, 240, seed=7)
    for digits, options, most in ((3, {}, 0.08), (0, {"logged_servers": WORKERS}, 0.12)):
        path.write_text(servers.as_csv(servers.serve(visits, WORKERS), digits=digits), encoding="utf-8")
        errors = []
        for workers in (14, 15, 20):
            true = [request.end - request.arrival for request in servers.serve(visits, workers)]
            got = replay(path, servers=workers, **options).metrics
            errors += [
                got["sojourn_mean"] / np.mean(true) - 1,
                got["sojourn_p99"] / np.quantile(true, 0.99) - 1,
            ]
        yield Figure(
            f"other numbers of workers, from stamps with {digits} decimals: worst error",
            max(map(abs, errors)),
            at_most=most,
        )


def _round_trips(path: Path) -> Iterator[Figure]:
    metrics = ("wait_mean", "wait_p99", "sojourn_mean", "sojourn_p99")
    for name, original in ORIGINALS.items():
        qplan.simulate_log(original, path, requests=ROUND_TRIP_REQUESTS)
        fitted = fit(path, servers=original.get("servers", 1)).scenario
        want, got = (qplan.solve(each, metrics=metrics).metrics for each in (original, fitted))
        worst = max(abs(got[metric] / want[metric] - 1) for metric in metrics)
        yield Figure(f"simulate --log, then fit: {name}: worst delay error", worst, at_most=0.1)


def _real_logs(logs: list[str]) -> Iterator[Figure]:
    errors: dict[str, list[float]] = {"auto": [], "exact": []}
    for log in logs:
        path, options = _parsed(log)
        for method, pooled in errors.items():
            started = time.perf_counter()
            fitted = fit(path, method=method, **options)
            seconds = time.perf_counter() - started
            own = _errors(fitted)
            pooled += own
            label = f"{Path(path).name}, --method {method}"
            yield Figure(f"{label}: median error", statistics.median(own))
            yield Figure(f"{label}: worst error", max(own))
            yield Figure(f"{label}: seconds", seconds)
            if method == "auto" and fitted.holdout:
                yield Figure("  first half against second: median error", fitted.holdout.median_error)
                yield Figure("  first half against second: worst error", fitted.holdout.worst_error)
            if method == "auto":
                yield Figure(
                    f"  of its {len(own)} waits, those within 25%", sum(error <= 0.25 for error in own)
                )
                yield Figure(
                    "  over the peer's solve of the large scenario", seconds / peer_seconds(), at_most=1
                )
            if method == "auto" and fitted.model == "tokens":
                yield from _chosen_tokens(fitted, path, options)
    if logs:
        within = statistics.mean(error <= 0.25 for error in errors["auto"])
        yield Figure("all logs: share of the waits within 25% of the replay", within, at_least=7 / 8)
        yield Figure(
            "all logs: median error with --method exact", statistics.median(errors["exact"]), at_most=0.25
        )


def _parsed(log: str) -> tuple[str, dict[str, Any]]:
    path, *words = shlex.split(log)
    options: dict[str, Any] = {}
    while words:
        flag, equals, value = words.pop(0).removeprefix("--").partition("=")
        name = {"from": "start", "to": "end"}.get(flag, flag.replace("-", "_"))
        options[name] = True if name in ("gaps", "keep_gaps") else value if equals else words.pop(0)
    return path, options


def _errors(fitted: Fit) -> list[float]:
    return [abs(pair.error) for row in fitted.comparison for pair in (row.wait_mean, row.wait_p99)]


def _chosen_tokens(fitted: Fit, path: str, options: dict[str, Any]) -> Iterator[Figure]:
    most = fitted.scenario.setting("tokens")
    every = replay(path, **{**options, "tokens": f"1..{most}"}, targets=["wait_p99 >= 0"])
    replayed = {row.point["tokens"]: row.metrics for row in every.evaluated}
    for share in TURNED_AWAY:
        limit = next(row["wait_p99"] for row in replayed.values() if row["session_loss"] <= share)
        scenario = fit(path, targets=f"wait_p99 <= {limit}", **options).scenario
        try:
            plan = qplan.optimize(scenario, precision=0.03)
        except NoAnswerError:
            yield Figure("  no K is chosen, since the fit's error covers this p99 target, s", limit)
            continue
        tokens = min(plan.optimum["tokens"], max(replayed))
        name = f"  K = {tokens}, chosen for p99 <= {limit:.3g} s: the replay's p99 over that"
        yield Figure(name, replayed[tokens]["wait_p99"] / limit, at_most=1)
