"""The command line: read options, call the API, render, and choose the exit status.

Commands import what they need when they run, so that `--help` and shell completion stay quick.
"""

from qplan.cli.app import main

__all__ = ["main"]
