"""The mappings inside a scenario of this model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from qplan.core.errors import InputError, quote
from qplan.core.fields.display import show_number
from qplan.core.fields.spec import Context, Reader, Spec, TableOf, fold, in_field
from qplan.core.fields.types import POSITIVE, RATE, Positive, Text
from qplan.io.load_tests.steps import USER_WORDS
from qplan.io.tables.table import read_table
from qplan.models.fields.stations import Usl, read_by_concurrency
from qplan.models.state_dependent.inversion import peakedness_range
from qplan.models.state_dependent.latencies import read_latencies
from qplan.models.state_dependent.load_test import LoadTest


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


FIT = "fit"

_THROUGHPUT_COLUMNS = ("throughput", "rate", "rps", "qps", "tps")


def _read_usl(data: object, context: Context) -> Usl | str:
    if not isinstance(data, str):
        return Usl.read(data, context)
    if fold(data) != FIT:
        raise InputError(
            f"expected `fit` or a mapping, but found {quote(data)}",
            "write {contention: 0.02, coherency: 0.0005}",
        )
    return FIT


def _usl_schema() -> dict[str, Any]:
    return {"title": "mapping, or fit", "anyOf": [Usl.model_json_schema(), {"const": FIT}]}


class LoadTestFile(Spec):
    path: Text = Field(description="A CSV file with a row for each measurement.")
    concurrency: Text | None = Field(
        None, description="Its column of concurrencies, if the name does not show it."
    )
    throughput: Text | None = Field(
        None, description="Its column of throughputs, if the name does not show it."
    )
    unit: Text | None = Field(None, description="The unit of time that plain throughputs are per.")

    def load(self, context: Context) -> LoadTest:
        table = read_table(context.folder / self.path)
        concurrency = self.concurrency or table.only_column(USER_WORDS, "concurrency")
        throughput = self.throughput or table.only_column(_THROUGHPUT_COLUMNS, "throughput")
        levels = np.array(table.column(concurrency, lambda cell: POSITIVE.read(cell, context)))
        rates = np.array(table.rates(throughput, self.unit, context.time_unit))
        latencies = read_latencies(table, (concurrency, throughput), levels / rates, context.time_unit)
        return LoadTest(levels, rates, tuple(latencies))


def _read_load_test(data: object, context: Context) -> LoadTest:
    if isinstance(data, Mapping) and any(fold(key) in LoadTestFile.model_fields for key in data):
        spec = LoadTestFile.read(data, context)
        with in_field("path"):
            test = spec.load(context)
    else:
        test = LoadTest(*read_by_concurrency(data, RATE, context, "{1: 50/s, 8: 320/s}, or {path: test.csv}"))
    if test.concurrency.max() < 1:
        raise InputError("the load test never reaches a concurrency of 1", "measure under more load")
    return test


def _load_test_schema() -> dict[str, Any]:
    return {
        "title": "concurrency: throughput, or a file",
        "anyOf": [LoadTestFile.model_json_schema(), {"type": "object"}],
    }


UslOrFit = Annotated[Usl | str, Reader(_read_usl, _usl_schema, lambda: [Usl])]
LoadTestField = Annotated[
    LoadTest, Reader(_read_load_test, _load_test_schema, lambda: [LoadTestFile, TableOf(RATE)])
]
