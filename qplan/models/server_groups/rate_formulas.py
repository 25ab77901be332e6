"""Arrival rates that are formulas in the numbers busy, as a table of the states that matter.

A group may be unlimited. Its count is then bounded by a birth-death chain whose birth rate is the highest
that the formula gives, whatever the other groups hold. The table ends where that chain's law has died out.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qplan.core.arrays import Floats, Integers
from qplan.core.errors import InputError, LimitError, quote, suggest
from qplan.core.fields.formulas import Term
from qplan.core.fields.spec import fold
from qplan.models.server_groups.system import System

MAX_STATES = 300_000

_DEPTH = 70.0  # in logs: the law has died out when it is this far below its peak
_FIRST_END = 16  # the count at which each group is first truncated; it grows until the law dies out
_FAR_COUNTS = np.unique(np.geomspace(1, 1e9, 400).astype(np.int64))  # probed for a rate that rises again


class RateFormulas:
    """One formula for each group, over `busy` and `NAME.busy`."""

    def __init__(self, formulas: Sequence[Term], pool: System, scale: float, time_unit: str) -> None:
        self._formulas, self._pool, self._scale, self._time_unit = formulas, pool, scale, time_unit
        self._names = [fold(f"{group.name}.busy") for group in pool.groups]
        for index, formula in enumerate(formulas):
            for name in formula.names:
                if fold(name) not in ("busy", *self._names):
                    hint = suggest(name, ["busy", *self._names])
                    raise InputError(f"{quote(name)} is no number of busy servers", hint, _path(index))

    def _rates(self, index: int, states: Integers) -> Floats:
        known = dict(zip(self._names, states.T, strict=True)) | {"busy": states.sum(axis=1)}
        formula = self._formulas[index]
        try:
            rates = formula.value({name: known[fold(name)] for name in formula.names}, self._time_unit)
        except InputError as error:
            raise InputError(error.faults[0].message, error.faults[0].hint, _path(index)) from None
        return np.full(len(states), self._scale * rates)

    def _reachable(self, ends: Integers) -> tuple[Integers, Floats]:
        """The states with no group past its end, and their rates."""
        steps = np.eye(len(ends), dtype=np.int64)
        rates: dict[tuple[int, ...], Floats] = {}
        newest = np.zeros((1, len(ends)), dtype=np.int64)
        while len(newest):
            found = np.column_stack([self._rates(index, newest) for index in range(len(ends))])
            _check_rates(found, newest)
            rates |= zip(map(tuple, newest.tolist()), found, strict=True)
            if len(rates) > MAX_STATES:
                message = f"the numbers busy do not die out within the limit of {MAX_STATES:,} states"
                raise LimitError(message, "the system may be unstable; limit its `servers`", ("groups",))
            grows = (found > 0) & ~self._pool.blocked(newest) & (newest < ends)
            near = np.vstack([(newest[:, None] + steps)[grows], (newest[:, None] - steps)[newest > 0]])
            fresh = set(map(tuple, near.tolist())) - rates.keys()
            newest = np.array(sorted(fresh), dtype=np.int64).reshape(-1, len(ends))
        order = sorted(rates)
        return np.array(order), np.array([rates[state] for state in order])

    def _dies_out(self, index: int, end: int, states: Integers, rates: Floats) -> bool:
        group = self._pool.groups[index]
        if states[:, index].max() < end or end >= self._pool.ceilings[index]:
            return True
        highest = np.zeros(end + 1)
        np.maximum.at(highest, states[:, index], rates[:, index])
        logs = np.cumsum(np.log(highest[:-1]) - group.log_departure_rates(np.arange(1.0, end + 1)))
        # A rate that rises again far out would bring a second mode.
        far = np.tile(states[np.argmax(rates[:, index] * (states[:, index] == end))], (len(_FAR_COUNTS), 1))
        far[:, index] = _FAR_COUNTS
        far = far[(end <= _FAR_COUNTS) & (self._pool.ceilings[index] > _FAR_COUNTS)]
        log_rates = np.log(np.maximum(self._rates(index, far), 1e-300))
        rises = log_rates >= group.log_departure_rates(far[:, index] + 1.0)
        return bool(logs[-1] < max(logs.max(), 0.0) - _DEPTH and not rises.any())

    def table(self) -> dict[tuple[int, ...], Floats]:
        ends = np.full(len(self._formulas), _FIRST_END)
        while True:
            states, rates = self._reachable(ends)
            short = [not self._dies_out(index, int(end), states, rates) for index, end in enumerate(ends)]
            if not any(short):
                break
            growth = 2.0 if len(ends) == 1 else math.sqrt(2)
            ends = np.where(short, np.ceil(ends * growth), ends).astype(np.int64)
        if len(states) == 1:
            raise InputError("nothing ever arrives", "give the empty state a rate above zero", _path(0))
        rates[(states == ends) & ~self._pool.blocked(states)] = 0.0
        return dict(zip(map(tuple, states.tolist()), rates, strict=True))


def _path(index: int) -> tuple[str | int, ...]:
    return "groups", index, "arrival_rate"


def _check_rates(rates: Floats, states: Integers) -> None:
    if len(wrong := np.argwhere(~(np.isfinite(rates) & (rates >= 0)))):
        row, index = wrong[0]
        message = f"is {rates[row, index]:g} with {states[row].tolist()} busy"
        raise InputError(message, "a rate must be 0 or more; max(0, ...) ensures that", _path(int(index)))
