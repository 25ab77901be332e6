"""How nearly the model of a log's cores gives back the log itself."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from qplan.core.findings.provisos import GivesBackTheLog
from qplan.core.result import Result
from qplan.scenario.files import scenario_of
from qplan.scenario.scenario import Scenario

if TYPE_CHECKING:
    from qplan.io.logs.log import RequestLog


def own_miss(whole: RequestLog, answer: Callable[[Scenario], Result]) -> GivesBackTheLog | None:
    """None for a log that is replayed without cores, or that has waiting for servers of unknown number."""
    reading, log = whole.reading, whole.served.most_crowded
    if not (whole.split and reading.cores and log.service is not None):
        return None
    logged = log.times_to_give_back
    as_it_was = replace(reading, cores=replace(reading.cores, planned=reading.cores.logged), pacing="open")
    fields = {
        "model": "queue",
        "arrivals": {"type": "log", "path": replace(log, reading=as_it_was, clients=None, is_remade=True)},
        "service": {"type": "log"},
        "servers": reading.logged_servers or "unlimited",
        "targets": ["sojourn_mean >= 0", "sojourn_p99 >= 0"],  # which have these two worked out
    }
    metrics = answer(scenario_of(fields)).metrics
    mean, p99 = (metrics[name] or 0.0 for name in ("sojourn_mean", "sojourn_p99"))
    return GivesBackTheLog(mean / float(logged.mean()) - 1, p99 / float(np.quantile(logged, 0.99)) - 1)
