"""A bounded function f of time from its Laplace transform F, using the imaginary axis alone.

    f(t) = (2/π) ∫₀^∞ Re F(iω) cos(ωt) dω

See Abate and Whitt, "The Fourier-Series Method for Inverting Transforms of Probability Distributions", 1992.
The usual inversions evaluate F to the right of that axis, where the transforms of large queues are
ill-conditioned.

Re F is fitted by Legendre series on panels of ω that are split until they converge. Each series is integrated
against the cosine exactly, by Filon's method in `legendre`. So one table serves every t, and one bound on the
error of the fit holds for every t.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.polynomial import legendre

from qplan.core.arrays import Array, Floats
from qplan.numerics.legendre import GaussRule

_RULE = GaussRule(24)
_RATIO = 4.0  # of one panel's ends. Fixed ends let several functions share their evaluations.
_CYCLES = 100.0  # the least ωt at which to cut off
# Offsets in time, in units of 1 / top, that span about a wave of the coarser cut-off.
_ABOUT_A_WAVE = np.linspace(-12, 12, 9)
_DEEPEST = 60  # the most times that the panel at ω = 0 is shrunk by _RATIO


@dataclass(frozen=True)
class _Panel:
    low: float
    high: float
    values: Floats
    error: float


class FourierTable:
    """The fit of Re F, which grows towards higher frequencies as shorter times are asked for.

    `scale` is a typical time of f, and `area` is the integral of f, which may be infinite. The table aims at
    the absolute error `tolerance`, within about `most_panels` calls of `transform`. `noise` is the
    transform's own relative error, below which splitting a panel gains nothing. `smooth` says that f has no
    corner of any order after time 0.
    """

    def __init__(
        self,
        transform: Callable[[Array], Array],
        scale: float,
        area: float,
        tolerance: float,
        noise: float,
        most_panels: int,
        smooth: bool = True,
    ) -> None:
        self._transform, self._smooth = transform, smooth
        self._tolerance, self._noise, self._calls_left = tolerance, noise, most_panels
        self._panels: list[_Panel] = []
        self._series: dict[float, tuple[Floats, Floats, Floats]] = {}
        self._top = _RATIO ** math.floor(math.log(1 / scale, _RATIO))
        self._first_top = self._top
        self._start(area, max(abs(area), 0.0 if smooth else scale))

    def _fit(self, low: float, high: float) -> _Panel:
        self._calls_left -= 1
        values = self._transform(1j * ((high + low) / 2 + (high - low) / 2 * _RULE.nodes)).real
        return _Panel(low, high, values, float((high - low) * np.abs(_RULE.series(values)[-3:]).max()))

    def _converged(self, panel: _Panel) -> bool:
        floor = self._noise * (panel.high - panel.low) * np.abs(panel.values).max()
        return panel.error <= max(self._tolerance / 8, floor) or self._calls_left <= 0

    def _cover(self, low: float, high: float) -> None:
        """The worst panel is split first, so a budget that runs out is spent where it helps most."""
        panels = [self._fit(low, high)]
        while rough := [panel for panel in panels if not self._converged(panel)]:
            worst = max(rough, key=lambda panel: panel.error)
            middle = (worst.low + worst.high) / 2
            panels = [panel for panel in panels if panel is not worst]
            panels += [self._fit(worst.low, middle), self._fit(middle, worst.high)]
        self._panels += panels

    def _start(self, area: float, size: float) -> None:
        """Cover the lowest frequencies, shrinking the panel at ω = 0 until its fit gives F(0) = `area`.

        A faint, slow part of f shows only below the panel's first node, so the fit alone would miss it.
        """
        high = self._top
        for _ in range(_DEEPEST):
            panel = self._fit(0.0, high)
            residual = abs(legendre.legval(-1.0, _RULE.series(panel.values)) - area)
            hidden = high * (residual if math.isfinite(area) else 10 * np.abs(panel.values).max())
            is_whole = math.isfinite(area) and residual <= max(1e-9, 10 * self._noise) * size
            if (is_whole or hidden <= self._tolerance) and self._converged(panel):
                break
            self._cover(high / _RATIO, high)
            high /= _RATIO
        self._panels.append(
            _Panel(0.0, panel.high, panel.values, panel.error + (0.0 if is_whole else hidden))
        )

    def _up_to(self, top: float, times: Floats) -> Floats:
        """f at these times, from the frequencies below `top`. They fade out, since a sharp cut would ring."""
        if top not in self._series:
            panels = [panel for panel in self._panels if panel.high <= top]
            middle = np.array([(panel.high + panel.low) / 2 for panel in panels])
            half = np.array([(panel.high - panel.low) / 2 for panel in panels])
            window = np.exp(-30 * ((middle[:, None] + half[:, None] * _RULE.nodes) / top) ** 6)
            series = _RULE.series(np.array([panel.values for panel in panels]) * window)
            self._series[top] = series, middle, half
        return np.asarray(2 / math.pi * _RULE.against_wave(*self._series[top], times).real.sum(axis=-1))

    def _grow(self) -> None:
        self._cover(self._top, self._top * _RATIO)
        self._top *= _RATIO

    def _error(self, top: float, time: float) -> tuple[float, float]:
        """Two errors at this time: the change from the cut-off before `top`, and the misfit of the panels."""
        # Near a corner of f the change oscillates, and may be zero by chance. So nearby times are tried too.
        times = np.array([time]) if self._smooth else time + _ABOUT_A_WAVE / top
        cut = float(np.abs(self._up_to(top, times) - self._up_to(top / _RATIO, times)).max())
        return cut, sum(panel.error for panel in self._panels if panel.high <= top)

    def _best_top(self, time: float) -> tuple[float, float]:
        """A cut-off frequency for this time, and the error that it leaves.

        The cut-off rises until the value stops changing or the budget is spent. The best one is returned.
        """
        top = max(self._first_top * _RATIO**2, _RATIO ** math.ceil(math.log(_CYCLES / time, _RATIO)))
        best = top, math.inf
        while True:
            while self._top < top:
                self._grow()
            cut, misfit = self._error(top, time)
            if cut + misfit < best[1]:
                best = top, cut + misfit
            spent = top == self._top and self._calls_left <= 0
            if cut <= max(self._tolerance, misfit) or spent or top * time > 1e13:
                return best
            top *= _RATIO

    def near(self, time: float) -> tuple[Callable[[Floats], Floats], float]:
        """An approximation of f, and its error at this time. If f is smooth, it also serves later times."""
        top, error = self._best_top(time)
        return partial(self._up_to, top), error
