"""The commands that start from a request log."""

from typing import Annotated

import typer

from qplan.cli.log_options import Load, Log, Reading, ServerRange, Servers, TokenRange
from qplan.cli.options import Metrics, Plot, Targets, metric_names
from qplan.cli.output import Output, progress_bar, warn


def inspect(log: Log, reading: Reading, output: Output, servers: Servers = "1", plot: Plot = None) -> int:
    """What is in my log?"""
    from qplan.api import logs
    from qplan.render.figures import check_plot_path, save_figure
    from qplan.render.log_inspection import inspection_blocks, inspection_records
    from qplan.render.log_plot import inspection_figure

    if plot:
        check_plot_path(plot)
    found = logs.inspect(log, servers=servers, **reading.arguments())
    output.write([found], inspection_blocks, inspection_records)
    warn(found.warnings)
    if plot:
        save_figure(inspection_figure(found), plot)
    return 0


def replay(
    log: Log,
    reading: Reading,
    load: Load,
    output: Output,
    servers: ServerRange = "1",
    tokens: TokenRange = None,
    targets: Targets = None,
    metrics: Metrics = None,
    distributions: Annotated[bool, typer.Option("--distributions", help="List each whole law.")] = False,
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
            progress=progress,
            **load.arguments(),
            **reading.arguments(),
        )
    warn(result.warnings)
    output.write([result], replay_blocks, replay_records)
    return result.exit_status


COMMANDS = (inspect, replay)
