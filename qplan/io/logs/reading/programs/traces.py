"""Traces: which spans are requests, and what share of the traffic they are."""

from __future__ import annotations

import math
from dataclasses import replace

import polars as pl

from qplan.io.logs.reading.programs.format import (
    Format,
    RowKind,
    Rule,
    gave_up,
    matches,
    number,
    refused,
    timed_out,
)

SPAN_KINDS = "(?i)(server|client|internal|producer|consumer)$"

# By name, or by OTLP's number
_IS_SERVER, _IS_CONSUMER = matches("kind", "(?i)server|^2"), matches("kind", "(?i)consumer|^5")
_IS_CALL = matches("kind", "(?i)client|producer|^[34]")
IS_ROOT = pl.col("parent_id").is_null() | matches("parent_id", r"(?i)^([0.]*|-1?|root|null|none|nan|\\N)$")


def _key(span: str) -> pl.Expr:
    return pl.struct("trace_id", "service_name", id=pl.col(span)).hash()


def _has_a_parent_among(spans: pl.Expr) -> pl.Expr:
    """In its own service."""
    return ~IS_ROOT & _key("parent_id").is_in(_key("span_id").filter(spans).implode())


# Server spans are the requests. Without any, the next best kind stands in.
_IS_REQUEST = (
    pl.when(_IS_SERVER.any()).then(_IS_SERVER & ~_has_a_parent_among(_IS_SERVER))
    .when(_IS_CONSUMER.any()).then(_IS_CONSUMER & ~_has_a_parent_among(_IS_CONSUMER))
    .when((IS_ROOT & ~_IS_CALL).any()).then(IS_ROOT & ~_IS_CALL)
    .when(IS_ROOT.any()).then(IS_ROOT)
    .otherwise(~_has_a_parent_among(pl.col("span_id").is_not_null()))
)  # fmt: skip
_IS_REPEAT = (
    pl.col("trace_id").is_not_null()
    & pl.col("span_id").is_not_null()
    & ~pl.struct("trace_id", "span_id", "kind", "service_name", "start", "time").is_first_distinct()
)
_RULES = (
    Rule(RowKind.NO_REQUEST, "spans that were exported twice", _IS_REPEAT),
    Rule(
        RowKind.NO_WORK,
        "spans of jobs or messages, beside the requests",
        ~_IS_REQUEST & ~_IS_CALL & (IS_ROOT | (_IS_CONSUMER & _IS_SERVER.any())),
        "if the same workers do those too, they have more to do than is planned for",
    ),
    Rule(RowKind.NO_REQUEST, "calls and steps within requests", ~_IS_REQUEST),
    refused(number("grpc_status").is_in([8.0, 14.0])),  # RESOURCE_EXHAUSTED, UNAVAILABLE
    timed_out(number("grpc_status") == 4),  # DEADLINE_EXCEEDED
    gave_up(number("grpc_status") == 1),  # CANCELLED
)

_FEWEST_IDS = 30


def _hex_fraction(digits: pl.Expr) -> pl.Expr:
    """Hexadecimal digits as the decimals of a number below 1."""
    return digits.str.head(14).str.pad_end(14, "0").str.to_integer(base=16, strict=False) / 2.0**56


def _marked_share() -> pl.Expr:
    """The chance with which a span says that it was kept. NaN where a rate limit chose, which has none."""

    def state(key: str) -> pl.Expr:
        return pl.col("trace_state").str.extract(rf"(?:^|,)\s*ot=(?:[^,]*;)?{key}:([0-9a-f]+)")

    sampler = pl.col("sampler_type")
    by_jaeger = (
        pl.when(sampler == "probabilistic").then(number("sampler_param"))
        .when(sampler == "const").then(1.0)
        # `lowerbound` adds a few traces to those that are chosen by chance.
        .when((sampler == "lowerbound") & (sampler == "probabilistic").any()).then(1.0)
        .when(sampler.is_in(["ratelimiting", "lowerbound"])).then(math.nan)
    )  # fmt: skip
    by_threshold = 1 - _hex_fraction(state("th"))
    by_power = 0.5 ** state("p").cast(pl.Float64, strict=False)  # OpenTelemetry's earlier mark
    by_rate = pl.min_horizontal(number("sample_rate"), 1 / number("sample_rate"))  # 0.05, or one in 20
    return pl.coalesce(by_threshold, by_power, by_jaeger, by_rate)


def _share_by_ids() -> pl.Expr:
    """OpenTelemetry's ratio sampler leaves no mark, but keeps only traces whose id ends in a low number.

    The lower 64 bits then fill only that share of their range, while the upper ones fill all of theirs. Java
    reads them with a sign, so there the share lies at both ends.
    """
    ids = pl.col("trace_id").filter(matches("trace_id", "^[0-9a-fA-F]{32}$")).unique()
    upper = _hex_fraction(ids.str.slice(8, 8))  # the first eight digits may be a time, as for AWS X-Ray
    lower = _hex_fraction(ids.str.tail(16))
    from_an_end = 1 - (2 * lower - 1).abs()
    # As fields, these are worked out once. Polars would go through the ids again for each use of them.
    summary = pl.struct(
        count=ids.len().cast(pl.Float64),
        highest=pl.min_horizontal(lower.max(), from_an_end.max()),
        is_spread=(upper.max() > 0.75) & (upper.min() < 0.25),
    )
    count, highest = pl.field("count"), pl.field("highest")
    is_random = pl.field("is_spread") & (count >= _FEWEST_IDS)
    is_no_chance = highest**count < 1e-6
    share = pl.when(is_random & is_no_chance & (highest > 1e-7)).then(highest * (count + 1) / count)
    return summary.struct.with_fields(share=share).struct.field("share")


def _sampled_share() -> pl.Expr:
    """For each span, or null where nothing tells. Jaeger marks only the root of a trace."""
    own = _marked_share()
    of_trace = pl.when(pl.col("trace_id").is_not_null()).then(own.drop_nulls().first().over("trace_id"))
    of_service = pl.coalesce(own.drop_nans().median(), _share_by_ids()).over("service_name")
    return pl.coalesce(own, of_trace, of_service, _share_by_ids())


SPAN_TABLE = Format("spans", "spans", "start", rules=_RULES, sampled=_sampled_share(), is_traces=True)
SPANS = replace(SPAN_TABLE, name="traces", time="start", duration="duration", unit="us")
