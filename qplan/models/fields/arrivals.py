"""Arrival processes as a scenario spells them."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from qplan.core.arrays import Floats
from qplan.core.errors import FieldPath, InputError
from qplan.core.fields.spec import Choice, Context, ListOf, Reader, TypedSpec, in_field
from qplan.core.fields.types import (
    MAX_MATRIX_ORDER,
    Natural,
    Positive,
    Rate,
    RateMatrix,
    RatesOrZero,
    Shares,
    Time,
    TimesOrZero,
    read_each,
)
from qplan.models.fields.counts import CountField
from qplan.models.fields.durations import DurationField
from qplan.models.fields.matrices import (
    check_connected,
    check_length,
    check_row_sums,
    check_signs,
    normalised,
)
from qplan.models.fields.profiles import ProfileField, checked_steps
from qplan.processes.arrivals import (
    Arrivals,
    FiniteSource,
    MarkovStream,
    RenewalStream,
    ScheduledStream,
    Stream,
)
from qplan.processes.bmap import BatchMoves, Bmap
from qplan.processes.counts import Count, constant

_ONE = constant(1)

BatchField = Annotated[CountField | None, Field(description="How many come with each arrival.")]


def in_batches(arrivals: Arrivals, size: Count | None) -> Arrivals:
    with in_field("batch"):
        return arrivals.in_batches(size) if size else arrivals


class ArrivalsSpec(TypedSpec):
    scale: Positive = 1.0
    profile: ProfileField | None = None
    batch: BatchField = None

    def streams(self, context: Context) -> list[Stream]:
        raise NotImplementedError

    def build(self, context: Context) -> Arrivals:
        streams = [stream.scaled(self.scale) for stream in self.streams(context)]
        if self.profile:
            if any(stream.periods for stream in streams):
                raise InputError("these arrivals already vary in time", "keep one of the two", ("profile",))
            streams = [replace(stream, profile=self.profile) for stream in streams]
        return in_batches(Arrivals(tuple(streams)), self.batch)


class MatrixSpec(ArrivalsSpec):
    rate: Rate | None = None
    initial: Shares | None = None

    def _stream(self, bmap: Bmap, path: FieldPath, context: Context, modulated: bool = False) -> list[Stream]:
        check_connected(bmap.silent + bmap.events, path)
        if not bmap.events.any():
            raise InputError("nothing ever arrives", "give some phase an arrival rate above zero")
        if self.rate:
            bmap = bmap.sped_up(self.rate / bmap.rate)
        return [MarkovStream(None, bmap, _initial(self.initial, bmap, context), modulated)]

    def _from_matrices(self, matrices: dict[FieldPath, Floats], name: str, context: Context) -> list[Stream]:
        (first, silent), *rest = matrices.items()
        for path, matrix in matrices.items():
            if len(matrix) != len(silent):
                raise InputError(f"has {len(matrix)} rows, but D0 has {len(silent)}", "use one size", path)
            check_signs(matrix, path, diagonal_too=path != first)
        sums = np.sum(list(matrices.values()), axis=(0, 2))
        check_row_sums(sums, np.diag(silent), name, rest[-1][0], context)
        batches = [
            BatchMoves(rates, constant(size)) for size, (_, rates) in enumerate(rest, 1) if rates.any()
        ]
        return self._stream(Bmap.of(silent, batches), first, context)


def _initial(given: Floats | None, bmap: Bmap, context: Context) -> Floats:
    if given is None:
        return bmap.stationary
    check_length(given, bmap.order, "initial", "phase")
    return normalised(given, "initial", context)


class PoissonSpec(ArrivalsSpec):
    rate: Rate

    def streams(self, context: Context) -> list[Stream]:
        bmap = Bmap.of(np.zeros((1, 1)), [BatchMoves(np.array([[self.rate]]), _ONE)])
        return [MarkovStream(None, bmap, np.ones(1), modulated=True)]


class MmppSpec(MatrixSpec):
    rates: RatesOrZero
    generator: RateMatrix

    def streams(self, context: Context) -> list[Stream]:
        check_length(self.rates, len(self.generator), "rates", "row of `generator`")
        check_signs(self.generator, ("generator",))
        sums = self.generator.sum(axis=1)
        check_row_sums(sums, np.diag(self.generator), "the generator", ("generator",), context)
        bmap = Bmap.of(self.generator, [BatchMoves(np.diag(self.rates), _ONE)])
        return self._stream(bmap, ("generator",), context, modulated=True)


class MapSpec(MatrixSpec):
    D0: RateMatrix
    D1: RateMatrix

    def streams(self, context: Context) -> list[Stream]:
        return self._from_matrices({("D0",): self.D0, ("D1",): self.D1}, "D0 + D1", context)


class BmapSpec(MatrixSpec):
    D: list[RateMatrix]

    def streams(self, context: Context) -> list[Stream]:
        if len(self.D) < 2:
            raise InputError("needs at least two matrices, D0 and D1", path=("D",))
        return self._from_matrices({("D", k): d for k, d in enumerate(self.D)}, "D0 + D1 + ...", context)


class RenewalSpec(MatrixSpec):
    gap: DurationField

    def streams(self, context: Context) -> list[Stream]:
        if self.gap.order is None or self.gap.order > MAX_MATRIX_ORDER:
            if self.initial is not None:
                raise InputError("only a phase-type gap has phases", "remove this field", ("initial",))
            return [RenewalStream(None, self.gap, self.rate * self.gap.mean if self.rate else 1.0)]
        gap = self.gap.phases
        bmap = Bmap.of(gap.generator, [BatchMoves(np.outer(gap.exits, gap.initial), _ONE)])
        return self._stream(bmap, ("gap",), context)


def _read_parts(data: object, context: Context) -> list[Arrivals]:
    return read_each(data, lambda part: ARRIVALS.read(part, context))


def _parts_schema() -> dict[str, Any]:
    return {"title": "list of arrival processes", "type": "array", "items": {"type": "object"}}


Parts = Annotated[list[Arrivals], Reader(_read_parts, _parts_schema, lambda: [ListOf(ARRIVALS)])]


class SumSpec(ArrivalsSpec):
    of: Parts

    def streams(self, context: Context) -> list[Stream]:
        for index, part in enumerate(self.of):
            if part.finite_source:
                raise InputError("a finite source cannot be part of a sum", "use it alone", ("of", index))
            if part.service_profile:
                hint = "put the profile on the sum"
                raise InputError("one stream's profile cannot scale service times", hint, ("of", index))
        return [stream for part in self.of for stream in part.streams]


class ScheduleSpec(ArrivalsSpec):
    """Each interval has its own matrices: `of[i]` holds from `times[i]` on."""

    times: TimesOrZero
    of: Parts
    period: Time | None = None
    initial: Shares | None = None

    def streams(self, context: Context) -> list[Stream]:
        check_length(self.times, len(self.of), "times", "process in `of`")
        pieces: list[MarkovStream] = []
        for index, part in enumerate(self.of):
            piece = part.streams[0]
            if len(part.streams) > 1 or part.varies or not isinstance(piece, MarkovStream):
                raise InputError("must be a steady poisson, mmpp, map or bmap", path=("of", index))
            if pieces and piece.bmap.order != pieces[0].bmap.order:
                raise InputError("must have as many phases as the first", path=("of", index))
            pieces.append(piece)
        first = pieces[0]
        initial = first.initial if self.initial is None else _initial(self.initial, first.bmap, context)
        steps = checked_steps(self.times, self.period, context)
        return [ScheduledStream(None, steps, tuple(pieces), initial)]


class FiniteSourceSpec(ArrivalsSpec):
    sources: Natural
    rate: Rate

    def streams(self, context: Context) -> list[Stream]:
        return [FiniteSource(None, self.sources, self.rate)]


ARRIVALS = Choice(
    "an arrival process",
    {
        "poisson": PoissonSpec,
        "mmpp": MmppSpec,
        "map": MapSpec,
        "bmap": BmapSpec,
        "renewal": RenewalSpec,
        "sum": SumSpec,
        "schedule": ScheduleSpec,
        "finite-source": FiniteSourceSpec,
    },
    "{type: poisson, rate: 60/min}",
)

ArrivalsField = Annotated[Arrivals, ARRIVALS.reader()]
