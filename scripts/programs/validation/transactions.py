"""PostgreSQL on one core, under pgbench: other connections and more load, from a log and from a test."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import qplan
from scripts.programs.validation import cores, database, predictions
from scripts.programs.validation.comparison import Comparison
from scripts.programs.validation.predictions import STEPS, Setting, by_replay, by_scenario, compared
from scripts.programs.validation.processes import Bench
from scripts.programs.validation.workloads import Measurement

PROGRAMS = ("postgres", "initdb", "pgbench")

_BRANCHES = 20  # every transaction locks one
_LOGGED, _TESTED = 2, 4  # connections, which are the workers here
_SETTINGS = (Setting(8, 1.0), Setting(4, 1.5), Setting(8, 1.5))
_LOGGED_LOAD = 0.4  # of what the server can carry
# No waiting for the disk, and no housekeeping in the background
_OPTIONS = (
    "--fsync=off",
    "--shared_buffers=512MB",
    "--max_wal_size=20GB",
    "--checkpoint_timeout=1h",
    "--autovacuum=off",
)


def _measure(bench: Bench, port: int, connections: int, seconds: float, *options: object) -> Measurement:
    used = cores.cpu_time(bench.server_at(port))
    with cores.Pinning().load():
        (log,) = database.pgbench(bench, [port], seconds, "--client", connections, *options)
    used = cores.cpu_time(bench.server_at(port)) - used
    return Measurement(log, database.logged_times(log), min(used / seconds, 1.0))


def run(bench: Bench, seconds: float) -> Iterator[Comparison]:
    """With --rate, pgbench has transactions come at random, and wait in one line for a connection."""
    with cores.Pinning().server():
        port = database.postgres(bench, *_OPTIONS)
    database.fill(bench, port, _BRANCHES)
    measure = partial(_measure, bench, port)
    rate = round(_LOGGED_LOAD * len(measure(_TESTED, 20).times) / 20)
    logged = measure(_LOGGED, seconds, "--rate", rate)
    steps = {scale * rate: measure(_TESTED, seconds // 3, "--rate", scale * rate) for scale in STEPS}
    from_test = qplan.fit(predictions.table_of_steps(bench, steps), logged_cores=1, logged_servers=_TESTED)
    for setting in _SETTINGS:
        measured = measure(setting.workers, seconds, "--rate", setting.scale * rate)
        yield from compared("log", setting, by_replay(logged, setting), measured)
        yield from compared("test", setting, by_scenario(from_test, setting, rate), measured)
