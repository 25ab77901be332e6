"""nginx in front of gunicorn: what the log of each kind of work shows, with no options."""

from __future__ import annotations

from collections.abc import Iterator

import qplan
from qplan.core.result import Unit
from scripts.programs.validation import web
from scripts.programs.validation.comparison import Comparison
from scripts.programs.validation.processes import Bench
from scripts.programs.validation.workloads import COMPUTING, SLEEPING, measure

PROGRAMS = ("nginx", "gunicorn")

_SPARE = 1.35  # workers for each one that is busy, so that some requests wait


def run(bench: Bench, seconds: float) -> Iterator[Comparison]:
    """A number of workers that was not found counts as 0. The CPU use is compared where a log shows one."""
    for name, workload in (COMPUTING | SLEEPING).items():
        timetable = workload.timetable(seconds / 3)
        workers = round(_SPARE * timetable.busy_workers() + 1)
        logged = measure(bench, timetable, workers)
        shown = qplan.inspect(logged.log, log_format=web.LOG_FORMAT).to_dict()["log"]
        yield Comparison(name, "workers", shown["logged_servers"] or 0, workers, unit=Unit.COUNT)
        if shown["logged_cpu"]:
            yield Comparison(name, "CPU use", shown["logged_cpu"], logged.cpu, unit=Unit.SHARE)
