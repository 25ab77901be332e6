"""Hold a scenario against its measurements, and fit its settings to them."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Unpack

from qplan.api import DEFAULT_MAX_ERROR
from qplan.api.options import Options, Source, names, only_one, question_of, tolerance_of
from qplan.core.errors import InputError
from qplan.inference.calibration import calibrate as calibrator
from qplan.inference.calibration.outcome import Calibration
from qplan.io.destinations import write_text
from qplan.planning.goal import varied
from qplan.planning.ranges import Range
from qplan.render.calibrations import calibration_text
from qplan.render.words import in_words


def calibrate(
    scenario: Source,
    *,
    vary: str | Iterable[str] | Mapping[str, Range | None] = (),
    max_error: str | float = DEFAULT_MAX_ERROR,
    output: str | os.PathLike[str] | None = None,
    **options: Unpack[Options],
) -> Calibration:
    """The values of the settings in `vary` at which the scenario best gives what it has as `measured`.

    Each is `PATH` or `PATH=LO..HI`. With none, it only compares. The status is `missed` if a figure is off by
    more than `max_error`. Otherwise the result has the calibrated `scenario`, which is written to `output`.
    """
    pairs = vary.items() if isinstance(vary, Mapping) else varied(list(names(vary)), None)
    settings = [(path, span) for path, span in pairs if path is not None]
    if output and not settings:
        raise InputError("with no --vary there is nothing to write", "name a setting, or leave -o out")
    question = question_of(options, own_progress=True)
    found = in_words(calibrator.calibrate(only_one(scenario), settings, tolerance_of(max_error), question))
    if output and found.scenario:
        write_text(Path(output), calibration_text(found, Path(output).parent))
    return found
