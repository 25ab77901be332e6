"""Inspect a request log, replay it, or fit a scenario to it."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from qplan.api.options import confidence_of, names, tolerance_of
from qplan.core.errors import InputError, require_extra
from qplan.core.parallel import Progress
from qplan.core.result import Result
from qplan.io.destinations import write_text
from qplan.io.logs.options import DEFAULT_FIT_BUDGET, LogOptions, LogPath, LogPaths, Need, seconds, word
from qplan.render.words import in_words
from qplan.scenario.evaluation import Question
from qplan.scenario.targets import check_target_options

if TYPE_CHECKING:
    from qplan.inference.app_fitting.outcome import AppFit
    from qplan.inference.fitting.outcome import Fit
    from qplan.inference.inspection.survey import Inspection
    from qplan.inference.trace_fitting.outcome import TraceFit
    from qplan.io.traces.reader import Traces


def _require_libraries() -> None:
    for module in ("polars", "numba", "msgspec"):
        require_extra(module, "full", "reading a log")


def _one_count(value: int | str | None, option: str) -> int | None:
    from qplan.inference.replay import count_or_range

    count = None if value is None else count_or_range(value, option)
    if isinstance(count, range):
        raise InputError(f"{option}: only replay takes a range", "give one number")
    return count


def inspect(
    log: LogPaths,
    *,
    servers: int | str | None = None,
    window: str | float | None = None,
    forecast: str | os.PathLike[str] | None = None,
    **options: Unpack[LogOptions],
) -> Inspection:
    """What is in a log: rate over time, bursts, sessions and service times, and a warning for each trap.

    `servers` are by default those that the log shows, or else one. A `window` is aligned to the clock.
    `forecast` names a CSV file to write, with the mean of each window of the day: by default half hours.
    """
    _require_libraries()
    from qplan.inference.inspection.survey import add_limits, survey
    from qplan.inference.inspection.traps import find_traps
    from qplan.io.logs.sessions import session_timeout
    from qplan.io.traces.reader import Traces, read_log_or_traces

    count, timeout = _one_count(servers, "--servers"), session_timeout(options)
    window = "30min" if forecast and window is None else window
    length = None if window is None else seconds(window, "--window")
    source = read_log_or_traces(log, options, need=Need.IF_LOGGED, upsample=False)
    requests = source.requests if isinstance(source, Traces) else source
    found = survey(requests, count or requests.reading.usual_servers, timeout, length)
    if isinstance(source, Traces):
        from qplan.inference.inspection.services import add_services

        add_services(found, source, options)
    found.warnings += requests.reading.notices
    found.findings += requests.reading.caveats
    add_limits(found, requests)
    found.findings += find_traps(requests, found, options)
    if forecast:
        from qplan.inference.inspection.forecast import forecast_text

        write_text(Path(forecast), forecast_text(found.windows))
    return in_words(found)


def replay(
    log: LogPaths,
    *,
    servers: int | str | range | None = None,
    tokens: int | str | range | None = None,
    linger: str | float = 0,
    scale: str | float = 1,
    keep_gaps: bool = False,
    targets: Iterable[str] = (),
    metrics: Iterable[str] = (),
    distributions: bool = False,
    answer_within: str | float | None = None,
    confidence: str | float | None = None,
    progress: Progress | None = None,
    **options: Unpack[LogOptions],
) -> Result:
    """What the log's own requests would have met with this many servers and tokens.

    One of the two may be a range, such as `"1..40"`. The result is then a `Plan`, as from `optimize`: the
    most tokens, or the fewest servers, that meet the targets. With `confidence`, it is the value that is
    enough in that share of logs like this one. `servers` are by default those that the log shows, or else
    one.
    """
    _require_libraries()
    from qplan.inference.replay import TrafficOptions, answer, count_or_range
    from qplan.io.logs.reading.reader import read_log

    given = {"servers": servers, "tokens": tokens}
    counts = {name: count_or_range(value, f"--{name}") for name, value in given.items() if value is not None}
    varied = {name: count for name, count in counts.items() if isinstance(count, range)}
    fixed = {name: count[0] if isinstance(count, range) else count for name, count in counts.items()}
    traffic_options, share, targets = (
        TrafficOptions.of(options, linger, scale, keep_gaps),
        confidence_of(confidence),
        names(targets),
    )
    good_wait = None if answer_within is None else seconds(answer_within, "--answer-within", zero=True)
    if len(varied) > 1:
        raise InputError("only one of --servers and --tokens may be a range", "fix the other")
    if varied and not targets:
        raise InputError("a range needs something to choose by", "add --target, as in 'wait_p99 <= 2s'")
    if share and not varied:
        raise InputError("--confidence needs a range to choose from", "write --servers 1..40")
    requests = read_log(log, options, need=Need.ALWAYS)
    traffic_options.require_sessions(requests, tokens)
    count = fixed.get("servers") or requests.reading.usual_servers
    scenario = traffic_options.scenario(requests, count, fixed.get("tokens")).with_settings(
        {"answer_within": good_wait}
    )
    question = Question(names(metrics), if_cheap=("wait_p99",), distributions=distributions)
    return in_words(answer(scenario.with_targets(targets), varied, share, question, progress))


def fit(
    log: LogPaths,
    *,
    servers: int | str | None = None,
    tokens: int | str | None = None,
    linger: str | float = 0,
    scale: str | float = 1,
    keep_gaps: bool = False,
    targets: Iterable[str] = (),
    method: str | None = None,
    budget: str | float = DEFAULT_FIT_BUDGET,
    max_error: str | float | None = None,
    manifest: LogPath | None = None,
    progress: Progress | None = None,
    **options: Unpack[LogOptions],
) -> Fit | AppFit | TraceFit:
    """A scenario whose waits are those of the log's replay, with the measured error of that.

    A load test with `logged_cores`, or a server's log with `logged_cpu` too, gives an `AppFit`: one replica
    as a `network`, with its workers and its cores.

    Traces of several services give a `TraceFit`: a `network` of them all. The Kubernetes YAML at `manifest`
    gives those their replicas, CPU limits and autoscalers.

    `targets` are copied into it. With `method="exact"` it has an exact solver. `budget` is a time, which is
    turned into a fixed amount of work. With `max_error`, a larger error makes the status `missed`.
    """
    _require_libraries()
    from qplan.inference.app_fitting.sources import AppOptions, describes_an_app, table_of_steps
    from qplan.inference.fitting.fit import fit_log
    from qplan.inference.fitting.request import FitRequest
    from qplan.inference.replay import TrafficOptions
    from qplan.io.tables.table import Table
    from qplan.io.traces.reader import Traces, read_log_or_traces
    from qplan.models.queue.metrics import METRICS as OF_QUEUE
    from qplan.models.replays import caveats
    from qplan.models.tokens.metrics import WITHOUT_ADMISSION as OF_TOKENS
    from qplan.render.log_scenario import scenario_text

    traffic_options = TrafficOptions.of(options, linger, scale, keep_gaps)
    server_count, token_count = _one_count(servers, "--servers"), _one_count(tokens, "--tokens")
    exact, work = word(method, "--method", "auto", "exact") == "exact", seconds(budget, "--budget")
    tolerance = None if max_error is None else tolerance_of(max_error)
    of_an_app = AppOptions(traffic_options, server_count, token_count, exact, tolerance, names(targets))
    requests = table_of_steps(log) or read_log_or_traces(log, options, need=Need.ALWAYS)
    if isinstance(requests, Traces):
        unused = {
            "--servers": servers,
            "--tokens": tokens,
            "--linger": traffic_options.linger,
            "--method exact": exact,
        }
        if option := next((option for option, given in unused.items() if given), None):
            hint = "the workers are --logged-servers NAME=N; change them in the scenario"
            raise InputError(f"{option} does not apply to traces of several services", hint)
        return _fit_traces(requests, options, manifest, traffic_options.scale, tolerance, names(targets))
    if manifest:
        raise InputError(
            "--manifest is for traces of several services", "add `manifest` to a network's station"
        )
    if isinstance(requests, Table) or describes_an_app(requests):
        return _with_text(of_an_app.fit(requests))
    traffic_options.require_sessions(requests, tokens)
    check_target_options(names(targets), OF_QUEUE if requests.clients is None else OF_TOKENS)
    server_count = server_count or requests.reading.usual_servers
    request = FitRequest(traffic_options, server_count, token_count, exact, work, tolerance, names(targets))
    fitted = fit_log(requests, request, progress)
    limit = token_count or (None if requests.clients is None else len(requests.times))
    fitted.warnings[:0] = requests.reading.notices
    fitted.findings += requests.reading.caveats
    fitted.findings[:0] = caveats(traffic_options.source(requests), server_count, limit)
    fitted.text = scenario_text(in_words(fitted))
    return fitted


def _fit_traces(
    traces: Traces,
    options: LogOptions,
    manifest: LogPath | None,
    scale: float,
    tolerance: float | None,
    targets: tuple[str, ...],
) -> TraceFit:
    from qplan.inference.trace_fitting.fit import TraceRequest, fit_traces
    from qplan.render.trace_scenario import trace_fit_text

    request = TraceRequest(options, Path(manifest) if manifest else None, scale, tolerance, targets)
    fitted = in_words(fit_traces(traces, request))
    fitted.text = trace_fit_text(fitted)
    return fitted


def _with_text(fitted: AppFit) -> AppFit:
    from qplan.render.app_fits import app_fit_text

    in_words(fitted)
    fitted.text = app_fit_text(fitted) if fitted.scenario else ""
    return fitted
