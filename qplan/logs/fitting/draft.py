"""A scenario in the making: its fields, and traffic drawn from them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qplan.arrays import Array, Floats
from qplan.logs.fitting.arrivals import Process, Windows
from qplan.logs.fitting.laws import Fields, draw, draw_counts, mean_count, shares, stretched
from qplan.logs.replay.traffic import Traffic
from qplan.logs.sessions import Sessions


@dataclass(frozen=True)
class SessionClass:
    share: float
    requests: Fields | int
    gap: Fields


@dataclass(frozen=True)
class Draft:
    """With classes, the arrivals are sessions and the model is `tokens`. `linger` may also be `gap`."""

    arrivals: Process
    service: Fields
    classes: tuple[SessionClass, ...] = ()
    linger: Fields | float | str = 0.0

    def fields(self, servers: int, tokens: int | None, stretch: float = 1.0) -> Fields:
        common = {"service": stretched(self.service, stretch), "servers": servers}
        if not self.classes:
            return {"model": "queue", "arrivals": self.arrivals.fields(), **common}
        sessions: list[Fields] = [
            {"requests": c.requests, "gap": c.gap, "linger": self.linger} for c in self.classes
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

    def sample(self, requests: int, seed: int) -> Traffic:
        """About this many requests, before any session is turned away."""
        per_arrival = sum(each.share * mean_count(each.requests) for each in self.classes) or 1.0
        times, horizon = self.arrivals.sample(max(round(requests / per_arrival), 2), seed)
        sessions, linger = None, np.zeros(0)
        if self.classes:
            times, sessions, linger = self._unfold(times, horizon, seed)
        # A length that ignores small changes lets one draw serve many drafts.
        service = draw(self.service, -(-len(times) // 65536) * 65536, seed)[: len(times)]
        service = service * (self.service.get("mean", service[0]) / service.mean())
        if isinstance(self.arrivals, Windows):
            service *= self.arrivals.sizes_at(times)
        return Traffic(times, service, sessions, linger)

    def _unfold(self, starts: Floats, horizon: float, seed: int) -> tuple[Floats, Sessions, Floats]:
        """The requests of sessions that start at these times, up to the horizon; and each one's linger."""
        bounds = np.cumsum([each.share for each in self.classes])[:-1]
        kinds = np.searchsorted(bounds, np.random.default_rng([seed, 3]).random(len(starts)))
        sizes = np.empty(len(starts), dtype=np.int64)
        for kind, each in enumerate(self.classes):
            sizes[kinds == kind] = draw_counts(each.requests, int((kinds == kind).sum()), seed + 10 + kind)
        number = np.repeat(np.arange(len(starts), dtype=np.int32), sizes)
        gaps = np.empty(len(number))
        for kind, each in enumerate(self.classes):
            own: Array = kinds[number] == kind
            gaps[own] = draw(each.gap, int(own.sum()), seed + 20 + kind)
        firsts = np.cumsum(sizes) - sizes
        elapsed = np.cumsum(gaps)
        times = starts[number] + (elapsed - elapsed[firsts][number])
        is_first, is_last = np.zeros((2, len(number)), dtype=bool)
        is_first[firsts] = is_last[firsts + sizes - 1] = True
        order = np.argsort(times, kind="stable")
        order = order[: np.searchsorted(times[order], horizon, side="right")]
        if isinstance(self.linger, dict):
            linger = draw(self.linger, len(starts), seed + 30)
        else:  # the gap drawn for a first request is still unused
            linger = gaps[firsts] if self.linger == "gap" else np.full(len(starts), self.linger)
        return times[order], Sessions(number, is_first, is_last).reordered(order), linger
