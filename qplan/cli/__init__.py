"""The command line: read options, call the API, render, and choose the exit status.

Commands import what they need when they run, so that `--help` and shell completion stay quick.
"""

import gc

_ALLOCATIONS_BETWEEN_COLLECTIONS = 500_000  # more than all the imports make


def main() -> None:
    # Imports make many objects that live to the end. Searching them for garbage took a third of a short run.
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    from qplan.cli.app import run

    try:
        run()
    finally:
        gc.freeze()  # so that Python does not search them again as it exits
