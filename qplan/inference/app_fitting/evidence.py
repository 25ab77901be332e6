"""What an application is fitted to."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from qplan.inference.app_fitting.app import FLOW, Guess
from qplan.inference.calibration.figures import Figure, Measurement
from qplan.io.load_tests.steps import MEAN, Reading
from qplan.models.network.metrics import network_catalog

CATALOG = network_catalog(["requests"], ["app"], [])
NO_PAUSE = 1e-3  # of the work: the think time that stands for none

# Standard errors, relative. Beyond its noise, a figure is this far from what a simple scenario can give.
_OF_A_RATE, _OF_A_TIME, _OF_A_TAIL = 0.015, 0.03, 0.06
_OF_CPU = 0.03


@dataclass(frozen=True)
class Evidence:
    measurements: list[Measurement]
    places: list[str]  # what each was taken at
    senders: dict[str, Any]  # the flow's fields that the measurements' settings change
    highest_rate: float  # that was served
    work: float  # about that of a request alone
    cpu: float | None  # about its CPU time, where that was measured
    most_at_once: int
    nuisances: dict[str, Guess] = field(default_factory=dict)  # what is unknown of the load itself, by path


def time_figures(times: Mapping[float, Reading]) -> list[Figure]:
    return [
        _figure(
            "sojourn_mean" if share == MEAN else f"sojourn_p{100 * share:g}",
            reading,
            _OF_A_TAIL if share > 0.9 else _OF_A_TIME,
        )
        for share, reading in sorted(times.items())
    ]


def rate_figure(throughput: Reading) -> Figure:
    return _figure("throughput", throughput, _OF_A_RATE)


def cpu_figure(use: float, unexplained: float = 0.01) -> Figure:
    """`unexplained` is the use that no request may account for: a standard error, as a share of the cores."""
    return _figure("app.occupancy", Reading(use, unexplained), _OF_CPU)


def _figure(name: str, reading: Reading, misfit: float) -> Figure:
    value, noise = reading
    return Figure(CATALOG.find(name), value, None if noise is None else math.hypot(noise, misfit * value))


def users(count: int, think: float) -> dict[str, Any]:
    """The settings for users who wait for replies. The law of their pauses hardly matters on shared cores."""
    return {
        f"{FLOW}.arrivals": None,
        f"{FLOW}.users": count,
        f"{FLOW}.think": {"type": "exponential", "mean": think},
    }
