"""From a file's times to the arrivals of its requests, and what the order of its rows shows."""

from __future__ import annotations

import numpy as np

from qplan.core.arrays import Array, Floats
from qplan.io.logs.log import NOTABLE_TIE_SHARE, LogReading
from qplan.io.logs.reading.rows import Rows
from qplan.io.logs.ties import spread, tick_of

LONGEST = 1e12  # seconds; no real time or duration is near it, and sums of such stay finite
_ENOUGH_TO_TELL = 5  # steps back in time, from which the order of the rows can show what the times mark


def is_a_duration(values: Floats) -> Array:
    return np.asarray((values >= 0) & (values < LONGEST))


def arrivals(
    stamps: Floats, responses: Floats | None, kept: Array, reading: LogReading, keep_ties: bool
) -> Floats:
    """The arrival times: the stamps, less the responses if the stamps mark ends.

    Lines with the same coarse stamp are in the order of their ends, so tied ends are spread out first.
    """
    if reading.stamp != "end" or responses is None:
        return stamps
    ends, sample = stamps, stamps[:100_000][kept[:100_000]]
    has_ties = np.count_nonzero(sample[1:] == sample[:-1]) > NOTABLE_TIE_SHARE * len(sample)
    if has_ties and not keep_ties:
        readable = np.flatnonzero(kept & (np.abs(stamps) < LONGEST))
        in_order = readable[np.argsort(stamps[readable], kind="stable")]
        ends = stamps.copy()
        ends[in_order] = spread(stamps[in_order], centred=True)
    is_valid = is_a_duration(responses)
    return np.asarray(ends - (responses if is_valid.all() else np.where(is_valid, responses, 0.0)))


def check_order(stamps: Floats, responses: Floats | None, rows: Rows, reading: LogReading) -> None:
    """Warns of rows that are out of order, unless they are in the order of their ends.

    That order shows that the stamps mark starts, and that each line was written when its request ended.
    """
    kept: Array | slice = slice(None) if rows.kept.all() else rows.kept
    times = stamps[kept]
    backwards, forwards = (np.count_nonzero(step(times[1:], times[:-1])) for step in (np.less, np.greater))
    if not (backwards and forwards):
        return
    if responses is not None and reading.stamp != "end" and backwards >= _ENOUGH_TO_TELL:
        slack = 1.5 * (reading.tick + tick_of(responses))
        if np.count_nonzero(np.diff(times + responses[kept]) < -slack) < backwards / 10:
            reading.stamp = "start"
            return
    reading.warn(
        "disorder",
        f"{backwards:,} of {len(times) - 1:,} steps go back in time, so the rows were sorted; a log that"
        " is written as requests end does this a little, and a faulty clock a lot (for gaps, add --gaps)",
    )
