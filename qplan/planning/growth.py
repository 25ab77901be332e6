"""A scenario whose traffic has grown, under each of its conditions and incidents too."""

from __future__ import annotations

from collections.abc import Mapping

from qplan.core.fields.quantities import parse_number
from qplan.planning.trial import Point
from qplan.scenario.scenario import Scenario


def grown(path: str, scenario: Scenario, point: Point) -> Scenario:
    """A condition that sets the scale describes a multiple of today's traffic, and so must grow with it."""
    factor, growth, settings = point[0] / scenario.settings.number(path), scenario.settings.place(path), {}

    def includes_growth(changed: str) -> bool:
        place = scenario.settings.place(changed)
        return growth[: len(place)] == place

    for field in ("conditions", "incidents"):
        listed = scenario.setting(field) or []
        for item in [field] if isinstance(listed, Mapping) else [f"{field}.{n}" for n in range(len(listed))]:
            if any(map(includes_growth, scenario.setting(f"{item}.set") or {})):
                factors = scenario.setting(f"{item}.multiply") or {}
                key = next(filter(includes_growth, factors), path)
                settings[f"{item}.multiply"] = {**factors, key: factor * parse_number(factors.get(key, 1))}
    return scenario.with_settings({path: point[0], **settings})
