"""How many requests each row of a sample stands for."""

from __future__ import annotations

import numpy as np
import polars as pl

from qplan.core.arrays import Floats
from qplan.core.errors import InputError
from qplan.core.fields.display import show
from qplan.core.result import Unit
from qplan.io.logs.log import LogReading

_LEAST_SHARE = 1e-12


def weights_of(marks: pl.Series | None, given: float | None, reading: LogReading) -> Floats | float:
    """`marks` has the chance with which each row was kept, where it says so. `given` is `--sampled`."""
    shares = marks.fill_null(1).to_numpy() if marks is not None and marks.count() else None
    if given is not None:
        marked = given if shares is None else float(1 / np.mean(1 / shares.clip(_LEAST_SHARE)))
        if abs(marked / given - 1) > 0.2:
            share = show(marked, Unit.SHARE, digits=2)
            reading.warn("sampled", f"the rows show a sample of {share}, but --sampled is used")
        return 1 / given
    if shares is None:
        reading.warn("sampled", "the rows are taken as all the traffic; if they are a sample, add --sampled")
        return 1.0
    if not ((shares > _LEAST_SHARE) & (shares <= 1)).all():
        raise InputError(
            "the traces were sampled by a rate limit, or their marks give no share",
            "add --sampled, with their number over that of all the requests in that time",
        )
    return np.asarray(1 / shares)
