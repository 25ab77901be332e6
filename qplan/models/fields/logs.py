"""`arrivals: {type: log}`: a log as a scenario spells it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

from pydantic import Field

from qplan.core.errors import InputError, quote, require_extra
from qplan.core.fields.quantities import SECONDS
from qplan.core.fields.spec import Choice, Context, Reader, Shape, TypedSpec, fold
from qplan.core.fields.types import Cores, Flag, Natural, Positive, Share, Text, TimeOrZero
from qplan.io.destinations import note_input
from qplan.io.logs.options import (
    DEFAULT_SESSION_TIMEOUT,
    OTHER_NAMES,
    LogOptions,
    Need,
    in_a_scenario,
    seconds,
)
from qplan.io.logs.paths import log_files
from qplan.io.logs.source import LogSource
from qplan.io.tables.workbook import split_sheet
from qplan.models.fields.arrivals import ARRIVALS
from qplan.models.fields.forecasts import ForecastSpec
from qplan.processes.arrivals import Arrivals, LogStream
from qplan.processes.durations import Duration
from qplan.processes.logged import is_logged_work
from qplan.processes.station import Station

if TYPE_CHECKING:
    from qplan.io.logs.log import RequestLog


def _read_path(value: object, context: Context) -> Any:
    """The log's paths as a tuple. `replay` passes a log that it has read already, which is kept as it is."""
    if hasattr(value, "reading"):
        return value
    paths = value if isinstance(value, list) and value else [value]
    if not all(isinstance(each, str | os.PathLike) and str(each).strip() not in ("", "-") for each in paths):
        raise InputError(f"expected the path of a log, but found {quote(value)}", "write `path: access.log`")
    return tuple((context.folder / str(each)).absolute() for each in paths)


class LogSpec(TypedSpec):
    path: Annotated[
        Any, Reader(_read_path, lambda: {"title": "path, or several", "type": ["string", "array"]})
    ] = Field(
        description="The log, from the scenario's folder. The other fields are the options of `replay`."
    )
    scale: Positive = 1.0
    batch: Natural = Field(1, description="Each request, or each session, comes so many times at once.")
    keep_gaps: Flag = False
    session_timeout: TimeOrZero | None = None
    time: Text | None = None
    service: Text | None = None
    session: Text | None = None
    where: Text | None = None
    start: Text | None = Field(None, description="Or `from`.")
    end: Text | None = Field(None, description="Or `to`.")
    busiest: Text | None = None
    log_format: Text | None = None
    stamp: Text | None = None
    logged_servers: Text | None = None
    logged_discipline: Text | None = None
    logged_cores: Cores | None = None
    logged_cpu: Share | None = None
    cores: Text | None = None
    pacing: Text | None = None
    failed: Text | None = None
    sampled: Text | None = None
    ties: Text | None = None
    gaps: Flag = False
    time_unit: Text | None = None
    service_unit: Text | None = None
    date_order: Text | None = None
    zone: Text | None = None
    decimal: Text | None = None

    @classmethod
    def part(cls, key: str) -> tuple[list[Shape], str, Any]:
        return super().part(OTHER_NAMES.get(fold(key), key))

    @classmethod
    def make(cls, data: Mapping[Any, Any], context: Context) -> Any:
        context.logs.append(None)
        return super().make({OTHER_NAMES.get(fold(key), key): value for key, value in data.items()}, context)

    def build(self, context: Context) -> Arrivals:
        log, unit = self._log(), SECONDS[context.time_unit]
        is_given = self.session_timeout is not None
        context.logs[-1] = source = LogSource(
            context.log_view(log) if context.log_view else log,
            (self.session_timeout or 0.0) * unit if is_given else seconds(DEFAULT_SESSION_TIMEOUT, ""),
            self.scale,
            self.keep_gaps,
            unit,
            timeout_is_given=is_given,
            ties_are_settled=self.ties is not None,
            is_in_a_file=isinstance(self.path, tuple),
            batch=self.batch,
        )
        return Arrivals((LogStream(None, source),))

    def _log(self) -> RequestLog:
        if not isinstance(self.path, tuple):
            return cast("RequestLog", self.path)
        names = sorted(LogOptions.__optional_keys__ - {"session_timeout"})
        options = tuple((name, getattr(self, name)) for name in names)
        try:
            files = [Path(split_sheet(each)[0]) for each in log_files(self.path)]
            for file in files:
                note_input(file)
            versions = tuple(os.stat(file).st_mtime_ns for file in files if os.path.exists(file))
            return _read(self.path, versions, options)
        except InputError as error:
            raise in_a_scenario(error, "path") from None


@lru_cache(maxsize=4)
def _read(
    paths: tuple[Path, ...], _versions: tuple[int, ...], options: tuple[tuple[str, Any], ...]
) -> RequestLog:
    """Read a log, with a cache: a search reads its scenario anew at each point.

    `_versions` has the files' times of change, so that a changed file misses the cache.
    """
    for module in ("polars", "numba"):
        require_extra(module, "full", "reading a log")
    from qplan.io.logs.reading.reader import read_log

    return read_log(paths, cast(LogOptions, dict(options)), need=Need.NEVER)


def logs_on(station: Station, arrivals: Arrivals | None, service: Duration | None) -> list[LogSource]:
    """The arrivals' log, if this work is its own and the station has no sharing or slowdown of its own."""
    source, is_steady = arrivals and arrivals.logged, not (station.sharing or station.slowdowns)
    return [source] if isinstance(source, LogSource) and is_logged_work(service) and is_steady else []


ARRIVALS_OR_LOG = Choice(
    ARRIVALS.noun, {**ARRIVALS.alternatives, "forecast": ForecastSpec, "log": LogSpec}, ARRIVALS.example
)

ArrivalsOrLogField = Annotated[Arrivals, ARRIVALS_OR_LOG.reader()]
