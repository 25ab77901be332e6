"""A scenario in the making: its fields, and traffic drawn from them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qplan.core.arrays import Floats
from qplan.inference.fitting.laws import Fields, draw, draw_cached, draw_counts, mean_count, scaled_by, shares
from qplan.inference.fitting.processes import Modulated, PiecewiseRate, Process, Switch
from qplan.processes.recording import Recording, Sessions

# Each purpose draws from a random stream of its own. `processes.py` has streams 1 and 2.
_CLASS_STREAM, _OFFSET_STREAM = 3, 4
_SIZE_SEED, _GAP_SEED, _LINGER_SEED = 10, 20, 30  # added to the seed


@dataclass(frozen=True)
class DraftClass:
    share: float
    requests: Fields | int
    gap: Fields


@dataclass(frozen=True)
class Draft:
    """With `classes`, the arrivals are sessions and the model is `tokens`. Without, the model is `queue`."""

    arrivals: Process
    service: Fields
    classes: tuple[DraftClass, ...] = ()
    linger: Fields | float | str = 0.0  # a law, a constant time, or "gap" for one more gap
    closed: bool = False  # whether a gap starts at the reply
    speed: float = 1.0  # of the servers; below 1 where `margin.py` has slowed them

    @property
    def switches(self) -> tuple[Switch, ...]:
        return self.arrivals.switches if isinstance(self.arrivals, Modulated) else ()

    def fields(self, servers: int, tokens: int | None, service_factor: float = 1.0) -> Fields:
        common = {"service": scaled_by(self.service, service_factor), "servers": servers}
        if self.speed != 1:
            common["speed"] = self.speed
        pacing = {"pacing": "closed"} if self.closed else {}
        if not self.classes:
            return {"model": "queue", "arrivals": self.arrivals.fields(), **common}
        sessions: list[Fields] = [
            {"requests": c.requests, "gap": c.gap, "linger": self.linger, **pacing} for c in self.classes
        ]
        listed = [
            {"share": share, **fields}
            for share, fields in zip(shares([each.share for each in self.classes]), sessions, strict=True)
        ]
        return {
            "model": "tokens",
            "arrivals": self.arrivals.fields(),
            "sessions": listed if len(listed) > 1 else sessions[0],
            **common,
            "tokens": tokens,
        }

    def sample(self, requests: int, seed: int) -> Recording:
        """Traffic of about this many requests, counted before any session is turned away."""
        per_arrival = sum(each.share * mean_count(each.requests) for each in self.classes) or 1.0
        starts, horizon = self.arrivals.sample(max(round(requests / per_arrival), 2), seed)
        if not self.classes:
            return Recording(
                starts, self._scaled_service(draw_cached(self.service, len(starts), seed), starts)
            )
        bounds = np.cumsum([each.share for each in self.classes])[:-1]
        kinds = np.searchsorted(bounds, np.random.default_rng([seed, _CLASS_STREAM]).random(len(starts)))
        counts = [draw_counts(each.requests, len(starts), seed + _SIZE_SEED) for each in self.classes]
        sizes = np.choose(kinds, counts)
        # `kinds`, `sizes` and `firsts` are by session; `number` and the rest are by request.
        number = np.repeat(np.arange(len(starts), dtype=np.int32), sizes)
        firsts = np.cumsum(sizes) - sizes
        # Each session reads its own run of the draws, so that a change in one disturbs no other.
        offsets = np.random.default_rng([seed, _OFFSET_STREAM]).integers(requests, size=len(starts))
        drawn = ((offsets - firsts)[number] + np.arange(len(number))) % requests
        gaps_by_class = np.array([draw(each.gap, requests, seed + _GAP_SEED) for each in self.classes])
        gaps = gaps_by_class[kinds[number], drawn]
        # With closed pacing these times only put the requests in order, and cut them off at the horizon.
        reply = float(self.service.get("mean") or self.service["value"]) if self.closed else 0.0
        elapsed = np.cumsum(gaps + reply)
        times = starts[number] + (elapsed - elapsed[firsts][number])
        is_first, is_last = np.zeros((2, len(number)), dtype=bool)
        is_first[firsts] = is_last[firsts + sizes - 1] = True
        order = np.argsort(times, kind="stable")
        order = order[: np.searchsorted(times[order], horizon, side="right")]
        service = self._scaled_service(draw_cached(self.service, requests, seed)[drawn[order]], times[order])
        sessions = Sessions(number, is_first, is_last).reordered(order)
        thinks = np.roll(gaps, -1)[order] if self.closed else None
        return Recording(times[order], service, sessions, self._lingers(gaps[firsts], seed), thinks)

    def _scaled_service(self, service: Floats, times: Floats) -> Floats:
        """Drawn service times, scaled to exactly their law's mean, then by the speed and by any profile."""
        sized: Floats = service * (self.service.get("mean", service[0]) / service.mean() / self.speed)
        if isinstance(self.arrivals, PiecewiseRate):
            sized *= self.arrivals.service_factors_at(times)
        return sized

    def _lingers(self, unused_gaps: Floats, seed: int) -> Floats | float:
        if isinstance(self.linger, dict):
            return draw(self.linger, len(unused_gaps), seed + _LINGER_SEED)
        return unused_gaps if isinstance(self.linger, str) else self.linger
