"""A setting that is varied, on a scale that suits a search."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from qplan.core.errors import InputError, quote
from qplan.core.fields.display import SettingLabel
from qplan.core.fields.types import Quantity
from qplan.planning.ranges import Range, parse_range
from qplan.scenario.scenario import Scenario
from qplan.scenario.variants import NOT_SETTINGS

_FARTHEST = 1000.0  # the factor from its start within which a setting with no range is sought
_INSIDE = 1e-6  # a bound that is not itself allowed is kept at this relative distance
_NEAR_ZERO = 0.1  # of its usual size: below this, a setting that may be zero moves by amounts, not by factors


@dataclass(frozen=True)
class Unknown:
    """Its coordinate is the logarithm of its value, but for values within about `knee` of zero."""

    path: str
    quantity: Quantity
    start: float
    low: float
    high: float
    knee: float
    prior: float = 20.0  # the standard deviation of its coordinate around the start, before any measurement
    followers: Mapping[str, float] = field(default_factory=dict)  # settings that keep these ratios to it

    @classmethod
    def of(cls, scenario: Scenario, path: str, span: Range | None = None) -> Unknown:
        quantity, setting = scenario.settings.quantity(path), scenario.settings[path]
        if setting.place[0] in NOT_SETTINGS or setting.is_schedule:
            raise InputError(f"{quote(path)} cannot be calibrated", "name one number, such as service.mean")
        least = quantity.low + _INSIDE * abs(quantity.low) * quantity.open_low
        most = quantity.high * (1 - _INSIDE * quantity.open_high)
        is_given = setting.written is not None or setting.default is not None
        start = scenario.settings.number(path) if is_given else math.nan
        if span is not None:
            low, high = parse_range(span, quantity, scenario.time_unit)
            if low < quantity.low or high > quantity.high or low == high:
                raise InputError(
                    f"{path} cannot be varied over that range", "give two values that it can take"
                )
            start = start if low <= start <= high else math.sqrt(low * high) if low > 0 else (low + high) / 2
            size = abs(start) or (high - low) / 10
        elif not math.isfinite(start) or not (start or math.isfinite(most)):
            raise InputError(f"{path} has no value to start from", f"give it a guess, or write {path}=LO..HI")
        else:
            size = abs(start) or most / 10
            low, high = -size * _FARTHEST, size * _FARTHEST
        is_positive = least > 0 or (least == 0 and quantity.open_low)
        low = max(low, least, size / _FARTHEST if is_positive and low <= 0 else low)
        return cls(path, quantity, start, low, min(high, most), low if is_positive else _NEAR_ZERO * size)

    def coordinate(self, value: float) -> float:
        return math.asinh(value / self.knee)

    def value(self, coordinate: float) -> float:
        return min(max(self.knee * math.sinh(coordinate), self.low), self.high)

    def label(self, time_unit: str) -> SettingLabel:
        return SettingLabel(self.path, self.quantity.unit, time_unit)
