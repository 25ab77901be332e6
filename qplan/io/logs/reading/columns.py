"""Finding a column by the name given, or guessing it where only one fits."""

from __future__ import annotations

import re
from collections.abc import Sequence

from qplan.core.errors import InputError, quote, suggest
from qplan.io.tables.names import matching_columns, plain_name, without_unit

_STARTS = (
    "arrival arrivaltime arrivals arrivedat starttime startedat started start begin begintime requeststart"
    " receivedat starttimeunixnano starttimestamp edgestarttimestamp"
)
_ENDS = (
    "end endtime endedat ended finish finishtime finishedat finished completed completedat completiontime"
    " endtimeunixnano endtimestamp edgeendtimestamp"
)
_RESPONSES = (
    "duration latency responsetime requesttime reqtime querytime elapsed elapsedtime timetaken took dur rt"
)

# For each role, groups of names in order of preference. The first group that has a match decides.
_USUAL_NAMES = {
    "time": (
        _STARTS,
        "msec",
        "timestamp timestamps datetime time times ts t epoch unixtime timelocal timeiso8601 eventtime",
        _ENDS,
        "createdat created date when collectedat",
    ),
    "start": (_STARTS,),
    "end": (f"{_ENDS} msec timelocal timeiso8601",),  # the last three are nginx's
    "gaps": ("gap gaps interarrival interarrivals interarrivaltime interarrivaltimes iat delta",),
    "service": (
        "service servicetime processingtime handletime handlingtime",
        _RESPONSES,
        "upstreamresponsetime urt apptime",
    ),
    "response": (f"{_RESPONSES} sojourn",),
    "status": (
        "httpstatus httpstatuscode httpresponsestatuscode",
        "statuscode responsecode scstatus",
        "status",
    ),
    "grpc_status": ("grpcstatus grpcstatuscode rpcgrpcstatuscode",),
    "session": (
        "session sessionid sid conversation conversationid",
        "client clientid clientip remoteaddr remotehost cip remoteip",
        "user userid ip ipaddress visitor visitorid customer customerid",
    ),
    "date": ("date day",),
    "outcome": ("outcome disposition",),
    "method": ("method requestmethod httpmethod csmethod",),
    # What makes requests alike
    "operation": (
        "route httproute endpoint operation operationname spanname",
        "path uri url requestpath requesturi requesturl urlpath csuristem req request",
        "name label statement",
    ),
    # Of spans
    "trace_id": ("traceid",),
    "span_id": ("spanid",),
    "parent_id": ("parentid parentspanid parent",),
    "kind": ("spankind kind",),
    "service_name": ("servicename localendpointservicename processservicename",),
    "hostname": ("k8spodname podname pod", "hostname"),
    "peer_service": ("peerservice remoteendpointservicename",),
    "db_system": ("dbsystem dbsystemname dbtype",),
    "server_address": ("serveraddress netpeername",),
    "trace_state": ("tracestate",),
    "sample_rate": ("samplerate",),
}


def find_column(name: str, columns: Sequence[str]) -> str | None:
    """Letter case, spaces and underscores matter only where they tell two columns apart."""
    matches = matching_columns(name, columns)
    if matches and any(re.fullmatch(rf"{re.escape(matches[0])} \(\d+\)", column) for column in columns):
        raise InputError(f"two columns are named {quote(matches[0])}", "rename one of them")
    if len(matches) > 1:
        raise InputError(f"{quote(name)} could be {' or '.join(map(quote, matches))}", "spell it exactly")
    return matches[0] if matches else None


def column_for(name: str, columns: Sequence[str]) -> str:
    if (column := find_column(name, columns)) is None:
        raise InputError(f"there is no column {quote(name)}", suggest(name, columns))
    return column


def usual_columns(role: str, columns: Sequence[str]) -> list[str]:
    """The columns whose names best suggest this role. More than one means that the choice is not clear.

    If no whole name matches, the last part of a nested name is tried, as in `http.duration`.
    """
    if role not in _USUAL_NAMES:
        return []
    for last_part_only in (False, True):
        keys = {column: _key(column, last_part_only) for column in columns}
        for names in _USUAL_NAMES[role]:
            if matches := [column for column in columns if keys[column] in names.split()]:
                return matches
    return []


def _key(column: str, last_part_only: bool) -> str:
    """The name as `_USUAL_NAMES` would list it."""
    name = without_unit(column)
    if last_part_only:
        name = name.rpartition(".")[2]
    return re.sub(r"utc$|[^a-z0-9]", "", plain_name(name))
