"""What a target on `cost` tells a search on one setting."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from qplan.core.errors import QplanError
from qplan.planning.axis import Axis
from qplan.scenario.cost import COST
from qplan.scenario.scenario import Scenario

_EACH_UP_TO = 1000  # past this count, the formula is checked at ever longer strides


def with_budget(axis: Axis, scenario: Scenario) -> Axis:
    """The axis, with what is known of the cost along it.

    A cost of settings alone may rise all the way. One that also has metrics may be over the budget from some
    count on, even if those were all 0. The axis then ends there.
    """
    try:
        checked = scenario.with_settings({axis.path: axis.start}).checked
    except QplanError:  # the search reports it
        return axis
    limits = [target.limit for target in checked.targets if target.metric.name == COST and target.is_ceiling]
    if not (limits and checked.cost and axis.lever and math.isinf(axis.high)):
        return axis
    cost, place = checked.cost, scenario.settings.place(axis.path)
    nearby = range(int(axis.low), _EACH_UP_TO) if axis.whole else axis.walk(axis.start, upwards=False)
    values = np.unique([*nearby, axis.start, *axis.walk(axis.start, upwards=True)]).astype(float)
    settings = {
        name: values if scenario.settings.place(name) == place else own for name, own in cost.settings.items()
    }
    least, more = (
        np.broadcast_to(
            cost.formula.value(settings | dict.fromkeys(cost.metrics, each), cost.time_unit), values.shape
        )
        for each in (0.0, 1.0)
    )
    if not ((np.diff(least) >= 0).all() and (more >= least).all()):
        return axis
    if not cost.metrics:
        return replace(axis, lever=replace(axis.lever, rises=(*axis.lever.rises, COST)))
    too_dear = values[(least > min(limits)) & (values >= 2 * axis.start)]
    return replace(axis, high=type(axis.start)(too_dear[0])) if len(too_dear) else axis
