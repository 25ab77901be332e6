"""A server's log with its CPU use as measurements: its work alone, and its response times as they were."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qplan.core.errors import InputError
from qplan.inference.app_fitting.app import FLOW
from qplan.inference.app_fitting.evidence import NO_PAUSE, Evidence, cpu_figure, time_figures, users
from qplan.inference.calibration.figures import Measurement
from qplan.io.load_tests.records import readings_of
from qplan.io.logs.cores import in_service_of
from qplan.io.logs.log import RequestLog

_FEWEST, _MOST = 200, 8000  # requests. Each try of the search replays them several times.


def evidence_of(whole: RequestLog) -> Evidence:
    served, cores = whole.served, whole.reading.cores
    assert served.split and cores
    if len(served.times) < _FEWEST:
        raise InputError(
            f"a fit needs at least {_FEWEST} requests, but has {len(served.times)}", "use replay"
        )
    work, cpu = (each[served.rows] for each in served.split)
    ends = served.times[_MOST:] - served.times[:-_MOST]
    first = int(np.argmin(ends)) if len(ends) else 0
    log = served.part(slice(first, first + _MOST))  # the busiest stretch
    times = log.times_to_give_back
    use = float(served.split.cpu[log.rows].sum()) / (cores.logged * log.span)
    arrivals = {
        "type": "log",
        "path": replace(log, reading=replace(log.reading, pacing="open"), clients=None),
    }
    return Evidence(
        [
            Measurement(time_figures(readings_of(work)), users(1, NO_PAUSE * float(work.mean()))),
            Measurement(
                [*time_figures(readings_of(times)), cpu_figure(min(use, 1.0))], {f"{FLOW}.arrivals": arrivals}
            ),
        ],
        ["alone, as worked out", "as logged"],
        {"arrivals": {"type": "poisson", "rate": 1}},
        (len(log.times) - 1) / log.span,
        float(work.mean()),
        float(cpu.mean()),
        in_service_of(served).most,
    )
