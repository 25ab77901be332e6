"""How many users a load tester had running, where its log says so."""

from __future__ import annotations

import numpy as np
import polars as pl

from qplan.core.arrays import Floats
from qplan.io.logs.log import Users
from qplan.io.logs.reading.formats.lines import Lines
from qplan.io.logs.reading.formats.raw import FIRST_CELL, RawLog

USERS = "\0users"


def user_columns(raw: RawLog) -> dict[str, pl.Expr]:
    """To fetch with the rows."""
    return {USERS: raw.known.users} if raw.known and raw.known.users is not None else {}


def read_users(raw: RawLog, cells: pl.DataFrame, stamps: Floats, origin: float) -> Users | None:
    """`stamps` has the time of each row, in seconds from the `origin`."""
    if USERS in cells.columns:
        counts = cells[USERS].to_numpy()
        rows = np.flatnonzero(np.isfinite(counts) & np.isfinite(stamps))
        rows = rows[np.argsort(stamps[rows], kind="stable")]
        return Users(origin + stamps[rows], counts[rows]) if len(rows) else None
    if not (isinstance(raw, Lines) and raw.known and raw.known.user_line):
        return None
    found = raw.lines().select(pl.col(FIRST_CELL).str.extract_groups(raw.known.user_line)).unnest(FIRST_CELL)
    events = found.drop_nulls().sort("time").collect()
    changes = np.where(events["event"].to_numpy() == "START", 1.0, -1.0)
    return (
        Users(events["time"].cast(pl.Float64).to_numpy() / 1000, np.cumsum(changes)) if len(events) else None
    )
