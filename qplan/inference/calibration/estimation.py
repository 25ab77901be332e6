"""The values of the unknowns that fit the figures best, and the range of each that the figures allow.

A short simulation is quick, but has a sampling error that changes little between nearby points. So a long one
at the best point gives that error, and the short ones are corrected by it.

A range is a profile interval: it has each value at which the other unknowns can still make the fit nearly as
good (Bates and Watts, "Nonlinear Regression Analysis and Its Applications", 1988).
"""

from __future__ import annotations

import math
from functools import cached_property, partial

import numpy as np

from qplan.core.arrays import Array, Floats
from qplan.inference.calibration.predictor import Predictor
from qplan.numerics.least_squares import Descent, descend, slopes_of

_CHI_SQUARE_95 = 3.84  # how much worse the fit is at the end of a 95% range
_WIDE_STEP, _FINE_STEP = 0.04, 1e-5  # of a difference: where the residuals are rough, and where smooth
_POOR = 3.0  # a residual past this has the search try other starts
_STARTS_DRAWN, _STARTS_FOLLOWED = 12, 2
_SPREAD_OF_STARTS = math.log(10)
_STRAIGHT = 0.4  # the distance within which the slopes at the best point still hold
_CLOSE = 0.15  # to the end of a range, from where it is interpolated
_WORTH_A_STEP = 0.1  # of the loss
_MOST_TRIES, _MOST_SIMULATED_TRIES = 20, 7  # to find one end of a range


