"""The command that holds a scenario against its measurements."""

from typing import Annotated

import typer

from qplan.api import DEFAULT_MAX_ERROR
from qplan.cli.command import complain
from qplan.cli.options import ChangeOptions, File, WithMethod
from qplan.cli.output import Formatting, Plotting, ScenarioDestination, warn
from qplan.core.errors import InputError
from qplan.render.progress import progress_bar


def calibrate(
    file: File,
    changes: ChangeOptions,
    formatting: Formatting,
    plotting: Plotting,
    options: WithMethod,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATH[=LO..HI]", help="A setting to find. Repeat it for several; with none, compare."
        ),
    ] = None,
    max_error: Annotated[
        str, typer.Option(metavar="SHARE", help="Exit 1 if a figure is further from its measurement.")
    ] = DEFAULT_MAX_ERROR,
    output: ScenarioDestination = None,
) -> int:
    """Which values make a scenario give what was measured?"""
    from qplan.api import calibrating
    from qplan.render.calibrations import calibration_blocks, calibration_records

    if str(output) == "-":
        raise InputError("-o takes a file here, since the report goes to standard output", "name one")
    scenario = changes.read_one(file, "calibrate")
    with progress_bar("Calibrating"):
        found = calibrating.calibrate(
            scenario, vary=vary or (), max_error=max_error, output=output, **options.arguments()
        )
    warn(found.warnings)
    formatting.write([found], calibration_blocks, calibration_records)
    plotting.draw([found])
    if output and found.exit_status:
        complain("error", f"{output} was not written, because the scenario does not fit")
    return found.exit_status


COMMANDS = (calibrate,)
