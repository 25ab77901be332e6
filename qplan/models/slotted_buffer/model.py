"""The slotted buffer as a scenario spells it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from qplan.core.errors import InputError
from qplan.core.fields.quantities import SLOT
from qplan.core.fields.spec import Context, Spec
from qplan.core.fields.types import Positive, ShareMatrix, Shares, Text, Time, Whole
from qplan.core.findings import Finding
from qplan.core.findings.paper_models import Assumed, Assumption
from qplan.core.metrics.catalog import Catalog
from qplan.core.metrics.solution import Solution
from qplan.models.base import Model
from qplan.models.fields.counts import CountField, CountFromZeroField
from qplan.models.fields.matrices import check_connected, check_length, check_row_sums
from qplan.models.levers import Lever
from qplan.models.slotted_buffer.levers import levers_of
from qplan.models.slotted_buffer.metrics import METRICS
from qplan.models.slotted_buffer.system import OutputLine, SessionType, System

if TYPE_CHECKING:
    from qplan.simulation.simulator import Simulator


class LineSpec(Spec):
    transitions: ShareMatrix = Field(
        description="The chance of each change of line state, from slot to slot."
    )
    success: Shares = Field(description="The chance, in each line state, that a slot carries a packet.")

    def check(self, context: Context) -> None:
        check_length(self.success, len(self.transitions), "success", "row of `transitions`")
        sums = self.transitions.sum(axis=1)
        check_row_sums(sums, np.ones(len(sums)), "the transitions", ("transitions",), context, goal=1)
        check_connected(self.transitions, ("transitions",))
        if not self.success.any():
            raise InputError("the line never sends", "give some state a chance above zero", ("success",))


class SessionSpec(Spec):
    name: Text = Field("", description="A name for this type, which `--set` accepts in place of its number.")
    starts: CountFromZeroField = Field(description="How many sessions of this type start in a slot.")
    length: CountField = Field(description="How many slots a session lasts.")
    packets: CountField = Field(description="How many packets an active session sends in a slot: 1 or more.")


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, Mapping) else value


class SlottedBuffer(Model):
    """Sessions send packets into a buffer, which an unreliable line drains by at most one a slot."""

    line: LineSpec = Field(description="The output line, as a Markov chain of states.")
    sessions: Annotated[list[SessionSpec], BeforeValidator(_as_list)] = Field(
        description="The types of session, which start independently."
    )
    buffer: Whole | None = Field(
        None, description="The content that `overflow` counts from; none is dropped."
    )
    slot: Time | None = Field(None, description="The length of a slot. Without it, times are in slots.")
    scale: Positive = Field(1.0, description="Multiplies the mean number of starts of every session type.")

    metrics = METRICS

    @property
    def decision(self) -> str:
        return "buffer"

    @property
    def growth(self) -> str:
        return "scale"

    def check(self, context: Context) -> None:
        if not any(each.starts.mean for each in self.sessions):
            raise InputError("no session ever starts", "give some type `starts` above zero", ("sessions",))

    @cached_property
    def system(self) -> System:
        transitions = self.line.transitions / self.line.transitions.sum(axis=1, keepdims=True)
        types = (SessionType(s.starts.scaled(self.scale), s.length, s.packets) for s in self.sessions)
        starting = tuple(each for each in types if each.rate)
        return System(OutputLine(transitions, self.line.success), starting, self.slot or 1.0, self.buffer)

    @property
    def result_time_unit(self) -> str:
        return self.time_unit if self.slot else SLOT

    def catalog(self) -> Catalog:
        if self.buffer is not None:
            return METRICS
        declared = (replace(each, default=each.name != "overflow") for each in METRICS.declared.values())
        return Catalog(declared, METRICS.main, leading=METRICS.leading)

    def solve(self) -> Solution:
        from qplan.models.slotted_buffer.exact.solution import BufferSolution

        return BufferSolution(self.system)

    def simulator(self) -> Simulator:
        from qplan.models.slotted_buffer.simulation import BufferSimulator

        return BufferSimulator(self.system)

    def levers(self) -> Mapping[str, Lever]:
        return levers_of(self.system)

    def assumptions(self) -> list[Finding]:
        made = Assumed.ONE_PACKET_A_SLOT, Assumed.INDEPENDENT_SESSIONS, Assumed.UNLIMITED_BUFFER
        return list(map(Assumption, made))


MODEL = SlottedBuffer
