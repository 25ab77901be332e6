"""The commands that hand a plan on: to CI, to a colleague, to an editor."""

import json
import os
from pathlib import Path
from typing import Annotated

import typer

from qplan.api import PURPOSES, starter
from qplan.cli.command import complain, report_error
from qplan.cli.options import ChangeOptions, File, WithMethod
from qplan.cli.output import Output, OutputFormat, warn
from qplan.core.errors import InputError, blaming
from qplan.core.fields.quantities import parse_number
from qplan.io.destinations import descriptor_of, write_text
from qplan.render.progress import progress_bar

Destination = Annotated[Path | None, typer.Option("-o", "--output", metavar="FILE", help="Write it here.")]


def _models_starting_with(incomplete: str) -> list[str]:
    return [name for name in PURPOSES if name.startswith(incomplete)]


def _put(text: str, file: Path | None) -> int:
    if file and str(file) != "-":
        write_text(file, text)
    else:
        print(text, end="")
    return 0


def check(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Scenario files and folders.")],
    changes: ChangeOptions,
    output: Output,
    options: WithMethod,
    baseline: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Fail if a metric has drifted from this baseline.")
    ] = None,
    tolerance: Annotated[str, typer.Option(metavar="SHARE", help="The drift that is allowed.")] = "1%",
    update: Annotated[bool, typer.Option("--update", help="Write the baseline.")] = False,
    worse_only: Annotated[
        bool, typer.Option("--worse-only", help="Fail only on drift towards a target's limit.")
    ] = False,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a JUnit report.")] = None,
) -> int:
    """For CI: are the targets met, and has nothing drifted?"""
    from qplan.api import planning
    from qplan.render import checks

    with blaming("--tolerance"):
        allowed = parse_number(tolerance)
        if allowed >= 1 and not tolerance.strip().endswith("%"):
            raise InputError(
                f"{tolerance} would allow a drift of {allowed:.0%}", f"write {tolerance}% if that is meant"
            )
    with progress_bar("Checking") as progress:
        report = planning.check(
            paths,
            baseline=baseline,
            tolerance=allowed,
            update=update,
            worse_only=worse_only,
            overrides=changes.settings or (),
            targets=changes.targets or (),
            progress=progress,
            **options.arguments(),
        )
    for each in report.scenarios:
        if each.error:
            report_error(each.error)
        else:
            warn(each.result.warnings, each.key)
    if update and not report.updated:
        complain("error", "the baseline is left as it was, because a scenario has no answer")
    if junit:
        write_text(junit, checks.junit(report))
    if output.chosen in (OutputFormat.JSON, OutputFormat.CSV):
        output.write(report.scenarios, lambda _: [], lambda each: [checks.check_record(each)])
    else:
        output.write([report], checks.check_blocks, lambda _: [])
    return report.exit_status


def report(
    file: File,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="OUT.html", help="The page to write.")],
    changes: ChangeOptions,
    options: WithMethod,
) -> int:
    """One HTML page to hand to a colleague."""
    from qplan.api import planning
    from qplan.render.page import report_page

    with progress_bar("Reporting"):
        made = planning.report(changes.read_one(file, "report"), **options.arguments())
        page = report_page(made)
    warn(made.result.without_laws().warnings)
    _put(page, output)
    return made.result.exit_status


def init(
    model: Annotated[
        str, typer.Argument(metavar="MODEL", help=", ".join(PURPOSES), autocompletion=_models_starting_with)
    ],
    manifest: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="For a network: Kubernetes YAML, whose workloads become its stations."
        ),
    ] = None,
    output: Destination = None,
) -> int:
    """A commented scenario to start from."""
    if output and output.is_file() and descriptor_of(output) is None:
        raise InputError(f"{output} exists already", "choose another name, or remove it first")
    text = starter(model)
    if manifest is None:
        return _put(text, output)
    if model.strip().lower() != "network" or str(manifest) == "-":
        raise InputError("--manifest takes a file, for a network", "write qplan init network --manifest FILE")
    from qplan.io.manifests.workloads import read_workloads
    from qplan.render.manifest_scenario import manifest_scenario

    path = manifest if manifest.is_absolute() else os.path.relpath(manifest, output.parent if output else ".")
    return _put(manifest_scenario(read_workloads(manifest), str(path)), output)


def schema(
    model: Annotated[
        str | None,
        typer.Argument(
            metavar="[MODEL]", help="One model; by default all.", autocompletion=_models_starting_with
        ),
    ] = None,
    output: Destination = None,
) -> int:
    """The JSON Schema of a scenario, for editors."""
    from qplan.api import solving

    return _put(json.dumps(solving.schema(model), indent=2) + "\n", output)


COMMANDS = (check, report, init, schema)
