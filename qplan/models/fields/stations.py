"""The fields that say how servers work. They mean the same in every model that has them."""

from __future__ import annotations

import math
from typing import Annotated, Protocol

import numpy as np
from pydantic import Field

from qplan.core.arrays import Floats
from qplan.core.errors import FieldPath, InputError
from qplan.core.fields.spec import Context, Reader, Spec, TableOf
from qplan.core.fields.types import POSITIVE, Positive, Quantity, keyword
from qplan.core.findings.stations import Assumed
from qplan.core.result import Notice, Unit
from qplan.models.fields.mappings import read_mapping
from qplan.models.fields.schedules import Scheduled
from qplan.processes.durations import Duration
from qplan.processes.logged import Logged, on_its_cores
from qplan.processes.slowdowns import Slowdown, SlowdownTable, UniversalScalability
from qplan.processes.station import Station

_ANY_NUMBER = Quantity(Unit.NUMBER, low=-math.inf, vanishing=True)


class Usl(Spec):
    contention: Annotated[float, Quantity(Unit.SHARE, low=-math.inf, high=1, vanishing=True).reader()] = (
        Field(0.0, description="The serial share of the work: σ, or α.")
    )
    coherency: Annotated[float, _ANY_NUMBER.reader()] = Field(
        0.0, description="The cost of each pair of requests in service: κ, or β."
    )

    @property
    def law(self) -> UniversalScalability:
        return UniversalScalability(self.contention, self.coherency)


def read_by_concurrency(
    data: object, values: Quantity, context: Context, example: str
) -> tuple[Floats, Floats]:
    """A mapping from concurrency to a value, as two columns in order of concurrency."""
    what = "throughput" if values.unit is Unit.RATE else "a factor"
    table = read_mapping(data, POSITIVE.read, values.read, context, f"{what} by concurrency", example)
    first, second = np.array(sorted(table.items()), dtype=float).T
    return first, second


def check_positive(slowdown: Slowdown, most_in_service: float, path: FieldPath) -> None:
    if (point := slowdown.turns_negative_at) <= most_in_service and math.isfinite(point):
        hint = "every factor must be above 0"
        if isinstance(slowdown, UniversalScalability):
            hint = f"keep the number in service below {point:,.0f}, or raise the negative coefficient"
        message = f"the slowdown turns zero or negative at a concurrency of {point:,.0f}"
        raise InputError(message, hint, path)


def _read_slowdown(data: object, context: Context) -> SlowdownTable:
    table = SlowdownTable(*read_by_concurrency(data, _ANY_NUMBER, context, "{1: 1, 64: 2.3}"))
    check_positive(table, math.inf, ())
    return table


Discipline = Annotated[
    str,
    keyword("fcfs", "sharing"),
    Field(description="`fcfs`: first come, first served. `sharing`: all present share the servers."),
]
UslField = Annotated[
    Usl | None, Field(description="With n in service, each takes 1 + σ(n − 1) + κ n(n − 1) times as long.")
]
SlowdownField = Annotated[
    Annotated[
        SlowdownTable,
        Reader(
            _read_slowdown,
            lambda: {"title": "concurrency: factor", "type": "object"},
            lambda: [TableOf(_ANY_NUMBER)],
        ),
    ]
    | None,
    Field(description="The same factor as a table by n, such as `{1: 1, 64: 2.3}`."),
]
SpeedField = Annotated[
    Positive, Field(description="A factor on the rate of work: 2 halves every service time.")
]


class ServerFields(Protocol):
    """A mapping that has these fields."""

    servers: int | None
    discipline: str
    usl: Usl | None
    slowdown: SlowdownTable | None
    speed: float


class StationFields(ServerFields, Protocol):
    service: Duration
    waiting_room: int | None
    patience: Duration | None


def station_of(fields: StationFields) -> Station:
    return servers_of(fields, fields.service, fields.waiting_room, fields.patience)


def servers_of(
    fields: ServerFields, service: Duration, waiting_room: int | None, patience: Duration | None
) -> Station:
    """The station, without what has no effect on it."""
    room = math.inf if waiting_room is None or fields.servers is None else waiting_room
    can_queue = fields.servers is not None and room > 0
    sharing = fields.discipline == "sharing" and can_queue
    usl = fields.usl.law if fields.usl and (fields.usl.contention or fields.usl.coherency) else None
    is_fixed = fields.speed == 1 and not isinstance(fields.servers, Scheduled)
    servers = fields.servers or math.inf
    service = on_its_cores(service, not (sharing or usl or fields.slowdown), servers if is_fixed else None)
    return Station(
        service if fields.speed == 1 else service.stretched(1 / fields.speed),
        servers,
        room,
        patience if can_queue and not sharing else None,
        sharing,
        tuple(slowdown for slowdown in (usl, fields.slowdown) if slowdown),
    )


def check_station(fields: StationFields, most_present: float, context: Context) -> None:
    """`most_present` is the bound that the rest of the scenario puts on the requests."""
    if fields.usl:
        check_positive(fields.usl.law, min(station_of(fields).slots, most_present), ("usl",))
    if fields.patience and (fields.discipline == "sharing" or fields.servers is None):
        cause = "`discipline: sharing`" if fields.servers else "unlimited servers"
        message = f"`patience` has no effect: with {cause}, every request is in service from its arrival"
        context.notices.append(Notice("unused-patience", message))


def station_assumptions(station: Station) -> list[Assumed]:
    order = Assumed.SHARED_SERVERS if station.sharing else Assumed.FIRST_COME
    if math.isinf(station.servers):
        order = Assumed.SERVER_FOR_EACH
    if station.slowdowns:
        return [order, Assumed.SPEED_BY_NUMBER_IN_SERVICE]
    return [
        order,
        Assumed.LOGGED_WORK if isinstance(station.service, Logged) else Assumed.INDEPENDENT_SERVICE,
    ]
