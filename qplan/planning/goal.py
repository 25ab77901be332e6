"""What an optimizer is asked for."""

from __future__ import annotations

from dataclasses import dataclass

from qplan.core.errors import InputError
from qplan.planning.axes import axes_of, axis_of
from qplan.planning.axis import Axis
from qplan.planning.ranges import Range
from qplan.scenario.scenario import Scenario

NEIGHBOURS = 3  # on each side of the optimum, for the table
MAX_LISTED = 500

Varied = tuple[tuple[str | None, Range | None], ...]  # settings with their ranges; None is the model's own


@dataclass(frozen=True)
class Goal:
    """By default the model's own setting, and the least of a resource or the most of a load."""

    varied: Varied = ((None, None),)
    minimize: str | None = None
    maximize: str | None = None
    neighbours: int = NEIGHBOURS
    confidence: float | None = None  # for a log: the share of logs like it in which the choice must be enough
    is_growth: bool = False  # whether the setting is the growth of all traffic

    def __post_init__(self) -> None:
        if self.minimize and self.maximize:
            raise InputError("give one of --minimize and --maximize, not both")

    @property
    def aim(self) -> str | None:
        return self.minimize or self.maximize

    @property
    def sense(self) -> int:
        """+1 for the most of the aim, and -1 for the least."""
        return -1 if self.minimize else 1

    def axes(self, scenario: Scenario) -> list[Axis]:
        if len(self.varied) > 1:
            return axes_of(scenario, [(str(path), span) for path, span in self.varied])
        return [axis_of(scenario, *self.varied[0], (self.aim or "").strip().lower())]


def varied(settings: list[str], span: Range | None) -> Varied:
    """Parses `PATH` or `PATH=LO..HI` for each setting. `span` is the value of `--range`."""
    pairs = [
        (path.strip(), own.strip() or None) for path, _, own in (text.partition("=") for text in settings)
    ]
    if span is not None and (len(pairs) > 1 or (pairs and pairs[0][1])):
        raise InputError(
            "--range is for one setting that has no range of its own", "write --vary PATH=LO..HI"
        )
    return tuple((path, own or span) for path, own in pairs) or ((None, span),)
