"""The steps of Locust's history, which has a row for each second."""

from __future__ import annotations

import math
import os

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import InputError
from qplan.core.fields.quantities import parse_number
from qplan.io.load_tests.plateaus import SHORTEST_STEP, level_stretches, settled
from qplan.io.load_tests.steps import FEWEST_ABOVE, MEAN, LoadStep, LoadTest, Reading
from qplan.io.tables.names import NO_VALUE
from qplan.io.tables.table import Table

_COUNT, _AVERAGE = "Total Request Count", "Total Average Response Time"
_PERCENTILES = {0.5: "50%", 0.9: "90%", 0.99: "99%"}
_WINDOW = 10  # seconds, over which Locust takes its current percentiles
_MILLISECOND = 1e-3


def is_locust_history(table: Table) -> bool:
    return all(table.find(name) is not None for name in ("Timestamp", "User Count", _COUNT, _AVERAGE))


def locust_test(table: Table) -> LoadTest:
    history = _History(table)
    stretches = level_stretches(history["User Count"])
    steps = [step for each in stretches if (step := history.step(settled(each)))]
    if not steps:
        message = f"{table.file} has no step: no number of users is held for {SHORTEST_STEP} s"
        raise InputError(message, "hold each for 20 s or more")
    used = sum(np.ptp(history[_COUNT][settled(each)]) for each in stretches)
    left_out = 1 - used / np.diff(history[_COUNT]).clip(0).sum()
    return LoadTest(os.path.basename(table.file), steps, float(left_out))


def _number(cell: str) -> float:
    return math.nan if cell.lower() in NO_VALUE else parse_number(cell)


class _History:
    """The rows of all requests together, one for each second."""

    def __init__(self, table: Table) -> None:
        self._table, self._columns = table, dict[str, Floats]()
        names = (
            table.column("Name", str) if table.find("Name") is not None else ["Aggregated"] * len(table.rows)
        )
        self._rows = np.flatnonzero(np.array(names) == "Aggregated")
        if not len(self._rows):
            raise InputError(f"{table.file} has no row named Aggregated", "give the whole history")
        stamps = self["Timestamp"]
        if not (np.diff(stamps) >= 0).all() or stamps[-1] - stamps[0] > 100 * len(stamps):
            raise InputError(f"the times of {table.file} are not those of one run", "give one run's history")
        self._rows = self._rows[
            np.searchsorted(stamps, np.arange(stamps[0], stamps[-1] + 1), side="right") - 1
        ]

    def __getitem__(self, name: str) -> Floats:
        if name not in self._columns:
            self._columns[name] = np.array(self._table.column(name, _number))
        return self._columns[name][self._rows]

    def step(self, rows: slice) -> LoadStep | None:
        """Counts and means are totals since the start, so a step has their differences."""
        counts, stamps = self[_COUNT][rows], self["Timestamp"][rows]
        requests, length = counts[-1] - counts[0], stamps[-1] - stamps[0]
        if not (requests > 0 and length > 0) or (np.diff(counts) < 0).any():  # the totals can be reset
            return None
        time, failures = counts * self[_AVERAGE][rows] * _MILLISECOND, self["Total Failure Count"][rows]
        failed, mean = (failures[-1] - failures[0]) / requests, (time[-1] - time[0]) / requests
        if failed >= 1 or not mean > 0:
            return None
        noise = 1 / math.sqrt(requests)  # relative, as for times whose spread is as large as their mean
        rate = (1 - failed) * requests / length
        return LoadStep(
            float(self["User Count"][rows].mean()),
            None,
            Reading(rate, rate * math.hypot(noise / 2, 0.3 / length)),  # a stamp is a whole second
            {MEAN: Reading(mean, mean * noise), **self._percentiles(rows, requests)},
            failed,
        )

    def _percentiles(self, rows: slice, requests: float) -> dict[float, Reading]:
        """Without `--csv-full-history` they are totals too, and so hold only while the first load lasts."""
        medians = self["50%"]
        are_totals = np.mean((medians == self["Total Median Response Time"])[np.isfinite(medians)]) > 0.95
        users = self["User Count"]
        if are_totals and users[: rows.stop].max() > users[rows.start]:
            return {}
        if are_totals and self[_COUNT][np.argmax(users == users[rows.start])] > 0.2 * requests:
            return {}
        # A current percentile is that of the last seconds alone, which hold fewer requests than the step.
        length = rows.stop - rows.start
        used = slice(rows.stop - 1 if are_totals else min(rows.start + _WINDOW, rows.stop - 1), rows.stop)
        in_one = requests if are_totals else requests * min(_WINDOW / length, 1)
        values = {
            share: float(self[name][used].mean()) * _MILLISECOND for share, name in _PERCENTILES.items()
        }
        return {
            share: Reading(
                value, math.hypot(0.6 * value / math.sqrt((1 - share) * requests), 0.3 * _MILLISECOND)
            )
            for share, value in values.items()
            if value > 0 and (1 - share) * in_one >= FEWEST_ABOVE
        }
