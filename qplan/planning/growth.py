"""A scenario whose traffic has grown, under each of its conditions and incidents too."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qplan.core.fields.quantities import parse_number
from qplan.planning.evaluator import ScenarioEvaluator
from qplan.planning.trial import Point
from qplan.scenario.scenario import Scenario


class GrowthEvaluator(ScenarioEvaluator):
    """A condition that sets the scale describes a multiple of today's traffic, and so must grow with it."""

    def at(self, point: Point) -> Scenario:
        (path,), scenario = self.paths, self.scenario
        factor, settings = point[0] / scenario.number_at(path), {}
        for field in ("conditions", "incidents"):
            listed = scenario.setting(field) or []
            for place in (
                [field] if isinstance(listed, Mapping) else [f"{field}.{n}" for n in range(len(listed))]
            ):
                if any(self._includes_growth(each) for each in scenario.setting(f"{place}.set") or {}):
                    settings[f"{place}.multiply"] = self._times(
                        scenario.setting(f"{place}.multiply") or {}, factor
                    )
        return super().at(point).with_settings(settings)

    def _includes_growth(self, path: str) -> bool:
        own, growth = self.scenario.place_of(path), self.scenario.place_of(self.paths[0])
        return growth[: len(own)] == own

    def _times(self, factors: Mapping[str, Any], factor: float) -> dict[str, Any]:
        """These factors by path, with that of the growth multiplied by this one."""
        path = next(filter(self._includes_growth, factors), self.paths[0])
        return {**factors, path: factor * parse_number(factors.get(path, 1))}
