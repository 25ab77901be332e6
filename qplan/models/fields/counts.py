"""Counts as a scenario spells them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np

from qplan.core.errors import InputError, LimitError
from qplan.core.fields.spec import Choice, Context, ListOf, Reader, Shape, TableOf, TypedSpec, fold
from qplan.core.fields.types import SHARE, Positive, Quantity, Share, ShareBelowOne, Shares, read_each
from qplan.core.result import Unit
from qplan.models.fields.mappings import read_mapping
from qplan.models.fields.matrices import check_length, normalised, snapped
from qplan.numerics.birth_death import birth_death_law
from qplan.processes.count_laws import Mixture, NegativeBinomial, Poisson, Zeta
from qplan.processes.counts import Count, Tabulated, constant

MAX_COUNT = 10**12
MAX_COUNT_VALUES = 1_000_000

_SIZE = Quantity(Unit.COUNT, high=MAX_COUNT, whole=True)
Size = Annotated[int, _SIZE.reader()]
MeanSize = Annotated[float, Quantity(Unit.NUMBER, high=MAX_COUNT, open_low=True).reader()]


def _above_minimum(mean: float, minimum: int) -> float:
    if mean < minimum:
        raise InputError(f"must be at least `min`, which is {minimum}", path=("mean",))
    return mean - minimum


def _check_span(values: int) -> None:
    if values > MAX_COUNT_VALUES:
        message = f"a count takes {values:,} values, past the limit of {MAX_COUNT_VALUES:,}"
        raise LimitError(message, "count in larger units")


def _tabulated(values: Any, weights: Any) -> Count:
    order = np.argsort(values)
    order = order[np.asarray(weights)[order] > 0]
    return Tabulated(np.asarray(values, dtype=np.int64)[order], np.asarray(weights, dtype=float)[order])


class GeometricSpec(TypedSpec):
    mean: MeanSize | None = None
    theta: ShareBelowOne | None = None
    min: Size = 1

    def build(self, context: Context) -> Count:
        self.one_of("mean", "theta")
        theta = self.theta or 0.0
        odds = _above_minimum(self.mean, self.min) if self.mean else theta / (1 - theta)
        return NegativeBinomial(1, odds, self.min) if odds else constant(self.min)


class PoissonCountSpec(TypedSpec):
    mean: MeanSize
    min: Size = 0

    def build(self, context: Context) -> Count:
        rate = _above_minimum(self.mean, self.min)
        return Poisson(rate, self.min) if rate else constant(self.min)


class BinomialSpec(TypedSpec):
    trials: Size
    probability: Share
    min: Size = 0

    def build(self, context: Context) -> Count:
        if self.probability in (0, 1):
            return constant(self.min + self.trials * int(self.probability))
        _check_span(self.trials + 1)
        n = np.arange(1, self.trials + 1)
        law, _ = birth_death_law(
            np.log((self.trials - n + 1) / n * self.probability / (1 - self.probability))
        )
        return _tabulated(self.min + np.arange(self.trials + 1), law)


class NegativeBinomialSpec(TypedSpec):
    mean: MeanSize
    variance: Positive
    min: Size = 0

    def build(self, context: Context) -> Count:
        mean = _above_minimum(self.mean, self.min)
        if not 0 < mean < self.variance:
            hint = "use poisson or binomial for a count that varies less"
            raise InputError(f"must be above the mean less `min`, which is {mean:g}", hint, ("variance",))
        odds = self.variance / mean - 1
        shape = mean / odds
        return NegativeBinomial(snapped(shape), odds, self.min)


class UniformCountSpec(TypedSpec):
    min: Size
    max: Size

    def build(self, context: Context) -> Count:
        span = self.max - self.min + 1
        if span < 1:
            raise InputError("must be at least `min`", "swap the two", ("max",))
        _check_span(span)
        return Tabulated(np.arange(self.min, self.max + 1), np.full(span, 1 / span))


class ZetaSpec(TypedSpec):
    exponent: Annotated[float, Quantity(Unit.NUMBER, low=1, high=100, open_low=True).reader()]

    def build(self, context: Context) -> Count:
        if self.exponent <= 2:
            raise InputError("must be above 2, or the mean count is infinite", path=("exponent",))
        return Zeta(self.exponent)


def _read_table(data: object, context: Context) -> dict[int, float]:
    return read_mapping(
        data, _SIZE.read, SHARE.read, context, "counts with their chances", "{1: 0.7, 5: 0.3}"
    )


class TableCountSpec(TypedSpec):
    probabilities: Annotated[
        dict[int, float],
        Reader(
            _read_table, lambda: {"title": "count: probability", "type": "object"}, lambda: [TableOf(SHARE)]
        ),
    ]

    def build(self, context: Context) -> Count:
        weights = normalised(np.array(list(self.probabilities.values())), "probabilities", context)
        return _tabulated(list(self.probabilities), weights)


def _read_parts(data: object, context: Context) -> list[Count]:
    return read_each(data, lambda part: _read_any(part, context))


class MixtureSpec(TypedSpec):
    weights: Shares
    of: Annotated[
        list[Count],
        Reader(
            _read_parts, lambda: {"title": "list of counts", "type": "array"}, lambda: [ListOf(*_shapes())]
        ),
    ]

    def build(self, context: Context) -> Count:
        check_length(self.weights, len(self.of), "weights", "count in `of`")
        weights = normalised(self.weights, "weights", context)
        parts = tuple(part for part, weight in zip(self.of, weights, strict=True) if weight)
        return Mixture(parts, weights[weights > 0])


COUNTS = Choice(
    "a count",
    {
        "geometric": GeometricSpec,
        "poisson": PoissonCountSpec,
        "binomial": BinomialSpec,
        "negative-binomial": NegativeBinomialSpec,
        "uniform": UniformCountSpec,
        "zeta": ZetaSpec,
        "table": TableCountSpec,
        "mixture": MixtureSpec,
    },
    "a whole number, or {type: geometric, mean: 10}",
)


def _read_any(data: object, context: Context) -> Count:
    if not isinstance(data, Mapping):
        return constant(_SIZE.read(data, context))
    law: Count = COUNTS.read(data, context)
    return law


def _read_positive(data: object, context: Context) -> Count:
    law = _read_any(data, context)
    if law.minimum == 0:
        hint = "shift the law to start at 1: set `min: 1` (a `mean` stays that of the whole count)"
        raise InputError("this count can be zero, but must be at least 1", hint)
    return law


def _read_from_zero(data: object, context: Context) -> Count:
    if isinstance(data, Mapping):
        given = {fold(key): fold(value) for key, value in data.items()}
        if given.get("type") == "geometric" and "min" not in given:
            data = {**data, "min": 0}
    return _read_any(data, context)


def _schema() -> dict[str, Any]:
    return {"title": "a count", "anyOf": [_SIZE.schema(), *COUNTS.schema()["anyOf"]]}


def _shapes() -> list[Shape]:
    return [_SIZE, COUNTS]


CountField = Annotated[Count, Reader(_read_positive, _schema, _shapes)]
CountFromZeroField = Annotated[Count, Reader(_read_from_zero, _schema, _shapes)]
AnyCountField = Annotated[Count, Reader(_read_any, _schema, _shapes)]
