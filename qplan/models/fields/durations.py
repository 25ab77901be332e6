"""Durations as a scenario spells them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np

from qplan.core.errors import InputError, quote
from qplan.core.fields.spec import Choice, Context, Reader, TypedSpec, in_field
from qplan.core.fields.types import (
    LARGEST,
    TIME_OR_ZERO,
    Natural,
    Quantity,
    Rate,
    RateMatrix,
    Rates,
    Shares,
    Text,
    Time,
    TimeOrZero,
    Times,
    TimesOrZero,
)
from qplan.core.result import Unit
from qplan.io.logs.options import as_fields, in_a_scenario
from qplan.io.logs.source import LogSource
from qplan.io.tables.table import read_table
from qplan.models.fields.dashboards import (
    HistogramSpec,
    PercentilesSpec,
    WithPercentiles,
    percentile_keys,
    through_percentiles,
)
from qplan.models.fields.matrices import (
    ROUNDING,
    check_length,
    check_row_sums,
    check_signs,
    normalised,
    snapped,
)
from qplan.numerics.markov import reachable, with_diagonal
from qplan.processes.durations import Duration, Gamma, Hyperexponential, PhaseType, exponential
from qplan.processes.general_durations import Discrete, Lognormal, Pareto, Uniform, Weibull
from qplan.processes.logged import Logged

Variation = Annotated[float, Quantity(Unit.NUMBER, low=1e-3, high=1e3).reader()]


class ExponentialSpec(TypedSpec):
    mean: Time | None = None
    rate: Rate | None = None

    def build(self, context: Context) -> Duration:
        self.one_of("mean", "rate")
        return exponential(self.rate or (self.mean or 1) ** -1)


class ErlangSpec(TypedSpec):
    order: Natural
    mean: Time | None = None
    phase_rate: Rate | None = None

    def build(self, context: Context) -> Duration:
        self.one_of("mean", "phase_rate")
        return Gamma(self.order, self.phase_rate or self.order / (self.mean or 1))


class HyperexponentialSpec(TypedSpec):
    weights: Shares | None = None
    means: Times | None = None
    rates: Rates | None = None
    mean: Time | None = None
    cv: Variation | None = None

    def build(self, context: Context) -> Duration:
        given = self.one_of("means", "rates", "mean")
        if self.one_of("weights", "cv") != ("cv" if given == "mean" else "weights"):
            raise InputError("give `weights` with `means` or `rates`; or `mean` with `cv`")
        if self.weights is not None:
            rates = getattr(self, given) ** (-1.0 if given == "means" else 1.0)
            check_length(rates, len(self.weights), given, "weight")
            weights = normalised(self.weights, "weights", context)
            return Hyperexponential(weights[weights > 0], rates[weights > 0])
        assert self.mean is not None and self.cv is not None
        if self.cv < 1:
            raise InputError("must be at least 1 for this law", "use erlang or gamma for less", ("cv",))
        if self.cv == 1:
            return exponential(1 / self.mean)
        root = math.sqrt((self.cv**2 - 1) / (self.cv**2 + 1))
        rare = 1 / ((self.cv**2 + 1) * (1 + root))
        weights = np.array([1 - rare, rare])
        return Hyperexponential(weights, 2 * weights / self.mean)


class PhaseTypeSpec(TypedSpec):
    initial: Shares
    generator: RateMatrix
    mean: Time | None = None

    def build(self, context: Context) -> Duration:
        check_length(self.initial, len(self.generator), "initial", "row of `generator`")
        check_signs(self.generator, ("generator",))
        initial = normalised(self.initial, "initial", context)
        sums, diagonal = self.generator.sum(axis=1), np.diag(self.generator)
        check_row_sums(np.maximum(sums, 0), diagonal, "the generator", ("generator",), context)
        exits = np.where(-sums > ROUNDING * np.abs(diagonal), -sums, 0.0)
        reach = reachable(self.generator)
        used = reach[initial > 0].any(axis=0)
        if trapped := np.flatnonzero(used & ~reach[:, exits > 0].any(axis=1)).tolist():
            hint = "a row that sums to less than 0 is a way out; add one"
            raise InputError(f"the duration never ends from phase {trapped[0] + 1}", hint, ("generator",))
        law = PhaseType(initial[used], with_diagonal(self.generator, exits)[np.ix_(used, used)], exits[used])
        return law.stretched(self.mean / law.mean) if self.mean else law


class ConstantSpec(TypedSpec):
    value: TimeOrZero

    def build(self, context: Context) -> Duration:
        return Discrete.of([self.value])


class GammaSpec(TypedSpec):
    mean: Time
    cv: Variation

    def build(self, context: Context) -> Duration:
        shape = snapped(self.cv**-2)
        return Gamma(shape, shape / self.mean)


class WeibullSpec(GammaSpec):
    def build(self, context: Context) -> Duration:
        from scipy.optimize import brentq

        if self.cv == 1:
            return exponential(1 / self.mean)
        spread = math.log1p(self.cv**2)
        inverse = brentq(
            lambda r: math.lgamma(1 + 2 * r) - 2 * math.lgamma(1 + r) - spread, 1e-5, 20, xtol=1e-16
        )
        return Weibull(self.mean / math.gamma(1 + inverse), 1 / inverse)


class LognormalSpec(WithPercentiles):
    """Any two percentiles may stand in for the two fields; those named here are for editors."""

    mean: Time | None = None
    cv: Variation | None = None
    p50: Time | None = None
    p90: Time | None = None
    p95: Time | None = None
    p99: Time | None = None

    @classmethod
    def make(cls, data: Mapping[Any, Any], context: Context) -> Any:
        keys = percentile_keys(data)
        if len(keys) == len(data) == 2:
            return through_percentiles(data, context)
        spec = cls.read({key: value for key, value in data.items() if key not in keys}, context)
        if keys or spec.mean is None or spec.cv is None:
            raise InputError("give `mean` with `cv`, or `p50` with another percentile such as `p99`")
        return Lognormal(spec.mean / math.hypot(1, spec.cv), math.sqrt(math.log1p(spec.cv**2)))


class UniformSpec(TypedSpec):
    min: TimeOrZero
    max: Time

    def build(self, context: Context) -> Duration:
        if self.max < self.min:
            raise InputError("must be at least `min`", "swap the two", ("max",))
        return Uniform(self.min, self.max) if self.max > self.min else Discrete.of([self.min])


class ParetoSpec(TypedSpec):
    mean: Time
    shape: Annotated[float, Quantity(Unit.NUMBER, low=1, high=1e4, open_low=True).reader()]

    def build(self, context: Context) -> Duration:
        return Pareto(self.mean * (self.shape - 1) / self.shape, self.shape)


class SamplesSpec(TypedSpec):
    values: TimesOrZero | None = None
    path: Text | None = None
    column: Text | None = None
    unit: Text | None = None

    def build(self, context: Context) -> Duration:
        self.one_of("values", "path")
        if self.values is not None:
            if self.column or self.unit:
                raise InputError("`column` and `unit` describe a file", "give each value its own unit")
            return Discrete.of(self.values)
        with in_field("path"):
            table = read_table(context.folder / str(self.path))
            return Discrete.of(table.times(self.column, self.unit, context.time_unit))


class LoggedSpec(TypedSpec):
    formula: Text | None = None

    def build(self, context: Context) -> Duration:
        if not context.logs:
            raise InputError(
                "this duration needs a log to come from", "write `arrivals: {type: log, path: ...}`"
            )
        source: LogSource | None = context.logs[-1]
        if source is None:  # the log's own fault is reported
            return exponential(1.0)
        log, recording = source.log, source.recording
        if self.formula is None and log.service is None:
            doubt = next((each.message for each in log.reading.notices if each.code == "no-service"), "")
            raise InputError("the log has no service times", as_fields(doubt.split("; ", 1)[-1]))
        if self.formula is None:
            return source.service
        assert log.formula
        try:
            values = log.formula(self.formula)[recording.rows]
        except InputError as error:
            raise in_a_scenario(error, "formula") from None
        if bad := np.count_nonzero(~((values >= 0) & (values < LARGEST))):
            hint = "leave such rows out with the log's `where`"
            raise InputError(f"it gives no time of 0 or more for {bad:,} of the requests", hint, ("formula",))
        return Logged(values / source.unit)


DURATIONS = Choice(
    "a duration",
    {
        "exponential": ExponentialSpec,
        "erlang": ErlangSpec,
        "hyperexponential": HyperexponentialSpec,
        "phase-type": PhaseTypeSpec,
        "constant": ConstantSpec,
        "gamma": GammaSpec,
        "lognormal": LognormalSpec,
        "weibull": WeibullSpec,
        "uniform": UniformSpec,
        "pareto": ParetoSpec,
        "samples": SamplesSpec,
        "histogram": HistogramSpec,
        "percentiles": PercentilesSpec,
        "log": LoggedSpec,
    },
    "{type: exponential, mean: 125ms}",
)


def read_duration(data: object, context: Context) -> Duration:
    if isinstance(data, str | int | float):
        raise InputError(
            f"{quote(data)} could be a constant or a mean",
            f"write {{type: constant, value: {data}}} or {{type: exponential, mean: {data}}}",
        )
    law: Duration = DURATIONS.read(data, context)
    if law.mean == 0:
        raise InputError("this duration is always zero", "give it a length above zero")
    return law


def read_duration_or_time(data: object, context: Context) -> Duration:
    """A duration that may be zero, where a bare time is a constant."""
    if isinstance(data, Mapping):
        law: Duration = DURATIONS.read(data, context)
        return law
    return Discrete.of([TIME_OR_ZERO.read(data, context)])


DurationField = Annotated[Duration, Reader(read_duration, DURATIONS.schema, lambda: [DURATIONS])]
DurationOrTimeField = Annotated[
    Duration,
    Reader(
        read_duration_or_time,
        lambda: {
            "title": "a duration or a time",
            "anyOf": [TIME_OR_ZERO.schema(), *DURATIONS.schema()["anyOf"]],
        },
        lambda: [TIME_OR_ZERO, DURATIONS],
    ),
]