class Estimation:
    """`best` is the point, and `ends` has the points at each unknown's low and high end."""

    def __init__(self, predictor: Predictor, *, has_good_start: bool = False) -> None:
        self.predictor, unknowns = predictor, predictor.unknowns
        self._start, self._low, self._high = (
            np.array([each.coordinate(getattr(each, name)) for each in unknowns])
            for name in ("start", "low", "high")
        )
        self._noise = np.zeros(len(predictor.figures))
        self._correction = np.zeros(len(predictor.figures))
        self._is_whole = np.array([each.quantity.whole for each in unknowns], dtype=bool)
        self._all_figures = np.ones(len(predictor.figures), dtype=bool)
        self._all_unknowns = np.ones(len(unknowns), dtype=bool)
        self._priors = np.array([each.prior for each in unknowns])
        self.fit = self._search(has_good_start)

    @property
    def best(self) -> Floats:
        return self.fit.parameters

    def _residuals(self, point: Floats, used: Array) -> Floats:
        residuals = self.predictor.residuals(point, self._noise) + self._correction
        # A slight pull towards the start settles what the figures leave open.
        return np.append(residuals * used, (point - self._start) / self._priors)

    def _difference_step(self, free: Array) -> float:
        return _WIDE_STEP if self.predictor.is_simulated or self._is_whole[free].any() else _FINE_STEP

    @cached_property
    def _slopes(self) -> Floats:
        """At the best point."""
        step = self._difference_step(self._all_unknowns)
        return slopes_of(partial(self._residuals, used=self._all_figures), self.best, self._high, step)

    def _descend(
        self,
        point: Floats,
        free: Array,
        used: Array | None = None,
        steps: int = 30,
        slopes: Floats | None = None,
    ) -> Descent:
        """Moves the `free` coordinates, to fit the `used` figures. Only those have slopes."""

        def with_free(moved: Floats) -> Floats:
            whole = point.copy()
            whole[free] = moved
            return whole

        point = np.clip(point, self._low, self._high)
        self._residuals(point, self._all_figures)  # which tells whether it takes simulations
        is_rough = self._difference_step(free) == _WIDE_STEP
        found = descend(
            lambda moved: self._residuals(with_free(moved), self._all_figures if used is None else used),
            point[free],
            (self._low[free], self._high[free]),
            difference_step=self._difference_step(free),
            most_steps=steps if is_rough else 5 * steps,
            least_gain=0.3 if is_rough else 1e-6,
            slopes=None if slopes is None else slopes[:, free],
            most_updates=2 if self.predictor.is_simulated else 0,
        )
        return found._replace(parameters=with_free(found.parameters))

    def _search(self, has_good_start: bool) -> Descent:
        found = self._descend(self._start, self._all_unknowns)
        if len(self._start) and not has_good_start and np.abs(found.residuals).max() > _POOR:
            others = (self._descend(start, self._all_unknowns, steps=10) for start in self._other_starts())
            found = min(found, *others, key=lambda each: each.loss)
        if self.predictor.is_simulated:
            for _ in range(2):
                before = found.parameters
                self._correct_at(before)
                found = self._descend(before, self._all_unknowns, steps=5)
                if np.abs(found.parameters - before).max(initial=0.0) < 0.1:
                    break
        return self._rounded(found) if self._is_whole.any() else found

    def _other_starts(self) -> list[Floats]:
        """The best of some random points."""
        low = np.maximum(self._low, self._start - _SPREAD_OF_STARTS)
        high = np.minimum(self._high, self._start + _SPREAD_OF_STARTS)
        points = np.random.default_rng(0).uniform(low, high, (_STARTS_DRAWN, len(low)))
        losses = [float(np.square(self._residuals(point, self._all_figures)).sum()) for point in points]
        return [points[each] for each in np.argsort(losses)[:_STARTS_FOLLOWED]]

    def _correct_at(self, point: Floats) -> None:
        predictor = self.predictor
        fine = predictor.predictions(predictor.values_at(point), fine=True)
        self._noise = np.nan_to_num(np.concatenate([each.noise for each in fine]))
        self._correction = predictor.residuals(point, self._noise, fine=True) - predictor.residuals(
            point, self._noise
        )

    def _rounded(self, found: Descent) -> Descent:
        """Each whole setting in turn takes its best whole value, with those that remain fitted anew."""
        free = self._all_unknowns.copy()
        for index in np.flatnonzero(self._is_whole).tolist():
            free[index] = False
            found = self._best_whole_value(found.parameters, index, free)
        return found

    def _best_whole_value(self, point: Floats, index: int, free: Array) -> Descent:
        """Goes on while the fit improves, since an overload at the next value can stop a descent short."""
        unknown = self.predictor.unknowns[index]

        def fitted(start: Floats, value: int) -> Descent:
            start = start.copy()
            start[index] = unknown.coordinate(value)
            return self._descend(start, free, steps=8)

        value = unknown.value(point[index])
        below, above = fitted(point, math.floor(value)), fitted(point, math.floor(value) + 1)
        found, step = (below, -1) if below.loss <= above.loss else (above, 1)
        while True:
            further = fitted(found.parameters, round(unknown.value(found.parameters[index])) + step)
            if further.loss > found.loss - _WORTH_A_STEP:
                return found
            found = further

    def without(self, measurement: int) -> Floats | None:
        """The best point if that measurement is left out. None if the others are too few."""
        used = self.predictor.rows != measurement
        if not 0 < len(self._start) <= used.sum():
            return None
        slopes = self._slopes * np.append(used, self._all_unknowns)[:, None]
        return self._descend(self.best, self._all_unknowns, used, steps=6, slopes=slopes).parameters

    @cached_property
    def _allowance(self) -> float:
        """How much worse the fit may be. It grows if the figures scatter more than their errors say."""
        freedom = len(self._noise) - len(self._start)
        return _CHI_SQUARE_95 * max(self.fit.loss / freedom if freedom else 0.0, 1.0)

    @cached_property
    def spread(self) -> Floats:
        """The covariance of the coordinates, scaled so that its diagonal has the squared half-widths."""
        return np.asarray(self._allowance * np.linalg.inv(self._slopes.T @ self._slopes))

    @cached_property
    def ends(self) -> list[tuple[Floats, Floats]]:
        return [(self._end(index, -1), self._end(index, 1)) for index in range(len(self._start))]

    def _end(self, index: int, sign: int) -> Floats:
        """Walks along the valley of the fit, until that is as much worse as is allowed."""
        free = np.arange(len(self._start)) != index
        along = sign * self.spread[index] / self.spread[index, index]
        room = sign * ((self._high if sign > 0 else self._low)[index] - self.best[index])
        # A walk is measured by its distance and its rise, which is 1 at the end that is sought.
        inside, outside = (0.0, 0.0, self.best), None
        distance = min(math.sqrt(self.spread[index, index]), 2 * _STRAIGHT, room)
        for _ in range(_MOST_SIMULATED_TRIES if self.predictor.is_simulated else _MOST_TRIES):
            guess = np.clip(inside[2] + (distance - inside[0]) * along, self._low, self._high)
            point, rise = self._in_the_valley(guess, free, is_near=distance < _STRAIGHT)
            if rise >= 1:
                outside = (distance, rise, point)
            elif distance >= room:
                return point
            else:
                along = (point - inside[2]) / (distance - inside[0])
                inside = (distance, rise, point)
            if outside is None:
                distance = min(distance / max(rise, 0.3), room)
                end = inside[2] + (distance - inside[0]) * along
            else:
                share = (1 - inside[1]) / (outside[1] - inside[1])
                end = inside[2] + share * (outside[2] - inside[2])
                distance = inside[0] + min(max(share, 0.25), 0.9) * (outside[0] - inside[0])
            if abs(rise - 1) < _CLOSE:
                return np.asarray(np.clip(end, self._low, self._high))
        # No end was pinned down, so the range goes as far as it may.
        return (
            outside[2] if outside else np.clip(inside[2] + (room - inside[0]) * along, self._low, self._high)
        )

    def _in_the_valley(self, point: Floats, free: Array, is_near: bool) -> tuple[Floats, float]:
        """With its rise. The `free` coordinates are fitted anew only if the point seems to be outside."""

        def rise(point: Floats) -> float:
            loss = float(np.square(self._residuals(point, self._all_figures)).sum())
            return math.sqrt(max(loss - self.fit.loss, 0.0) / self._allowance)

        if not self.predictor.is_simulated:
            point = self._descend(point, free).parameters
        elif rise(point) > 1 + _CLOSE:
            point = self._descend(point, free, steps=2, slopes=self._slopes if is_near else None).parameters
        return point, rise(point)

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        ranges, best = {}, self.predictor.values_at(self.best)
        for index, (unknown, ends) in enumerate(zip(self.predictor.unknowns, self.ends, strict=True)):
            low, high = (unknown.value(end[index]) for end in ends)
            if unknown.quantity.whole:
                low, high = math.ceil(low - 1e-6), math.floor(high + 1e-6)
            ranges[unknown.path] = min(low, best[unknown.path]), max(high, best[unknown.path])
        return ranges
