"""The mappings inside a scenario of this model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Annotated

import numpy as np
from pydantic import Field

from qplan.errors import InputError, quote
from qplan.fields.display import show_number
from qplan.fields.spec import Context, Reader, Spec, within
from qplan.fields.types import NATURAL, RATE, NonNegative, Positive, Share
from qplan.models.state_dependent.inversion import peakedness_range
from qplan.models.state_dependent.speeds import Measured


class Intended(Spec):
    traffic: Positive = Field(description="The mean number busy, if every source had a server.")
    peakedness: Positive = Field(description="The variance of that number over its mean; 1 is Poisson.")

    def check_against(self, sources: float) -> None:
        if self.traffic >= sources:
            message = f"must be below `sources`, which is {sources:,.0f}"
            raise InputError(message, "lower it, or raise `sources`", ("intended", "traffic"))
        if sources == 1:
            message = "with one source, the traffic alone fixes the peakedness"
            raise InputError(message, "give `arrivals` in place of `intended`", ("sources",))
        low, high = peakedness_range(self.traffic, sources)
        if not low < self.peakedness < high:
            limit = f"{sources:,.0f}" if math.isfinite(sources) else "unlimited"
            raise InputError(
                f"{show_number(self.peakedness, 8)} is impossible: with this traffic and {limit} sources,"
                f" the peakedness lies strictly between {show_number(low, 8)} and {show_number(high, 8)}",
                "choose a value in that range" + ("" if self.peakedness <= low else ", or change `sources`"),
                ("intended", "peakedness"),
            )


class Usl(Spec):
    contention: Share = Field(0.0, description="The serial share of the work: σ, or α.")
    coherency: NonNegative = Field(0.0, description="The cost of each pair of requests in service: κ, or β.")


def _read_load_test(data: object, context: Context) -> Measured:
    if not isinstance(data, Mapping) or not data:
        raise InputError(
            f"expected throughput by concurrency, but found {quote(data)}", "write {1: 50/s, 8: 320/s}"
        )
    table: dict[int, float] = {}
    for key, throughput in data.items():
        try:
            concurrency = NATURAL.read(key, context)
            if concurrency in table:
                raise InputError(f"the concurrency {concurrency} is given twice", "keep one of them")
            table[concurrency] = RATE.read(throughput, context)
        except InputError as error:
            raise within(str(key), error) from None
    return Measured(*np.array(sorted(table.items()), dtype=float).T)


LoadTest = Annotated[
    Measured, Reader(_read_load_test, lambda: {"title": "concurrency: throughput", "type": "object"})
]
