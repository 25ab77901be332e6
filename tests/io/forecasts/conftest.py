from dataclasses import dataclass

import pytest

import qplan
from tests.scenarios import exponential, queue


@dataclass
class Read:
    """A forecast as it was understood. `counts` has the open intervals, by their clock or their start."""

    length: float
    intervals: int
    counts: dict
    service_means: list
    warnings: dict


@pytest.fixture
def read(scenario_file):
    def run(content, name="day.csv", time_unit="s", **fields):
        arrivals = {"type": "forecast", "path": str(scenario_file(content, name)), **fields}
        checked = qplan.load(
            queue(arrivals=arrivals, service=exponential("3min"), time_unit=time_unit)
        ).checked
        timeline, means = checked.model.timeline, checked.model.arrivals.forecast.service_means
        counts = timeline.arrival_rates(checked.model.arrivals) * timeline.lengths
        label = timeline.clock.label if timeline.clock else float
        return Read(
            timeline.edges[1],
            len(counts),
            {
                label(start): round(count, 6)
                for start, count in zip(timeline.edges, counts, strict=False)
                if count
            },
            [] if means is None else means[counts > 0].round(6).tolist(),
            {notice.code: notice.message for notice in checked.notices},
        )

    return run
