"""A value that falls far from a high, and rises again."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

_SWING = 0.25  # a fall by this share, and then a rise back, is a swing


@dataclass
class Swings:
    """Finds each time that a value falls far from a high, and rises again."""

    least: float = 0.0  # a fall or a rise counts only if it is this large, or the fall ends at 0
    _high: float = 0.0
    _low: float | None = None  # since the fall

    def see(self, value: float) -> tuple[float, float] | None:
        """The low and the high of a swing that has just been completed."""
        if self._low is None:
            self._high = max(self._high, value)
            self._low = value if self._is_far(value, self._high) else None
            return None
        self._low = min(self._low, value)
        if not self._is_far(self._low, value):
            return None
        swing, self._high, self._low = (self._low, self._high), value, None
        return swing

    def _is_far(self, low: float, high: float) -> bool:
        return high > low and (not low or high - low >= max(self.least, _SWING * high))


def count_swings(values: Iterable[float]) -> int:
    swings = Swings()
    return sum(swings.see(value) is not None for value in values)
