"""`fitted`: where a scenario from `qplan fit` was checked against its log. Every answer from it says so."""

from __future__ import annotations

import math
from typing import Annotated

from pydantic import Field

from qplan.core.errors import InputError, quote
from qplan.core.fields.quantities import parse_number
from qplan.core.fields.spec import Context, Reader, Spec, fold
from qplan.core.fields.types import Natural, Rate, Share, keyword, read_each
from qplan.core.findings import Caveat
from qplan.core.findings.stations import OutsideFit, WithinFit

_ROUNDING = 0.006  # the loads are written in whole percent, so they may be half a point off


def _read_span(value: object, _context: Context) -> tuple[float, float]:
    low, dots, high = str(value).partition("..")
    if not (dots and isinstance(value, str)):
        raise InputError(f"expected a range, but found {quote(value)}", "write it like 14..20")
    return parse_number(low), math.inf if fold(high) == "unlimited" else parse_number(high)


Span = Annotated[tuple[float, float], Reader(_read_span, lambda: {"title": "LO..HI", "type": "string"})]


class Fitted(Spec):
    servers: Span = Field(description="The numbers of servers at which it was checked.")
    utilization: Span = Field(description="The loads at which it was checked.")
    error: Span = Field(description="Of its mean and p99 waits there. Below zero, they are too short.")
    tokens: Span | None = Field(None, description="The numbers of tokens at which it was checked.")
    sampled: Share | None = Field(None, description="The share of the traffic that its log held, if not all.")
    logged_rate: Rate | None = Field(
        None, description="The arrivals of a server's log that gave no CPU use. Above it, no target is met."
    )

    def growth(self, rate: float) -> float:
        return rate / self.logged_rate if self.logged_rate else 0.0

    def share_of_waits(self, load: float) -> float:
        """The least that its waits were of the log's. Above the loads that were checked, nothing is known."""
        return 0.0 if load > self.utilization[1] + _ROUNDING else min(1 + self.error[0], 1.0)

    def caveat(self, servers: float, tokens: float | None, utilization: float) -> Caveat:
        spans = {"servers": (self.servers, servers, 0.0), "load": (self.utilization, utilization, _ROUNDING)}
        spans |= {"tokens": (self.tokens, tokens, 0.0)} if self.tokens and tokens else {}
        outside = [
            name
            for name, ((low, high), value, slack) in spans.items()
            if not low - slack <= value <= high + slack
        ]
        checked = WithinFit(self.servers, self.utilization, self.tokens, self.error)
        return OutsideFit(checked, outside) if outside else checked


class FittedToTraces(Spec):
    error: Span = Field(
        description="Of its response times, against the traces. Below zero, they are too short."
    )


_UNKNOWN = keyword("workers", "cores", "cpu")
_Unknowns = Annotated[
    list[str],
    Reader(
        lambda value, context: read_each(value, lambda each: _UNKNOWN.read(each, context)),
        lambda: {"title": "list of workers, cores, cpu", "type": "array", "items": _UNKNOWN.schema()},
    ),
]


class Traced(Spec):
    rate: Rate = Field(description="The visits that the traces show it to take, over all its replicas.")
    replicas: Natural = Field(1, description="Those that took them.")
    unknown: _Unknowns = Field(
        description="What the traces left open. `tokens` settle `workers`; `servers` or `cpu_limit` `cores`."
    )


FittedField = Annotated[
    Fitted | None, Field(description="Written by `qplan fit`: where it checked this scenario.")
]
