"""Several files as one log: rotated ones, those of several hosts, or the two formats of one file."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import polars as pl

from qplan.core.arrays import Array, Integers
from qplan.core.errors import InputError
from qplan.io.logs.log import SERVED, LogReading, RequestLog
from qplan.io.logs.reading.one_file import FileRequests

# What all the files must have, or none; and what to do if only some have it.
_TRAITS: dict[str, tuple[Callable[[RequestLog], bool], str]] = {
    "dates": (lambda log: log.clock.dated, "read them apart"),
    "a time zone": (lambda log: log.clock.zone is not None, "add --zone"),
    "durations": (lambda log: log.service is not None, "read them apart"),
    "clients": (lambda log: log.clients is not None, "add --session none"),
    "signs of sampling": (lambda log: log.weights is not None, "add --sampled"),
}
_FEWEST_TO_COMPARE = 10  # requests, from which two files are not alike by chance
_LOGGED_TWICE = 0.9  # the share of a second format's requests that the first must have too


def merged(parts: list[FileRequests]) -> FileRequests:
    """Their rows one after another, on the first one's clock and under its reading."""
    if len(parts) == 1:
        return parts[0]
    logs, first = [part.log for part in parts], parts[0]
    _check_traits([part.log for part in parts if part.rows.kept.any()])

    def joined(name: str, usual: float | None = None) -> Array | None:
        """Without a `usual` value for the files that lack this column, the whole lacks it too."""
        columns = [getattr(log, name) for log in logs]
        lacking = [each is None for each in columns]
        if all(lacking) or (any(lacking) and usual is None):
            return None
        dtype = columns[lacking.index(False)].dtype
        return np.concatenate(
            [
                np.full(len(log.times), usual, dtype) if each is None else each
                for log, each in zip(logs, columns, strict=True)
            ]
        )

    service, is_whole_time = joined("service"), all(log.responses is log.service for log in logs)
    add_up(first.log.reading, [log.reading for log in logs[1:]])
    log = replace(
        first.log,
        times=np.concatenate([log.times + _shift(log, first.log) for log in logs]),
        service=service,
        responses=service if is_whole_time else joined("responses"),
        clients=joined("clients"),
        rows=np.arange(sum(len(log.times) for log in logs), dtype=np.int32),
        outcomes=joined("outcomes", SERVED),
        weights=joined("weights", 1.0),
    )
    rows = first.rows.followed_by([part.rows for part in parts[1:]])
    operations = np.concatenate([part.operations for part in parts])
    return FileRequests(log, rows, operations, _failures(parts), first.reads_clock)


def without_copies(parts: list[FileRequests]) -> list[FileRequests]:
    """A folder may hold a log and its packed copy, or the same log as text and as JSON."""
    if len(parts) == 1:
        return parts
    seen: dict[tuple[float, ...], str] = {}
    for part in parts:
        log, kept = part.log, part.rows.kept
        if log.service is None or np.count_nonzero(kept) < _FEWEST_TO_COMPARE:
            continue
        times, service = log.times[kept] + _shift(log, parts[0].log), log.service[kept]
        marks = np.array([len(times), times.min(), times.mean(), times.max(), service.sum(), service.std()])
        if (key := tuple(marks.round(4).tolist())) in seen and service.std():
            part.rows.drop(kept.copy(), "the same requests in another file")
            log.reading.warn("copied-file", f"left out, since it has the same requests as {seen[key]}")
        seen.setdefault(key, log.reading.file)
    return parts


def with_second_format(first: FileRequests, second: FileRequests) -> FileRequests:
    """A server may write each request in both formats. Then the second adds nothing."""
    if _share_in_both(first, second) >= _LOGGED_TWICE:
        second.rows.drop(second.rows.kept.copy(), "the same requests in a second format")
    if first.log.clients is None or second.log.clients is None:
        first, second = (replace(part, log=replace(part.log, clients=None)) for part in (first, second))
        first.log.reading.forget_sessions()
    first.log.reading.format += " in two layouts"
    return merged([first, second])


def _share_in_both(first: FileRequests, second: FileRequests) -> float:
    """The share of the second's requests that the first has too, with the same time and duration."""

    def requests(part: FileRequests) -> pl.DataFrame:
        log, kept = part.log, part.rows.kept
        took = np.zeros(len(kept)) if log.service is None else log.service.round(3)
        return pl.DataFrame({"at": (log.times + _shift(log, first.log))[kept], "took": took[kept]}).sort("at")

    pairs = requests(second).join_asof(
        requests(first).with_columns(found=True),
        on="at",
        by="took",
        strategy="nearest",
        tolerance=min(max(first.log.reading.tick, second.log.reading.tick, 0.002), 1.0) * 0.99,
        check_sortedness=False,
    )
    return pairs["found"].count() / max(len(pairs), 1)


def _shift(log: RequestLog, first: RequestLog) -> float:
    return round(log.clock.origin - first.clock.origin, 6)


def _check_traits(logs: list[RequestLog]) -> None:
    for what, (has, hint) in _TRAITS.items():
        one, another = (next((log for log in logs if has(log) == wanted), None) for wanted in (True, False))
        if one and another:
            raise InputError(f"{one.reading.file} has {what}, but {another.reading.file} does not", hint)


def _failures(parts: list[FileRequests]) -> dict[str, Integers]:
    failures: dict[str, Integers] = {}
    before = 0
    for part in parts:
        for cause, rows in part.failures.items():
            failures[cause] = np.append(failures.get(cause, rows[:0]), before + rows)
        before += len(part.log.times)
    return failures


def add_up(whole: LogReading, others: list[LogReading]) -> None:
    for reading in others:
        whole.rows, whole.tick = whole.rows + reading.rows, max(whole.tick, reading.tick)
        whole.users = None  # each tester counts only its own
        whole.is_of_a_server |= reading.is_of_a_server
        whole.stamp = whole.stamp or reading.stamp
        for each in reading.dropped:
            whole.add_dropped(each)
        fresh = [each for each in reading.notices if each not in whole.notices]
        whole.notices += [replace(each, message=f"{reading.file}: {each.message}") for each in fresh]
