"""The `qplan` command, and the list of what it can do."""

from __future__ import annotations

import os
import sys
import warnings
from typing import Annotated

import typer

from qplan import __version__
from qplan.cli import calibrating, logs, planning, sharing, solving
from qplan.cli.command import as_command
from qplan.cli.help import Command, Commands
from qplan.cli.signals import end_on_signals

app = typer.Typer(
    name="qplan",
    help="Plan capacity: how many tokens, servers or buffer places are needed, and how sure that is.",
    cls=Commands,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"qplan {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    pass


for _panel, _commands in {
    "Plan from a scenario": (*solving.COMMANDS, *planning.COMMANDS),
    "Start from a log, a load test or a dashboard": (*logs.COMMANDS, *calibrating.COMMANDS),
    "Start, share and guard a plan": sharing.COMMANDS,
}.items():
    for _command in _commands:
        _name = _command.__name__.replace("_", "-")
        app.command(_name, cls=Command, rich_help_panel=_panel)(as_command(_command))


def run() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # A pipe or a file gets UTF-8 whatever the locale; a terminal gets what it can show.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    # qplan judges its own accuracy, and says what a user can act on. Workers inherit the variable.
    if not os.environ.get("QPLAN_DEBUG"):
        warnings.simplefilter("ignore")
        os.environ["PYTHONWARNINGS"] = "ignore"
    end_on_signals()
    app(prog_name="qplan")
