"""The law of the number busy when customers of different widths share a limit.

A class is all customers of one width. The log weights go in a table by [customers, excess], where the excess
is the width that they take beyond what as many of the narrowest would. The widest class needs only running
sums of that table. So up to three classes cost the square of the limit, and more cost its cube.
"""

from __future__ import annotations

from functools import cached_property, reduce

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import check_limits
from qplan.models.server_groups.exact.weights import Factors
from qplan.numerics.log_convolution import log_convolve

MAX_CELLS = 20_000_000
MAX_STEPS = 400_000_000

_CHEAP_STEPS = 30_000_000  # a law that takes more is computed only when asked for


class MixedWidthLaw:
    def __init__(self, weights: Factors) -> None:
        self._limit = int(weights.limit)
        self._classes = {
            int(width): self._class_weights(weights, int(width)) for width in np.unique(weights.widths)
        }

    def _class_weights(self, weights: Factors, width: int) -> Floats:
        """The log weights by the number of customers of this width, with the tilt of `Factors` undone."""
        members = [logs for logs, own in zip(weights.groups, weights.widths, strict=True) if own == width]
        logs = reduce(log_convolve, members)[: self._limit // width + 1]
        logs = logs[: np.flatnonzero(np.isfinite(logs))[-1] + 1]
        return np.asarray(logs + weights.tilt * width * (np.arange(len(logs)) - np.argmax(logs)))

    @cached_property
    def _cost(self) -> tuple[int, int]:
        """The cells of the table, and the steps of work."""
        (narrowest, first), *middle, (_, last) = self._classes.items()
        rows, columns, steps = len(first), 1, 0
        for width, logs in middle:
            steps += rows * columns * len(logs)
            rows, columns = rows + len(logs) - 1, columns + (len(logs) - 1) * (width - narrowest)
        return rows * columns, steps + rows * (columns + len(last))

    @property
    def is_cheap(self) -> bool:
        cells, steps = self._cost
        return cells <= MAX_CELLS and steps <= _CHEAP_STEPS

    @cached_property
    def law(self) -> Floats:
        cells, steps = self._cost
        hint = "use fewer different widths, or ask about each group's own law"
        check_limits(
            "the law of `busy` needs", {"cells": (cells, MAX_CELLS), "steps": (steps, MAX_STEPS)}, hint
        )
        (narrowest, first), *middle, (widest, last) = self._classes.items()
        table = first[:, None]
        for width, logs in middle:
            table = _with_class(table, logs, width - narrowest)
        at_most = np.logaddexp.accumulate(table, axis=1)
        customers = np.arange(len(table))
        total = np.full(len(table) + len(last) - 1, -np.inf)
        for count in np.flatnonzero(np.isfinite(last)):
            spare = self._limit - widest * count - narrowest * customers
            fits = customers[spare >= 0]
            part = last[count] + at_most[fits, np.minimum(spare[fits], table.shape[1] - 1)]
            total[count + fits] = np.logaddexp(total[count + fits], part)
        law = np.exp(total - total.max())
        return np.asarray(law / law.sum())


def _with_class(table: Floats, logs: Floats, excess: int) -> Floats:
    rows, columns = table.shape
    wider = np.full((rows + len(logs) - 1, columns + (len(logs) - 1) * excess), -np.inf)
    for count in np.flatnonzero(np.isfinite(logs)):
        part = wider[count : count + rows, count * excess : count * excess + columns]
        np.logaddexp(part, table + logs[count], out=part)
    return wider
