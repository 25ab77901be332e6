"""The mappings inside a scenario of this model: `sessions` and `admission`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from qplan.core.errors import Fault, InputError
from qplan.core.fields.spec import Context, ListOf, Reader, Spec, fold
from qplan.core.fields.types import TIME_OR_ZERO, Share, Text, WholeOrUnlimited, keyword, read_each
from qplan.io.logs.source import LogSource
from qplan.models.fields.counts import CountField
from qplan.models.fields.durations import DURATIONS, DurationField, read_duration_or_time
from qplan.models.fields.matrices import normalised
from qplan.models.tokens.system import SessionClass
from qplan.processes.counts import Tabulated
from qplan.processes.durations import Duration
from qplan.processes.general_durations import Discrete
from qplan.processes.logged import Logged


def _read_linger(data: object, context: Context) -> Duration | None:
    return None if isinstance(data, str) and fold(data) == "gap" else read_duration_or_time(data, context)


def _linger_schema() -> dict[str, Any]:
    return {"title": "gap, a time or a duration", "anyOf": [TIME_OR_ZERO.schema(), DURATIONS.schema()]}


class SessionClassSpec(Spec):
    name: Text = Field("", description="Lets `--set` name this class.")
    share: Share | None = Field(None, description="Of all sessions, when there are several classes.")
    requests: CountField = Field(description="How many requests a session sends.")
    gap: DurationField = Field(description="The time between a session's requests.")
    linger: Annotated[
        Duration | None, Reader(_read_linger, _linger_schema, lambda: [TIME_OR_ZERO, DURATIONS])
    ] = Field(None, description="How long the token is kept after the last request; by default one more gap.")
    pacing: Annotated[str, keyword("open", "closed")] = Field(
        "open", description="Gaps and the linger start when a request is sent (open) or answered (closed)."
    )


class LoggedSessionsSpec(Spec):
    """What a log does not tell of its own sessions."""

    linger: Annotated[
        Duration | None, Reader(read_duration_or_time, _linger_schema, lambda: [TIME_OR_ZERO, DURATIONS])
    ] = Field(None, description="How long the token is kept after the last request; by default not at all.")


def _logged_class(source: LogSource, linger: Duration | None) -> SessionClass:
    """In a log with no clients, each request is a session that keeps its token until it is answered."""
    from qplan.processes.recording import one_each

    recording = source.recording
    if recording.sessions is None:
        recording = replace(
            recording, sessions=one_each(len(recording.times)), thinks=np.zeros(len(recording.times))
        )
    assert recording.sessions is not None
    often = np.bincount(recording.sessions.sizes)
    sizes = Tabulated(np.flatnonzero(often), often[often > 0] / often.sum())
    closed = recording.thinks is not None
    return SessionClass(
        ("sessions",), 1.0, sizes, Logged(recording.pauses), linger or Discrete.of([0.0]), closed, recording
    )


def _read(data: object, context: Context) -> tuple[SessionClass, ...]:
    """With a log, sessions that are described in full each start at one of its rows."""
    if context.logs and (data is None or (isinstance(data, Mapping) and "requests" not in map(fold, data))):
        linger = LoggedSessionsSpec.read(data or {}, context).linger
        return (_logged_class(context.logs[-1], linger),) if context.logs[-1] else ()
    if data is None:
        raise InputError.of([Fault("this field is required", "add `sessions: ...`", missing=True)])
    alone = isinstance(data, Mapping | str)
    specs = read_each(data, lambda item: SessionClassSpec.read(item, context)) if not alone else None
    specs = specs or [SessionClassSpec.read(data, context)]
    for index, spec in enumerate(specs):
        if spec.share is None and len(specs) > 1:
            raise InputError("each of several classes needs a `share`", "add `share: ...`", (index,))
    try:
        shares = normalised(np.array([1.0 if s.share is None else s.share for s in specs]), "share", context)
    except InputError as error:
        raise InputError(error.faults[0].message.replace("these", "the shares"), "mend a `share`") from None
    return tuple(
        SessionClass(
            ("sessions",) if alone else ("sessions", index),
            float(share),
            spec.requests,
            spec.gap,
            spec.linger or spec.gap,
            spec.pacing == "closed",
        )
        for index, (spec, share) in enumerate(zip(specs, shares, strict=True))
        if share > 0
    )


def _schema() -> dict[str, Any]:
    one = SessionClassSpec.model_json_schema()
    return {
        "title": "a session class, or a list of them",
        "anyOf": [one, {"type": "array", "items": one}, LoggedSessionsSpec.model_json_schema()],
    }


SessionsField = Annotated[
    tuple[SessionClass, ...], Reader(_read, _schema, lambda: [SessionClassSpec, ListOf(SessionClassSpec)])
]


class AdmissionSpec(Spec):
    waiting_room: WholeOrUnlimited = Field(
        None, description="Places in the line for tokens; by default unlimited."
    )
    patience: DurationField | None = Field(
        None, description="How long a session waits for a token before it gives up."
    )
