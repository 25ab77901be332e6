"""A function that is never negative, as Legendre series on panels, with its integrals from either end."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from qplan.core.arrays import Floats, Integers, sums_after
from qplan.numerics.legendre import GaussRule

_ORDER = 32  # nodes in each panel
_RESOLVED = 20  # a panel's series must converge within this many terms, which leaves room for products
_RULE = GaussRule(_ORDER)
_AT_ENDS = legendre.legvander(np.array([-1.0, 1.0]), _ORDER - 1).T
_MOST_SPLITS = 20_000  # bounds the work on a noisy function; what stays rough is counted in the error
_NARROWEST = 1e-13  # relative to a panel's upper end; in a narrower panel, the nodes nearly coincide


def nodes_on(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The nodes and weights of Gauss's rule, with a row for each panel."""
    half = (high - low)[:, None] / 2
    return low[:, None] + half * (1 + _RULE.nodes), half * _RULE.weights


@dataclass(frozen=True, eq=False)
class Panels:
    """A fitted function. Panel i runs from edges[i] to edges[i + 1]."""

    edges: Floats
    values: Floats  # [panel, node]
    error: float = 0.0  # of any integral, from the panels that could not be resolved

    @classmethod
    def fit(
        cls, function: Callable[[Floats], Floats], edges: Floats, tolerance: float, floor: float
    ) -> Panels:
        """Halve each panel until its fit is good enough. The function may jump or bend at the given `edges`.

        A fit is good enough if it misses by less than `tolerance` times the panel's highest value, or if the
        error of its integral is below `floor`.
        """
        low, high = edges[:-1], edges[1:]
        kept: list[tuple[Floats, Floats]] = []
        error, splits = 0.0, 0
        while len(low):
            # The ends are tried too, since a steep change can hide between an end and the first node.
            nodes, _ = nodes_on(low, high)
            points = np.column_stack([np.nextafter(low, high), np.nextafter(high, low), nodes])
            found = function(points.ravel()).reshape(points.shape)
            at_ends, at_nodes = found[:, :2], found[:, 2:]
            series = _RULE.series(at_nodes)
            residual_at_ends = np.abs(series @ _AT_ENDS - at_ends).max(axis=1) / _ORDER
            residual = np.maximum(np.abs(series[:, _RESOLVED:]).max(axis=1), residual_at_ends)
            rough = (residual > tolerance * found.max(axis=1)) & (residual * (high - low) > floor)
            split = rough & (high - low > _NARROWEST * high) & (splits < _MOST_SPLITS)
            error += _ORDER * float((residual * (high - low))[rough & ~split].sum())
            kept.append((low[~split], at_nodes[~split]))
            middle, splits = (low + high)[split] / 2, splits + int(split.sum())
            low, high = np.append(low[split], middle), np.append(middle, high[split])
        starts, values = map(np.concatenate, zip(*kept, strict=True))
        order = np.argsort(starts)
        return cls(np.append(starts[order], edges[-1]), values[order], error)

    @cached_property
    def nodes(self) -> Floats:
        nodes, _ = nodes_on(self.edges[:-1], self.edges[1:])
        return nodes

    def times(self, factors: Floats) -> Panels:
        """The product with another function, given by its values at `nodes`. Both must be equally smooth."""
        return Panels(self.edges, self.values * factors, self.error * float(factors.max()))

    @cached_property
    def areas(self) -> Floats:
        return np.asarray(self.values @ _RULE.weights * np.diff(self.edges) / 2)

    @property
    def total(self) -> float:
        return float(self.areas.sum())

    @cached_property
    def _series(self) -> Floats:
        return _RULE.series(self.values).T

    def _within(self, series: Floats, points: Floats) -> tuple[Integers, Floats]:
        """The panel of each point, and the value there of that panel's series."""
        panel = np.clip(np.searchsorted(self.edges, points, side="right") - 1, 0, len(self.areas) - 1)
        low, high = self.edges[panel], self.edges[panel + 1]
        position = np.clip(2 * (points - low) / (high - low) - 1, -1, 1)
        return panel, np.maximum(legendre.legval(position, series[:, panel], tensor=False), 0.0)

    def at(self, points: Floats) -> Floats:
        _, values = self._within(self._series, points)
        return values

    @cached_property
    def _from_the_left(self) -> tuple[Floats, Floats]:
        series = legendre.legint(self._series, lbnd=-1) * np.diff(self.edges) / 2
        return series, np.append(0.0, np.cumsum(self.areas.astype(np.longdouble))).astype(float)

    def up_to(self, points: Floats) -> Floats:
        """The integral from the first edge to each point."""
        series, before = self._from_the_left
        panel, part = self._within(series, points)
        return np.asarray(before[panel] + part)

    @cached_property
    def _from_the_right(self) -> tuple[Floats, Floats]:
        series = -legendre.legint(self._series, lbnd=1) * np.diff(self.edges) / 2
        return series, sums_after(self.areas)

    def beyond(self, points: Floats) -> Floats:
        """The integral from each point to the last edge. A small tail keeps its digits."""
        series, after = self._from_the_right
        panel, part = self._within(series, points)
        return np.where(points < self.edges[-1], after[panel] + part, 0.0)
