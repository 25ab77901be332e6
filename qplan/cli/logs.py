"""The commands that start from a request log."""

import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

import qplan
from qplan.cli.command import complain
from qplan.cli.log_options import LoadOptions, Log, ReadingOptions, ServerRange, Servers, TokenRange, Tokens
from qplan.cli.options import Confidence, Distributions, Metrics, Targets, metric_names
from qplan.cli.output import (
    Formatting,
    Output,
    OutputFormat,
    PlottedOutput,
    Plotting,
    ScenarioDestination,
    warn,
)
from qplan.io.destinations import write_text
from qplan.io.logs.options import DEFAULT_FIT_BUDGET
from qplan.render.blocks import Block
from qplan.render.progress import progress_bar
from qplan.render.records import Record


def inspect(
    log: Log,
    reading: ReadingOptions,
    output: PlottedOutput,
    servers: Servers = None,
    window: Annotated[
        str | None, typer.Option(metavar="TIME", help="Rates by windows of the clock: 30min.")
    ] = None,
    forecast: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the mean day as a forecast, in CSV.")
    ] = None,
) -> int:
    """What is in my log?"""
    from qplan.api import logs
    from qplan.render.log_inspection import inspection_blocks, inspection_records

    with progress_bar("Reading"):
        found = logs.inspect(log, servers=servers, window=window, forecast=forecast, **reading.arguments())
    output.write([found], inspection_blocks, inspection_records)
    warn(found.warnings)
    output.draw([found])
    return 0


def replay(
    log: Log,
    reading: ReadingOptions,
    load: LoadOptions,
    output: Output,
    servers: ServerRange = None,
    tokens: TokenRange = None,
    targets: Targets = None,
    metrics: Metrics = None,
    distributions: Distributions = False,
    answer_within: Annotated[
        str | None, typer.Option(metavar="TIME", help="The wait that service_level counts as good.")
    ] = None,
    confidence: Confidence = None,
) -> int:
    """What would my log's requests have met under K tokens, or N servers?"""
    from qplan.api import logs
    from qplan.render.log_replay import replay_blocks, replay_records

    with progress_bar("Replaying") as progress:
        result = logs.replay(
            log,
            servers=servers,
            tokens=tokens,
            targets=targets or (),
            metrics=metric_names(metrics),
            distributions=distributions,
            answer_within=answer_within,
            confidence=confidence,
            progress=progress,
            **load.arguments(),
            **reading.arguments(),
        )
    warn(result.warnings)
    output.write([result], replay_blocks, replay_records)
    return result.exit_status


def fit(
    log: Log,
    reading: ReadingOptions,
    load: LoadOptions,
    formatting: Formatting,
    plotting: Plotting,
    servers: Servers = None,
    tokens: Tokens = None,
    targets: Targets = None,
    method: Annotated[
        str, typer.Option(metavar="auto|exact", help="exact keeps to scenarios that have an exact solver.")
    ] = "auto",
    budget: Annotated[
        str, typer.Option(metavar="TIME", help="About how long to search.")
    ] = DEFAULT_FIT_BUDGET,
    max_error: Annotated[
        str | None, typer.Option(metavar="SHARE", help="Exit 1 if any figure of the report is further off.")
    ] = None,
    manifest: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="For traces: Kubernetes YAML with the services' replicas and limits."
        ),
    ] = None,
    output: ScenarioDestination = None,
) -> int:
    """Which scenario describes my log, load test or traces, and how well?"""
    from qplan.api import logs
    from qplan.render.app_fits import app_fit_blocks, app_fit_records
    from qplan.render.log_fit import fit_blocks, fit_records
    from qplan.render.terminal import print_blocks
    from qplan.render.trace_fits import trace_fit_blocks, trace_fit_records
    from qplan.render.trace_scenario import trace_fit_text

    with progress_bar("Fitting") as progress:
        fitted = logs.fit(
            log,
            servers=servers,
            tokens=tokens,
            targets=targets or (),
            method=method,
            budget=budget,
            max_error=max_error,
            manifest=manifest,
            progress=progress,
            **load.arguments(),
            **reading.arguments(),
        )
    warn(fitted.warnings)
    blocks: Callable[[Any], list[Block]] = fit_blocks
    records: Callable[[Any], Iterable[Record]] = fit_records
    if isinstance(fitted, qplan.TraceFit):
        blocks, records = trace_fit_blocks, trace_fit_records
        fitted.text = trace_fit_text(fitted, output.parent if output else Path())
        plotting.draw([fitted])
    elif plotting.plot:
        complain("warning", "only the fit of traces has a picture; `qplan report` draws any scenario")
    if isinstance(fitted, qplan.AppFit):
        blocks, records = app_fit_blocks, app_fit_records
    if not fitted.text:
        complain("error", "no scenario was written, because none fits")
    elif output is not None and str(output) != "-":
        write_text(output, fitted.text)
    elif formatting.chosen is not OutputFormat.JSON:
        # The scenario takes standard output, so that it can be piped into `solve`.
        print_blocks(blocks(fitted), sys.stderr)
        sys.stdout.write(fitted.text)
        return fitted.exit_status
    formatting.write([fitted], blocks, records)
    return fitted.exit_status


COMMANDS = (inspect, replay, fit)
