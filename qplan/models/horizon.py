"""What all models with a horizon share: where it ends, and its even steps."""

from __future__ import annotations

import math

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import Fault, InputError, LimitError


def horizon_is_missing(reason: str = "") -> InputError:
    message = f"this field is required{f', because {reason}' if reason else ''}"
    return InputError.of([Fault(message, "add `horizon: ...`", ("horizon",), missing=True)])


def check_series_length(points: float, most: int, field: str = "step") -> None:
    if points > most:
        message = f"the series has {points:,.0f} points, past the limit of {most:,}"
        raise LimitError(message, "use a longer `step`, or longer intervals", (field,))


def even_times(horizon: float, step: float) -> Floats:
    """Times a `step` apart, from 0 to the horizon. The last step may be shorter."""
    return np.append(np.arange(math.ceil(horizon / step * (1 - 1e-12))) * step, horizon)
