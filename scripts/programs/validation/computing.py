"""gunicorn computes on one core: other workers, more load and a CPU limit, from a log and from a test."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import qplan
from scripts.programs.validation import cores, predictions, web
from scripts.programs.validation.comparison import Comparison
from scripts.programs.validation.predictions import STEPS, Setting, by_replay, by_scenario, compared
from scripts.programs.validation.processes import Bench
from scripts.programs.validation.workloads import COMPUTING, measure

PROGRAMS = ("nginx", "gunicorn")

_WORKLOAD = COMPUTING["a fifth on the core"]
_LOGGED, _TESTED = 4, 8  # workers
_SETTINGS = (Setting(12, 1.0), Setting(8, 1.5), Setting(16, 1.5))
_LIMITED = (Setting(8, 1.0, limit=0.7), Setting(8, 0.6, limit=0.4))


def run(bench: Bench, seconds: float) -> Iterator[Comparison]:
    """Every setting gets the logged requests, sped up. The steps of the test get others."""
    timetable = _WORKLOAD.timetable(seconds)
    logged = measure(bench, timetable, _LOGGED)
    steps = {
        rate: measure(bench, replace(_WORKLOAD, rate=rate).timetable(seconds / 3, seed), _TESTED)
        for seed, rate in enumerate((scale * _WORKLOAD.rate for scale in STEPS), start=2)
    }
    from_test = qplan.fit(predictions.table_of_steps(bench, steps), logged_cores=1, logged_servers=_TESTED)
    from_log = qplan.fit(logged.log, log_format=web.LOG_FORMAT, logged_cores=1, logged_cpu=logged.cpu)
    if not (can_limit := cores.can_limit()):
        print("The CPU limits are skipped: control groups cannot be used here.")
    for setting in _SETTINGS + (_LIMITED if can_limit else ()):
        measured = measure(bench, timetable.sped_up(setting.scale), setting.workers, setting.limit)
        predicted = (
            by_scenario(from_log, setting, _WORKLOAD.rate)
            if setting.limit
            else by_replay(logged, setting, log_format=web.LOG_FORMAT)
        )
        yield from compared("log", setting, predicted, measured)
        yield from compared("test", setting, by_scenario(from_test, setting, _WORKLOAD.rate), measured)
