"""Who sent each request, as a hash."""

from __future__ import annotations

import numpy as np
import polars as pl

from qplan.core.arrays import Array
from qplan.core.errors import blaming, quote
from qplan.io.logs.log import NO_CLIENT, LogReading
from qplan.io.logs.reading.columns import column_for, find_column, usual_columns
from qplan.io.logs.reading.formats.raw import RawLog

_SAMPLE = 100_000
_NOBODY = ["", "-", "null", "NULL", "None", "NaN", "n/a", "N/A"]
_PLACEHOLDERS = ["0", "-1", "unknown", "Unknown", "anonymous", "guest", "0.0.0.0", "127.0.0.1", "::1"]


def choose_session(raw: RawLog, given: str | None, reading: LogReading) -> str | None:
    if given is None:
        known = raw.aliased("session")
        found = [known] if known else usual_columns("session", raw.columns)
        if len(found) != 1:
            return None
        reading.guessed.append(f"sessions from {quote(found[0])}")
        given = found[0]
    with blaming("--session"):
        if given.lower() == "none" and not find_column(given, raw.columns):
            return None
        reading.columns["session"] = column_for(given, raw.columns)
    return reading.columns["session"]


def hash_clients(names: pl.Series, kept: Array, reading: LogReading) -> Array:
    hashes = names.to_frame().lazy().select(pl.first().cast(pl.String).str.strip_chars().fill_null("").hash())
    nobody = pl.first().is_in(pl.Series(_NOBODY).hash().implode())
    hashes = hashes.select(pl.when(nobody).then(pl.lit(NO_CLIENT, pl.UInt64)).otherwise(pl.first()))
    clients: Array = hashes.collect().to_series().to_numpy()
    rows = max(int(kept.sum()), 1)
    if share := np.count_nonzero((clients == NO_CLIENT) & kept) / rows:
        reading.warn("no-client", f"{share:.1%} of the requests name no client; each is a session of its own")
    sample = clients[kept] if rows < _SAMPLE else clients[:: rows // _SAMPLE][kept[:: rows // _SAMPLE]]
    for placeholder, code in zip(_PLACEHOLDERS, pl.Series(_PLACEHOLDERS).hash(), strict=True):
        if (count := np.count_nonzero(sample == code)) >= max(0.1 * len(sample), 20):
            reading.warn(
                "placeholder-client",
                f"{count / len(sample):.0%} of the requests have the client '{placeholder}', which looks"
                " like a placeholder: they count as one session; leave them out with --where",
            )
    return clients
