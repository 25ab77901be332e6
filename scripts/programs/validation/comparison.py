"""A prediction beside its measurement."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from qplan.core.fields.display import show
from qplan.core.result import Unit

AIM = 0.1
STATISTICS = {"mean": np.mean, "p95": partial(np.quantile, q=0.95), "p99": partial(np.quantile, q=0.99)}
METRICS = [f"sojourn_{name}" for name in STATISTICS]

_BATCHES = 10


class Comparison(NamedTuple):
    setting: str
    metric: str
    predicted: float
    measured: float
    noise: float | None = None  # the half-width of the measurement's own 95% interval, as a share of it
    unit: Unit = Unit.TIME

    @property
    def error(self) -> float:
        """A share is compared in points, since it may be 0."""
        return (
            self.predicted - self.measured if self.unit is Unit.SHARE else self.predicted / self.measured - 1
        )

    def row(self) -> str:
        error = f"{100 * self.error:+.1f}{' points' if self.unit is Unit.SHARE else '%'}"
        values = (show(value, self.unit, digits=3) for value in (self.predicted, self.measured))
        noise = "" if self.noise is None else f"±{self.noise:.0%}"
        return f"| {' | '.join([self.setting, self.metric, *values, error, noise])} |"


HEADER = (
    "| Setting | Metric | Predicted | Measured | Error | Noise of the measurement |\n" + "| --- " * 6 + "|"
)


def of_times(
    setting: str, predicted: Mapping[str, float | None], times: np.ndarray, *, is_a_sample: bool = True
) -> Iterator[Comparison]:
    """Compare each statistic of `times`, which are in the order of arrival.

    A replay predicts those very requests, so its measurement has no sampling noise: `is_a_sample` is false.
    """
    if np.isnan(times).any():
        raise RuntimeError(f"{np.isnan(times).sum()} requests failed with {setting}")
    for name, statistic in STATISTICS.items():
        measured = float(statistic(times))
        spread = np.std([statistic(batch) for batch in np.array_split(times, _BATCHES)], ddof=1)
        noise = float(2.26 * spread / _BATCHES**0.5 / measured) if is_a_sample else None
        yield Comparison(setting, name, predicted[f"sojourn_{name}"] or 0.0, measured, noise)
