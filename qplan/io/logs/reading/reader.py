"""A file in, a `RequestLog` out, with every row accounted for."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import cache, partial

import numpy as np

from qplan.core.arrays import Array, Floats, Integers
from qplan.core.errors import InputError
from qplan.core.fields.display import counted
from qplan.io.logs.conclusions import SystemOptions, with_conclusions, with_its_cores
from qplan.io.logs.failures import in_words, with_drawn_work
from qplan.io.logs.faults import warn_of_faults
from qplan.io.logs.log import SERVED, LogReading, RequestLog
from qplan.io.logs.options import LogOptions, LogPaths, Need, seconds, word
from qplan.io.logs.paths import log_files
from qplan.io.logs.reading.formats.raw import OTHER_EVENT, RawLog
from qplan.io.logs.reading.hours import without_other_hours
from qplan.io.logs.reading.merging import merged, with_second_format, without_copies
from qplan.io.logs.reading.one_file import FileReader, FileRequests
from qplan.io.logs.reading.other_lines import second_format, timed_lines
from qplan.io.logs.reading.rows import Rows
from qplan.io.logs.reading.selection import busiest, keep_window
from qplan.io.logs.reading.service import formula_over, read_service
from qplan.io.logs.reading.several_files import Files, blamed_on, read_each
from qplan.io.logs.sampling import account_for_sampling, upsampled
from qplan.io.logs.ties import spread_ties

_SHORTEST = 1e-12  # seconds; no clock tells nearer times apart


def read_log(paths: LogPaths, options: LogOptions, *, need: Need, upsample: bool = True) -> RequestLog:
    """A sampled log is filled up with synthetic requests if `upsample` is set, and has `weights` if not."""
    files, options = log_files(paths), checked_options(options)
    SystemOptions.of(options)  # a wrong option is reported before a long file is read
    read = read_each(files, options.get("log_format"), partial(requests_in, options=options, need=need))
    return as_one_log(read, files, options, upsample)


def checked_options(options: LogOptions) -> LogOptions:
    if unknown := options.keys() - LogOptions.__optional_keys__:
        raise TypeError(f"unexpected keyword argument '{min(unknown)}'")
    return {
        **options,
        "decimal": word(options.get("decimal"), "--decimal", "point", "comma"),
        "ties": word(options.get("ties"), "--ties", "keep", "spread"),
        "failed": word(options.get("failed"), "--failed", "draw", "omit", "keep"),
    }


def as_one_log(
    read: Files[FileRequests], files: list[str], options: LogOptions, upsample: bool
) -> RequestLog:
    """It empties `read`."""
    system = SystemOptions.of(options)
    with blamed_on(files[0]):
        whole, idle = _as_one(read), frozenset(read.idle)
        read.parts.clear()  # this and the `del` free arrays as long as the log
        log, rows, operations, failures = whole.log, whole.rows, whole.operations, whole.failures
        reads_clock = whole.reads_clock
        del whole
        keep_window(rows, log.times, log.clock, options)
        if options["failed"] == "omit":
            _omit(log, rows, failures)
        log = in_order(log, rows, options)
        causes = _counted(failures, rows)
        if causes and len(log.times) - sum(causes.values()) < 2:
            _require_given_work(log, causes, options)
            causes = {}
        log = log if causes else replace(log, outcomes=None)
        if reads_clock:
            log = without_other_hours(log, str(options.get("where")))
        warn_of_faults(log)
        log = with_conclusions(spread_ties(log) if options["ties"] == "spread" else log, system)
        if causes:
            log = with_drawn_work(log, operations[log.rows], causes, keep=options["failed"] == "keep")
        log = with_its_cores(log, system)
        if log.weights is not None:
            account_for_sampling(log)
            log = upsampled(log) if upsample else log
    return replace(log, formula=cache(partial(_formula, files, idle, options)))


def requests_in(raw: RawLog, file: str, options: LogOptions, need: Need) -> FileRequests:
    part = FileReader(raw, options, LogReading(os.path.basename(file), raw.name), need).part()
    return with_second_format(part, requests_in(part.rest, file, options, need)) if part.rest else part


def _as_one(files: Files[FileRequests]) -> FileRequests:
    whole = merged(without_copies(files.parts))
    files.note_in(whole.log.reading)
    return whole


def _counted(failures: dict[str, Integers], rows: Rows) -> dict[str, int]:
    counts = {cause: int(np.count_nonzero(rows.kept[own])) for cause, own in failures.items()}
    return {cause: count for cause, count in counts.items() if count}


def _omit(log: RequestLog, rows: Rows, failures: dict[str, Integers]) -> None:
    if log.outcomes is not None and (causes := _counted(failures, rows)):
        dropped = rows.drop(log.outcomes != SERVED, "never served")
        message = f"left out {counted(len(dropped), 'request')} that failed ({in_words(causes)})"
        log.reading.warn("never-served", f"{message}, so the plan is only for those that were served")


def _require_given_work(log: RequestLog, causes: dict[str, int], options: LogOptions) -> None:
    """For a log in which next to nothing was served."""
    message = f"the requests failed ({in_words(causes)}), so the log does not show their work"
    if options.get("service") is None:
        raise InputError(message, "add a log of a time when they were served, or give --service")
    log.reading.warn("never-served", f"{message}; it is taken from --service")


def _formula(files: list[str], idle: frozenset[int], options: LogOptions, text: str) -> Floats:
    def read(raw: RawLog, file: str) -> Floats:
        chosen = formula_over(raw, text, options)
        cells = raw.fetch(chosen.columns or raw.columns[:1])
        values = read_service(cells, chosen, options)
        rest = second_format(raw, timed_lines(raw, cells[OTHER_EVENT].to_numpy())["text"])
        return np.append(values, read(rest, file)) if rest else values

    return np.concatenate(read_each(files, options.get("log_format"), read, idle).parts)


def in_order(unsorted: RequestLog, rows: Rows, options: LogOptions) -> RequestLog:
    order: Array | slice = slice(None) if rows.kept.all() else np.flatnonzero(rows.kept)
    times = unsorted.times[order]
    if (times[1:] < times[:-1]).any():
        by_time = np.argsort(times, kind="stable")
        order = by_time if isinstance(order, slice) else order[by_time]
        times = times[by_time]
    if (length := options.get("busiest")) is not None and len(times):
        window = busiest(times, seconds(length, "--busiest"))
        order, times = np.arange(len(rows.kept))[order][window], times[window]
        outside = np.ones(len(rows.kept), dtype=bool)
        outside[order] = False
        rows.drop(outside, "left out by --busiest")
    if len(times) < 2 or times[-1] - times[0] < _SHORTEST:
        reasons = "; ".join(f"{each.rows:,} {each.reason}" for each in unsorted.reading.dropped)
        raise InputError(
            f"at least two different times are needed, but {counted(len(times), 'request')} remain",
            f"of the rows, {reasons}" if reasons else "check --time",
        )
    return unsorted.part(order, times)
