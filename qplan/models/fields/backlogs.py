"""`backlog`: the requests that are already there at time 0."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from qplan.core.errors import FieldPath, InputError
from qplan.core.fields.types import Whole
from qplan.processes.arrivals import Arrivals

BacklogField = Annotated[Whole, Field(description="The requests that are already there at time 0.")]


def check_backlog(count: int, arrivals: Arrivals | None, room: float | None, path: FieldPath) -> None:
    """`room` is the most that fit where it waits, or None if nothing would make it wait."""
    if not count:
        return
    if arrivals is None or arrivals.finite_source or arrivals.is_paced_log:
        raise InputError("senders who wait for each answer leave no backlog", "give open `arrivals`", path)
    if room is None:
        hint = "its first step must be a visit to a station that has `tokens` or `servers`"
        raise InputError(
            "nothing makes the backlog wait", hint if len(path) > 1 else "limit the `servers`", path
        )
    if count > room:
        raise InputError(
            f"there is room for only {room:,.0f} of the backlog", "lengthen the `waiting_room`", path
        )
