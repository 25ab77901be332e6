"""The station that each call goes to: a service, or something that shows only as client spans."""

from __future__ import annotations

from typing import NamedTuple

import polars as pl

from qplan.core.arrays import Integers
from qplan.core.fields.names import Names
from qplan.io.traces.names import EXTERNAL, without_address
from qplan.io.traces.roles import Roles

NOWHERE = -1  # the station of a call whose visit is missing from the traces

_USUALLY = 0.85
_STRAYS = 0.002  # calls for each trace, as where an export cuts a few traces short
_SERVICE, _PEER = pl.col("service").cast(pl.String), pl.col("peer").cast(pl.String)


class Service(NamedTuple):
    name: str  # as a station can have it
    title: str  # as the traces have it
    is_outside: bool  # it shows only as the client spans of its callers


def stations_of(spans: pl.DataFrame, roles: Roles, rows: Integers) -> tuple[list[Service], Integers]:
    """The services, in the order in which requests come to them; and the station of each of these rows."""
    calls = spans.with_columns(calls_out=roles.calls_out, leads_on=roles.leads_on).select(
        "service",
        "address",
        "calls_out",
        title=_title(),
        since=pl.col("start") - pl.col("start").min().over("trace"),
    )[rows]
    traced = calls.filter(~pl.col("calls_out"))["title"].unique()
    calls = calls.with_columns(is_outside=~pl.col("title").is_in(traced.implode()))
    # Two services that each have a database of one kind show that by its address.
    usual_address = pl.col("address").mode().min().over("service", "title")
    calls, keys = calls.with_columns(place=pl.when("is_outside").then(usual_address)), ["title", "place"]

    found = calls.drop_nulls("title").sort("since", *keys).unique(keys, keep="first", maintain_order=True)
    names, services = Names(), []
    described = found.select(
        "title", _SERVICE, "is_outside", pl.col("title").is_duplicated().alias("has_namesakes")
    )
    for title, caller, is_outside, has_namesakes in described.iter_rows():
        title = without_address(title)
        name = names.claim(f"{without_address(caller)}-{title}" if has_namesakes else title)
        services.append(Service(name, title, is_outside))
    numbers = found.select(keys).with_row_index("station")
    calls = calls.join(numbers, keys, how="left", nulls_equal=True, maintain_order="left")
    return services, calls["station"].cast(pl.Int64).fill_null(NOWHERE).to_numpy()


def _title() -> pl.Expr:
    """Null for a client span that usually has a server's under it, and has merely lost that."""
    is_lost = _PEER.is_null() & (
        pl.col("leads_on").mean().over("service", "name", "kind", "address", "peer") > _USUALLY
    )
    is_unnamed = pl.col("calls_out") & _PEER.is_null()
    is_lost |= is_unnamed & (is_unnamed.sum() < _STRAYS * pl.col("trace").n_unique())
    outside = pl.when(_PEER != _SERVICE).then(_PEER).otherwise(pl.lit(EXTERNAL))
    return pl.when(~pl.col("calls_out")).then(_SERVICE).when(~is_lost).then(outside)
