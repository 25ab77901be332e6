"""The mappings inside a scenario of this model."""

from __future__ import annotations

import math
import re
from typing import Annotated

import numpy as np
from pydantic import Field

from qplan.core.arrays import Floats
from qplan.core.errors import InputError, quote
from qplan.core.fields.display import show_number
from qplan.core.fields.formulas import Term
from qplan.core.fields.spec import Context, Spec
from qplan.core.fields.types import (
    WHOLE,
    Factors,
    Natural,
    NaturalOrUnlimited,
    Quantity,
    RatesOrZero,
    Text,
    formula,
)
from qplan.core.result import Unit
from qplan.models.fields.arrivals import ArrivalsField
from qplan.models.fields.counts import CountField
from qplan.models.fields.durations import DurationField
from qplan.models.server_groups.system import System
from qplan.processes.counts import constant

_NAME = re.compile(r"\w([\w -]*\w)?")
_ROUNDING = 0.05  # how far rounded frequencies may miss their total

PeakedFactor = Annotated[float, Quantity(Unit.NUMBER, low=-10, high=10).reader()]


class GroupSpec(Spec):
    name: Text = Field(description="It starts the names of the group's metrics, as in `NAME.loss`.")
    servers: NaturalOrUnlimited = Field(description="How many customers the group serves at once, at most.")
    units: CountField = Field(
        default_factory=lambda: constant(1),
        description="The units of one customer, served in turn; by default 1.",
    )
    service: DurationField = Field(description="The time for one unit, of a customer who is alone.")
    arrivals: ArrivalsField | None = Field(None, description="The group's own customers.")
    arrival_rate: Annotated[Term, formula("count")] | None = Field(
        None, description="In place of `arrivals`: a formula in `busy` and `NAME.busy`, per `time_unit`."
    )
    width: Natural = Field(1, description="How much of `shared_limit` one customer takes.")
    peaked_factor: PeakedFactor = Field(
        1.0, description="p: with n busy in this group, a unit takes n^(p-1) times as long."
    )

    def check(self, context: Context) -> None:
        if not _NAME.fullmatch(self.name):
            message = f"{quote(self.name)} cannot be part of a metric's name"
            raise InputError(message, "use letters, digits, spaces, - and _", ("name",))


class StateRates(Spec):
    busy: Annotated[Floats, WHOLE.vector()] = Field(description="The number busy in each group.")
    rates: RatesOrZero = Field(
        description="The arrival rate to each group in that state. What a full group is sent is lost."
    )


class ObservedSpec(Spec):
    busy: Factors = Field(
        description="How often 0, 1, 2, ... servers were busy in all: shares, percentages or counts."
    )
    samples: Natural = Field(description="How many independent observations the frequencies rest on.")

    def check(self, context: Context) -> None:
        total = float(self.busy.sum())
        if not any(math.isclose(total, whole, rel_tol=_ROUNDING) for whole in (1, 100, self.samples)):
            message = f"the frequencies sum to {show_number(total)}, far from 1, 100 and `samples`"
            raise InputError(message, "list every number of busy servers that was seen, from 0", ("busy",))


def reachable_rates(rows: list[StateRates], pool: System) -> dict[tuple[int, ...], Floats]:
    """The rows that the system can reach from empty, by state. None of them may be missing."""
    listed = _by_state(rows, pool)
    steps = np.eye(len(pool.groups), dtype=np.int64)
    reached: dict[tuple[int, ...], Floats] = {}
    pending = [(0,) * len(steps)]
    while pending:
        if (key := pending.pop()) in reached:
            continue
        if key not in listed:
            message = f"the state {list(key)} can be reached, but has no rates"
            raise InputError(message, f"add {{busy: {list(key)}, rates: [...]}}", ("arrival_rates",))
        reached[key], state = listed[key], np.array(key)
        grows = (listed[key] > 0) & ~pool.blocked(state[None])[0]
        pending += map(tuple, np.vstack([state + steps[grows], state - steps[state > 0]]).tolist())
    if len(reached) == 1:
        raise InputError("nothing ever arrives", "give the empty state a rate above zero", ("arrival_rates",))
    return dict(sorted(reached.items()))


def _by_state(rows: list[StateRates], pool: System) -> dict[tuple[int, ...], Floats]:
    listed = {}
    for index, row in enumerate(rows):
        for name, values in (("busy", row.busy), ("rates", row.rates)):
            if len(values) != len(pool.groups):
                message = f"has {len(values)} entries, but there are {len(pool.groups)} groups"
                raise InputError(message, "give one for each group", ("arrival_rates", index, name))
        if (key := tuple(map(int, row.busy))) in listed:
            raise InputError(f"the state {list(key)} is given twice", "keep one", ("arrival_rates", index))
        listed[key] = row.rates
    return listed
